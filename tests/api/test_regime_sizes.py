"""What a regime's fit does only for many units, tried on few."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from rdx.api import fit, simulate
from rdx.api.fitting import open_spec
from rdx.datasets.errors import DataError
from rdx.designs.softmax_dtr.fit.memory import level_bytes, option_bytes


@pytest.mark.parametrize(
    ("name", "options", "method"),
    [
        ("paper", {"dropout": 0.2, "clusters": 40, "weighted": True}, {}),
        ("smart", {"rerandomize": "nonresponders"}, {"folds": 3}),
        ("shapes", {"effect": "product", "confounding": 1}, {"trim": 0.05}),
        ("chain", {}, {}),
    ],
    ids=str,
)
def test_the_size_of_a_block_changes_nothing(name, options, method, monkeypatch):
    drawn = simulate(name, 900, **options)
    spec = {**drawn.spec, "method": method}
    whole = fit(spec, drawn.data)
    monkeypatch.setattr("rdx.estimators.softmax_dtr.standardizing._BLOCK_SIZE", 0)
    monkeypatch.setattr("rdx.estimators.softmax_dtr.standardizing._LEAST_BLOCK", 97)
    parts = fit(spec, drawn.data)
    pd.testing.assert_frame_equal(parts.estimates, whole.estimates, rtol=1e-7)
    pd.testing.assert_frame_equal(parts.tables["stages"], whole.tables["stages"], rtol=1e-7)


def test_the_screened_ridge_still_adjusts_for_a_curved_confounder(monkeypatch):
    """It explains too little of the outcome for the search to add it."""
    rng, n = np.random.default_rng(0), 20_000
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("vwxyz"))
    data["a"] = (rng.random(n) < expit(data.v + data.w * data.x)).astype(int)
    data["outcome"] = 0.12 * data.w * data.x + 0.2 * data.a + rng.normal(size=n)
    spec = {
        "design": "softmax_dtr",
        "columns": {"outcome": "outcome"},
        "stages": [{"action": "a", "history": list("vwxyz"), "blip": ["v"]}],
        "checks": False,
    }

    def effect(**method):
        return fit({**spec, "method": method}, data).estimates.query("term == 'blip'").iloc[0]

    whole, linear = effect(), effect(learner="linear")
    monkeypatch.setattr("rdx.estimators.softmax_dtr.nuisances._SCREENED_UNITS", 0)
    assert 0 < abs(effect().estimate - whole.estimate) < 0.3 * whole.std_error
    assert linear.estimate - whole.estimate > 3 * whole.std_error


@pytest.mark.parametrize(
    ("name", "options", "method"),
    [
        ("paper", {}, {"blip_form": "linear", "learner": "linear"}),
        ("shapes", {"effect": "curve", "confounding": 1, "useless": 4}, {}),
        ("chain", {}, {"blip_form": "linear", "learner": "linear"}),
    ],
    ids=str,
)
def test_a_fit_takes_no_more_memory_than_it_declares(name, options, method, monkeypatch):
    """With small blocks and searches, what does not grow with the rows is small too."""
    monkeypatch.setattr("rdx.estimators.softmax_dtr.standardizing._BLOCK_SIZE", 0)
    monkeypatch.setattr("rdx.estimators.softmax_dtr.nuisances._SEARCHED_UNITS", 400)
    drawn = simulate(name, 20_000, **options)
    spec = {**drawn.spec, "method": method}
    analysis, table = open_spec(spec, drawn.data)
    declared = option_bytes(analysis.spec) + level_bytes(analysis.spec, table)
    fit(spec, drawn.data.head(500))
    tracemalloc.start()
    try:
        fit(spec, drawn.data)
        taken = tracemalloc.get_traced_memory()[1] / len(drawn.data)
    finally:
        tracemalloc.stop()
    assert declared / 4 < taken < declared


def test_the_levels_of_a_category_count_against_the_memory():
    drawn = simulate("paper", 10_000)
    spec = {**drawn.spec, "stages": [{"action": "t1", "history": ["site"]}]}
    few, many = (drawn.data.assign(site=[f"s{i % k}" for i in range(10_000)]) for k in (2, 50))
    assert fit(spec, few, memory="80MB").estimates.equals(fit(spec, few).estimates)
    with pytest.raises(DataError, match="has to hold its rows"):
        fit(spec, many, memory="80MB")

"""Curvature, sorting, direct effects and dropout at a cutoff, against refits and exact truths."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

from rdx.api import fit, simulate

FIXED = {"bandwidth": 0.5, "degree": 1}
RD = {"design": "rd", "columns": {"running": "x", "outcome": "y"}, "cutoff": 0}


@pytest.mark.parametrize(
    "options", [{}, {"compliance": 0.7}, {"clusters": 30, "step": 0.05}], ids=str
)
def test_curvature_gives_the_honest_interval(options, bounds):
    drawn = simulate("cutoff", 2000, **options)
    result = fit({**drawn.spec, "method": FIXED, "sensitivity": {"curvature": 3}}, drawn.data)
    honest = {**FIXED, "interval": "honest", "curvature": [3, 0] if "compliance" in options else 3}
    row = fit({**drawn.spec, "method": honest, "checks": False}, drawn.data).findings.estimates[0]
    assert bounds(result, "curvature", size=3)[2:] == approx([row["conf_low"], row["conf_high"]])


def test_curvatures_benchmarks_bracket_a_known_bend_and_match_the_honest_rule():
    drawn = simulate("cutoff", 20_000, shape="line", noise=0.2, violation={"curvature": 5})
    result = fit({**drawn.spec, "method": {"interval": "honest"}}, drawn.data)
    sizes = result.tables["bounds"].groupby("benchmark")["size"].first()
    assert 4.5 < sizes.least_shown < 5
    assert sizes.rule_of_thumb == approx(result.tuning["curvature"])


def test_the_worst_bend_reaches_the_bound(bounds):
    drawn = simulate("cutoff", 2000, shape="line", noise=1e-6, violation={"curvature": 4})
    result = fit({**drawn.spec, "method": FIXED, "sensitivity": {"curvature": 4}}, drawn.data)
    assert bounds(result, "curvature", size=4)[0] == approx(0.5, abs=1e-5)


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    return rng.uniform(-1, 1, 40_000), rng.normal(size=40_000), rng.random(40_000)


def test_trimming_a_normal_outcome(rows, bounds):
    x, e, _ = rows
    data = pd.DataFrame({"x": x, "y": 5 * x + (x >= 0) * (1 + e) + e})
    result = fit({**RD, "method": FIXED, "sensitivity": {"sorting": 0.2}}, data)
    low, high, *_ = bounds(result, "sorting", size=0.2)
    assert (high - low) / 2 == approx(2 * norm.pdf(norm.ppf(0.2)) / 0.8, rel=0.03)


def test_trimming_a_binary_outcome(rows, bounds):
    x, _, u = rows
    data = pd.DataFrame({"x": x, "y": 1.0 * (u < 0.2 + 0.3 * (x >= 0))})
    result = fit({**RD, "method": FIXED, "sensitivity": {"sorting": 0.2}}, data)
    shift = result.findings.estimates[0]["estimate"] - 0.3
    assert np.subtract(bounds(result, "sorting", size=0.2)[:2], shift) == approx(
        [0.175, 0.425], abs=0.01
    )


@pytest.mark.parametrize("compliance", [1, 0.7])
def test_the_worst_sorting_reaches_the_bound_and_the_warning_gives_it(compliance, bounds):
    options = {"shape": "line", "compliance": compliance, "violation": {"sorting": 0.2}}
    drawn = simulate("cutoff", 60_000, noise=0.3, **options)
    result = fit({**drawn.spec, "sensitivity": {"sorting": 0.2}}, drawn.data)
    low, _, conf_low, _ = bounds(result, "sorting", size=0.2)
    assert result.findings.estimates[0]["conf_low"] > 1
    assert conf_low < 0.5 and low == approx(0.5, abs=0.1)
    table = result.tables["bounds"]
    assert table[table.benchmark == "density"]["size"].item() == approx(0.2, abs=0.06)
    warning = next(own["message"] for own in result.warnings if own["code"] == "density")
    assert "just on the treated side, sorted there, the estimate could lie anywhere from" in warning
    assert "The density's jump implies" in result.findings.summary[-1]


def test_units_that_avoid_treatment_are_trimmed_on_the_other_side(bounds, breakdown):
    drawn = simulate("cutoff", 30_000, shape="line", violation={"sorting": 0.3})
    spec = {**drawn.spec, "method": FIXED, "sensitivity": {"sorting": 0.3}}
    usual, reverse = (
        fit({**spec, "treated": side}, drawn.data) for side in ("at_or_above", "below")
    )
    assert breakdown(reverse, "sorting")["side"] == "untreated"
    low, high, conf_low, conf_high = bounds(usual, "sorting", size=0.3)
    assert bounds(reverse, "sorting", size=0.3) == approx([-high, -low, -conf_high, -conf_low])


@pytest.mark.parametrize(
    ("name", "options", "method"),
    [
        ("cutoff", {"compliance": 0.6}, {**FIXED, "interval": "conventional"}),
        ("shift", {}, {"bandwidth": 0.5, "degree": 2, "interaction": False, "bias": "half_se"}),
    ],
)
def test_a_direct_effect_gives_the_union_of_the_refits_intervals(name, options, method, bounds):
    drawn = simulate(name, 3000, **options)
    spec, data = {**drawn.spec, "method": method, "checks": False}, drawn.data
    result = fit({**spec, "sensitivity": {"direct_effect": 0.1}}, data)
    past = data[spec["columns"]["running"]] >= 0
    low, high = (
        fit(spec, data.assign(outcome=data.outcome + s * past)).findings.estimates[0]
        for s in (-0.1, 0.1)
    )
    expected = [low["estimate"], high["estimate"], low["conf_low"], high["conf_high"]]
    assert bounds(result, "direct_effect", size=0.1) == approx(expected, abs=2e-3)


def test_a_dose_curves_curvature_bound_is_its_refits_bias(bounds):
    method = {"bandwidth": 0.5, "degree": 2, "interaction": False}
    plain, bent = (simulate("shift", 3000, violation={"curvature": size}) for size in (0, 6))
    result = fit({**plain.spec, "method": method, "sensitivity": {"curvature": 6}}, plain.data)
    moved = fit({**bent.spec, "method": method, "checks": False}, bent.data).findings.estimates[0]
    assert bounds(result, "curvature", size=6)[1] == approx(moved["estimate"], abs=0.02)


def test_a_panels_dropout_counts_blanks_and_missed_periods_alike(bounds):
    drawn = simulate("glucose", 1500, blank=0.2)
    spec = {
        **drawn.spec,
        "discount": 0.5,
        "method": {"bandwidth": 6},
        "sensitivity": {"dropout": 1},
    }
    for data, now in ((drawn.data, 1), (drawn.data.dropna(), 0)):
        result = fit(spec, data)
        low, high, *_ = bounds(result, "dropout", size=1)
        jump = result.estimates.set_index("term").estimate["treatment_jump"]
        # On each side a fifth is unseen, of this period's outcome and of about one more to come.
        assert (high - low) / 2 * jump == approx(2 * 0.2 * (now + 1), rel=0.2)

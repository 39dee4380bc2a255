"""A hidden cause and dropout in `softmax_dtr`, against DoubleML and worst cases."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from rdx.api import fit, simulate
from rdx.datasets.simulators.violations import Violation
from rdx.estimators.core.estimate import Estimate
from rdx.estimators.sensitivity.bounds import shifted
from rdx.estimators.sensitivity.confounding import Cause, by_size, e_value, riesz_scale

SPEC = {
    "design": "softmax_dtr",
    "columns": {"outcome": "y"},
    "stages": [{"action": "a", "history": ["x", "w"]}],
    "contrasts": [["0", "1"]],
}


def by_factor(kept):
    """The average effect's bounds by the bias factor, with given and slightly wrong nuisances."""
    rng, n = np.random.RandomState(0), len(kept)
    x = rng.normal(size=500)
    p = 1 / (1 + np.exp(-x / 2))
    d = 1.0 * (rng.rand(500) < p)
    y, m, g0, g1 = x + d + rng.normal(size=500), np.clip(1.05 * p, 0, 0.95), 0.9 * x, 1.1 + x
    errors, alpha = y - np.where(d, g1, g0), d / m - (1 - d) / (1 - m)
    scores, functional = (g1 - g0 + alpha * errors)[kept], 1 / m + 1 / (1 - m)
    scale = riesz_scale(errors[kept] ** 2, alpha[kept], functional[kept], np.full(n, 1 / n))
    return shifted(Estimate(scores.mean(), (scores - scores.mean()) / n), Estimate(*scale), 0.95)


def test_the_bounds_are_doublemls_given_the_same_nuisances():
    """From DoubleMLIRM 0.11.4 with these external predictions, at its one-sided level 0.975."""
    whole = by_factor(np.arange(500))
    found = whole.at(Cause(treatment=0.03, outcome=0.08).bias_factor)
    assert (found.low, found.high) == approx((0.81070641, 1.00911562))
    assert by_size(lambda cause: whole.at(cause.bias_factor), 0.1).to_zero() == approx(
        0.36388, abs=2e-5
    )
    # It has the same two standard errors, each at the other bound. The next test sides with ours.
    halves = found.low - found.conf_low, found.conf_high - found.high
    assert halves == approx(1.959964 * np.array([0.08862403, 0.08791961]))


def test_each_bounds_standard_error_is_the_jackknifes():
    found = by_factor(np.arange(500)).at(0.5)
    left_out = [by_factor(np.delete(np.arange(500), i)).at(0.5) for i in range(500)]
    errors = np.std([(own.low, own.high) for own in left_out], axis=0) * np.sqrt(499)
    halves = found.low - found.conf_low, found.conf_high - found.high
    assert halves == approx(1.959964 * errors, rel=0.005)
    assert errors[0] > 1.05 * errors[1]


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    x, w, e = rng.normal(size=(3, 12_000))
    a = 1 * (rng.random(12_000) < 1 / (1 + np.exp(-x / 2)))
    return {"x": x, "w": w, "a": a, "y": x + a + e}


@pytest.mark.parametrize(("assumption", "size"), [("confounding", 0.2), ("dropout", 2.0)])
def test_the_worst_violation_reaches_the_bound(assumption, size, study, bounds):
    data = Violation(**{assumption: size}).broken(study, SPEC, np.random.default_rng(1))
    result = fit({**SPEC, "sensitivity": {assumption: size}}, pd.DataFrame(data))
    assert result.findings.estimates[0]["conf_low"] > 1.3
    assert bounds(result, assumption, size=size)[0] == approx(1, abs=0.07)


def test_the_default_benchmark_is_the_confounder_and_direction_changes_nothing(study):
    data = pd.DataFrame(study).head(1500)
    up, down = (
        fit({**SPEC, "direction": way}, data).tables["bounds"] for way in ("maximize", "minimize")
    )
    assert set(up.benchmark.dropna()) == {"x"}
    pd.testing.assert_frame_equal(*(own[own.term == "contrast"] for own in (up, down)))


def test_a_risk_has_an_e_value(study, breakdown):
    assert [e_value(3.9), e_value(1 / 3.9)] == approx(
        [7.26] * 2, abs=0.005
    )  # VanderWeele and Ding's
    result = fit(SPEC, pd.DataFrame({**study, "y": 1 * (study["y"] > 1)}).head(1500))
    ratio, row = (
        result.estimates.set_index("term").loc["risk_ratio"],
        breakdown(result, "confounding"),
    )
    assert row["e_value"] == approx(ratio.estimate + np.sqrt(ratio.estimate * (ratio.estimate - 1)))
    assert row["e_value_interval"] == approx(e_value(ratio.conf_low))


def test_a_trial_has_no_hidden_cause_to_weigh(breakdown):
    drawn = simulate("shapes", 400, effect="linear")
    result = fit(drawn.spec, drawn.data)
    assert breakdown(result, "confounding")["to_zero"] is None
    assert "propensities are known" in breakdown(result, "confounding")["note"]
    assert "bounds" not in result.tables


def test_a_long_layouts_benchmark_is_a_column_at_all_its_periods():
    wide = simulate("paper", 500).data
    periods = [wide.assign(visit=t, x=wide[x], a=wide[f"t{t}"]) for t, x in ((1, "s1"), (2, "x1"))]
    spec = {
        "design": "softmax_dtr",
        "columns": {"outcome": "y", "unit": "id", "period": "visit"},
        "stages": [{"action": "a", "history": ["x"]}] * 2,
        "sensitivity": {"benchmarks": "x"},
    }
    table = fit(spec, pd.concat(periods)).tables["bounds"].dropna(subset="benchmark")
    assert set(table.benchmark) == {"x"} and (table.r2_treatment > 0.1).all()

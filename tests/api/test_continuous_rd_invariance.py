"""Row order, units, shifts and mirrors change nothing but the units."""

import numpy as np
import pandas as pd
import pytest

from rdx.api import fit
from rdx.datasets.simulators.continuous_rd import Sleep

COLUMNS = {"running": "running", "treatment": "dose", "outcome": "outcome"}
EVERY_ROLE = {**COLUMNS, "covariates": ["baseline"], "cluster": "group", "weights": "weight"}
SPECS = {
    "quadratic": {"columns": EVERY_ROLE},
    "spline": {"columns": COLUMNS, "method": {"knots": 4}},
    "whole_numbers": {"columns": {**COLUMNS, "running": "score", "treatment": "rounded"}},
    "paper": {"columns": COLUMNS, "method": {"preset": "paper", "bootstrap": 0}},
}
# The paper's criterion is piecewise linear, so its minimum is found less exactly.
TOLERANCE = {"paper": 2e-3}


def draw():
    rng = np.random.default_rng(5)
    frame = pd.DataFrame(Sleep(covariate=0.3, cluster_sd=0.1).draw(1200, rng))
    return frame.assign(
        weight=rng.integers(1, 20, len(frame)),
        score=np.floor(12 * frame.running) + 0.5,
        rounded=np.round(4 * frame.dose),
    )


def fitted(name, frame, **more):
    return fit({"design": "continuous_rd", "cutoff": 0, **SPECS[name], **more}, frame)


@pytest.fixture(scope="module", params=SPECS)
def case(request):
    frame = draw()
    return request.param, frame, fitted(request.param, frame)


def in_original_units(result, dose=(1, 0), outcome=(1, 0)):
    """Every number that has a unit-free meaning, after undoing `value = a * original + b`."""
    curve = result.tables["curve"].copy()
    curve["dose"] = (curve.dose - dose[1]) / dose[0]
    mean = curve.quantity == "mean"
    scale = np.where(mean, outcome[0], outcome[0] / dose[0])
    curve["estimate"] = (curve.estimate - mean * outcome[1]) / scale
    curve["std_error"] /= np.abs(scale)
    curve["band"] = (curve.band_high - curve.band_low) / np.abs(scale)
    curve = curve.sort_values(["estimator", "quantity", "dose"])
    rows = result.estimates
    slopes = rows[rows.term == "average_slope"]
    ends = np.sort(slopes[["conf_low", "conf_high"]].to_numpy() * dose[0] / outcome[0])
    by_rank = rows[rows.term == "quantile_late"].estimate * dose[0] / outcome[0]
    best = rows[rows.term == "best_dose"][["estimate", "conf_low", "conf_high"]].to_numpy()
    return np.concatenate(
        [
            curve[["dose", "estimate", "std_error", "band", "weak"]].to_numpy(float).ravel(),
            ends.ravel(),
            slopes.p_value,
            np.sort(by_rank),
            rows[rows.term == "gamma_3"].estimate * dose[0],
            np.sort((best - dose[1]) / dose[0]).ravel(),
            result.checks.query("check != 'density'").p_value,  # Its counts run one way.
            [result.tuning["strength"]],
        ]
    )


def assert_same(name, moved, original, **units):
    tolerance = TOLERANCE.get(name, 1e-5)
    found, expected = in_original_units(moved, **units), in_original_units(original)
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
    assert [w["code"] for w in moved.warnings] == [w["code"] for w in original.warnings]


def test_row_order_and_the_names_of_clusters(case):
    name, frame, original = case
    moved = frame.sample(frac=1, random_state=1)
    moved["group"] = "North-" + (997 * moved.group % 211).astype(str)
    assert_same(name, fitted(name, moved), original)


@pytest.mark.parametrize("scale, shift", [(1e4, 3e5), (-0.01, 2)])
def test_the_running_variable_covariates_and_weights(case, scale, shift):
    name, frame, original = case
    moved = frame.assign(weight=frame.weight * abs(scale))
    moved[["running", "score", "baseline"]] = (
        scale * frame[["running", "score", "baseline"]] + shift
    )
    result = fitted(name, moved, cutoff=shift)
    assert_same(name, result, original)
    assert result.tuning["bandwidth"] == pytest.approx(abs(scale) * original.tuning["bandwidth"])


@pytest.mark.parametrize("scale, shift", [(1e5, 4e6), (-1e-3, 0.5)])
def test_the_dose(case, scale, shift):
    name, frame, original = case
    moved = frame.assign(dose=scale * frame.dose + shift, rounded=scale * frame.rounded + shift)
    assert_same(name, fitted(name, moved), original, dose=(scale, shift))


@pytest.mark.parametrize("scale, shift", [(1e7, 1e9), (-1e-6, 1e-3)])
def test_the_outcome(case, scale, shift):
    name, frame, original = case
    moved = frame.assign(outcome=scale * frame.outcome + shift)
    result = fitted(name, moved, direction="maximize" if scale > 0 else "minimize")
    assert_same(name, result, original, outcome=(scale, shift))


def test_mirroring_moves_rows_at_the_cutoff_with_at_cutoff():
    frame = draw().assign(score=lambda rows: rows.score - 0.5)
    original = fitted("whole_numbers", frame)
    mirrored = frame.assign(score=-frame.score)
    assert_same("whole_numbers", fitted("whole_numbers", mirrored, at_cutoff="below"), original)
    wrong_side = fitted("whole_numbers", mirrored).estimates.estimate[0]
    assert wrong_side != pytest.approx(original.estimates.estimate[0], abs=1e-3)


def test_one_cluster_for_each_row_is_no_clustering():
    frame = draw().assign(own=lambda rows: rows.index)
    clustered = fitted("spline", frame, columns={**COLUMNS, "cluster": "own"})
    assert_same("spline", clustered, fitted("spline", frame))


def test_the_chosen_bandwidths_reproduce_the_fit():
    frame = draw()
    original = fitted("quadratic", frame)
    method = {key: original.tuning[key] for key in ("bandwidth", "spread_bandwidth")}
    pd.testing.assert_frame_equal(
        fitted("quadratic", frame, method=method).estimates, original.estimates
    )


def test_the_order_of_rows_with_tied_doses_changes_nothing():
    columns = {"running": "x", "outcome": "y", "treatment": "t"}
    spec = {"design": "continuous_rd", "columns": columns, "cutoff": 0, "checks": False}
    rng = np.random.default_rng(0)
    for _ in range(20):
        x, rank, noise = rng.normal(size=300), rng.random(300), rng.normal(size=300)
        dose = np.round(2 * np.where(x >= 0, 1 + 3 * rank**2, 2 * rank))
        data = pd.DataFrame({"x": x, "t": dose, "y": dose + 0.3 * dose**2 + rank + noise})
        one, other = (fit(spec, rows).estimates.iloc[0] for rows in (data, data[::-1]))
        assert (one.estimate, one.std_error) == pytest.approx((other.estimate, other.std_error))

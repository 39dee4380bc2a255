"""Seeded coverage on processes where a bias that is dropped or understated shows at once."""

import numpy as np
import pandas as pd

from rdx.api import fit


def spec_of(method=None, **columns):
    roles = {"running": "x", "outcome": "y", **columns}
    return {"design": "rd", "cutoff": 0, "columns": roles, "method": method or {}, "checks": False}


def covers(row, truth):
    return row["conf_low"] <= truth <= row["conf_high"]


def test_a_difference_between_groups_carries_both_biases():
    rng, covered, rejected = np.random.default_rng(0), 0, 0
    for _ in range(40):
        x, g = rng.uniform(-1, 1, 4000), rng.integers(2, size=4000)
        y = (x >= 0) + 4 * g * x * np.abs(x) + rng.normal(0, 0.5, 4000)
        result = fit(spec_of({"bandwidth": 0.5}, by="g"), pd.DataFrame({"x": x, "y": y, "g": g}))
        row = result.tables["differences"].iloc[0]
        covered += covers(row, 0)
        rejected += result.estimates.p_value.iloc[-1] < 0.05
    assert covered >= 36
    assert rejected == 40 - covered


def test_the_honest_interval_takes_the_curvature_of_the_net_outcome():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(80):
        x = rng.uniform(-1, 1, 20_000)
        w = 2 * x * np.abs(x) + rng.normal(0, 0.5, len(x))
        y = (x >= 0) + w - 2 * x * np.abs(x) + rng.normal(0, 0.2, len(x))
        spec = spec_of({"interval": "honest"}, covariates=["w"])
        result = fit(spec, pd.DataFrame({"x": x, "y": y, "w": w}))
        covered += covers(result.estimates.iloc[0], 1)
        assert result.tuning["curvature"] > 3.5  # The truth is 4, and the raw outcome's is 0.
    assert covered >= 72


def test_a_first_stage_that_curves_has_one_verdict():
    rng, covered = np.random.default_rng(2), 0
    for _ in range(20):
        x = rng.uniform(-1, 1, 20_000)
        t = rng.random(len(x)) < 0.35 + 0.3 * (x >= 0) + 0.33 * np.tanh(5 * x)
        data = pd.DataFrame({"x": x, "t": t * 1.0, "y": t + rng.normal(size=len(x))})
        result = fit(spec_of(treatment="t"), data)
        jump = result.estimates.set_index("term").loc["treatment_jump"]
        covered += covers(jump, 0.3)
        assert 0.1 < jump.conf_low < jump.conf_high < 0.55
        assert "strength" not in {warning["code"] for warning in result.warnings}
    assert covered >= 17


def test_curvature_in_treatment_is_not_a_strong_first_stage():
    rng, warned = np.random.default_rng(3), 0
    for _ in range(20):
        x = rng.uniform(-1, 1, 20_000)
        t = rng.random(len(x)) < 0.5 + 0.45 * np.tanh(4 * x)
        data = pd.DataFrame({"x": x, "t": t * 1.0, "y": t + rng.normal(size=len(x))})
        result = fit(spec_of({"bandwidth": 0.8}, treatment="t"), data)
        warns = "strength" in {warning["code"] for warning in result.warnings}
        assert warns == covers(result.estimates.set_index("term").loc["treatment_jump"], 0)
        warned += warns
    assert warned >= 17

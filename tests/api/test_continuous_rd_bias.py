"""Curves at a cutoff under bends, other shapes, floors, weights and fixed effects."""

import numpy as np
import pytest

from rdx.api import SpecError, fit, simulate


def shift(n=3000, seed=0, method=(), **options):
    drawn = simulate("shift", n, seed, **options)
    return fit({**drawn.spec, "checks": False, "method": dict(method)}, drawn.data)


def curve(result):
    return result.tables["curve"].query("estimator == 'rank_gmm' and quantity == 'mean'")


def test_a_bend_narrows_the_window_and_widens_the_interval():
    steep, flat = (shift(bend=bend) for bend in ("steep", "none"))
    assert steep.tuning["bandwidth"] < 0.6 * flat.tuning["bandwidth"]
    wide = shift(method={"bandwidth": 0.6}).estimates.iloc[0]
    truth = 1 - 0.1 * (wide.dose_from + wide.dose_to)
    assert wide.estimate - truth > 4 * wide.std_error
    assert wide.conf_low < truth


def test_the_degree_rises_for_a_wave_and_the_papers_coefficients_stay():
    result = shift(bend="none", response="wave")
    rows = curve(result)
    assert result.tuning["degree"] > 2
    assert (0.5 * np.sin(2 * rows.dose)).between(rows.band_low, rows.band_high).all()
    assert result.tuning["straight_line_p_value"] < 0.001
    assert "gamma_2" in set(result.estimates.term)


def test_a_floor_does_not_pass_for_an_effect():
    """The outcome depends on the hidden rank alone, which the floor hides on one side only."""
    drawn = simulate("shift", 40_000, bend="none")
    v = drawn.data.dose - 2 - (drawn.data.running >= 0)
    frame = drawn.data.assign(
        dose=(drawn.data.dose - 2).clip(lower=0), outcome=v + 0.02 * np.sin(np.arange(40_000))
    )
    spec = {**drawn.spec, "checks": False, "method": {"degree": 2, "interaction": False}}
    assert np.ptp(curve(fit(spec, frame)).estimate) < 0.06


def test_a_weak_curve_does_not_lead_and_a_line_has_no_best_dose():
    weak = shift(500, bend="none", response="line", method={"degree": 4})
    assert weak.estimates.estimator[0] == "straight_line"
    line = shift(bend="none", method={"degree": 1, "interaction": False})
    for result in (weak, line):
        assert "highest where" not in result.summary
        assert "bandwidth is" in result.summary


def test_absorbing_is_adjusting_for_dummies_and_weights_are_repeats():
    drawn = simulate("shift", 2000, bend="none")
    frame = drawn.data.assign(town=np.arange(2000) % 12, w=1 + np.arange(2000) % 5 // 2)
    frame = frame.assign(
        outcome=frame.outcome + np.sin(frame.town), town="t" + frame.town.astype(str)
    )

    def estimates(data=frame, interaction=False, **roles):
        method = {"bandwidth": 0.6, "degree": 2, "interaction": interaction}
        spec = {**drawn.spec, "method": method, "doses": [2, 3], "checks": False}
        return curve(fit({**spec, "columns": {**spec["columns"], **roles}}, data)).estimate.tolist()

    assert estimates(absorb="town") == pytest.approx(estimates(covariates="town"))
    assert estimates(weights="w") == pytest.approx(
        estimates(frame.loc[frame.index.repeat(frame.w)])
    )
    with pytest.raises(SpecError, match="cannot be absorbed"):
        estimates(interaction=True, absorb="town")


def test_the_papers_analytic_errors_are_near_its_bootstraps():
    spec = {"design": "continuous_rd", "data": {"simulate": "sleep", "n": 1500}, "checks": False}
    errors = [
        fit({**spec, "method": {"preset": "paper", **own}}).estimates.std_error[0]
        for own in ({"covariance": "analytic"}, {"bootstrap": 30})
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.4)

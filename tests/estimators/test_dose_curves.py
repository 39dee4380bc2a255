"""Splines, bands and best doses, which the two dose designs share."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.stats import norm

from rdx.estimators.core import curves
from rdx.estimators.core.curves import Curve
from rdx.estimators.core.intervals import normal_interval
from rdx.estimators.core.splines import NaturalSpline

DOSES = np.arange(6.0)


def test_the_spline_spans_scipys_natural_splines_and_is_straight_beyond():
    knots, values = np.array([10, 11, 14, 15, 19.0]), np.array([1, -2, 0.5, 3, 2])
    spline, peer = NaturalSpline(knots), CubicSpline(knots, values, bc_type="natural")
    level, *slopes = np.linalg.solve(np.column_stack([np.ones(5), spline.basis(knots)]), values)
    x = np.linspace(0, 40, 81)
    edge = x.clip(10, 19)
    expected = peer(edge) + peer(edge, 1) * (x - edge)
    np.testing.assert_allclose(level + spline.basis(x) @ slopes, expected, atol=1e-9)
    np.testing.assert_allclose(spline.derivative(x) @ slopes, peer(edge, 1), atol=1e-9)


def test_tied_quantiles_lower_the_degrees_of_freedom():
    assert NaturalSpline.at_quantiles(np.repeat([0.0, 1, 2], 50), 5).df == 2
    assert NaturalSpline.at_quantiles(np.append(np.zeros(99), 4.0), 5).knots.tolist() == [0, 4]


def test_the_band_runs_from_pointwise_to_sidak():
    together = curves.uniform_band(Curve(DOSES, DOSES, np.ones((6, 6))), 0.95, 0)
    apart = curves.uniform_band(Curve(DOSES, DOSES, 4 * np.eye(6)), 0.95, 0)
    assert together.critical_value == pytest.approx(1.96, abs=0.06)
    assert apart.critical_value == pytest.approx(norm.ppf((1 + 0.95 ** (1 / 6)) / 2), abs=0.06)
    np.testing.assert_allclose(apart.high, DOSES + 2 * apart.critical_value)


def test_doses_without_estimates_and_intervals_off_centre():
    curve = Curve(
        DOSES,
        np.array([np.nan, 1, 2, np.nan, 9, np.nan]),
        np.eye(6) / 100,
        centre=DOSES + 0.1,
        outside=DOSES == 5,
        weak_set=lambda index, level: normal_interval(index, 1.0, level),
    )
    intervals, band = curves.pointwise(curve, 0.95), curves.uniform_band(curve, 0.95, 0)
    assert (intervals[4].estimate, intervals[4].low) == pytest.approx((9, 4.1 - 0.196), abs=1e-3)
    assert np.isnan(intervals[3].estimate) and intervals[3].high == pytest.approx(4.96, abs=1e-3)
    assert band.high[3] == pytest.approx(3 + norm.ppf(1 - 0.05 / 5 / 2))
    assert np.isnan([intervals[5].low, band.low[5], curves.contrast(curve, 1, 3, 0.95).low]).all()
    assert curves.outermost(curve) == (1, 4)
    best = curves.best_dose(curve, 0.95, 0)
    assert (best.index, best.plausible.tolist()) == (4, [True, False, False, True, True, False])
    assert curves.best_dose(curve, 0.95, 0, maximize=False).index == 1


def test_the_best_set_keeps_a_best_dose_at_its_level_when_all_are_tied():
    rng = np.random.default_rng(0)
    covariance = 0.5 ** np.abs(DOSES[:, None] - DOSES)
    draws = rng.multivariate_normal(np.zeros(6), covariance, 600)
    kept = [curves.best_dose(Curve(DOSES, d, covariance), 0.9, 0).plausible[2] for d in draws]
    assert np.mean(kept) == pytest.approx(0.9, abs=0.035)

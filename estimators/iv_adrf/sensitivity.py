"""How far the `additive_iv` curve moves when its tuning does, and what its instruments share."""

from dataclasses import replace

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.curves import Curve
from rdx.estimators.core.intervals import normal_interval
from rdx.estimators.core.linalg import whitener
from rdx.estimators.core.sums import weighted
from rdx.estimators.iv_adrf.binned_curve import BinnedCurve
from rdx.estimators.iv_adrf.smoothing import smooth

# Tuned. The p-value of `smoothing_test` under which the bandwidth is cut.
_ROUGH = 0.005


def largest_move(curve: Curve, other: Curve) -> float | None:
    """The largest gap between two curves' intervals, in standard errors of the first."""
    both = curve.has_estimate & other.has_estimate & (np.diag(curve.covariance) > 0)
    if not both.any():
        return None
    gap = np.abs(curve.middle - other.middle)[both]
    return float(np.max(gap / np.sqrt(np.diag(curve.covariance)[both])))


def smoothing_test(fit: BinnedCurve, doses: Floats) -> tuple[float, float, float]:
    """Against half the bandwidth: the largest t-ratio, its Bonferroni p-value, and its dose."""
    assert fit.bandwidth is not None
    smoothed = fit.at(doses).has_estimate & ~np.isin(doses, fit.bins.dose[fit.standalone])
    ratios = np.abs(smoothing_bias(fit, doses, fit.bandwidth / 2)) * smoothed
    alone = normal_interval(ratios.max(), 1.0, 0.95, 0.0, fit.moments.means.degrees).p_value
    return float(ratios.max()), min(alone * max(smoothed.sum(), 1), 1.0), doses[ratios.argmax()]


def narrowed(fit: BinnedCurve) -> BinnedCurve:
    """The fit with its bandwidth cut while that shows a curve too rough for the pilot spline."""
    for _ in range(4):
        if fit.bandwidth is None or smoothing_test(fit, fit.bins.dose[1:-1])[1] > _ROUGH:
            break
        fit = replace(fit, bandwidth=0.6 * fit.bandwidth)
    return fit


def smoothing_bias(fit: BinnedCurve, doses: Floats, bandwidth: float) -> Floats:
    """t-ratios of the intervals' centres less those at a narrower `bandwidth`.

    The narrower fit has far less bias, so a large ratio shows bias in the wider one. A dose whose
    window is the same at both bandwidths has a ratio of 0.
    """
    wide, narrow = (
        smooth(fit.bins, fit.moments, doses, h, slope=False)[1] for h in (fit.bandwidth, bandwidth)
    )
    gradient, covariance = wide.gradient - narrow.gradient, fit.moments.means.covariance
    variance = np.sum(gradient @ covariance * gradient, axis=1)
    moved = variance > 1e-10 * np.sum(wide.gradient @ covariance * wide.gradient, axis=1)
    return np.asarray((wide.value - narrow.value) / np.sqrt(np.where(moved, variance, np.inf)))


def canonical_correlation(first: Floats, second: Floats, weights: Floats | None = None) -> float:
    """The largest correlation between a combination of one matrix's columns and the other's."""
    root = None if weights is None else np.sqrt(weights)
    first, second = (
        weighted(x - np.average(x, axis=0, weights=weights), root) for x in (first, second)
    )
    products = whitener(first).T @ (first.T @ second / len(first)) @ whitener(second)
    return min(float(np.linalg.norm(products, 2)), 1.0) if products.size else 0.0

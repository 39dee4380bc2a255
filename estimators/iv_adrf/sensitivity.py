"""How far the `additive_iv` curve moves when its tuning does, and what its instruments share."""

import numpy as np

from rdx.estimators.arrays import Floats
from rdx.estimators.inference.curves import Curve
from rdx.estimators.iv_adrf.binned_curve import BinnedCurve
from rdx.estimators.iv_adrf.smoothing import smooth
from rdx.estimators.linalg import whitener


def largest_move(curve: Curve, other: Curve) -> float | None:
    """The largest gap between two curves' intervals, in standard errors of the first."""
    both = curve.has_estimate & other.has_estimate & (np.diag(curve.covariance) > 0)
    if not both.any():
        return None
    gap = np.abs(curve.middle - other.middle)[both]
    return float(np.max(gap / np.sqrt(np.diag(curve.covariance)[both])))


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


def canonical_correlation(first: Floats, second: Floats) -> float:
    """The largest correlation between a combination of one matrix's columns and the other's."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    products = whitener(first).T @ (first.T @ second / len(first)) @ whitener(second)
    return min(float(np.linalg.norm(products, 2)), 1.0)

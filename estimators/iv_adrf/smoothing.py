"""Smoothing the bins' moments into a curve.

For a design X with a row for each bin and weights K, beta solves

    sum_j K_j X_j (N_j - D_j X_j' beta) = 0,

which is least squares on the bins' ratios, each weighted by its relevance D_j. A reported quantity
u' beta is l' N with l = K X (X' diag(K D) X)^-1 u, and its gradient in (N, D) is (l, -l X beta).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.splines import NaturalSpline
from rdx.estimators.iv_adrf.bins import Bins
from rdx.estimators.iv_adrf.scores import Moments

Smoother = Literal["local_linear", "spline"]

# A slope's interval needs a local cubic, and a bin to spare.
MIN_BINS = 5
# Tuned. A slope is noisier than a level, so its window is this much wider.
_SLOPE_WIDENING = 1.5


@dataclass(frozen=True)
class Smooth:
    """A quantity at m doses."""

    value: Floats
    gradient: Floats
    """(m, 2 J), in the numerators and denominators."""
    strength: Floats
    """The t-ratio of the relevance that the value rests on, sum_j D_j l_j^2 / K_j."""


def can_smooth(bins: Bins) -> bool:
    """Whether there are enough bins for a curve and its slope."""
    return bool(np.sum(~bins.mass) >= MIN_BINS)


def _solve(moments: Moments, design: Floats, kernel: Floats, target: Floats) -> Smooth:
    """`design` is (m, J, k), `kernel` (m, J) and `target` (m, k); the first two may have m = 1."""
    weighted = (design * kernel[:, :, None]).transpose(0, 2, 1)
    inverse = np.linalg.pinv((weighted * moments.denominator) @ design, 1e-12, hermitian=True)
    fitted = (design @ (inverse @ (weighted @ moments.numerator)[:, :, None]))[:, :, 0]
    reach = (design @ (inverse @ target[:, :, None]))[:, :, 0]
    loading, used = kernel * reach, kernel * reach**2
    count = len(moments.denominator)
    spread = np.sqrt(np.abs(np.sum(used @ moments.means.covariance[count:, count:] * used, axis=1)))
    strength = used @ moments.denominator / np.where(spread > 0, spread, np.inf)
    return Smooth(loading @ moments.numerator, np.hstack([loading, -loading * fitted]), strength)


def least_bandwidth(bins: Bins, doses: Floats, degree: int) -> Floats:
    """The narrowest window around each dose that holds a bin more than the polynomial needs."""
    distances = np.abs(bins.dose[~bins.mass] - doses[:, None])
    return np.asarray(1.25 * np.sort(distances, axis=1)[:, degree + 1])


def local_fit(
    bins: Bins, moments: Moments, doses: Floats, h: Floats | float, degree: int, *, slope: bool
) -> Smooth:
    """A polynomial around each dose with Epanechnikov weights, widened to hold enough bins."""
    width = np.maximum(h, least_bandwidth(bins, doses, degree))
    scaled = np.clip((bins.dose - doses[:, None]) / width[:, None], -1, 1)
    target = np.zeros((len(doses), degree + 1))
    target[:, int(slope)] = 1 / width if slope else 1
    design = np.vander(scaled.ravel(), degree + 1, increasing=True).reshape(*scaled.shape, -1)
    return _solve(moments, design, (1 - scaled**2) * ~bins.mass, target)


def _quantiles(bins: Bins, shares: Floats) -> Floats:
    """Quantiles of the smoothed doses, interpolated between the bins."""
    rows = bins.rows[~bins.mass]
    return np.interp(shares, (np.cumsum(rows) - rows / 2) / rows.sum(), bins.dose[~bins.mass])


def spline_df(bins: Bins) -> int:
    """The spline smoother's columns: 4 up to a few thousand rows, then growing as n^(1/5)."""
    return max(4, int(4 * (len(bins.index) / 2000) ** 0.2))


def spline_fit(bins: Bins, moments: Moments, doses: Floats, df: int, *, slope: bool) -> Smooth:
    """One natural spline through all the bins."""
    df = min(df, int(np.sum(~bins.mass)) - 1)
    spline = NaturalSpline.through(_quantiles(bins, np.linspace(0.05, 0.95, df + 1)), bins.dose)
    design = np.column_stack([np.ones(bins.count), spline.basis(bins.dose)])
    at = spline.derivative(doses) if slope else spline.basis(doses)
    target = np.column_stack([np.full(len(doses), float(not slope)), at])
    # Orthonormal columns span the same curves, and keep the solution well conditioned.
    change = np.linalg.pinv(np.linalg.qr(design[~bins.mass], mode="r"), 1e-10)
    kernel = np.where(bins.mass, 0.0, 1.0)
    return _solve(moments, (design @ change)[None], kernel[None], target @ change)


def smooth(
    bins: Bins, moments: Moments, doses: Floats, bandwidth: float | None, *, slope: bool
) -> tuple[Smooth, Smooth]:
    """The estimate, and a more flexible fit with less bias for its intervals.

    With a `bandwidth` these are local polynomials one degree apart, which is the robust bias
    correction of Calonico, Cattaneo and Titiunik (2014). Without one they are splines.
    """
    if bandwidth is None:
        df = spline_df(bins)
        plain, flexible = (spline_fit(bins, moments, doses, k, slope=slope) for k in (df, df + 2))
        return plain, flexible
    h, degree = (_SLOPE_WIDENING * bandwidth, 2) if slope else (bandwidth, 1)
    return (
        local_fit(bins, moments, doses, h, degree, slope=slope),
        local_fit(bins, moments, doses, h, degree + 1, slope=slope),
    )


def choose_bandwidth(bins: Bins, moments: Moments) -> float:
    """The bandwidth with the least estimated squared error at the dose's deciles.

    The bias is what the local linear fit makes of a pilot spline. Each decile's error is taken
    relative to its typical variance, so that one without relevance does not decide for the rest.
    """
    rows, dose = bins.rows[~bins.mass], bins.dose[~bins.mass]
    spread = np.sqrt(np.average((dose - np.average(dose, weights=rows)) ** 2, weights=rows))
    candidates = np.geomspace(1.5, 8, 10) * spread * rows.sum() ** -0.2
    deciles = np.tile(_quantiles(bins, np.arange(1, 10) / 10), len(candidates))
    pilot = spline_fit(bins, moments, np.append(bins.dose, deciles), spline_df(bins), slope=False)
    at_bins, at_deciles = np.split(pilot.value, [bins.count])
    gradient = local_fit(bins, moments, deciles, candidates.repeat(9), 1, slope=False).gradient
    variance = np.sum(gradient @ moments.means.covariance * gradient, axis=1).reshape(-1, 9)
    bias = gradient[:, : bins.count] @ (moments.denominator * at_bins) - at_deciles
    typical = np.median(variance, axis=0)
    error = (bias.reshape(-1, 9) ** 2 + variance) / np.where(typical > 0, typical, np.inf)
    # Rounding must not choose among bandwidths that were all widened to the same windows.
    loss = error.mean(axis=1)
    return float(candidates[np.argmax(loss <= loss.min() * (1 + 1e-6))])

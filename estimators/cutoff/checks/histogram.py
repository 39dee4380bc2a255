"""The running variable's histogram, and a test for a step in it that suits a rounded score.

As in McCrary (2008), a polynomial is fitted to each side's bins, which here follow the score's
grid. So it sees rows that move from the last value on one side to the first on the other, which a
distribution function's slope does not. The error comes from cluster totals, and grows with the
scatter of the other bins, so that heaps all along the scale are not taken for sorting. Nor is
a hole: bins that are empty where many rows are due take no part.
"""

import math
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Floats, group_sums, lookup
from rdx.estimators.core.estimate import Estimate
from rdx.estimators.core.intervals import normal_interval
from rdx.estimators.core.order import mean_and_deviation, quantile
from rdx.estimators.cutoff.checks.holes import EMPTY, hole
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.cutoff.windows import nearest_values

# Bins a side: enough to show a shape, and to measure their scatter on about 25 degrees of freedom.
_BINS = 30
# One more than a quadratic has coefficients.
_FEWEST_BINS = 4
_FEWEST_ROWS = 20


@dataclass(frozen=True)
class Histogram:
    """One side's bins, as shares of the total weight per unit of x, and the curve through them."""

    x: Floats
    density: Floats
    fitted: Floats
    width: float
    at_cutoff: float


@dataclass(frozen=True)
class StepTest:
    """The jump in density, as a t-ratio, from the other side to the sample's `side`."""

    statistic: float
    p_value: float
    side: Histogram
    other: Histogram
    on_grid: bool
    heaped: bool
    """Whether the bins scatter far more than chance would make them."""
    holes: tuple[float, float]
    """On `side` and on the other, the distance of the nearest row if a hole precedes it, or 0."""


def step_test(sample: Sample, *, heaps: bool = True) -> StepTest | None:
    """The test, or None if a side has too few rows or distinct values for it.

    Without `heaps`, the error ignores the bins' scatter.
    """
    known, sampling = np.isfinite(sample.distance), sample.sampling
    count, on_side = np.count_nonzero(known), np.count_nonzero(known & sample.side)
    if min(on_side, count - on_side) < _FEWEST_ROWS:
        return None
    weight = known * (1.0 if sampling.weights is None else sampling.weights)
    weight = weight / weight.sum()
    x, unit = np.where(known, sample.x, np.nan), float(weight @ weight)
    deviation = mean_and_deviation(x)[1]
    spread = min(deviation, (quantile(x, 0.75) - quantile(x, 0.25)) / 1.349) or deviation
    h = 2.5 * spread * unit ** (1 / 7)
    sides = [sample.distances_on(side) for side in (True, False)]
    step, edge = _lattice(*sides)

    parts, histograms, scatter, holes = [], [], np.zeros(2), []
    for sign, own in zip((1, -1), sides, strict=True):
        start = hole(distance := own - sign * edge, step)
        holes.append(float(np.nanmin(own)) if start else 0.0)
        fitted = _fit_side(distance - start, weight, h, step, start)
        if fitted is None:
            return None
        centres, density, curve, width, at_cutoff, row_weights = fitted
        parts.append(row_weights)
        histograms.append(Histogram(edge + sign * centres, density, curve, width, at_cutoff))
        scatter += _scatter(density * width, unit) if heaps else 0
    jump = histograms[0].at_cutoff - histograms[1].at_cutoff
    influence = (parts[0] - parts[1] - jump) * weight
    squares = float(influence @ influence)
    totals = np.sqrt([squares]) if sampling.cells is None else group_sums(influence, sampling.cells)
    error = Estimate(jump, totals, np.arange(len(totals)), sampling.variance).std_error
    error = max(error, math.sqrt(squares * scatter[0] / max(scatter[1], 1)))
    if error == 0:
        return None
    p_value = normal_interval(jump, error, 0.95).p_value
    heaped = bool(scatter[0] > max(2 * scatter[1], scatter[1] + 12))
    return StepTest(
        jump / error, p_value, histograms[0], histograms[1], step > 0, heaped, (holes[0], holes[1])
    )


def _scatter(shares: Floats, unit: float) -> tuple[float, int]:
    """Pearson's statistic for a quadratic through all bins but the first, and its degrees."""
    shares = shares[1:]
    if len(shares) <= 3:
        return 0.0, 0
    design = np.vander(np.linspace(-1, 1, len(shares)), 3)
    fitted = design @ np.linalg.lstsq(design, shares)[0]
    expected = np.maximum(fitted, max(shares.mean() / 4, unit))
    return float(np.sum((shares - fitted) ** 2 / expected) / unit), len(shares) - 3


def _lattice(above: Floats, below: Floats) -> tuple[float, float]:
    """The step of the grid that x lies on, and the point between the sides; (0, 0) if none."""
    values = np.concatenate([-nearest_values(below, 12)[::-1], nearest_values(above, 12)])
    gaps = np.diff(values)
    steps = gaps / gaps.min()
    if np.abs(steps - np.round(steps)).max() > 0.02 or steps.max() > 20:
        return 0.0, 0.0
    step = float((values[-1] - values[0]) / np.round(steps).sum())
    nearest = float(np.nanmin(above))
    # The side starts at the first grid point past the cutoff, even if no row has that value.
    first = nearest - step * np.floor(nearest / step + 1e-6)
    if first < 1e-6 * step and nearest > step / 2 and np.nanmin(below) < step / 2:
        first += step
    return step, first - step / 2


def _fit_side(
    distance: Floats, weight: Floats, h: float, step: float, start: float
) -> tuple[Floats, Floats, Floats, float, float, Floats] | None:
    """Bin centres, densities, fitted densities, bin width, the intercept and each row's part in it.

    `distance` is measured from `start`, and the curve is carried back from there to the cutoff.
    It is blank on the other side.
    """
    extent = float(np.nanmax(distance)) + step / 2
    h = min(max(h, (_FEWEST_BINS + 1) * step), extent)
    width = step * np.ceil(h / step / _BINS - 1e-6) if step else h / _BINS
    count = int(h / width + 1e-6) if width else 0
    if count < _FEWEST_BINS:
        return None
    bins = np.fmin(distance / width, count).astype(np.int64)
    rows = np.bincount(bins, minlength=count + 1)[:count]
    if rows.sum() < _FEWEST_ROWS:
        return None
    density = group_sums(weight, bins, count + 1)[:count] / width
    u = (np.arange(count) + 0.5) / count
    design = np.vander(u, 3, increasing=True)
    filled = (rows > 0) | (step == 0) | (np.median(rows) < EMPTY)
    if np.count_nonzero(filled) < _FEWEST_BINS:
        return None
    weighted = design.T * (1 - u) * filled
    smoother = np.linalg.solve(weighted @ design, weighted)
    at_cutoff = (-start / (count * width)) ** np.arange(3) @ smoother
    row_weights = lookup(np.append(at_cutoff / width, 0.0), bins)
    centres, curve = start + u * count * width, design @ (smoother @ density)
    intercept = float(at_cutoff @ density)
    return centres[filled], density[filled], curve[filled], float(width), intercept, row_weights

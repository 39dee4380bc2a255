"""The running variable's histogram, and a test for a step in it that suits a rounded score.

As in McCrary (2008), a polynomial is fitted to each side's bins, which here follow the score's
grid. So it sees rows that move from the last value on one side to the first on the other, which a
distribution function's slope does not. The error comes from cluster totals, and grows with the
scatter of the other bins, so that heaps all along the scale are not taken for sorting. Nor is
a hole: bins that are empty where many rows are due take no part.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdx.estimators.core.arrays import Floats, Ints, group_sums, lookup
from rdx.estimators.core.estimate import Estimate
from rdx.estimators.core.intervals import normal_interval
from rdx.estimators.core.lazy import over_runs
from rdx.estimators.core.order import mean_and_deviation, quantile
from rdx.estimators.core.rows import added
from rdx.estimators.cutoff.checks.holes import EMPTY, SPACING_VALUES, hole
from rdx.estimators.cutoff.sample import Sample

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


@dataclass(frozen=True)
class _Grid:
    """One side's bins. They begin at the `edge` between the sides, or `start` beyond that."""

    edge: float
    start: float
    width: float
    count: int

    @classmethod
    def of(cls, edge: float, start: float, end: float, h: float, step: float) -> "_Grid":
        h = min(max(h, (_FEWEST_BINS + 1) * step), end - edge - start + step / 2)
        width = float(step * np.ceil(h / step / _BINS - 1e-6)) if step else h / _BINS
        return cls(edge, start, width, int(h / width + 1e-6) if width else 0)

    def bins(self, distance: Floats) -> NDArray[np.int8]:
        """Each row's; `count` if it is beyond them, or blank."""
        shifted = distance - (self.edge + self.start)
        return np.fmin(np.maximum(shifted / self.width, 0), self.count).astype(np.int8)


def step_test(sample: Sample, *, heaps: bool = True) -> StepTest | None:
    """The test, or None if a side has too few rows or distinct values for it.

    Without `heaps`, the error ignores the bins' scatter.
    """
    if min(sample.counts) < _FEWEST_ROWS:
        return None
    x, side, sampling = sample.known, sample.side, sample.sampling
    weight = ~np.isnan(x) * (1.0 if sampling.weights is None else sampling.weights)
    total, unit = added(over_runs(lambda own: [own.sum(), own @ own], weight))
    unit, deviation = unit / total**2, mean_and_deviation(x)[1]
    spread = min(deviation, (quantile(x, 0.75) - quantile(x, 0.25)) / 1.349) or deviation
    h, nearest = 2.5 * spread * unit ** (1 / 7), sample.nearest(SPACING_VALUES)
    step, edge = _lattice(*nearest)

    grids, holes = [], []
    for sign, values, end in zip((1, -1), nearest, sample.ends, strict=True):
        start = hole(sample.distances_on(sign > 0), values, step, sign * edge)
        holes.append(float(values[0]) if start else 0.0)
        grids.append(_Grid.of(sign * edge, start, end, h, step))
    if min(grid.count for grid in grids) < _FEWEST_BINS:
        return None
    size = max(grid.count for grid in grids) + 1
    bins = grids[0].bins(sample.distance) * side + (grids[1].bins(sample.distance) + size) * ~side

    def sums(own: Ints, weight: Floats) -> list[Any]:
        own = own.astype(np.int64)
        return [np.bincount(own, terms, 2 * size) for terms in (None, weight, weight**2)]

    rows, mass, squared = np.reshape(added(over_runs(sums, bins, weight)), (3, 2, size))
    histograms, parts, scatter = [], np.zeros((2, size)), np.zeros(2)
    for place, (sign, grid) in enumerate(zip((1, -1), grids, strict=True)):
        own = place, slice(grid.count)
        if (fitted := _fit_side(grid, rows[own], mass[own] / total, step)) is None:
            return None
        histograms.append(replace(fitted[0], x=edge + sign * fitted[0].x))
        parts[own] = sign * fitted[1]
        scatter += _scatter(fitted[0].density * grid.width, unit) if heaps else 0
    jump = histograms[0].at_cutoff - histograms[1].at_cutoff
    by_bin = (parts.ravel() - jump) / total
    squares, cells = float(by_bin**2 @ squared.ravel()), sampling.cells
    totals = (
        np.sqrt([squares]) if cells is None else group_sums(lookup(by_bin, bins) * weight, cells)
    )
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
    """The step of the grid that x lies on, and the point between the sides; (0, 0) if none.

    It is judged from each side's least distances.
    """
    values = np.concatenate([-below[:12][::-1], above[:12]])
    gaps = np.diff(values)
    steps = gaps / gaps.min()
    if np.abs(steps - np.round(steps)).max() > 0.02 or steps.max() > 20:
        return 0.0, 0.0
    step = float((values[-1] - values[0]) / np.round(steps).sum())
    nearest = float(above[0])
    # The side starts at the first grid point past the cutoff, even if no row has that value.
    first = nearest - step * np.floor(nearest / step + 1e-6)
    if first < 1e-6 * step and nearest > step / 2 and below[0] < step / 2:
        first += step
    return step, first - step / 2


def _fit_side(
    grid: _Grid, rows: Floats, shares: Floats, step: float
) -> tuple[Histogram, Floats] | None:
    """A side's histogram by distance, and what a row of each bin adds to its intercept.

    The curve is carried back from the grid's start to the cutoff.
    """
    if rows.sum() < _FEWEST_ROWS:
        return None
    start, width, count, density = grid.start, grid.width, grid.count, shares / grid.width
    u = (np.arange(count) + 0.5) / count
    design = np.vander(u, 3, increasing=True)
    filled = (rows > 0) | (step == 0) | (np.median(rows) < EMPTY)
    if np.count_nonzero(filled) < _FEWEST_BINS:
        return None
    weighted = design.T * (1 - u) * filled
    smoother = np.linalg.solve(weighted @ design, weighted)
    at_cutoff = (-start / (count * width)) ** np.arange(3) @ smoother
    centres, curve = start + u * count * width, design @ (smoother @ density)
    intercept = float(at_cutoff @ density)
    return Histogram(
        centres[filled], density[filled], curve[filled], width, intercept
    ), at_cutoff / width

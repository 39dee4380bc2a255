"""The test of Cattaneo, Jansson and Ma (2020) that a density is continuous at the cutoff.

Each side's density is the slope at the cutoff of a local polynomial through the empirical
distribution function. The bandwidths are optimal for a quadratic, and the test fits a cubic, which
removes the leading bias. The error is a jackknife's, summed within clusters.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints, group_sums, lookup
from rdx.estimators.core.estimate import Estimate
from rdx.estimators.core.intervals import normal_interval
from rdx.estimators.core.lazy import by_runs, over_runs
from rdx.estimators.core.order import mean_and_deviation
from rdx.estimators.cutoff.sample import Sample

# A window holds this many distinct values more than its polynomial has coefficients.
_SPARE_VALUES = 20
_FEWEST_VALUES = 6
# On each side. Cattaneo, Jansson and Ma's software keeps at least as many in a window.
_FEWEST_ROWS = 20
# Variance over squared bias, with a uniform kernel, of a quadratic's slope and of a quartic's
# third-order coefficient.
_SLOPE_CONSTANT = 3840 / 7
_THIRD_CONSTANT = 37739520 / 11
# What a term x^3 adds to a quadratic's slope, with a triangular kernel and a bandwidth of 1.
_SLOPE_BIAS = -3 / 7
# Beyond this many rows, values of x within 1 part in 2^_BITS of each other are merged, as are those
# under 2^-_OCTAVES of the largest. That bounds the test's memory, and moves it by about as much.
_MOST_EXACT = 2**20
_BITS, _OCTAVES = 12, 24


@dataclass(frozen=True)
class DensityTest:
    """The jump in density, as a t-ratio, from below the cutoff to above. Pairs go likewise."""

    statistic: float
    p_value: float
    densities: tuple[float, float]
    bandwidths: tuple[float, float]
    coarse: bool
    """Whether a window had to be widened to hold enough distinct values."""
    slopes: tuple[Floats, Floats]
    """The coefficients, from the power 0, of each side's density as a polynomial in x."""


class _Distribution:
    """The distinct values of x in order, each with its weight and the distribution function."""

    def __init__(self, x: Floats, above: Bools, weight: Floats | None, rows: int) -> None:
        """`x` is known in so many `rows`. In the others, `place` is one past the last."""
        self.rows, known = rows, ~np.isnan(x)
        self.values, self.place = _distinct(x, above) if rows > _MOST_EXACT else _exact(x)
        self.split = int(np.searchsorted(self.values, 0))
        if 0 in self.values[self.split : self.split + 1]:
            self.split += bool(np.any((x == 0) & ~above))
        self.weight = known * 1.0 if weight is None else known * weight
        if weight is None:
            self.mass = self.squares = 1.0 * np.bincount(self.place)[: len(self.values)]
        else:
            self.weight = self.weight * (rows / self.weight.sum())
            self.mass, self.squares = self._by_value(self.weight), self._by_value(self.weight**2)
        self.cumulative = (np.cumsum(self.mass) - 1) / (self.rows - 1)
        self.sides = -self.values[: self.split][::-1], self.values[self.split :]
        self.ends = np.array([side[-1] for side in self.sides])

    def least(self, degree: int) -> Floats:
        """Each side's least bandwidth."""
        return np.array([side[: _SPARE_VALUES + degree + 1][-1] for side in self.sides])

    def fit(self, h: Floats, degree: int) -> tuple[Floats, Floats]:
        """Each side's coefficients, and (2, values) what a row of each value adds to its slope."""
        coefficients, influence = np.zeros((2, degree + 1)), np.zeros((2, len(self.values)))
        start = int(np.searchsorted(self.values, -h[0]))
        stop = int(np.searchsorted(self.values, h[1], side="right"))
        for side, part in enumerate((slice(start, self.split), slice(self.split, stop))):
            u = self.values[part] / h[side]
            powers = np.ones((degree + 1, len(u)))
            for power in range(degree):
                np.multiply(powers[power], u, out=powers[power + 1])
            weighted = powers * ((1 - np.abs(u)) * self.mass[part])
            inverse = np.linalg.inv(weighted @ powers.T) / h[side] ** np.arange(degree + 1)[:, None]
            coefficients[side] = inverse @ (weighted @ self.cumulative[part])
            # A row raises the distribution function at every other row from its value on.
            slope = inverse[1] @ weighted
            own = slope * self.squares[part] / self.mass[part] / self.mass[part]
            influence[side, part] = (np.cumsum(slope[::-1])[::-1] - own) / (self.rows - 1)
        return coefficients, influence

    def _by_value(self, values: Floats) -> Floats:
        return group_sums(values, self.place, len(self.values) + 1)[:-1]


def _exact(x: Floats) -> tuple[Floats, Ints]:
    """The distinct values, and each row's place among them."""
    values, place = np.unique(np.asarray(x), return_inverse=True)
    return values[~np.isnan(values)], place


def _distinct(x: Floats, above: Bools) -> tuple[Floats, Ints]:
    """The same, once values that agree in their first `_BITS` binary digits count as the largest.

    The distribution function is still exact at the values that are kept.
    """
    half, top = (
        _OCTAVES << _BITS,
        int(np.float64(np.nanmax(np.abs(x))).view(np.int64) >> 52 - _BITS),
    )

    def cells(own: Floats, side: Bools) -> Ints:
        size = np.maximum((np.abs(own).view(np.int64) >> 52 - _BITS) - top + half - 1, 0)
        cell = (half - 1 - size + side * (2 * size + 1)).astype(np.int32)
        cell[np.isnan(own)] = 2 * half
        return np.asarray(cell)

    def largest(own: Floats, cell: Ints) -> Floats:
        found = np.full(2 * half + 1, -np.inf)
        with np.errstate(invalid="ignore"):  # The blanks have the last cell to themselves.
            np.maximum.at(found, cell, own)
        return found[:-1]

    cell = by_runs(cells, x, above)
    values = reduce(np.maximum, over_runs(largest, x, cell))
    filled = values > -np.inf
    return values[filled], lookup(np.append(np.cumsum(filled) - 1, filled.sum()), cell)


def density_test(sample: Sample, sign: float = 1.0) -> DensityTest | None:
    """The test for a running variable `sign` x, or None if a side has too few rows or values."""
    if min(sample.counts) < _FEWEST_ROWS:
        return None
    x, above = (sample.known, sample.side) if sign > 0 else (-sample.known, ~sample.side)
    sampling = sample.sampling
    found = _Distribution(x, above, sampling.weights, sum(sample.counts))
    if min(map(len, found.sides)) < _FEWEST_VALUES:
        return None
    try:
        h, coarse = _bandwidths(found, x)
        coefficients, influence = found.fit(h, 3)
    except np.linalg.LinAlgError:
        return None
    by_value = influence[1] - influence[0]
    jump = float(coefficients[1, 1] - coefficients[0, 1])
    error = math.sqrt(by_value**2 @ found.squares)
    cells, ways = sampling.cells, sampling.ways()
    # Clusters that share one value of x are how heaps are declared, not a way of sampling x.
    if cells is not None and not any(_one_value_each(way, found) for way in ways):
        totals = group_sums(lookup(np.append(by_value, 0), found.place) * found.weight, cells)
        error = Estimate(jump, totals, np.arange(len(totals)), sampling.variance).std_error
    if not error > 0:
        return None
    slopes = coefficients[:, 1:] * np.arange(1, 4)
    return DensityTest(
        jump / error,
        normal_interval(jump, error, 0.95).p_value,
        (float(slopes[0, 0]), float(slopes[1, 0])),
        (float(h[0]), float(h[1])),
        coarse,
        (slopes[0], slopes[1]),
    )


def _bandwidths(found: _Distribution, x: Floats) -> tuple[Floats, bool]:
    """For each side, the median of its own best bandwidth and those of the difference and sum."""
    n, (mean, spread) = found.rows, mean_and_deviation(x, ddof=1)
    z = mean / spread
    normal = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    def pilot(constant: float, hermite: float, rate: int, degree: int) -> Floats:
        """The bandwidth that would be best if x were normal."""
        h = spread * (constant / max(n * hermite**2 * normal, 1e-300)) ** (1 / rate)
        return np.full(2, max(min(h, found.ends.max()), found.least(degree).max()))

    wide = pilot(5 / 4 * _THIRD_CONSTANT, z**4 - 6 * z**2 + 3, 9, 4)
    narrow = pilot(_SLOPE_CONSTANT / 4, z**2 - 1, 5, 2)
    below, above = found.fit(wide, 4)[0][:, 3] * _SLOPE_BIAS
    variance = found.fit(narrow, 2)[1] ** 2 @ found.squares * narrow[0]
    variance = np.append(variance, [variance.sum()] * 2)
    bias = np.array([below, above, above - below, above + below])
    best = (variance / np.maximum(4 * bias**2, 1e-200 * variance)) ** 0.2
    ends, least = (np.append(pair, [pair.max()] * 2) for pair in (found.ends, found.least(2)))
    limited = np.maximum(np.minimum(best, ends), least)
    h = np.array([np.median(limited[[side, 2, 3]]) for side in (0, 1)])
    return h, bool(np.any(h <= least.max()))


def _one_value_each(cluster: Ints, found: _Distribution) -> bool:
    """Whether the clusters are the distinct values themselves."""
    count = len(found.values)
    if np.count_nonzero(np.bincount(cluster, found.weight)) != count:
        return False
    pairs = np.unique(np.where(found.place < count, cluster * count + found.place, -1))
    return bool(np.count_nonzero(pairs >= 0) == count)

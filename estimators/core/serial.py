"""Errors that persist over time: a variance whose cells are time points, and a model of them.

The variance is Newey and West's (1987): the sum over pairs of time points of their influences'
products, with the weight 1 - |s - t| / M. Rows that share a time point are added first, as in
Driscoll and Kraay (1998). It is too small where errors outlast M, or where the estimate rests on a
short span. Given a `Persistence`, `correction` removes both biases, much as Bell and McCaffrey
(2002) do for clusters under a working model.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Self

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.lazy import kept
from rdx.estimators.core.linalg import eigen_whitener
from rdx.estimators.core.variance import EffectiveClusters

# More time points than this are merged into runs, which bounds the cost of every variance.
MOST_POINTS = 20_000
# A gap counts as at most this many usual steps, so that a stray date cannot lengthen the grid.
_LONGEST_GAP = 50
# With a model to correct it, the kernel need only catch short cycles, such as a week of days.
_CORRECTED_LAGS = 7.0
# The grid of the model: the persistent part's share of the variance, and how many time scales.
_SHARES = (0.03, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.99)
_SCALES = 14


def time_grid(times: Floats) -> tuple[Ints, Ints]:
    """Each row's time point, from 0, and each point's place in usual (median) steps."""
    point = kept(np.searchsorted(distinct := np.unique(times), times))
    run = -(-len(distinct) // MOST_POINTS)
    gaps = np.diff(distinct[::run])
    steps = np.clip(np.round(gaps / np.median(gaps)), 1, _LONGEST_GAP) if len(gaps) else gaps
    return point // run, np.append(0, np.cumsum(steps)).astype(np.int64)


@dataclass(frozen=True)
class Persistence:
    """A row's error is a shock that its time point shares, plus noise of its own."""

    autocovariance: Floats
    """Of the shocks, from lag 0."""
    noise: float
    """The variance of a row's own part."""

    @classmethod
    def fitted(cls, places: Ints, means: Floats, rows: Floats, trend: Floats) -> "Persistence":
        """The model of `means` of so many `rows`, at increasing `places`, about a (T, k) `trend`.

        The shocks are a first-order autoregression. Its time scale and its share of the variance
        are averaged over by their restricted likelihood, which the fitted trend does not bias
        (Patterson and Thompson 1971). Independent errors have half of the prior weight.
        """
        basis = trend @ eigen_whitener(trend.T @ trend)
        given, free = np.column_stack([basis, means]), len(means) - basis.shape[1]
        usual, span = float(np.median(rows)), int(places[-1] - places[0]) + 1
        if free < 3 or not means.any():
            return cls(np.zeros(1), float(np.mean(means**2 * rows)))
        gaps, relative = np.diff(places), rows / usual
        # Beyond an eighth of the series, a time scale cannot be told from the trend.
        models = [(1.0, 0.0), *product(np.geomspace(0.5, max(span / 8, 1), _SCALES), _SHARES)]
        log_chance, sizes = np.zeros((2, len(models)))
        for j, (scale, share) in enumerate(models):
            gram, log_det = _whitened(given, np.exp(-gaps / scale), share, relative / (1 - share))
            pivots = np.diag(np.linalg.cholesky(gram + 1e-12 * np.diag(np.diag(gram)))) ** 2
            sizes[j] = pivots[-1] / free
            log_chance[j] = -(log_det + np.log(pivots[:-1]).sum() + free * np.log(sizes[j])) / 2
        log_chance[0] += math.log(len(models) - 1)
        chance = np.exp(log_chance - log_chance.max())
        chance *= sizes / chance.sum()
        scales, shares = np.array(models).T
        distinct, which = np.unique(scales, return_inverse=True)
        decay = np.exp(-np.arange(span) / distinct[:, None])
        return cls(group_sums(chance * shares, which) @ decay, float(chance @ (1 - shares)) * usual)

    def variance(self, places: Ints, weights: Floats) -> float:
        """That of the sum of `weights` times the errors of rows at these places."""
        totals = group_sums(weights, places - places.min())
        shared = totals @ _smoothed(totals[:, None], self.autocovariance)[:, 0]
        return float(shared + self.noise * (weights @ weights))


@dataclass(frozen=True)
class SerialVariance(EffectiveClusters):
    """Newey and West's variance, with a t law whose degrees allow for its noise.

    With clusters too, a cell is a cluster's rows at one time point and `ways` holds the clusters
    and the time points. The variance is then two-way, as in Thompson (2011).
    """

    places: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """Each cell's time, in steps."""
    points: int = 0
    """T: the number of time points in the data."""
    persistence: Persistence | None = None
    normal: bool = False
    """Whether to use normal quantiles, however few the time points."""

    @property
    def independent(self) -> bool:
        return False

    @property
    def lags(self) -> float:
        """M: 1.3 T^(1/2) (Lazarus, Lewis, Stock and Watson 2018), or with a model 0.75 T^(1/3)."""
        if self.persistence is None:
            return 1.3 * math.sqrt(self.points)
        return min(max(0.75 * math.cbrt(self.points), 1.0), _CORRECTED_LAGS)

    def count(self, size: int, cells: Ints | None = None) -> int:
        """The number of independent draws that would make a variance as noisy."""
        codes = np.arange(size) if cells is None else cells
        spans = self._spans(np.minimum(self._totals(np.ones((size, 1)), codes), 1))
        return min(max(round(spans), 2), super().count(size, cells))

    def effective_count(self, squares: Floats, cells: Ints | None = None) -> float:
        """Satterthwaite's count: (sum of s_t)^2 over the sum of s_t s_u k(t - u)^2."""
        spans = self._spans(self._totals(squares[:, None], cells))
        return min(spans, super().effective_count(squares, cells))

    def effective_count_with_shocks(self, totals: Floats) -> float:
        """The lesser of that for shocks within a cell, and `effective_count`."""
        return min(super().effective_count_with_shocks(totals), self.effective_count(totals[2]))

    def degrees(self, effective_count: float) -> float:
        """G* - 1, which is close to the fixed-b law of Kiefer and Vogelsang (2005)."""
        return math.inf if self.normal else super().degrees(effective_count)

    def of_cells(self, cells: Ints) -> Self:
        """The same variance for these cells alone, numbered from 0."""
        return replace(super().of_cells(cells), places=self.places[cells])

    def correction(self, cell: Ints, a: Floats, adjusted: Floats, root: Floats, q: Floats) -> float:
        """An estimate's variance under `persistence`, over the mean of its Newey-West variance.

        The estimate is the sum of a root y, over rows with these cells and root weights. Its
        influences are `adjusted` times the residuals (I - q q') root y, for an orthonormal (n, k)
        q. With K the kernel and S the influences' covariance, that mean is the trace of K S.
        """
        return self.correction_from(self.correction_sums(cell, a, adjusted, root, q))

    def correction_sums(
        self, cell: Ints, a: Floats, adjusted: Floats, root: Floats, q: Floats
    ) -> list[Any]:
        """What `correction` needs of some of the rows. These add up over blocks."""
        place, steps = self.places[cell], int(self.places.max()) + 1
        wq, moved = q * root[:, None] ** 2, np.column_stack([a, adjusted]) * root[:, None]
        by_row = np.ones(len(a)), moved, *(own[:, None] * q for own in (adjusted, root))
        by_step = (group_sums(own, place, steps) for own in (*by_row, wq * adjusted[:, None]))
        return [*by_step, np.sum(moved**2, axis=0), q.T @ wq]

    def correction_from(self, sums: Sequence[Any]) -> float:
        """`correction`, from the totals of `correction_sums`."""
        if (model := self.persistence) is None or not (model.noise or model.autocovariance[0]):
            return 1.0
        rows, *by_step, squares, products = sums
        first, last = np.flatnonzero(rows)[[0, -1]]
        moved, c, g, weighted = (own[first : last + 1] for own in by_step)
        kernel, gamma, (plain, own) = self._kernel, model.autocovariance, np.hsplit(moved, 2)
        kc, rg, both = _smoothed(c, kernel), _smoothed(g, gamma), min(len(kernel), len(gamma))
        mean = np.sum(own * _smoothed(own, kernel[:both] * gamma[:both]))
        mean += np.sum((c.T @ kc) * (g.T @ rg)) - 2 * np.sum(kc * own * rg)
        alone = squares[1] + np.sum((c.T @ kc) * products) - 2 * np.sum(kc * weighted)
        expected = float(mean + model.noise * alone)
        actual = float(np.sum(plain * _smoothed(plain, gamma)) + model.noise * squares[0])
        return actual / expected if expected > 0 else 1.0

    @property
    def _kernel(self) -> Floats:
        return np.asarray(1 - np.arange(math.ceil(self.lags)) / self.lags)

    def _products(self, influence: Floats, cells: Ints | None) -> Floats:
        totals = self._totals(influence.T, cells)
        products = totals.T @ _smoothed(totals, self._kernel)
        for way in self._clusters(cells)[:1]:
            totals = group_sums(influence.T, way)
            products += totals.T @ totals
        return np.asarray(products + products.T) / 2

    def _totals(self, values: Floats, cells: Ints | None) -> Floats:
        """(steps, k): the sums of the cells' (m, k) values at each step of time."""
        places = self.places[: len(values)] if cells is None else self.places[cells]
        return group_sums(values, places - places.min())

    def _spans(self, squares: Floats) -> float:
        return float(squares.sum() ** 2 / np.sum(squares * _smoothed(squares, self._kernel**2)))


def _smoothed(series: Floats, weights: Floats) -> Floats:
    """The symmetric Toeplitz matrix whose first row starts with `weights`, times (T, k) series."""
    weights = weights[: len(series)]
    size = 1 << (len(series) + len(weights)).bit_length()
    spectrum = 2 * np.fft.rfft(weights, size).real - weights[0]
    found = np.fft.irfft(np.fft.rfft(series, size, axis=0) * spectrum[:, None], size, axis=0)
    return np.asarray(found[: len(series)])


def _whitened(
    given: Floats, decay: Floats, share: float, precision: Floats
) -> tuple[Floats, float]:
    """X' V^-1 X and log |V|, for V = share R + diag(1 / precision).

    R is the correlation of a chain whose neighbours have the correlations `decay`. Its inverse P
    is tridiagonal, and V^-1 = D - share D (P + share D)^-1 D for D = diag(precision).
    """
    news = 1 - decay**2
    diagonal = np.append(1.0, 1 / news) + np.append(decay**2 / news, 0.0)
    pivots, lower, _ = dpttrf(diagonal + share * precision, -decay / news)
    heavy = given * precision[:, None]
    gram = heavy.T @ (given - share * dpttrs(pivots, lower, heavy)[0])
    return gram, float(np.log(pivots).sum() + np.log(news).sum() - np.log(precision).sum())

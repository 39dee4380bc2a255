"""Sums over rows, taken a block at a time so that no wide array has a row for everyone."""

import math
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, blocks
from rdx.estimators.core.bundles import BUNDLES, bundle_sums, with_bundles
from rdx.estimators.core.cells import cell_starts
from rdx.estimators.core.estimate import Estimate, Vector
from rdx.estimators.core.rows import Index
from rdx.estimators.core.sampling import Sampling, small_sample_factor

# Small enough for a block's arrays to stay in the processor's cache.
BLOCK_ROWS = 1024
# What is too small to find in this many rows biases a slope from a million by under half an error.
SEARCH_ROWS = 40_000


def pieces(rows: Ints | range) -> Iterator[Index]:
    """`rows` in blocks of `BLOCK_ROWS`. Those of a range are slices, which read with no copy."""
    for block in blocks(len(rows), size=BLOCK_ROWS):
        own = rows[block]
        yield slice(own.start, own.stop, own.step) if isinstance(own, range) else own


def as_run(rows: Ints) -> Index:
    """The rows as a slice if they are consecutive, which reads them without a copy."""
    if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and np.all(rows[1:] > rows[:-1]):
        return slice(int(rows[0]), int(rows[-1]) + 1)
    return rows


def spread_rows(n: int, most: int = SEARCH_ROWS) -> Ints:
    """Up to `most` of n rows, evenly spread: enough for a search or a nuisance function."""
    return np.arange(n) if n <= most else np.linspace(0, n - 1, most).astype(np.int64)


def weighted(values: Floats, weights: Floats | None, rows: Ints | slice = slice(None)) -> Floats:
    """The values of these rows, (rows,) or (rows, k), times their weights."""
    return values if weights is None else np.asarray((values.T * weights[rows]).T)


def gram(
    columns: Callable[[Index], Floats], rows: Ints | range, weights: Floats | None = None
) -> Floats:
    """X'WX over `rows`, where `columns` gives the rows of X for a block."""

    def products(block: Index) -> Floats:
        x = columns(block)
        return np.asarray(x.T @ weighted(x, weights, block))

    return reduce(np.add, map(products, pieces(rows)))


def outer_rows(left: Floats, right: Floats) -> Floats:
    """(m, j k): each of the j columns of `left` times each of the k columns of `right`."""
    left, right = np.ascontiguousarray(left.T), np.ascontiguousarray(right.T)
    return np.reshape(left[:, None] * right, (-1, left.shape[1])).T


class RunningMean:
    """The mean of n rows that arrive in blocks. A cell's rows must arrive one after another.

    A cell's influence is the weighted sum of its centred rows over all the weight, times
    sqrt(G / (G - 1)). Without `cells` only the rows' sums of products are kept. If the
    rows then come in random order, summing each `batch` of them first saves most of that work.
    A mean that is `reported` keeps its rows' sums by bundle too, if they have anchors.
    """

    def __init__(
        self, width: int, sampling: Sampling, batch: int = 1, *, reported: bool = False
    ) -> None:
        self._batch, cells = batch, sampling.cells
        self._weights, self._draws, self._total = sampling.weights, 0, np.zeros(width + 1)
        self._cells, self._variance = cells, sampling.variance
        # Column 0 sums the weights, so that the sums can be centred afterwards.
        self._sums = np.zeros((width + 1 if cells is None else cells.max() + 1, width + 1))
        self._anchors = sampling.variance.anchors if reported and cells is None else None
        self._bundles = np.zeros((0 if self._anchors is None else BUNDLES, width + 1), order="F")

    def add(self, rows: Index, *parts: Floats) -> None:
        """Add these rows, whose values are the columns of `parts` side by side."""
        count = len(parts[0])
        columns = [weighted(part, self._weights, rows) for part in (np.ones((count, 1)), *parts)]
        if self._cells is not None:
            starts = cell_starts(cells := self._cells[rows])
            self._sums[cells[starts]] += np.add.reduceat(np.hstack(columns), starts)
            return
        if self._anchors is not None:
            self._bundles += bundle_sums(np.hstack(columns), self._anchors[rows])
        if self._batch > 1 and count % self._batch == 0:
            columns = [c.reshape(self._batch, -1, c.shape[1]).sum(axis=0) for c in columns]
        values = np.hstack(columns)
        self._draws += len(values)
        self._total += np.ones(len(values)) @ values
        self._sums += values.T @ values

    def estimate(self) -> Vector:
        """The mean of each column."""
        sums = self._sums
        total = self._total if self._cells is None else sums.sum(axis=0)
        n, mean = total[0], total[1:] / total[0]
        if self._cells is None:
            centring = np.column_stack([-mean, np.eye(len(mean))]) / n
            covariance = centring @ sums @ centring.T * small_sample_factor(self._draws)
            found = Estimate.with_covariance(mean, covariance, self._variance)
            return (
                found if self._anchors is None else with_bundles(found, centring @ self._bundles.T)
            )
        count = self._variance.count(int(np.count_nonzero(sums[:, 0])))
        influence = (sums[:, 1:] - sums[:, :1] * mean).T * (
            math.sqrt(small_sample_factor(count)) / n
        )
        return Estimate(mean, influence, None, self._variance)


def running_mean(
    columns: Callable[[Index], Floats], rows: range, sampling: Sampling, *, reported: bool = False
) -> Vector:
    """The mean of X over `rows`, where `columns` gives the rows of X for a block."""
    running = RunningMean(columns(slice(0, 1)).shape[1], sampling, reported=reported)
    order: Ints | range = rows
    if sampling.cells is not None:
        places = np.arange(rows.start, rows.stop, rows.step)
        if not _together(cells := sampling.cells[places]):
            order = places[np.argsort(cells, kind="stable")]
    for block in pieces(order):
        running.add(block, columns(block))
    return running.estimate()


def _together(cells: Ints) -> bool:
    """Whether each cell's rows come one after another."""
    return bool(np.count_nonzero(np.diff(cells)) < np.count_nonzero(np.bincount(cells)))


def tail_degrees(means: Vector, gradient: Floats) -> float:
    """Satterthwaite's degrees of freedom for the noisier of the estimates `gradient @ means`.

    A dose's estimate may rest on a few of many clusters. A band, far out in the tail, feels that.
    """
    if math.isinf(means.variance.degrees(1.0)):
        return math.inf
    squares = (gradient @ means.influence) ** 2
    shares = squares[squares.any(axis=1)]
    shares /= shares.sum(axis=1, keepdims=True)
    if len(shares) == 0:
        return math.inf
    noise = np.quantile(np.sum(shares**2, axis=1), 0.75) - 1 / shares.shape[1]
    return float(2 / noise) if noise > 0 else math.inf

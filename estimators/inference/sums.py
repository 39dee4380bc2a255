"""Sums over rows, taken a block at a time so that no wide array has a row for everyone."""

from collections.abc import Callable, Iterator

import numpy as np

from rdx.estimators.arrays import Floats, Ints
from rdx.estimators.inference.estimate import Estimate, Vector
from rdx.estimators.inference.variance import LARGE_SAMPLE, Variance

# Small enough for a block's arrays to stay in the processor's cache.
BLOCK_ROWS = 512


def blocks(rows: Ints) -> Iterator[Ints]:
    """`rows` in consecutive pieces."""
    for start in range(0, len(rows), BLOCK_ROWS):
        yield rows[start : start + BLOCK_ROWS]


def gram(columns: Callable[[Ints], Floats], rows: Ints) -> Floats:
    """X'X over `rows`, where `columns` gives the rows of X for a block."""
    pieces = (x.T @ x for x in map(columns, blocks(rows)))
    total: Floats = next(pieces)
    for piece in pieces:
        total += piece
    return total


class RunningMean:
    """The mean of n rows that arrive in blocks. A cell's rows must arrive one after another.

    A cell's influence is the sum of its centred rows over n, times sqrt(G / (G - 1)). Without
    `cells` only the rows' sums of products are kept.
    """

    def __init__(self, width: int, cells: Ints | None, variance: Variance = LARGE_SAMPLE) -> None:
        self._cells, self._variance = cells, variance
        # Column 0 counts rows, so that the sums can be centred afterwards.
        self._sums = np.zeros((width + 1 if cells is None else cells.max() + 1, width + 1))

    def add(self, rows: Ints, *parts: Floats) -> None:
        """Add these rows, whose values are the columns of `parts` side by side."""
        values = np.column_stack([np.ones(len(rows)), *parts])
        if self._cells is None:
            self._sums += values.T @ values
        else:
            starts = np.flatnonzero(np.diff(self._cells[rows], prepend=-1))
            self._sums[self._cells[rows[starts]]] += np.add.reduceat(values, starts)

    def estimate(self) -> Vector:
        """The mean of each column."""
        sums = self._sums
        total = sums[0] if self._cells is None else sums.sum(axis=0)
        n, mean = total[0], total[1:] / total[0]
        if self._cells is None:
            centred = sums[1:, 1:] - n * np.outer(mean, mean)
            return Estimate.with_covariance(mean, centred / (n * (n - 1)))
        count = self._variance.count(int(np.count_nonzero(sums[:, 0])))
        influence = (sums[:, 1:] - sums[:, :1] * mean).T * (np.sqrt(count / (count - 1)) / n)
        return Estimate(mean, influence, None, self._variance)


def running_mean(
    columns: Callable[[Ints], Floats], n: int, cells: Ints | None, variance: Variance = LARGE_SAMPLE
) -> Vector:
    """The mean over all n rows of X, where `columns` gives the rows of X for a block."""
    running = RunningMean(columns(np.arange(1)).shape[1], cells, variance)
    for rows in blocks(np.arange(n) if cells is None else np.argsort(cells, kind="stable")):
        running.add(rows, columns(rows))
    return running.estimate()

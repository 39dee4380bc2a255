"""Sums over rows, taken a block at a time so that no wide array has a row for everyone."""

from collections.abc import Callable, Iterator

import numpy as np

from rdx.estimators.arrays import Floats, Ints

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
    """The mean of rows that arrive in blocks, and its cluster-robust covariance.

    With t_g the sum of the centred rows of cluster g, the covariance is
    c / (c - 1) sum_g t_g t_g' / n^2 for c clusters. A cluster's rows must arrive one after
    another, but may span blocks. Without clusters, each row is its own.
    """

    def __init__(self, width: int, clusters: Ints | None) -> None:
        self._clusters = clusters
        # Column 0 counts rows, so that the sums can be centred afterwards.
        self._total = np.zeros(width + 1)
        self._squares = np.zeros((width + 1, width + 1))
        self._open = np.zeros(width + 1)
        self._open_cluster = -1
        self._count = 0

    def add(self, rows: Ints, *parts: Floats) -> None:
        """Add these rows, whose values are the columns of `parts` side by side."""
        sums = np.column_stack([np.ones(len(rows)), *parts])
        self._total += np.ones(len(rows)) @ sums
        if self._clusters is None:
            self._count += len(rows)
        else:
            codes = self._clusters[rows]
            starts = np.flatnonzero(np.diff(codes, prepend=-1))
            sums = np.add.reduceat(sums, starts)
            self._count += len(starts)
            if codes[0] == self._open_cluster:
                sums[0] += self._open
                self._count -= 1
            else:
                self._squares += np.outer(self._open, self._open)
            sums, self._open, self._open_cluster = sums[:-1], sums[-1], codes[-1]
        self._squares += sums.T @ sums

    @property
    def mean(self) -> Floats:
        """(width,)."""
        return np.asarray(self._total[1:] / self._total[0])

    @property
    def covariance(self) -> Floats:
        """(width, width): the covariance of `mean`."""
        squares, mean = self._squares + np.outer(self._open, self._open), self.mean
        cross = np.outer(squares[0, 1:], mean)
        centred = squares[1:, 1:] - cross - cross.T + squares[0, 0] * np.outer(mean, mean)
        return np.asarray(centred * self._count / (self._count - 1) / self._total[0] ** 2)


def running_mean(columns: Callable[[Ints], Floats], n: int, clusters: Ints | None) -> RunningMean:
    """The mean over all n rows of X, where `columns` gives the rows of X for a block."""
    running = RunningMean(columns(np.arange(1)).shape[1], clusters)
    for rows in blocks(np.arange(n) if clusters is None else np.argsort(clusters, kind="stable")):
        running.add(rows, columns(rows))
    return running

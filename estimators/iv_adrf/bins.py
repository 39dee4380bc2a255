"""Bins of doses that hold similar numbers of rows and keep ties together."""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints

# The usual least for a mean to be near normal.
MIN_ROWS = 30
# A dose with no more values than this is discrete, and each value gets a bin if it can fill one.
MAX_LEVELS = 40
# The share of rows at the lowest or highest value from which a continuous dose is censored.
END_MASS = 0.05


@dataclass(frozen=True)
class Bins:
    """J bins in increasing order of dose. `index` is (n,), and the other arrays are (J,)."""

    index: Ints
    rows: Ints
    dose: Floats
    """The mean dose."""
    low: Floats
    high: Floats
    mass: Bools
    """Marks a heap of rows at one end of a continuous dose, which no smoother may use."""
    share: Floats
    """Each bin's share of the rows' weight."""
    levels: int
    """The number of distinct doses."""

    @property
    def count(self) -> int:
        """J."""
        return len(self.rows)

    @property
    def rank(self) -> Floats:
        """The share of rows below each bin's middle."""
        return np.cumsum(self.share) - self.share / 2

    def smoother(self) -> Floats:
        """(J, J): entry (m, j) is S_j for a row in bin m.

        S_j is bin j's indicator, blurred by a Gaussian kernel in the dose's rank and
        scaled to mean 1. One bin holds too few rows to learn how the instrument moves it.
        """
        width = 0.35 * len(self.index) ** -0.2
        blur = np.exp(-0.5 * ((self.rank[:, None] - self.rank) / width) ** 2)
        return np.asarray(blur / (self.share @ blur))


def bin_doses(dose: Floats, target: int, weights: Floats | None = None) -> Bins:
    """Cut `dose`, (n,), into about `target` bins of at least `MIN_ROWS` rows."""
    values, position, counts = np.unique(dose, return_inverse=True, return_counts=True)
    n, last = len(dose), len(values) - 1
    continuous = len(values) > MAX_LEVELS
    size = max(n / target, MIN_ROWS) if continuous or len(values) > target else MIN_ROWS
    heap = continuous & (counts[[0, last]] >= max(END_MASS * n, MIN_ROWS))
    first, stop = int(heap[0]), last + 1 - int(heap[1])
    inner = first + _starts(counts[first:stop], size)
    starts = np.concatenate([[0] * first, inner, [last] * int(heap[1])]).astype(np.int64)
    ends = np.append(starts[1:], last + 1)
    rows = np.add.reduceat(counts, starts)
    low, high = values[starts], values[ends - 1]
    held = np.bincount(position, weights)
    weight = np.add.reduceat(held, starts)
    mean = np.clip(np.add.reduceat(values * held, starts) / weight, low, high)
    mass = np.zeros(len(starts), dtype=np.bool_)
    mass[0], mass[-1] = heap
    index = np.repeat(np.arange(len(starts)), ends - starts)[position]
    return Bins(index, rows, mean, low, high, mass, weight / weight.sum(), len(values))


def _starts(counts: Ints, size: float) -> Ints:
    """Where each bin starts, among sorted values that `counts` rows hold."""
    below = np.concatenate([[0], np.cumsum(counts)])
    starts = [0]
    while True:
        filled = below[starts[-1]]
        closing = int(np.searchsorted(below, filled + size)) - 1
        if closing >= len(counts):
            break
        # A value that fills a bin alone is not mixed with those before it, if they can stand.
        alone = counts[closing] >= size and below[closing] - filled >= MIN_ROWS
        starts.append(closing if alone else closing + 1)
    if len(starts) > 1 and below[-1] - below[starts[-1]] < MIN_ROWS:
        starts.pop()
    return np.array(starts)

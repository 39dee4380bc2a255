"""Residuals from each row's nearest neighbours (Abadie and Imbens 2006), which need no model."""

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints

# rdrobust's default.
NEIGHBOURS = 3
# Two gaps that differ by less than this share are equal, as they are on a decimal grid.
_TIE = 1.5e-8


class Neighbours:
    """For sorted x, each row's `NEIGHBOURS` nearest others, and all that tie with the farthest."""

    def __init__(self, x: Floats) -> None:
        first = np.flatnonzero(np.diff(x, prepend=-np.inf))
        values, count = x[first], len(first)
        padded = np.concatenate([[-np.inf], values, [np.inf]])
        bounds = np.append(first, len(x))
        low, high = np.arange(count), np.arange(1, count + 1)
        for _ in range(NEIGHBOURS):
            short = bounds[high] - bounds[low] <= min(NEIGHBOURS, len(x) - 1)
            left, right = values - padded[low], padded[high + 1] - values
            low = low - (short & (left * (1 - _TIE) <= right))
            high = high + (short & (right * (1 - _TIE) <= left))
        self._start: Ints = bounds[low]
        self._stop: Ints = bounds[high]
        if count < len(x):
            sizes = np.diff(bounds)
            self._start, self._stop = np.repeat(self._start, sizes), np.repeat(self._stop, sizes)

    def residuals(self, values: Floats) -> Floats:
        """sqrt(J / (J + 1)) times each value less the mean of its J neighbours."""
        centred = values - values.mean()
        totals = np.concatenate([[0.0], np.cumsum(centred)])
        size = self._stop - self._start
        mean = (totals[self._stop] - totals[self._start]) / size
        return np.asarray((centred - mean) * np.sqrt(size / np.maximum(size - 1, 1)))


def neighbour_residuals(x: Floats, side: Bools, values: Floats) -> Floats:
    """`Neighbours.residuals` for rows in any order, with neighbours from the row's own side."""
    order, residuals = np.argsort(x), np.empty(len(x))
    for rows in (order[side[order]], order[~side[order]]):
        residuals[rows] = Neighbours(x[rows]).residuals(values[rows])
    return residuals

"""Whether one column is a function of others, as an instrument must not be."""

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.sums import spread_rows

_LEAST_POINTS = 20
_MOST_POINTS = 4000
_MOST_DIMENSIONS = 4
# Noise with this share of the spread leaves a correlation of 0.9992, and 0.99.
_COPY, _FUNCTION = 0.04, 0.15


def is_copy(instrument: Floats, dose: Floats) -> bool:
    """Whether the instrument can be computed from the dose."""
    rows = spread_rows(len(dose))
    z, a = instrument[rows], dose[rows]
    order = np.argsort(a)
    steps, tied = np.diff(z[order]), np.diff(a[order]) == 0
    if (np.all(steps >= 0) or np.all(steps <= 0)) and not steps[tied].any():
        return True
    return _roughness(z, a[:, None]) < _COPY


def is_function(instrument: Floats, covariates: Floats) -> bool:
    """Whether rows with nearly the same `covariates`, (n, p), have nearly the same instrument."""
    if covariates.shape[1] > _MOST_DIMENSIONS:
        return False
    rows = spread_rows(len(instrument))
    return _roughness(instrument[rows], covariates[rows]) < _FUNCTION


def _roughness(values: Floats, given: Floats) -> float:
    """The mean gap in `values` between neighbours in `given`, over that between any two rows.

    Rows that tie in `given` count as one, or a cluster's covariate would fix its instrument.
    """
    key = given @ np.sqrt(np.arange(1.0, given.shape[1] + 1))
    order = np.lexsort((values, key))
    starts = np.flatnonzero(np.diff(key[order], prepend=-np.inf))
    lowest, highest = values[order[starts]], values[order[np.append(starts[1:], len(key)) - 1]]
    if len(starts) < _LEAST_POINTS:
        return float(np.any(lowest < highest) or 2 * len(starts) > len(key))
    if given.shape[1] == 1:
        near = np.abs(np.diff(lowest)).mean()
    else:
        from scipy.spatial import KDTree

        some = spread_rows(len(starts), _MOST_POINTS)
        points = given[order[starts]]
        neighbours = KDTree(points).query(points[some], [2])[1][:, 0]
        near = np.abs(lowest[some] - lowest[neighbours]).mean()
    count = len(lowest)
    apart = 2 * np.sort(lowest) @ (2 * np.arange(count) - count + 1) / (count * (count - 1))
    if apart <= 1e-9 * np.ptp(values):
        return 1.0
    if len(np.unique(lowest)) == 2:  # A share of rows that differ is a variance, and no spread.
        near = np.sqrt(near * apart) / 2
    return float(max(near, np.mean(highest - lowest)) / apart)

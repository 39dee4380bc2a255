"""Array types, and sums within groups."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def group_sums(values: Floats, groups: Ints, count: int | None = None) -> Floats:
    """Sum the rows of `values`, (n,) or (n, k), within `groups`, which are codes from 0.

    The result has `count` rows, by default one more than the largest code.
    """
    if count is None:
        count = int(groups.max()) + 1 if len(groups) else 0
    if values.ndim == 1:
        return np.asarray(np.bincount(groups, values, count), dtype=np.float64)
    sums = np.empty((count, values.shape[1]), order="F")
    for j in range(values.shape[1]):
        sums[:, j] = np.bincount(groups, values[:, j], count)
    return sums


def compact(groups: Ints) -> tuple[Ints, int]:
    """Renumber codes from 0 without holes, keeping their order; also return how many there are."""
    if len(groups) == 0:
        return groups, 0
    rank = np.cumsum(np.bincount(groups) > 0)
    return rank[groups] - 1, int(rank[-1])

"""Array types, and sums within groups."""

from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
K = TypeVar("K", bound=np.generic)

# Work on this many rows at a time stays in the processor's cache.
_BLOCK_ROWS = 2**15


def blocks(
    count: int, groups: Ints | None = None, *, size: int | None = None, light: bool = False
) -> list[slice]:
    """Runs of about `size` rows that split none of `groups`; one run if those are out of order.

    By default they suit the cache, which holds more rows of `light` work.
    """
    starts = list(range(0, count, size or _BLOCK_ROWS * (2 if light else 1)))
    if groups is not None and len(starts) > 1:
        if np.any(groups[1:] < groups[:-1]):
            return [slice(0, count)]
        starts = np.unique(np.searchsorted(groups, groups[starts])).tolist()
    return [slice(start, stop) for start, stop in pairwise([*starts, count])]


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


def bin_sums(values: Floats | float, bins: Ints, count: int) -> Floats:
    """`group_sums` of one block's numbers in `count` bins. It spares a pass to find their range."""
    sums = np.zeros(count)
    np.add.at(sums, bins, values)
    return sums


def lookup(table: NDArray[K], codes: Ints | Bools) -> NDArray[K]:
    """`table[codes]`, which stays lazy if the codes are. numpy would read them all."""
    lazily = getattr(codes, "looked_up_in", None)
    return table.take(codes) if lazily is None else lazily(table)


def stable_order(codes: Ints) -> Ints:
    """A stable `argsort` of codes from 0. Sorting them with their places is many times quicker."""
    bits = len(codes).bit_length()
    if int(codes.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(codes, kind="stable")
    return np.sort(codes.astype(np.int64, copy=False) << bits | np.arange(len(codes))) & (
        (1 << bits) - 1
    )


def compact(groups: Ints) -> tuple[Ints, int]:
    """Renumber codes from 0 without holes, keeping their order; also return how many there are."""
    if len(groups) == 0:
        return groups, 0
    rank = np.cumsum(np.bincount(groups) > 0)
    return lookup(rank - 1, groups), int(rank[-1])

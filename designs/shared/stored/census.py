"""Counts of a source's groups of rows, in little memory however many the groups are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rdx.estimators.core.lazy import Array, over_runs

Hashes = NDArray[np.uint64]

# Counts are exact up to this, and beyond it have a standard error of 0.8%.
_KEPT_HASHES = 2**14
# A group with a hundredth of the rows is sized to within about 3%.
_DRAWN_ROWS = 2**17
ODD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Census:
    """The rows that were read, before they are coded or sorted."""

    rows: int
    columns: Mapping[str, Array]
    """Each has numbers that are equal where its values are."""
    texts: Mapping[str, int]
    """For each column of labels, how many of them are text."""
    categories: frozenset[str]
    """The columns that were read as labels and not as numbers."""
    _counts: dict[tuple[str, ...], int] = field(default_factory=dict)

    def groups(self, names: Sequence[str]) -> int:
        """About how many groups these columns name together."""
        if (key := tuple(names)) not in self._counts:
            self._counts[key] = distinct_count([self.columns[name] for name in names])
        return self._counts[key]

    def largest_group(self, names: Sequence[str]) -> int:
        """About how many rows the largest of those has. A blank number matches no other."""
        rng = np.random.default_rng(0)
        rows = np.sort(rng.choice(self.rows, min(self.rows, _DRAWN_ROWS), replace=False))
        drawn = [self.columns[name][rows] for name in names]
        known = hashes(drawn, len(rows))[~np.isnan(drawn[-1])]
        most = int(np.unique(known, return_counts=True)[1].max(initial=1))
        return 1 + round((most - 1) * self.rows / len(rows))


def distinct_count(columns: Sequence[Array]) -> int:
    """That of lazy columns' rows, from their least hashes.

    The k-th least of n uniform numbers is about k / n.
    """

    def least(found: Hashes) -> Hashes:
        found = np.sort(found)
        return found.compress(np.append(True, found[1:] != found[:-1]))[:_KEPT_HASHES]

    found = np.empty(0, np.uint64)
    for part in over_runs(lambda *own: least(hashes(own, len(own[0]))), *columns):
        found = least(np.append(found, part))
    if len(found) < _KEPT_HASHES:
        return len(found)
    return min(round((_KEPT_HASHES - 1) * 2**64 / int(found[-1])), len(columns[0]))


def hashes(columns: Sequence[Array], count: int) -> Hashes:
    """A number for each of `count` rows, which rows share when they agree in these columns."""
    found = np.zeros(count, np.uint64)
    for column in columns:
        found ^= (column.astype(np.float64, copy=False) + 0.0).view(np.uint64)
        for _ in range(2):
            found ^= found >> np.uint64(32)
            found *= ODD
    return found

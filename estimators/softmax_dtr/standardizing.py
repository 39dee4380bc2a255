"""Standardised columns, and the blocks of units in which large products are taken."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TypeAlias

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, blocks
from rdx.estimators.core.linalg import TOLERANCE, independent_columns
from rdx.estimators.core.rows import Index

Columns: TypeAlias = Sequence[Floats] | Floats
"""d variables on m units. A list can share the table's own memory; with none, it is (0, m)."""
Runs: TypeAlias = Callable[[slice], Floats]
"""A matrix with a column for each unit, which is made for a run of units at a time."""
EVERYONE = slice(None)
# The numbers in a block: few enough to stay in the processor's cache.
_BLOCK_SIZE = 400_000
_LEAST_BLOCK = 2048


def unit_blocks(units: int, width: int) -> list[slice]:
    """Runs of units, for work on `width` columns of them."""
    return blocks(units, size=max(_LEAST_BLOCK, _BLOCK_SIZE // max(width, 8)))


def at_units(columns: "Columns | Standardized", units: Index) -> Floats:
    """(d, units): the columns' values for these units."""
    if isinstance(columns, Standardized):
        return columns.at(units)
    if isinstance(columns, np.ndarray):
        return columns[:, units]
    return np.array([column[units] for column in columns])


def filled(columns: Runs, units: int) -> Floats:
    """The whole of a matrix, without any other array as large."""
    if units <= _LEAST_BLOCK:
        return columns(slice(0, units))
    whole = np.empty((len(columns(slice(0, 1))), units))
    for run in unit_blocks(units, 2 * len(whole)):
        whole[:, run] = columns(run)
    return whole


def cross_products(columns: Runs, units: int) -> Floats:
    """X X', where `columns` gives X for a run of units."""
    runs = unit_blocks(units, len(columns(slice(0, 1))) if units > _LEAST_BLOCK else 1)
    return np.asarray(sum(x @ x.T for x in map(columns, runs)))


def weighted_cross(left: Floats, right: Floats, weights: Floats) -> Floats:
    """left diag(weights) right', for (a, m) and (b, m), without a copy of either."""
    total = np.zeros((len(left), len(right)))
    for block in unit_blocks(len(weights), len(left) + len(right)):
        total += (left[:, block] * weights[block]) @ right[:, block].T
    return total


@dataclass(frozen=True)
class Standardized:
    """An intercept and the standardised variables that add something to those before them."""

    variables: Sequence[Floats]
    """Those that are kept, in their own units."""
    units: int
    means: Floats
    scales: Floats
    kept: Bools
    """(d,)."""

    def __len__(self) -> int:
        return 1 + len(self.variables)

    def at(self, units: Index, spare: int = 0) -> Floats:
        """(1 + number kept, units), and then `spare` rows for the caller to fill."""
        count = len(range(self.units)[units] if isinstance(units, slice) else units)
        values = np.empty((len(self) + spare, count))
        values[0] = 1
        for j, variable in enumerate(self.variables):
            row = np.subtract(variable[units], self.means[j], out=values[j + 1])
            if self.scales[j] != 1:
                row *= self.scales[j]
        return values

    def beside(self, added: Sequence[Floats]) -> "Standardized":
        """With more variables, which are standardised already. All of them are kept."""
        ones = np.ones(len(added))
        means, scales = np.append(self.means, 0 * ones), np.append(self.scales, ones)
        kept = np.append(self.kept, ones > 0)
        return Standardized([*self.variables, *added], self.units, means, scales, kept)

    @property
    def values(self) -> Floats:
        """Those of all m units. Many units are better read in runs, by `at`."""
        return self.at(EVERYONE)

    @property
    def back(self) -> Floats:
        """(1 + d, 1 + number kept): turns coefficients on `values` into those on the originals."""
        back = np.zeros((1 + len(self.kept), len(self)))
        back[0] = np.append(1.0, -self.means * self.scales)
        back[1 + np.flatnonzero(self.kept), 1:] = np.diag(self.scales)
        return back


def standardized(variables: Columns, weights: Floats | None = None) -> Standardized:
    """Centre and scale the variables, leaving out constant and collinear ones."""
    count = len(variables)
    units = len(variables[0]) if count else np.shape(variables)[1]
    means = np.array([np.average(variable, weights=weights) for variable in variables])
    centred = Standardized(list(variables), units, means, np.ones(count), np.ones(count, np.bool_))
    gram = cross_products(centred.at, units)
    spreads = np.sqrt(np.diag(gram)[1:] / units)
    if weights is not None:
        pairs = zip(variables, means, strict=True)
        spreads = np.sqrt([(x - mean) ** 2 @ weights / weights.sum() for x, mean in pairs])
    scales = np.divide(1, spreads, out=np.zeros(count), where=spreads > TOLERANCE * np.abs(means))
    factors = np.append(1.0, scales)
    kept = independent_columns(gram * np.outer(factors, factors))[1:]
    return Standardized(list(compress(variables, kept)), units, means[kept], scales[kept], kept)

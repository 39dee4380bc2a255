"""Sums within cells and clusters, of rows that come a run at a time."""

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, group_sums, lookup, stable_order
from rdx.estimators.core.lazy import (
    a_row_of_each,
    by_runs,
    in_order,
    kept,
    over_runs,
    rises,
    source_of,
)
from rdx.estimators.core.rows import Rows, rows_in_memory

# The sums of up to this many groups are held, which is quicker than sorting their rows.
_FEW_GROUPS = 2**21


def rows_by_cell(cells: Ints) -> Rows:
    """Blocks in which each cell's rows come one after another. No run may split a cell."""
    if (source := source_of(cells)) is None:
        return rows_in_memory(len(cells), cells)
    if rises(cells):
        return source.rows
    order = source.keep(lambda run: run.start + stable_order(cells[run]))
    return source.rows.made(order.__getitem__)


def cell_starts(cells: Ints) -> Ints:
    """Where each cell's rows begin, among rows in which they come one after another."""
    return np.flatnonzero(np.diff(cells, prepend=-1))


def cell_sums(values: Floats, cells: Ints) -> tuple[Ints, Floats]:
    """The cells of such rows, and each one's sums of (m,) or (j, m) values."""
    starts = cell_starts(cells)
    return cells[starts], np.add.reduceat(values, starts, axis=-1)


def scattered_sums(values: Floats, cells: Ints) -> tuple[Ints, Floats]:
    """The cells of rows that come in any order, and each one's sums of (m, j) values."""
    from scipy.sparse import csc_array

    codes, place = np.unique(cells, return_inverse=True)
    member = np.ones(len(place)), place, np.arange(len(place) + 1)
    return codes, csc_array(member, (len(codes), len(place))) @ values


def unsplit(codes: Ints) -> bool:
    """Whether each run's codes exceed all those before it, so that no run splits a cluster."""
    if source_of(codes) is None:
        return True
    low, high = np.transpose(list(over_runs(lambda own: (own.min(), own.max()), codes)))
    return bool(np.all(low[1:] > high[:-1]))


def shared_sums(terms: Floats, clusters: Ints, levels: Ints | None = None) -> Floats:
    """For each row, the sum of `terms` over the rows that share its cluster, and any level."""

    def sums(terms: Floats, group: Ints) -> Floats:
        codes = group - group.min() if levels is None else np.unique(group, return_inverse=True)[1]
        return lookup(group_sums(terms, codes), codes)

    group = clusters if levels is None else clusters * (int(levels.max()) + 1) + levels
    if (source := source_of(clusters)) is None or unsplit(clusters):
        return by_runs(sums, terms, group)
    if group.max() < _FEW_GROUPS:
        return kept(lookup(group_sums(terms, group), group))
    group, terms, rows = in_order(group, terms, source.numbering)
    return source.keep(in_order(rows, by_runs(sums, terms, group))[1].__getitem__)


class ClusterProducts:
    """The sums of products of clusters' totals, from the (m, j) values of some rows after another.

    A cluster's totals are held only until its last row has come.
    """

    def __init__(self, clusters: Ints) -> None:
        self._clusters, self._last, self._start = clusters, a_row_of_each(clusters), 0
        self._open: Ints = clusters[:0]
        self._totals: Floats = np.zeros(0)
        self.total: Floats = np.zeros(())
        """(j, j), once all the rows have come."""

    def add(self, values: Floats) -> None:
        """Add the next rows."""
        start, self._start = self._start, self._start + len(values)
        codes, totals = scattered_sums(
            np.vstack([values, self._totals.reshape(-1, values.shape[1])]),
            np.append(self._clusters[start : self._start], self._open),
        )
        done = self._last[codes] < self._start
        self.total = self.total + (whole := totals[done]).T @ whole
        self._open, self._totals = codes[~done], totals[~done]

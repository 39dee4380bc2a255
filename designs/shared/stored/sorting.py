"""Putting stored rows in order of their clusters, in two passes: deal them, then sort each run."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rdx.datasets.spill import Spill
from rdx.designs.shared.progress import doing
from rdx.estimators.core.arrays import Ints
from rdx.estimators.core.lazy import Array, Source

ROW_BYTES = 24
"""For each row of a run that is being sorted: its order, and a column before and after."""


def sorted_spills(
    source: Source, columns: Sequence[Array], keys: Sequence[int], block_rows: int, *, shared: bool
) -> tuple[list[slice], list[Spill]]:
    """The runs and the files of `Source.in_order`."""
    cluster = columns[keys[0]]
    ends = np.cumsum(np.bincount(cluster))
    last = np.unique(np.searchsorted(ends, [run.stop for run in source.runs]))
    bounds = [0, *ends[last].tolist()]
    source.allow(ROW_BYTES * int(np.diff(bounds).max()))
    spills = [Spill(column.dtype, shared=shared) for column in columns]
    run_of = np.searchsorted(last, np.arange(len(ends))).astype(np.min_scalar_type(len(last)))
    filled = np.array(bounds[:-1])
    # Dealing several runs at once makes for fewer and longer writes.
    for start in range(0, source.count, step := 8 * block_rows):
        rows = slice(start, min(start + step, source.count))
        targets = run_of[_read(cluster, rows, block_rows)]
        order, counts = np.argsort(targets, kind="stable"), np.bincount(targets, None, len(last))
        for spill, column in zip(spills, columns, strict=True):
            parts = np.split(_read(column, rows, block_rows)[order], np.cumsum(counts)[:-1])
            for target in np.flatnonzero(counts):
                spill.write(parts[target], int(filled[target]))
        filled += counts
        doing(f"sorting, row {rows.stop:,} of {source.count:,}")
    runs = [slice(*pair) for pair in pairwise(bounds)]
    for run in runs:
        order = _order([spills[key].read(run) for key in keys])
        if np.any(order[1:] < order[:-1]):
            for spill in spills:
                spill.write(spill.read(run)[order], run.start)
    return runs, spills


def _read(column: Array, rows: slice, step: int) -> Array:
    starts = range(rows.start, rows.stop, step)
    return np.concatenate([column[start : min(start + step, rows.stop)] for start in starts])


def _order(keys: list[Array]) -> Ints:
    """The stable order by several keys, of which the first counts most."""

    def narrow(key: Array) -> Array:
        # numpy sorts 16-bit integers by radix, several times as fast as it compares.
        if key.dtype.kind not in "if":
            return key
        offsets = key - key.min()
        short = np.minimum(offsets, 2**16 - 1).astype(np.uint16)
        return short if np.array_equal(short, offsets) else key

    return np.lexsort([narrow(key) for key in reversed(keys)])

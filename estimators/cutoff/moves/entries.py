"""Sparse matrices in which every row has the same few entries."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.core.rows import Index

Entries: TypeAlias = Sequence[tuple[Any, Any]]
"""Each row's columns and values. One number stands for all rows, but not as the first column."""


def scaled(entries: Entries, factor: Floats | float) -> list[tuple[Any, Any]]:
    """With each row times its factor."""
    return [(columns, values * factor) for columns, values in entries]


def taken(entries: Entries, rows: Index) -> list[tuple[Any, Any]]:
    """Those of some rows."""
    return [
        (columns[rows], values[rows] if np.ndim(values) else values) for columns, values in entries
    ]


def matrix(entries: Entries, width: int, among: Bools | None = None) -> Any:
    """The (rows, width) matrix. Entries that share a row and a column add up.

    With `among`, the entries are those of these rows, and the others are empty.
    """
    from scipy.sparse import csr_array

    shape = len(entries[0][0]), len(entries)
    columns, values = np.empty(shape, np.int32), np.empty(shape)
    for place, own in enumerate(entries):
        columns[:, place], values[:, place] = own
    before = np.arange(shape[0] + 1) if among is None else np.append(0, np.cumsum(among))
    starts = (before * shape[1]).astype(np.int32)
    return csr_array((values.ravel(), columns.ravel(), starts), (len(starts) - 1, width))

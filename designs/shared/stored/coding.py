"""Codes from 0 for labels that arrive a piece at a time."""

from collections.abc import Callable, Sequence
from zlib import crc32

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rdx.datasets.columns.base import Scalar, Style
from rdx.datasets.columns.labels import EXACT_INTEGERS
from rdx.datasets.columns.ordered import OrderedColumn
from rdx.datasets.columns.strings import Texts, as_texts, matching
from rdx.datasets.columns.text import TextColumn
from rdx.datasets.columns.typed import NumberColumn
from rdx.datasets.table import Table
from rdx.designs.shared.stored.census import distinct_count
from rdx.designs.shared.stored.source import NeedsRows, Room
from rdx.estimators.core.arrays import Ints, lookup
from rdx.estimators.core.lazy import kept

# Up to this range of values, a table with an entry for each is smaller than a few blocks.
_DENSE = 2**23
TEXT_BYTES = 250
"""What ordering and checking the labels takes for each one that is text, as measured."""


class Coder:
    """Gives each label a key: a whole number stands for itself, and other text counts down from -1.

    Ids are mostly whole numbers, of which there may be too many to spell.
    """

    def __init__(self, name: str, room: Room) -> None:
        self._name, self._room, self._style = name, room, Style()
        self._texts = as_texts([])
        self._order: Sequence[Scalar] = ()

    def keys(self, piece: Table) -> Ints:
        """Those of a piece's rows."""
        column = piece.columns[self._name]
        if isinstance(column, OrderedColumn) and column.stated:
            self._order = column.order
        if type(column) is NumberColumn:
            values = piece.rows_of(column.numbers.values, np.nan)
            whole = np.fmin(np.fmax(values, 0), EXACT_INTEGERS - 1).astype(np.int64)
            if np.array_equal(whole, values):
                return np.asarray(whole)
        self._style, labels = Style(type=column.style.type), piece.labels(self._name)
        levels = [*labels.levels, *[""] * bool(labels.codes.min() < 0)]
        return self._of_texts(as_texts(levels))[labels.codes]

    def text_count(self, keys: Ints) -> int:
        """How many of the labels are text; about, if they were too many to keep."""
        beyond = distinct_count([np.minimum(keys, 1 - 2**32)]) - 1 if self._full else 0
        return len(self._texts) + beyond

    def labels(self, keys: Ints) -> tuple[Ints, Callable[[], Sequence[str]]]:
        """The codes that the whole column would have, and what spells their levels."""
        codes, distinct = ranked(keys)
        if not (len(self._texts) or self._order):
            return codes, lambda: list(map(str, distinct.tolist()))
        numbers = pa.array(distinct[distinct >= 0]).cast(self._texts.type)
        spelt = pa.concat_arrays([self._texts.take(-1 - distinct[distinct < 0]), numbers])
        column = TextColumn(spelt, self._style)
        whole = (OrderedColumn(column, self._order, stated=True) if self._order else column).labels
        if any(fault.rows.any() for fault in whole.faults):
            raise NeedsRows(f"the labels of {self._name!r} are spelt in more than one way")
        labels = whole.values
        pa.default_memory_pool().release_unused()
        return kept(lookup(labels.codes, codes)), lambda: labels.levels

    def _of_texts(self, texts: Texts) -> Ints:
        """The keys of distinct texts, of which those that are new are added."""
        keys, whole = np.zeros(len(texts), np.int64), matching(texts, "0|[1-9][0-9]{0,14}")
        keys[whole] = np.asarray(texts.filter(whole).cast(pa.int64()))
        places = np.asarray(pc.index_in(self._texts, texts).fill_null(-1))
        keys[places[places >= 0]] = -1 - np.flatnonzero(places >= 0)
        new = ~whole & (keys == 0)
        if self._full:  # The fit will be refused, and these keys serve only to count the labels.
            keys[new] = [-(2**32) - crc32(own.encode()) for own in texts.filter(new).to_pylist()]
            return keys
        keys[new] = -1 - len(self._texts) - np.arange(np.count_nonzero(new))
        self._texts = pa.concat_arrays([self._texts, texts.filter(new)])
        return keys

    @property
    def _full(self) -> bool:
        return TEXT_BYTES * len(self._texts) > self._room.for_needs


def ranked(keys: Ints) -> tuple[Ints, Ints]:
    """Each of a column's values as its place among the distinct ones, and those in order."""
    low, high = int(keys.min()), int(keys.max())
    if high - low < _DENSE:
        seen = np.bincount(keys - low) > 0
        if seen.all():
            return keys - low if low else keys, np.arange(low, high + 1)
        return kept(lookup(np.cumsum(seen) - 1, keys - low)), np.flatnonzero(seen) + low
    distinct = np.unique(keys)
    return kept(np.searchsorted(distinct, keys)), distinct


def ranked_known(codes: Ints) -> tuple[Ints, Ints]:
    """As `ranked`, where -1 is a blank, and stays one."""
    codes, distinct = ranked(codes)
    return (codes - 1, distinct[1:]) if distinct[0] < 0 else (codes, distinct)

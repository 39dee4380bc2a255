"""The source of a stored table's blocks."""

import gc
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np

from rdx.datasets.limits import size
from rdx.datasets.spill import Spill
from rdx.designs.shared.progress import doing
from rdx.designs.shared.stored.sorting import sorted_spills
from rdx.estimators.core.arrays import Ints
from rdx.estimators.core.lazy import Array, Source, WritableColumn, in_order

T = TypeVar("T")
Mapper = Callable[[Callable[[slice], Any], Sequence[slice]], Iterator[Any]]

BLOCK_ROWS = 2**17
"""Enough that Python's own time for a block is small beside numpy's."""
STEPS = 4
"""One array, or what one step says that it holds, may take 1 / `STEPS` of the data's memory."""


class NeedsRows(Exception):
    """A step of a fit cannot be done by blocks. The message completes "... because"."""


@dataclass(frozen=True)
class Need:
    """Some things of which a fit by blocks holds all."""

    count: int
    each: float
    """In bytes."""
    what: str
    """They are `count` of these."""
    remedy: str
    """How to have fewer, as a clause."""
    in_a_block: bool = False
    """Whether they are rows of one block, each of whose other rows takes as much."""

    @property
    def n_bytes(self) -> float:
        """What they take together."""
        return self.count * self.each


class NoRoom(NeedsRows):
    """These needs together are too great."""

    def __init__(self, needs: Sequence[Need]) -> None:
        super().__init__(needs)
        self.needs = needs


@dataclass
class Room:
    """What a stored table may use, and who works on its blocks."""

    largest_array: float
    """In bytes."""
    for_needs: float
    """The bytes for everything that grows with the data."""
    block_rows: int
    shared: bool = False
    """Whether other processes must be able to read its files."""
    mapper: Mapper = map
    passes: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Room, (self.largest_array, self.for_needs, self.block_rows)

    def require(self, needs: Sequence[Need]) -> None:
        """Raise `NoRoom` unless all of these can be held at once."""
        if sum(need.n_bytes for need in needs) > self.for_needs:
            raise NoRoom(needs)


class Disk(Source):
    """Runs of rows in temporary files."""

    def __init__(self, runs: Sequence[slice], room: Room) -> None:
        self.runs, self.count, self.room = runs, int(runs[-1].stop), room
        self.parts = {}

    def map(self, function: Callable[[slice], T]) -> Iterator[T]:
        room = self.room
        room.passes += 1
        for run, value in zip(self.runs, room.mapper(function, self.runs), strict=True):
            doing(f"pass {room.passes}, row {run.stop:,} of {self.count:,}")
            yield value

    def keep(self, values: Callable[[slice], Array]) -> Array:
        spill = None
        for part in self.map(values):
            spill = spill or Spill(part.dtype, shared=self.room.shared)
            spill.write(part)
        assert spill is not None
        return self.column(spill.read, stored=True)

    def gathered(self, values: Callable[[slice], Sequence[Array]]) -> list[Array]:
        spills: list[Spill] = []
        ends, given, count = [0], {}, 0
        for run, parts in zip(self.runs, self.map(values), strict=True):
            spills = spills or [Spill(part.dtype, shared=self.room.shared) for part in parts]
            for spill, part in zip(spills, parts, strict=True):
                spill.write(part)
            given[run.start] = slice(count, count := spills[0].length if spills else 0)
            if count - ends[-1] > self.room.block_rows // 2:
                ends.append(count)
        if len(ends) == 1 or count > ends[-1]:
            ends.append(count)
        disk = Disk([slice(*pair) for pair in pairwise(ends)], self.room)
        disk.parts = given
        return [disk.column(spill.read, stored=True) for spill in spills]

    def scattered(self, parts: Iterable[tuple[Ints, Array]], fill: float) -> Array:
        spill, step = Spill(np.float64, shared=self.room.shared), self.room.block_rows

        def write(end: int, rows: Ints, values: Array) -> None:
            for start in range(spill.length, end, step):
                block = np.full(min(step, end - start), fill)
                own = slice(*np.searchsorted(rows, [start, start + step]))
                block[rows[own] - start] = values[own]
                spill.write(block)

        for rows, values in parts:
            if np.any(rows[1:] < rows[:-1]):
                rows, values = in_order(rows, values)
            if len(rows):
                write(int(rows[-1]) + 1, rows, values)
        write(self.count, np.empty(0, np.int64), np.empty(0))
        return self.column(spill.read, stored=True)

    def zeros(self) -> Array:
        spill = Spill(np.float64, shared=self.room.shared)
        for run in self.runs:
            spill.write(np.zeros(run.stop - run.start))

        def put(rows: Ints, values: Array) -> None:
            for run in self.runs:
                own = slice(*np.searchsorted(rows, [run.start, run.stop]))
                if own.start < own.stop:
                    block = spill.read(run).copy()
                    block[rows[own] - run.start] = values[own]
                    spill.write(block, run.start)

        return cast(Array, WritableColumn(self, spill.read, put))

    def in_order(self, columns: Sequence[Array], keys: Sequence[int]) -> list[Array]:
        room = self.room
        runs, spills = sorted_spills(self, columns, keys, room.block_rows, shared=room.shared)
        disk = Disk(runs, room)
        return [disk.column(spill.read, stored=True) for spill in spills]

    def head(self, count: int) -> "Disk":
        runs = [slice(run.start, min(run.stop, count)) for run in self.runs if run.start < count]
        return Disk(runs or [slice(0, 0)], self.room)

    def allow(self, n_bytes: int, *, lasting: bool = False) -> None:
        if n_bytes > self.room.largest_array:
            raise NeedsRows(f"one of its steps holds over {size(self.room.largest_array)} at once")
        if lasting and n_bytes > self.room.largest_array / 4:
            gc.collect()  # A fit and its lazy blocks refer to each other, so old ones linger.

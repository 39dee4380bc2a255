"""The source of a stored table's blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from rdx.datasets.limits import size
from rdx.datasets.spill import Spill
from rdx.estimators.core.lazy import Array, Source

T = TypeVar("T")
Mapper = Callable[[Callable[[slice], Any], Sequence[slice]], Iterator[Any]]


class NeedsRows(Exception):
    """A step of a fit cannot be done by blocks. The message completes "... because"."""


@dataclass
class Room:
    """What a stored table may use, and who works on its blocks."""

    largest_array: float
    """In bytes."""
    block_rows: int
    shared: bool = False
    """Whether other processes must be able to read its files."""
    mapper: Mapper = map
    progress: Callable[[str], None] | None = None
    passes: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Room, (self.largest_array, self.block_rows)


class Disk(Source):
    """Runs of rows in temporary files."""

    def __init__(self, runs: Sequence[slice], room: Room) -> None:
        self.runs, self.count, self.room = runs, int(runs[-1].stop), room

    def map(self, function: Callable[[slice], T]) -> Iterator[T]:
        room = self.room
        room.passes += 1
        for run, value in zip(self.runs, room.mapper(function, self.runs), strict=True):
            if room.progress:
                room.progress(f"pass {room.passes}, row {run.stop:,} of {self.count:,}")
            yield value

    def keep(self, values: Callable[[slice], Array]) -> Array:
        spill = None
        for part in self.map(values):
            spill = spill or Spill(part.dtype, shared=self.room.shared)
            spill.write(part)
        assert spill is not None
        return self.column(spill.read)

    def allow(self, n_bytes: int) -> None:
        if n_bytes > self.room.largest_array:
            raise NeedsRows(f"one of its steps holds over {size(self.room.largest_array)} at once")

"""Cutting the replications that remain into blocks, and telling how far a study has come."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rdx.api.studies.cells import Cell
from rdx.api.studies.replication import Block

BLOCK_SECONDS = 1.0
"""Long enough to hide the cost of sending and saving a block, and little to lose in a crash."""
MAX_BLOCK = 500
_FIXED_COST = 1000
"""A replication is taken to cost as much as its units and this many more."""


@dataclass(frozen=True)
class Progress:
    """How many replications a study has done."""

    done: int
    total: int
    reused: int
    """How many of those done came from checkpoints."""
    seconds_left: float | None
    carried_over: int = 0
    """At the start, how many of those reused were just taken over from another version."""


class Schedule:
    """The work that remains. Blocks are sized by the clock, which no result depends on."""

    def __init__(self, cells: Sequence[Cell], stored: Sequence[Sequence[Block]]) -> None:
        self._cells = cells
        self._waiting = [
            sorted(
                set(range(cell.replications)).difference(
                    outcome["replication"] for block in blocks for outcome in block.outcomes
                )
            )
            for cell, blocks in zip(cells, stored, strict=True)
        ]
        self._sizes = [1] * len(cells)
        self._left = [len(indices) for indices in self._waiting]
        self._total = sum(cell.replications for cell in cells)
        self._reused = self._total - sum(self._left)
        self._first_result: tuple[float, int] | None = None

    @property
    def remaining(self) -> int:
        """The number of replications not yet finished."""
        return sum(self._left)

    def tasks(self) -> Iterator[tuple[int, tuple[Cell, list[int]]]]:
        """A cell's number and the arguments of `replicate`, each sized when it is asked for."""
        for number, (cell, indices) in enumerate(zip(self._cells, self._waiting, strict=True)):
            start = 0
            while block := indices[start : start + self._sizes[number]]:
                start += len(block)
                yield number, (cell, block)

    def finished(self, number: int, block: Block) -> None:
        """Note a finished block of cell `number`."""
        count = len(block.outcomes)
        self._left[number] -= count
        fitting = int(BLOCK_SECONDS * count / max(block.seconds, 1e-6))
        self._sizes[number] = max(1, min(fitting, MAX_BLOCK))
        # The clock starts here, since starting the workers says nothing about the pace.
        self._first_result = self._first_result or (time.monotonic(), self._work_left())

    def progress(self) -> Progress:
        """The counts so far, and the time left at the pace so far."""
        seconds, left = None, self._work_left()
        if self._first_result and left < self._first_result[1]:
            started, then = self._first_result
            seconds = (time.monotonic() - started) * left / (then - left)
        return Progress(self._total - self.remaining, self._total, self._reused, seconds)

    def _work_left(self) -> int:
        pairs = zip(self._cells, self._left, strict=True)
        return sum(left * (cell.population.n + _FIXED_COST) for cell, left in pairs)

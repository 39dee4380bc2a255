"""The rows that are replayed, and their blocks of whole units."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints, blocks
from rdx.estimators.core.lazy import runs
from rdx.estimators.core.rows import Index, added
from rdx.estimators.dynamic_threshold.panel import Layout

# A block has few enough rows that an array of its results has at most about this many numbers.
_MOST_NUMBERS = 2**18


@dataclass(frozen=True)
class Paths:
    """Columns in panel order, which may be lazy. `x` is NaN where a unit was not assessed."""

    layout: Layout
    discount: float
    score: Floats
    """The running variable less the cutoff."""
    x: Floats
    """That in standard deviations, with wild values pulled in."""
    side: Bools
    bins: Ints
    weight: Floats
    onward: Floats
    """The next row's x, or where that is blank a value that it might have had."""
    covariates: Sequence[Floats]
    totals: Sequence[Floats]
    """The outcome and the treatment."""
    absent: Bools | None = None
    """The rows that an absence follows. In a block, each absence is a row that is not assessed.

    It adds nothing to the totals, as the absence does in the headline's sums.
    """

    @cached_property
    def last_known(self) -> Floats:
        """The unit's latest x, or 0 before its first. It is the state of a row that has none."""
        if not (blank := np.isnan(self.x)).any():
            return self.x
        rows = np.maximum.accumulate(np.where(blank, -1, np.arange(len(self.x))))
        return np.where(rows >= self.layout.first[self.layout.unit], self.x[rows], 0.0)

    def total(self, sums: Callable[["Paths"], Sequence[Any]], width: int = 1) -> list[Any]:
        """One pass: the totals of each block's `sums`, which take `width` numbers for a row."""

        def of_run(run: slice) -> list[Any]:
            return added(sums(self._held(block)[0]) for block in self._blocks(run, width))

        return added(runs(self.x).map(of_run))

    def terms(
        self, of_block: Callable[["Paths"], Floats], run: slice, width: int
    ) -> Iterator[tuple[slice, Floats]]:
        """Each block of a run, and its (rows, width) terms. An absence's go to the row before."""
        for block in self._blocks(run, width):
            part, real = self._held(block)
            found = of_block(part)
            yield block, found if real is None else np.add.reduceat(found, np.flatnonzero(real))

    def _blocks(self, run: slice, width: int) -> list[slice]:
        size = max(_MOST_NUMBERS // max(width, 8), 1)
        within = blocks(run.stop - run.start, self.layout.unit[run], size=size)
        return [slice(run.start + own.start, run.start + own.stop) for own in within]

    def _held(self, block: slice) -> tuple["Paths", Bools | None]:
        """A block with its absences, and if it has any, which of its rows are real."""
        layout, real = self.layout.part(block), None
        rows: Index = slice(None)
        if self.absent is not None and (absent := self.absent[block]).any():
            rows = np.repeat(np.arange(len(absent)), 1 + absent)
            real = np.diff(rows, prepend=-1) > 0
            layout = Layout(layout.unit[rows], layout.period[rows] + ~real, layout.times)

        def held(column: Any, fill: Any = None) -> Any:
            own = column[block][rows]
            return own if real is None or fill is None else np.where(real, own, fill)

        return Paths(
            layout,
            self.discount,
            held(self.score, np.nan),
            held(self.x, np.nan),
            held(self.side, False),
            held(self.bins),
            held(self.weight),
            held(self.onward),
            [held(own) for own in self.covariates],
            [held(own, 0.0) for own in self.totals],
        ), real

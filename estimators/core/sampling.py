"""How the rows were sampled. A design passes this on whole to its estimators."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints, blocks, compact, group_sums, lookup
from rdx.estimators.core.cells import cell_sums, rows_by_cell, scattered_sums
from rdx.estimators.core.estimate import Estimate, Scalar, Vector, stack
from rdx.estimators.core.lazy import Source, kept, source_of
from rdx.estimators.core.products import Products
from rdx.estimators.core.rows import Blocks, Index, Rows, as_places
from rdx.estimators.core.variance import LARGE_SAMPLE, Variance

# A fit keeps some dozens of arrays with an entry for each cell: at this count, about 100 MB.
MOST_HELD_CELLS = 2**18


@dataclass(frozen=True)
class Sampling:
    """Arrays with an entry for each row. None, or nothing, where the spec names no such column."""

    weights: Floats | None = None
    cells: Ints | None = None
    """Codes from 0 of the rows that share all their clusters. None makes each row its own."""
    variance: Variance = LARGE_SAMPLE
    absorbed: Sequence[Ints] = ()
    """Each fixed effect's codes."""
    first: Ints | None = None
    """The codes of `cluster` alone, for dealing folds."""
    source: Source | None = None
    """Where the rows are, if they are not in memory. Their columns are then lazy."""
    products: Products | None = None
    """The variance that stands for `variance` where the cells are too many to hold."""

    def in_cells(self, cells: Ints | None, variance: Variance) -> "Sampling":
        """The same rows, grouped in these cells."""
        source, products = self.source, None
        if source and (cells is None or (variance.independent and cells.max() >= MOST_HELD_CELLS)):
            products = Products(source=source, inner=variance, anchors=variance.anchors)
        return replace(self, cells=cells, variance=variance, products=products)

    def rows(self, count: int, *, light: bool = False) -> Rows:
        """The `count` rows in blocks of whole cells, which may be longer for `light` work."""
        if self.source:
            return self._by_cell if self.variance.ways else self.source.rows
        return Blocks(blocks(count, light=light)) if self.cells is None else self._by_cell

    def column(self, count: int, values: Callable[[Index], Floats]) -> Floats:
        """A value for each of `count` rows, from a function that gives those of some rows."""
        if self.source:
            return self.source.column(values)
        column = np.empty(count)
        for block in blocks(count):
            column[block] = values(block)
        return column

    @cached_property
    def _by_cell(self) -> Rows:
        assert self.cells is not None
        return rows_by_cell(self.cells)

    def estimate(self, value: float, influence: Floats, degrees: float = math.inf) -> Scalar:
        """An estimate from the influence of each row, which may be lazy."""
        cells = self.cells
        if self.products is None:
            influence = influence if cells is None else group_sums(influence, cells)
            return Estimate(value, influence, None, self.variance, degrees)

        def of_run(run: slice) -> tuple[Ints, Floats]:
            if cells is None:
                return np.arange(run.start, run.stop), influence[run][None]
            return cell_sums(influence[run][None], cells[run])

        count = self.cell_count(len(influence))
        return self.products.from_influences(np.array([value]), of_run, count, degrees)[0]

    def estimates(
        self,
        values: Floats,
        terms: Callable[[slice], Iterable[tuple[slice, Floats]]],
        count: int,
        degrees: float = math.inf,
    ) -> Vector:
        """k estimates, from the (rows, k) influences that `terms` gives for each block of a run."""

        def of_run(run: slice) -> tuple[Ints, Floats]:
            codes = as_places(run) if self.cells is None else np.unique(self.cells[run])
            sums = np.zeros((len(codes), len(values)))
            for block, own in terms(run):
                if self.cells is None:
                    sums[block.start - run.start : block.stop - run.start] = own
                    continue
                cells, totals = scattered_sums(own, self.cells[block])
                sums[np.searchsorted(codes, cells)] += totals
            return codes, sums.T

        if self.products:
            draws = self.cell_count(count)
            return stack(*self.products.from_influences(values, of_run, draws, degrees))
        if self.source is None and self.cells is None:
            return Estimate(values, of_run(slice(0, count))[1], None, self.variance, degrees)
        influence = np.zeros((self.cell_count(count), len(values)))
        for codes, sums in self.source.map(of_run) if self.source else [of_run(slice(0, count))]:
            influence[codes] += sums.T
        return Estimate(values, influence.T, None, self.variance, degrees)

    def degrees(self, squares: Floats) -> float:
        """The degrees of freedom of an estimate whose rows' loadings have these squares."""
        by_cell = self.estimate(float(squares.sum()), squares)
        if self.products:
            return self.variance.degrees((by_cell.value / by_cell.std_error) ** 2)
        return self.variance.degrees(self.variance.effective_count(by_cell.influence))

    def ways(self, rows: Index | Bools | None = None) -> list[Ints]:
        """These rows' clusters in each way of clustering."""
        if self.cells is None:
            return []
        cells = self.cells if rows is None else self.cells[rows]
        return [lookup(way, cells) for way in self.variance.ways] or [cells]

    def where_ways_vary(self, rows: Bools) -> "Sampling":
        """For a fit to these rows alone: without a second way in which they are all one cluster.

        The intercept takes that cluster's shock. Counting it would cancel the first way's variance.
        """
        if not self.variance.ways or np.count_nonzero(np.bincount(self.ways()[1], rows)) > 1:
            return self
        first = self.variance.ways[0]
        return replace(self, variance=replace(self.variance, ways=(first, np.arange(len(first)))))

    def draws(self, count: int) -> int:
        """G: the independent draws among `count` rows, which are clusters or else the rows."""
        return count if self.cells is None else self.variance.count(self.cell_count(count))

    def cell_count(self, count: int) -> int:
        """One more than the largest cell's code, among `count` rows."""
        return count if self.cells is None else int(self.cells.max()) + 1

    def at(self, rows: Index | Bools) -> "Sampling":
        """That of some of the rows, in this order. Their codes stay as they are.

        It is held in memory, unless the rows are lazy `places`.
        """
        variance = self.variance
        if self.cells is None and variance.anchors is not None:
            variance = replace(variance, anchors=variance.anchors[rows])
        part = replace(
            self,
            weights=None if self.weights is None else self.weights[rows],
            absorbed=[codes[rows] for codes in self.absorbed],
            first=None if self.first is None else self.first[rows],
            source=source_of(rows),
        )
        return part.in_cells(None if self.cells is None else self.cells[rows], variance)

    def take(self, rows: Ints) -> "Sampling":
        """As `at`, with the cells numbered again from 0, without holes."""
        part = self.at(rows)
        if part.cells is None:
            return part
        variance = self.variance.of_cells(np.flatnonzero(np.bincount(part.cells)))
        first = None if part.first is None else compact(part.first)[0]
        return replace(part, first=first).in_cells(kept(compact(part.cells)[0]), variance)


INDEPENDENT = Sampling()
"""Independent rows of equal weight."""


def small_sample_factor(draws: int, rows: int = 2, coefficients: int = 1) -> float:
    """G / (G - 1) times (n - 1) / (n - k), for G independent draws, n rows and k coefficients.

    A sandwich variance is multiplied by it, as in Stata. With a draw for each row it is HC1's
    n / (n - k). Left at their defaults, `rows` and `coefficients` give G / (G - 1) alone.
    """
    return draws / max(draws - 1, 1) * (rows - 1) / max(rows - coefficients, 1)

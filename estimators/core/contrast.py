"""A linear function of a regression's coefficients, as an `Estimate` with a sandwich variance.

The estimate is the sum of a_i sqrt(w_i) y_i over rows, for loadings a in the span of Q. Row i's
influence is a_i times its root-weighted residual, after the small-sample adjustment `vce`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.cells import cell_starts
from rdx.estimators.core.estimate import Estimate, Scalar
from rdx.estimators.core.lazy import LazyBlocks, joined, runs_of
from rdx.estimators.core.least_squares import Block, LeastSquares, Regression
from rdx.estimators.core.leverage import (
    adjust_clusters,
    adjust_rows,
    with_effects,
)
from rdx.estimators.core.rows import Blocks, added
from rdx.estimators.core.sampling import Sampling, small_sample_factor
from rdx.estimators.core.serial import SerialVariance

Vce = Literal["cr0", "cr1", "cr2", "cr3", "nn"]
Residuals = Callable[[Block], Floats]
"""From a block to the (j, m) root-weighted residuals of j outcomes."""

_POWERS = {"cr2": 0.5, "cr3": 1.0}


@dataclass(frozen=True)
class Loaded:
    """A block with its loadings a, and its cells."""

    block: Block
    loadings: Floats
    cells: Ints
    starts: Ints | None
    """Where each cell's rows begin; None if each row is a cell."""
    adjusted: Floats | None = None
    """What the residuals are multiplied by, if that is not the loadings."""

    def influence(self, residuals: Residuals) -> Floats:
        """(j, cells)."""
        factors = self.loadings if self.adjusted is None else self.adjusted
        return self.by_cell(residuals(self.block) * factors)

    def wide_influence(self, regression: Regression) -> Floats:
        """`influence` of a regression's own residuals, which is quicker for dozens of outcomes.

        The outcomes, intercepts and regressors are summed within cells before they are combined.
        """
        from scipy.sparse import csr_array

        block, count = self.block, len(self.loadings)
        if self.starts is None or block.group is None or regression.design.effects or not count:
            return self.influence(regression.residuals)
        factors = self.loadings if self.adjusted is None else self.adjusted
        pointers, weights = np.append(self.starts, count), factors * block.root
        of_rows = csr_array((weights, np.arange(count), pointers))
        of_groups = csr_array(
            (weights, block.group, pointers), (len(self.cells), len(regression.means.T))
        )
        total = of_rows @ regression.outcomes(block).T - of_groups @ regression.means.T
        return np.asarray(total.T - regression.coordinates @ self.by_cell(block.columns * factors))

    def by_cell(self, values: Floats) -> Floats:
        """Sums of (m,) or (j, m) values."""
        if self.starts is None or len(self.starts) == 0:
            return values
        return np.add.reduceat(values, self.starts, axis=-1)


class Contrast:
    """`gradient` times the coefficients of all the design's columns.

    `cr1` multiplies the variance by `small_sample_factor`. `cr2` and `cr3` divide each cell's
    residuals by the root of I - H, or by I - H, for its block H of the hat matrix. `cr0` does
    neither, and nor does `nn`, whose caller supplies the residuals.
    """

    def __init__(
        self, design: LeastSquares, gradient: Floats, sampling: Sampling, vce: Vce
    ) -> None:
        self.design, self._sampling, self._vce = design, sampling, vce
        self._direction = direction = design.inverse @ gradient[design.kept]

        def loaded(block: Block) -> Loaded:
            loadings = direction @ block.columns
            if sampling.cells is None:
                return Loaded(block, loadings, block.rows, None)
            starts = cell_starts(codes := sampling.cells[block.rows])
            return Loaded(block, loadings, codes[starts], starts)

        self.blocks = design.blocks.made(loaded)

    @property
    def cells(self) -> Ints:
        """The codes of the cells that have rows in the regression."""
        return self._totals.cells

    @property
    def cell_count(self) -> int:
        """Their number."""
        return self._totals.count

    @property
    def effective_clusters(self) -> float:
        """G*: the number of equal clusters whose variance estimate would be as noisy."""
        return self._totals.effective_count

    @property
    def gain(self) -> float:
        """The most that the estimate moves if no outcome moves by more than 1."""
        return self._totals.gain

    def values(self, regression: Regression) -> Floats:
        """The contrast for each outcome."""
        return np.asarray(regression.coordinates @ self._direction)

    def influences(self, residuals: Residuals) -> Iterator[Floats]:
        """(j, cells) for one block after another, from one pass."""
        factor = self._factor
        return self._adjusted.map(lambda own: own.influence(residuals) * factor)

    def wide_influences(self, regression: Regression) -> Iterator[Floats]:
        """`influences`, for a regression with many outcomes."""
        factor = self._factor
        return self._adjusted.map(lambda own: own.wide_influence(regression) * factor)

    def estimates(self, regression: Regression, residuals: Residuals | None = None) -> list[Scalar]:
        """The contrast for each outcome, by default with the regression's own residuals."""
        residuals, values = residuals or regression.residuals, self.values(regression)
        products, blocks = self._sampling.products, self._adjusted
        if products is None or not isinstance(blocks, LazyBlocks):
            influence = np.hstack(self._pass(blocks, lambda own: own.influence(residuals)))
            influence *= self._factor
            return [self.estimate(*pair) for pair in zip(values.tolist(), influence, strict=True)]
        squares = np.sum(self._pass(blocks, lambda own: (u := own.influence(residuals)) @ u.T), 0)
        factor, degrees = self._factor, products.degrees(self.effective_clusters)
        terms = blocks.made(lambda own: (own.cells, own.influence(residuals) * factor))
        # The variance keeps its terms to the end, and must not keep every fit's levels with them.
        influences = (_stored(terms) if self.design.effects else terms).of_run
        return products.estimates(values, influences, squares * factor**2, self.cell_count, degrees)

    def estimate(self, value: float, influence: Floats) -> Scalar:
        """An estimate with an influence for each of the cells that have rows.

        Where those are too many for their codes to be kept, it cannot be combined with others.
        """
        variance = self._sampling.variance
        degrees = variance.degrees(self.effective_clusters)
        cells = self.cells if len(self.cells) else None
        return Estimate(value, influence, cells, variance, degrees)

    @cached_property
    def _totals(self) -> "_Totals":
        self._pass(self.blocks, lambda own: None)
        return self._totals

    def _pass(self, blocks: Blocks[Loaded], function: Callable[[Loaded], Any]) -> list[Any]:
        """The function's value for each block. The first pass also gathers `_totals`."""
        if "_totals" in vars(self):
            return list(blocks.map(function))
        held = self._sampling.products is None or not isinstance(blocks, LazyBlocks)

        def with_totals(own: Loaded) -> tuple[Any, ...]:
            squares = own.by_cell(own.loadings**2)
            gain = np.abs(own.loadings) @ own.block.root
            sums = np.array([len(squares), gain, squares.sum(), squares @ squares])
            cells, clustered = own.cells if held else own.cells[:0].copy(), own.starts is not None
            return function(own), sums, cells, squares if held and clustered else None

        found, sums, codes, squares = zip(*blocks.map(with_totals), strict=True)
        (count, gain, first, second), cells = np.sum(sums, axis=0), np.concatenate(codes)
        effective = first**2 / second
        if held and self._sampling.cells is not None:
            effective = self._sampling.variance.effective_count(np.concatenate(squares), cells)
        vars(self)["_totals"] = _Totals(cells, int(count), float(effective), float(gain))
        return list(found)

    @cached_property
    def _factor(self) -> float:
        """What `cr1`, or a model of errors that persist, multiplies the influences by; else 1."""
        design, sampling = self.design, self._sampling
        if isinstance(variance := sampling.variance, SerialVariance) and variance.persistence:
            sums = self._adjusted.map(lambda own: variance.correction_sums(*self._by_row(own)))
            return math.sqrt(variance.correction_from(added(sums)))
        if self._vce != "cr1":
            return 1.0
        fitted = design.rank
        if design.effects is not None:
            ways = joined(design.blocks, lambda block: sampling.ways(block.rows))
            fitted = len(design.inverse) + design.effects.rank_beyond(ways)
        draws = sampling.variance.count(self.cell_count, self.cells)
        return math.sqrt(small_sample_factor(draws, design.rows, fitted))

    def _by_row(self, own: Loaded) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """The arguments of `SerialVariance.correction`, for one block."""
        block, cells = own.block, self._sampling.cells
        assert cells is not None
        q = np.vstack([block.columns, block.root / math.sqrt(self.design.mass.sum())])
        adjusted = own.loadings if own.adjusted is None else own.adjusted
        return cells[block.rows], own.loadings, adjusted, block.root, q.T

    @cached_property
    def _adjusted(self) -> Blocks[Loaded]:
        """The blocks, with the `adjusted` loadings of `cr2` and `cr3`."""
        design, cells = self.design, self._sampling.cells
        if (power := _POWERS.get(self._vce)) is None:
            return self.blocks

        if design.effects is not None:
            cluster = None
            if cells is not None and self.cell_count < design.rows:
                [cluster] = joined(design.blocks, lambda block: [cells[block.rows]])
            adjust = with_effects(design.effects, cluster, power)
            return self.blocks.made(
                lambda own: replace(
                    own, adjusted=adjust(own.loadings, own.block.columns, own.block.run)
                )
            )

        def adjusted(own: Loaded) -> Loaded:
            block, a = own.block, own.loadings
            share = block.weight / block.spread(design.mass)
            if cells is None or len(own.cells) == len(a):
                return replace(own, adjusted=adjust_rows(a, block.columns, share, power))
            level = np.zeros(len(a), dtype=np.int64) if block.group is None else block.group
            a = adjust_clusters(a, block.columns, share, cells[block.rows], level, power)
            return replace(own, adjusted=a)

        return self.blocks.made(adjusted)


def _stored(terms: LazyBlocks[tuple[Ints, Floats]]) -> LazyBlocks[tuple[Ints, Floats]]:
    """Each block's cells and their influences, read from files."""
    cells, *columns = joined(terms, lambda own: [own[0], *own[1]])
    stored = runs_of(cells, terms).made(
        lambda run: (cells[run], np.array([u[run] for u in columns]))
    )
    assert isinstance(stored, LazyBlocks)
    return stored


@dataclass(frozen=True)
class _Totals:
    cells: Ints
    count: int
    effective_count: float
    gain: float

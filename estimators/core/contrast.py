"""A linear function of a regression's coefficients, as an `Estimate` with a sandwich variance.

The estimate is the sum of a_i sqrt(w_i) y_i over rows, for loadings a in the span of Q. Row i's
influence is a_i times its root-weighted residual, after the small-sample adjustment `vce`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.estimate import Estimate, Scalar
from rdx.estimators.core.least_squares import Block, LeastSquares, Regression
from rdx.estimators.core.leverage import adjust_clusters, adjust_rows, effects_leverage
from rdx.estimators.core.rows import Blocks
from rdx.estimators.core.sampling import Sampling, small_sample_factor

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
            codes = sampling.cells[block.rows]
            starts = np.flatnonzero(np.diff(codes, prepend=-1))
            return Loaded(block, loadings, codes[starts], starts)

        self.blocks = design.blocks.made(loaded)

    @cached_property
    def cells(self) -> Ints:
        """The codes of the cells that have rows in the regression."""
        return np.concatenate(list(self.blocks.map(lambda own: own.cells)))

    @property
    def cell_count(self) -> int:
        """Their number."""
        return self.design.rows if self._sampling.cells is None else len(self.cells)

    @cached_property
    def effective_clusters(self) -> float:
        """G*: the number of equal clusters whose variance estimate would be as noisy."""
        squares = np.concatenate(list(self.blocks.map(lambda own: own.by_cell(own.loadings**2))))
        return self._sampling.variance.effective_count(squares, self.cells)

    @cached_property
    def gain(self) -> float:
        """The most that the estimate moves if no outcome moves by more than 1."""
        return sum(self.blocks.map(lambda own: float(np.abs(own.loadings) @ own.block.root)))

    def values(self, regression: Regression) -> Floats:
        """The contrast for each outcome."""
        return np.asarray(regression.coordinates @ self._direction)

    def influences(self, residuals: Residuals) -> Iterator[Floats]:
        """(j, cells) for one block after another, from one pass."""
        return self._adjusted.map(lambda own: own[0].by_cell(residuals(own[0].block) * own[1]))

    def estimates(self, regression: Regression, residuals: Residuals | None = None) -> list[Scalar]:
        """The contrast for each outcome, by default with the regression's own residuals."""
        influence = np.hstack(list(self.influences(residuals or regression.residuals)))
        values = self.values(regression).tolist()
        return [self.estimate(*pair) for pair in zip(values, influence, strict=True)]

    def estimate(self, value: float, influence: Floats) -> Scalar:
        """An estimate with an influence for each of `cells`."""
        variance = self._sampling.variance
        degrees = variance.degrees(self.effective_clusters)
        return Estimate(value, influence, self.cells, variance, degrees)

    @cached_property
    def _adjusted(self) -> Blocks[tuple[Loaded, Floats]]:
        """Each block, with what its root-weighted residuals are multiplied by."""
        design, sampling, factor = self.design, self._sampling, 1.0
        if self._vce == "cr1":
            fitted = design.rank
            if design.effects is not None:
                [ways] = design.blocks.map(lambda block: sampling.ways(block.rows))
                fitted = len(design.inverse) + design.effects.rank_beyond(ways)
            draws = sampling.variance.count(len(self.cells), self.cells)
            factor = math.sqrt(small_sample_factor(draws, design.rows, fitted))
        if (power := _POWERS.get(self._vce)) is None:
            return self.blocks.made(lambda own: (own, factor * own.loadings))
        alone = self.cell_count == design.rows

        def adjusted(own: Loaded) -> tuple[Loaded, Floats]:
            block, a = own.block, own.loadings
            cluster = None if alone or sampling.cells is None else sampling.cells[block.rows]
            if design.effects is None:
                level, share, rest = block.group, block.weight / block.spread(design.mass), 0.0
            else:
                level, share, rest = effects_leverage(design.effects, cluster)
            if cluster is None or len(a) == 0:
                return own, adjust_rows(a, block.columns, share, power) / (1 - rest) ** power
            level = np.zeros(len(a), dtype=np.int64) if level is None else level
            found = adjust_clusters(a, block.columns, share, cluster, level, power)
            return own, found / (1 - rest) ** power

        return self.blocks.made(adjusted)

"""The outcome, the dose and the instruments net of the controls, as passes over blocks of rows.

By the Frisch-Waugh-Lovell theorem, every linear estimator is a function of these. Write y and a for
the outcome and the dose less their regressions on the covariates and fixed effects, and P for the
projection on what those leave of the k instruments. Without fixed effects, nothing here has an
entry for each row but the blocks themselves.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.estimate import Estimate, Vector
from rdx.estimators.core.least_squares import Block, LeastSquares
from rdx.estimators.core.rows import Blocks, Index, Rows, added, among
from rdx.estimators.core.sampling import small_sample_factor
from rdx.estimators.iv_adrf.sample import Sample

# Without clusters, each row's influence is kept up to this many numbers (32 MB), so that estimates
# from different fits can be combined. Beyond it only their sums of products are kept.
_MOST_INFLUENCES = 2**22


@dataclass(frozen=True)
class NetRows:
    """A block of m rows. Every value is times the root of its row's weight."""

    rows: Ints
    """Where they are in the sample."""
    root: Floats
    net: Floats
    """(2, m): y and a."""
    fitted: Floats
    """(2, m): Py and Pa."""
    instruments: Floats
    """(k, m), orthonormal over the sample. It has no rows if an instrument is a factor."""

    def errors(self, slope: float) -> Floats:
        """u = y - slope a."""
        return np.asarray(self.net[0] - slope * self.net[1])


Scores = Callable[[NetRows], Floats]
"""From a block to j values for each of its rows, (j, m)."""


def regression_on(
    sample: Sample, columns: Sequence[Floats], effects: FixedEffects | None, *, whole: bool = False
) -> LeastSquares:
    """The sample's weighted regression on these (n, k) arrays, which are read a block at a time.

    With `effects`, or if `whole`, there is one block, in the sample's order.
    """

    def block(index: Index) -> Block:
        count = index.stop - index.start if isinstance(index, slice) else len(index)
        matrix = np.vstack([np.empty((0, count)), *(column[index].T for column in columns)])
        weight = np.ones(count) if sample.weights is None else sample.weights[index]
        return Block(among(index, np.arange(count)), np.ascontiguousarray(matrix), weight)

    rows: Rows = Blocks([slice(0, sample.n)]) if effects or whole else sample.rows
    return LeastSquares(rows.made(block), effects=effects)


class Residualised:
    """A sample net of its fixed effects and of `controls`, which are by default its covariates."""

    def __init__(self, sample: Sample, controls: Sequence[Floats] | None = None) -> None:
        self.sample = sample
        self.controls = controls = sample.covariates if controls is None else controls
        full = regression_on(sample, [*controls, *sample.instruments], sample.first_stage_effects)

        def outcomes(block: Block) -> Floats:
            return np.array([sample.outcome[block.rows], sample.dose[block.rows]])

        first = full.regress(outcomes)
        width = sum(column.shape[1] for column in controls)
        p = int(full.kept[:width].sum())
        self.kept = full.kept[width:]
        """Which of the instruments' columns add to the controls and to those before them."""
        self.to_coefficients: Floats = full.inverse[p:, p:].T
        """From effects of the orthonormal instruments to coefficients of the columns kept."""
        self.effects: Floats = first.coordinates[:, p:]
        """(2, k): the orthonormal instruments' effects on y and on a."""
        if sample.factor_instruments:
            short = regression_on(sample, controls, sample.effects, whole=True)
            [net] = short.blocks.map(short.regress(outcomes).residuals)
            p, self.count = len(short.inverse), full.rank - short.rank

            def net_rows(block: Block) -> NetRows:
                fitted = net - first.residuals(block)
                return NetRows(block.rows, block.root, net, fitted, block.columns[:0])

        else:
            self.count = self.effects.shape[1]

            def net_rows(block: Block) -> NetRows:
                fitted = self.effects @ block.columns[p:]
                net = first.residuals(block) + fitted
                return NetRows(block.rows, block.root, net, fitted, block.columns[p:].copy())

        self.blocks = full.blocks.made(net_rows)
        self.control_columns, self.rank = p, full.rank
        """The controls that were kept, and all the first stage's coefficients."""
        self.explained, self.unexplained = added(
            self.blocks.map(lambda b: (b.fitted @ b.fitted.T, _squares(b.net - b.fitted)))
        )
        """(2, 2): (y, a)' P (y, a), and the same with I - P."""

    @property
    def total(self) -> Floats:
        """(2, 2): (y, a)'(y, a)."""
        return np.asarray(self.explained + self.unexplained)

    def cell_totals(self, scores: Scores) -> Floats:
        """(j, cells): the scores' sums in each cell of a clustered sample, from one pass."""
        cells = self.sample.sampling.cells
        assert cells is not None

        def sums(block: NetRows) -> tuple[Ints, Floats]:
            codes, values = cells[block.rows], scores(block)
            steps = np.diff(codes, prepend=-1)
            if np.any(steps < 0):
                return np.arange(codes.max() + 1), group_sums(values.T, codes).T
            starts = np.flatnonzero(steps)
            return codes[starts], np.add.reduceat(values, starts, axis=1)

        totals = np.empty((0, 0))
        for codes, own in self.blocks.map(sums):
            if not len(totals):
                totals = np.zeros((len(own), self.sample.sampling.cell_count(self.sample.n)))
            totals[:, codes] += own
        return totals

    def estimate(self, value: Floats, scores: Scores, slopes: int, degrees: float) -> Vector:
        """The estimate whose error is the sum of the scores, from one pass.

        Its variance has the small-sample factor of Stata and pyfixest, for a regression that has
        this many `slopes` besides the controls.
        """
        sample, variance = self.sample, self.sample.sampling.variance
        factor = self.small_sample(slopes)
        if sample.sampling.cells is not None:
            influence = self.cell_totals(scores)
        elif len(value) * sample.n <= _MOST_INFLUENCES:
            influence = np.hstack(list(self.blocks.map(scores)))
        else:
            [products] = added(self.blocks.map(lambda block: [_squares(scores(block))]))
            influence = Estimate.with_covariance(value, products).influence
        return Estimate(value, math.sqrt(factor) * influence, None, variance, degrees)

    def small_sample(self, slopes: int) -> float:
        """G / (G - 1) times (n - 1) / (n - K), where K counts the controls and these `slopes`."""
        coefficients = self.control_columns + 1 + slopes
        return small_sample_factor(self.sample.n_clusters) * self.sample.small_sample(coefficients)


def _squares(values: Floats) -> Floats:
    return np.asarray(values @ values.T)

"""The outcome, the dose and the instruments net of the controls, as passes over blocks of rows.

By the Frisch-Waugh-Lovell theorem, every linear estimator is a function of these. Write y and a for
the outcome and the dose less their regressions on the covariates and fixed effects, and P for the
projection on what those leave of the k instruments. The columns may be lazy.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.cells import cell_starts
from rdx.estimators.core.estimate import Estimate, Vector, stack
from rdx.estimators.core.lazy import LazyBlocks, allow, joined, stacked
from rdx.estimators.core.least_squares import Block, LeastSquares
from rdx.estimators.core.products import Products
from rdx.estimators.core.rows import Blocks, Index, Rows, added, among
from rdx.estimators.core.sampling import small_sample_factor
from rdx.estimators.core.sums import as_run
from rdx.estimators.iv_adrf.sample import IvSample

# Without clusters, a slope keeps each row's influence, so that different fits can be combined.
# Several estimates do so up to this many numbers (32 MB), and then keep only sums of products.
_MOST_INFLUENCES = 2**22


@dataclass(frozen=True)
class NetRows:
    """A block of m rows."""

    index: Index
    """Where they are in the sample."""
    root: Floats
    """The roots of their weights."""
    values: Floats
    """(4 + k, m): y, a, Py and Pa, and then the instruments, which are orthonormal over the sample
    and absent if one is a factor. All are times `root`."""

    def at(self, rows: Index) -> "NetRows":
        """Some of the rows, if this block is the whole sample."""
        return NetRows(rows, self.root[rows], np.array([each[rows] for each in self.values]))


@dataclass(frozen=True)
class _Sums:
    """What one pass gives. The totals are by cell, and are None without clusters."""

    explained: Floats
    unexplained: Floats
    loadings: Floats
    """(2, 2): the sums of l^2 and of l^4, for l the weight times a, and the weight times Pa."""
    products: Floats | None = None
    """(4 + k, 4, cells): of each of the `values` with each of the first four."""
    shocks: Floats | None = None
    """(10, cells): the terms that `Residualised.shock_totals` combines."""


def regression_on(
    sample: IvSample,
    columns: Sequence[Floats],
    effects: FixedEffects | None,
    *,
    whole: bool = False,
) -> LeastSquares:
    """The sample's weighted regression on these (n, k) arrays, which are read a block at a time.

    With `effects`, or if `whole`, the blocks are in the sample's order: in memory, there is one.
    """

    def block(index: Index) -> Block:
        rows = np.arange(index.start, index.stop) if isinstance(index, slice) else index
        matrix = np.vstack([np.empty((0, len(rows))), *(column[index].T for column in columns)])
        weight = np.ones(len(rows)) if sample.weights is None else sample.weights[index]
        run = index if isinstance(index, slice) else slice(None)
        return Block(rows, np.ascontiguousarray(matrix), weight, None, run)

    in_one = (effects or whole) and sample.sampling.source is None
    rows: Rows = Blocks([slice(0, sample.n)]) if in_one else sample.rows
    return LeastSquares(rows.made(block), effects=effects)


class Residualised:
    """A sample net of its fixed effects and of `controls`, which are by default its covariates.

    It takes three passes: for the regressors' products, for the two regressions, and for the sums
    from which every estimate and, with clusters, every variance follows.
    """

    def __init__(self, sample: IvSample, controls: Sequence[Floats] | None = None) -> None:
        self.sample = sample
        self.controls = controls = sample.covariates if controls is None else controls
        full = regression_on(sample, [*controls, *sample.instruments], sample.first_stage_effects)

        def outcomes(block: Block) -> Floats:
            index = as_run(block.rows)
            return np.array([sample.outcome[index], sample.dose[index]])

        first = full.regress(outcomes)
        self.means = first.means[:, 0]
        """Those of the outcome and the dose."""
        if full.effects is not None:
            self.means = np.array([sample.average(sample.outcome), sample.average(sample.dose)])
        self.kept_controls, self.kept = np.split(full.kept, [sum(c.shape[1] for c in controls)])
        """Which columns of the controls, and of the instruments, add to those before them."""
        p = int(self.kept_controls.sum())
        self.to_coefficients: Floats = full.inverse[p:, p:].T
        """From effects of the orthonormal instruments to coefficients of the columns kept."""
        self.effects = effects = first.coordinates[:, p:]
        """(2, k): the orthonormal instruments' effects on y and on a."""
        self.inverse, self.on_controls = full.inverse, first.coordinates[:, :p]
        """L^-1 of the controls and the instruments; y's and a's coordinates in the controls."""
        self.explained_by_controls: Floats = np.sum(self.on_controls**2, axis=1)
        """The sums of squares of the outcome and the dose that the controls' columns remove."""
        if sample.factor_instruments:
            short = regression_on(sample, controls, sample.effects, whole=True)
            residuals = short.regress(outcomes).residuals
            net = stacked(joined(short.blocks, lambda block: list(residuals(block))), sample.n)
            p, self.count = len(short.inverse), full.rank - short.rank

            def net_rows(block: Block) -> NetRows:
                values = np.vstack([own := net[block.run].T, own - first.residuals(block)])
                return NetRows(as_run(block.rows), block.root, values)

        else:
            self.count = effects.shape[1]

            def net_rows(block: Block) -> NetRows:
                values = np.empty((4 + effects.shape[1], len(block.rows)))
                values[4:] = block.columns[p:]
                np.dot(effects, values[4:], out=values[2:4])
                np.add(first.residuals(block), values[2:4], out=values[:2])
                return NetRows(as_run(block.rows), block.root, values)

        self.blocks = full.blocks.made(net_rows)
        self.control_columns, self.rank = p, full.rank
        """The controls that were kept, and all the first stage's coefficients."""
        self.width = 4 if sample.factor_instruments else 4 + self.count
        """The number of each block's `values`."""
        self._sums = self._summed()
        self.explained, self.unexplained = self._sums.explained, self._sums.unexplained
        """(2, 2): (y, a)' P (y, a), and the same with I - P."""

    @property
    def total(self) -> Floats:
        """(2, 2): (y, a)'(y, a)."""
        return np.asarray(self.explained + self.unexplained)

    def estimate(
        self, value: Floats, left: Floats, right: Floats, slopes: int, degrees: float
    ) -> Vector:
        """The j estimates whose error is the sum over rows of two combinations' product.

        `left`, (j, `width`), combines a block's `values`, and `right`, (j, 4), their first four.
        The variance has the small-sample factor of Stata and pyfixest, for a regression that has
        this many `slopes` besides the controls.
        """

        def scores(block: NetRows) -> Floats:
            return np.asarray((left @ block.values) * (right @ block.values[:4]))

        if (products := self._sums.products) is not None:
            forms = np.reshape(left[:, :, None] * right[:, None, :], (len(value), -1))
            influence = forms @ products.reshape(forms.shape[1], -1)
        elif len(value) == 1 and (stored := self.sample.sampling.products):
            return self._by_rows(stored, value, scores, slopes, degrees)
        elif len(value) == 1 or len(value) * self.sample.n <= _MOST_INFLUENCES:
            influence = np.hstack(list(self.blocks.map(scores)))
        else:
            [squares] = added(self.blocks.map(lambda block: [_squares(scores(block))]))
            influence = Estimate.with_covariance(value, squares).influence
        influence *= math.sqrt(self.small_sample(slopes))
        return Estimate(value, influence, None, self.sample.sampling.variance, degrees)

    def _by_rows(
        self,
        variance: Products,
        value: Floats,
        scores: Callable[[NetRows], Floats],
        slopes: int,
        degrees: float,
    ) -> Vector:
        """One estimate from stored rows, whose influences can be computed again."""
        factor = math.sqrt(self.small_sample(slopes))
        terms = self.blocks.made(
            lambda b: (among(b.index, np.arange(len(b.root))), factor * scores(b))
        )
        assert isinstance(terms, LazyBlocks)
        [squares] = added(terms.map(lambda term: [_squares(term[1])]))
        return stack(*variance.estimates(value, terms.of_run, squares, self.sample.n, degrees))

    def effective_rows(self, *, instrumented: bool) -> float:
        """(sum l^2)^2 / sum l^4: how many rows of equal leverage would leave a variance as noisy.

        The loadings l are those of `shock_totals`.
        """
        squares, fourth = self._sums.loadings[:, int(instrumented)]
        return float(squares**2 / fourth) if fourth > 0 else math.inf

    def shock_totals(self, slope: float, *, instrumented: bool) -> Floats:
        """Each cell's sums of 1, l, l^2, u and u^2, for `Variance.effective_count_with_shocks`.

        The errors u are y - `slope` a, unweighted. The loadings l are the weight times Pa, or if
        not `instrumented`, times a.
        """
        assert self._sums.shocks is not None, "the sample must have clusters"
        rows, y, a, yy, ya, aa, *loadings = self._sums.shocks
        own = loadings[2:] if instrumented else loadings[:2]
        return np.array([rows, *own, y - slope * a, yy - slope * (2 * ya - slope * aa)])

    def _summed(self) -> _Sums:
        cells, width = self.sample.sampling.cells, self.width

        def sums(block: NetRows) -> tuple[Floats, Ints | None, Floats | None]:
            values = block.values
            pulls = (values[1:4:2] * block.root) ** 2
            loadings = pulls.sum(axis=1), np.einsum("ij,ij->i", pulls, pulls)
            squares = np.array(
                [_squares(values[2:4]), _squares(values[:2] - values[2:4]), loadings]
            )
            return (squares, None, None) if cells is None else (squares, *_by_cell(block, cells))

        held = self.sample.sampling.source is None
        if cells is not None and self.sample.first_stage_effects is not None and held:
            # Fixed effects came with one block, in which a cell's rows may lie anywhere.
            [whole] = self.blocks.items
            parts = self.sample.rows.map(lambda index: sums(whole.at(index)))
        else:
            parts = self.blocks.map(sums)
        squares = np.zeros((3, 2, 2))
        count = 0 if cells is None else self.sample.cell_count
        allow(self.sample.outcome, cell_bytes(width) * count)
        totals = np.zeros((4 * width + 10, count))
        for own, codes, by_cell in parts:
            squares += own
            if by_cell is not None:
                totals[:, codes] += by_cell
        if cells is None:
            return _Sums(*squares)
        products, shocks = totals[:-10].reshape(width, 4, -1), totals[-10:]
        return _Sums(squares[0], squares[1], squares[2], products, shocks)

    def small_sample(self, slopes: int) -> float:
        """G / (G - 1) times (n - 1) / (n - K), where K counts the controls and these `slopes`."""
        coefficients = self.control_columns + 1 + slopes
        return small_sample_factor(self.sample.n_clusters) * self.sample.small_sample(coefficients)


def cell_bytes(width: int) -> int:
    """A quarter of what a fit takes for each cell's totals, if its blocks have this `width`."""
    return 3 * (4 * width + 10)


def _squares(values: Floats) -> Floats:
    return np.asarray(values @ values.T)


def _by_cell(block: NetRows, cells: Ints) -> tuple[Ints, Floats]:
    """The block's cells, and their totals in the order of `_Sums`."""
    codes, values = cells[block.index], block.values
    starts = cell_starts(codes)
    total, own = partial(np.add.reduceat, indices=starts), codes[starts]
    products = np.empty((len(values), 4, len(own)))
    for i, j in np.ndindex(len(values), 4):
        products[i, j] = products[j, i] if j < i < 4 else total(values[i] * values[j])
    (y, a), loadings = values[:2] / block.root, values[1:4:2] * block.root
    terms = np.ones(len(y)), y, a, y * y, y * a, a * a, *(x for h in loadings for x in (h, h * h))
    return own, np.vstack([products.reshape(-1, len(own)), *map(total, terms)])

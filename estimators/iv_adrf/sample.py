"""The data of one fit, in an order and in bases that do not depend on the file or its units."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats, Ints, blocks
from rdx.estimators.core.estimate import Vector
from rdx.estimators.core.folds import row_ranks
from rdx.estimators.core.lazy import over_runs, rises
from rdx.estimators.core.linalg import whitener
from rdx.estimators.core.projection import side_by_side
from rdx.estimators.core.rows import Index, Rows
from rdx.estimators.core.sampling import INDEPENDENT, Sampling
from rdx.estimators.core.splines import NaturalSpline
from rdx.estimators.core.sums import (
    BLOCK_ROWS,
    SEARCH_ROWS,
    gram,
    running_mean,
    spread_rows,
    weighted,
)

# A number with no more values than this is treated as a category.
FEW_VALUES = 5
# Tuned. The columns of each covariate's spline, before any search.
COVARIATE_DF = 4


def standardised(values: Floats, weights: Floats | None = None) -> Floats:
    """Each column with mean 0 and variance 1. A constant one, as in a part of the rows, is 0."""
    centred = values - np.average(values, axis=0, weights=weights)
    spread = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    return np.asarray(centred / np.where(spread > 0, spread, 1.0))


def times(columns: Floats, matrix: Floats) -> Floats:
    """`columns @ matrix`, with each column contiguous.

    Arrays with many rows are all laid out so, since they are joined and scaled by column.
    """
    return np.asarray(matrix.T @ columns.T).T


def _orthonormal(columns: Floats) -> Floats:
    columns = columns - columns.mean(axis=0)
    return times(columns, whitener(columns))


def _block(variable: Floats, df: int, weights: Floats | None) -> tuple[Floats, Floats]:
    """One variable's orthonormal columns, the linear one first, and the scale of each.

    A spline's m-th column has scale 1 / m, so that a ridge penalty favours smooth fits.
    """
    if variable.shape[1] > 1:
        return (dummies := _orthonormal(variable)), np.ones(dummies.shape[1])
    x = standardised(variable[:, 0])
    if len(np.unique(x[:1000])) <= FEW_VALUES and len(values := np.unique(x)) <= FEW_VALUES:
        dummies = _orthonormal(np.column_stack([x, *(x == value for value in values[2:])]))
        return dummies, np.ones(dummies.shape[1])
    spline = _orthonormal(NaturalSpline.at_quantiles(x, df, weights=weights).basis(x))
    return spline, 1 / np.arange(1.0, spline.shape[1] + 1)


@dataclass(frozen=True)
class IvSample:
    """n rows. An instrument or covariate is (n, 1) if it is a number, and its dummies if it is a
    category. None is constant."""

    outcome: Floats
    dose: Floats
    instruments: Sequence[Floats]
    covariates: Sequence[Floats]
    sampling: Sampling = INDEPENDENT
    """Its weights have mean 1."""
    factor_instruments: Sequence[Ints] = ()
    """The codes of each instrument that has too many levels for dummies, such as judges."""
    ranks: Ints | None = None
    """Once `arranged`, each row's place when sorted by content, from which folds are dealt."""
    products: Sequence[tuple[int, int]] = ()
    """Pairs of columns of `linear_covariates` whose products join `controls`."""
    extra: Callable[[Sequence[Floats]], Floats] | None = None
    """From some rows of each covariate to further columns of `controls`."""
    degrees: float = math.inf
    """The degrees of freedom of standard errors."""
    most_instrument_df: int = 100
    """The most columns that an instrument's spline may have."""

    def arranged(self) -> "IvSample":
        """The same rows sorted by cluster and content, so that the file's order is lost."""
        variables = sorted([*self.instruments, *self.covariates], key=lambda v: v.shape[1] > 1)
        columns = [self.outcome, self.dose, *(column for v in variables for column in v.T)]
        ranks = row_ranks(columns if self.weights is None else [*columns, self.weights])
        if (clusters := self.sampling.cells) is None:
            # Without ties the quicker sort gives the same order.
            order = np.argsort(ranks, kind="stable" if ranks.max() < self.n - 1 else None)
        else:
            lowest = np.full(clusters.max() + 1, len(ranks))
            np.minimum.at(lowest, clusters, ranks)
            order = np.lexsort((ranks, clusters, lowest[clusters]))
        return replace(self._at(order, self.sampling.at(order)), ranks=ranks[order])

    def with_columns(
        self, instruments: Sequence[Floats], covariates: Sequence[Floats]
    ) -> "IvSample":
        """The same rows with other columns. The fixed effects are shared, and not solved again."""
        changed = replace(self, instruments=instruments, covariates=covariates)
        vars(changed).update(effects=self.effects, first_stage_effects=self.first_stage_effects)
        return changed

    def take(self, rows: Ints) -> "IvSample":
        """These rows as a sample of their own, with the same controls."""
        sampling = self.sampling.take(rows)
        if sampling.weights is not None:
            sampling = replace(sampling, weights=sampling.weights / sampling.weights.mean())
        return self._at(rows, sampling)

    @cached_property
    def thinned(self) -> "IvSample":
        """Up to `SEARCH_ROWS` of the rows, evenly spread: enough to choose a form or to see a slip.

        They follow the clusters' order, which is the same in memory and on disk.
        """
        if self.n <= SEARCH_ROWS and self.sampling.source is None and self.ranks is not None:
            return self
        rows = spread_rows(self.n, SEARCH_ROWS)
        cells, source = self.sampling.cells, self.sampling.source
        if cells is not None and source is None and self.ranks is None:
            rows = np.r_[tuple(self.rows.items)][rows]
        elif cells is not None and source is not None and not rises(cells):  # such as judges
            rows = source.in_order([cells, source.numbering], [0])[1][rows]
        return self.take(rows)

    def _at(self, rows: Ints, sampling: Sampling) -> "IvSample":
        return replace(
            self,
            outcome=self.outcome[rows],
            dose=self.dose[rows],
            instruments=[variable[rows] for variable in self.instruments],
            covariates=[variable[rows] for variable in self.covariates],
            sampling=sampling,
            factor_instruments=[codes[rows] for codes in self.factor_instruments],
            ranks=None if self.ranks is None else self.ranks[rows],
        )

    @property
    def instrumented(self) -> bool:
        """Whether there is any instrument."""
        return bool(self.instruments or self.factor_instruments)

    @property
    def rows(self) -> Rows:
        """The rows in blocks of whole clusters."""
        return self.sampling.rows(self.n)

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.outcome)

    @property
    def weights(self) -> Floats | None:
        """The sampling weights."""
        return self.sampling.weights

    @property
    def root(self) -> Floats:
        """The roots of the weights, or ones."""
        return np.ones_like(self.dose) if self.weights is None else np.sqrt(self.weights)

    @cached_property
    def effects(self) -> FixedEffects | None:
        """The fixed effects, if there are any."""
        absorbed = self.sampling.absorbed
        return FixedEffects(absorbed, self.weights) if absorbed else None

    @cached_property
    def first_stage_effects(self) -> FixedEffects | None:
        """The fixed effects together with the factor instruments."""
        if not self.factor_instruments:
            return self.effects
        return FixedEffects([*self.sampling.absorbed, *self.factor_instruments], self.weights)

    @cached_property
    def n_clusters(self) -> int:
        """The number of independent groups of rows."""
        return self.sampling.variance.count(self.cell_count)

    @cached_property
    def cell_count(self) -> int:
        """The number of cells: rows, clusters, or groups that share two clusters."""
        return self.sampling.cell_count(self.n)

    @property
    def ways(self) -> list[Ints]:
        """Each row's cluster in each way of clustering, the way with most clusters first."""
        return sorted(self.sampling.ways(), key=lambda codes: -codes.max())

    def mean(
        self,
        columns: Callable[[Index], Floats],
        rows: range | None = None,
        *,
        reported: bool = False,
    ) -> Vector:
        """The weighted mean of X over `rows`, by default all. `columns` gives X for a block."""
        found = running_mean(columns, rows or range(self.n), self.sampling, reported=reported)
        return replace(found, degrees=self.degrees)

    def moments(self, columns: Callable[[Index], Floats]) -> Floats:
        """X'WX / n, for the same kind of `columns`."""
        return gram(columns, range(self.n), self.weights) / self.n

    def cross(self, left: Floats, right: Floats) -> Floats:
        """left' W right / n, for arrays with all n rows, or for lazy columns."""
        weights = () if self.weights is None else (self.weights,)

        def product(left: Floats, right: Floats, weights: Floats | None = None) -> Floats:
            return np.asarray(left.T @ weighted(right, weights))

        return np.asarray(sum(over_runs(product, left, right, *weights)) / self.n)

    def average(self, values: Floats) -> Floats:
        """The weighted mean of each column."""
        return self.cross(values, np.ones_like(self.dose))

    def small_sample(self, coefficients: int) -> float:
        """(n - 1) / (n - K), by which a `mean`'s variance allows for K fitted coefficients.

        K gains the fixed effects that no cluster contains, and n loses their singletons.
        """
        used, fitted = self.n, coefficients
        if self.effects is not None:
            used -= self.effects.singletons
            fitted += max(self._effects_beyond_clusters - self.effects.singletons - 1, 0)
        return (used - 1) / max(used - fitted, 1)

    @cached_property
    def _effects_beyond_clusters(self) -> int:
        return self.effects.rank_beyond(self.ways) if self.effects else 0

    @cached_property
    def linear_covariates(self) -> Floats:
        """The covariates side by side, standardised."""
        columns = (standardised(variable, self.weights) for variable in self.covariates)
        return side_by_side(list(columns), self.n)

    @cached_property
    def controls(self) -> Floats:
        """(1, B): a column of ones, then the spline or dummies of each covariate and product."""
        return self.beside_controls(np.empty((self.n, 0)))

    def beside_controls(self, first: Floats) -> Floats:
        """These columns and then `controls`, in an array that is not kept."""
        variables = [*self.covariates, *self._products()]
        own = [np.multiply(*_block(each, COVARIATE_DF, self.weights)) for each in variables]
        parts = [first, np.ones((self.n, 1)), *own]
        width = sum(part.shape[1] for part in parts)
        controls = np.empty((self.n, width + self.extra_count), order="F")
        np.concatenate(parts, axis=1, out=controls[:, :width])
        if self.extra is not None:
            for run in blocks(self.n, size=8 * BLOCK_ROWS):
                controls[run, width:] = self.extra([each[run] for each in self.covariates])
        return controls

    @property
    def extra_count(self) -> int:
        """The number of `extra` columns."""
        return self.extra([each[:1] for each in self.covariates]).shape[1] if self.extra else 0

    def raw_controls(self) -> Floats:
        """`linear_covariates` and the `products`, for learners that need no splines."""
        return np.hstack([self.linear_covariates, *self._products()])

    def _products(self) -> list[Floats]:
        x = self.linear_covariates
        products = (x[:, [i]] * x[:, [j]] for i, j in self.products)
        # Rounded, so that values that are equal in exact arithmetic count as one.
        return [standardised(product.round(10)) for product in products if product.std() > 1e-8]

    def instrument_basis(self, df: int) -> Floats:
        """The instruments' splines or dummies, with the smoothest columns first."""
        if not self.instruments:
            return np.empty((self.n, 0))
        df = min(df, self.most_instrument_df)
        columns, scales = zip(*(_block(v, df, self.weights) for v in self.instruments), strict=True)
        scale = np.concatenate(scales)
        order = np.lexsort((np.concatenate([np.arange(len(s)) for s in scales]), -scale))
        return np.asarray(side_by_side(columns, self.n) * scale).T[order].T

    def with_products(self, products: Sequence[tuple[int, int]]) -> "IvSample":
        """The same rows with these `products`."""
        return replace(self, products=products) if products else self

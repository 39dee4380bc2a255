"""The data of one fit, in an order and in bases that do not depend on the file or its units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.arrays import Floats, Ints, compact
from rdx.estimators.folds import row_ranks
from rdx.estimators.inference.estimate import Vector
from rdx.estimators.inference.sums import running_mean
from rdx.estimators.inference.variance import LARGE_SAMPLE, Variance
from rdx.estimators.linalg import (
    whitener,
)
from rdx.estimators.splines import NaturalSpline

# A number with no more values than this is treated as a category.
FEW_VALUES = 5
COVARIATE_DF = 4


def standardised(values: Floats) -> Floats:
    """Each column with mean 0 and variance 1. No column may be constant."""
    centred = values - values.mean(axis=0)
    return np.asarray(centred / np.sqrt(np.mean(centred**2, axis=0)))


def _orthonormal(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=0)
    return np.asarray(centred @ whitener(centred))


def _block(variable: Floats, df: int) -> tuple[Floats, Floats]:
    """One variable's orthonormal columns, the linear one first, and the scale of each.

    A spline's m-th column has scale 1 / m, so that a ridge penalty favours smooth fits.
    """
    if variable.shape[1] > 1:
        return (dummies := _orthonormal(variable)), np.ones(dummies.shape[1])
    x = standardised(variable[:, 0])
    if len(np.unique(x[:1000])) <= FEW_VALUES and len(values := np.unique(x)) <= FEW_VALUES:
        dummies = _orthonormal(np.column_stack([x, *(x == value for value in values[2:])]))
        return dummies, np.ones(dummies.shape[1])
    spline = _orthonormal(NaturalSpline.at_quantiles(x, df).basis(x))
    return spline, 1 / np.arange(1.0, spline.shape[1] + 1)


@dataclass(frozen=True)
class Sample:
    """n rows, with each cluster's together.

    An instrument or covariate is (n, 1) if it is a number, and its dummies if it is a category.
    None is constant.
    """

    outcome: Floats
    dose: Floats
    instruments: Sequence[Floats]
    covariates: Sequence[Floats]
    clusters: Ints | None
    ranks: Ints
    """Each row's place when sorted by content, from which folds are dealt."""
    products: Sequence[tuple[int, int]] = ()
    """Pairs of columns of `linear_covariates` whose products join `controls`."""
    variance: Variance = LARGE_SAMPLE

    @classmethod
    def arranged(
        cls,
        outcome: Floats,
        dose: Floats,
        instruments: Sequence[Floats],
        covariates: Sequence[Floats],
        clusters: Ints | None = None,
        variance: Variance = LARGE_SAMPLE,
    ) -> "Sample":
        """The sample with its rows sorted by cluster and content."""
        variables = sorted([*instruments, *covariates], key=lambda v: v.shape[1] > 1)
        ranks = row_ranks([outcome, dose, *(column for v in variables for column in v.T)])
        if clusters is None:
            order = np.argsort(ranks, kind="stable")
        else:
            clusters, count = compact(clusters)
            lowest = np.full(count, len(ranks))
            np.minimum.at(lowest, clusters, ranks)
            order = np.lexsort((ranks, clusters, lowest[clusters]))
        return cls(
            outcome[order],
            dose[order],
            [variable[order] for variable in instruments],
            [variable[order] for variable in covariates],
            None if clusters is None else clusters[order],
            ranks[order],
            variance=variance,
        )

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.outcome)

    @property
    def n_clusters(self) -> int:
        """The number of independent groups of rows."""
        return self.n if self.clusters is None else self.variance.count(self.clusters.max() + 1)

    def mean(self, columns: Callable[[Ints], Floats]) -> Vector:
        """The mean of X, where `columns` gives the rows of X for a block."""
        return running_mean(columns, self.n, self.clusters, self.variance)

    @cached_property
    def linear_covariates(self) -> Floats:
        """The covariates side by side, standardised."""
        return np.hstack([np.empty((self.n, 0)), *map(standardised, self.covariates)])

    @cached_property
    def controls(self) -> Floats:
        """(1, B): a column of ones, then the spline or dummies of each covariate and product."""
        variables = [*self.covariates, *self._products()]
        blocks = [np.multiply(*_block(variable, COVARIATE_DF)) for variable in variables]
        blocks.insert(0, np.ones((self.n, 1)))
        by_rows = np.empty((self.n, sum(block.shape[1] for block in blocks)))
        return np.concatenate(blocks, axis=1, out=by_rows)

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
        columns, scales = zip(*(_block(variable, df) for variable in self.instruments), strict=True)
        scale = np.concatenate(scales)
        order = np.lexsort((np.concatenate([np.arange(len(s)) for s in scales]), -scale))
        return np.ascontiguousarray((np.hstack(columns) * scale)[:, order])

    def with_products(self, products: Sequence[tuple[int, int]]) -> "Sample":
        """The same rows with these `products`."""
        return replace(self, products=products) if products else self

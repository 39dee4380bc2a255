"""Weighted least squares on some columns and on fixed effects."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Bools, Floats, Ints, group_sums
from rdx.estimators.core.linalg import independent_columns, inverse_root
from rdx.estimators.core.sums import weighted

# Removing fixed effects leaves more rounding error than centring does.
_SOLVER_NOISE = 1e6


def side_by_side(parts: Sequence[Floats], n: int) -> Floats:
    """Arrays of n rows as one, with each column contiguous, which makes its sums quick."""
    return np.vstack([np.empty((0, n)), *(np.ascontiguousarray(part.T) for part in parts)]).T


def spreads(columns: Floats, *, absorbed: bool) -> Floats:
    """The `scale` by which `independent_columns` tells variation from rounding error."""
    scale = np.einsum("ij,ij->j", columns, columns)
    return np.asarray(
        scale + _SOLVER_NOISE * len(columns) * columns.var(axis=0) if absorbed else scale
    )


class Projection:
    """The regression on a constant, `columns` (n, k) and `effects`, for weights with mean 1."""

    def __init__(
        self, columns: Floats, effects: FixedEffects | None, weights: Floats | None
    ) -> None:
        self._effects, self._weights, self._n = effects, weights, len(columns)
        within = self._within(columns)
        products = within.T @ weighted(within, weights)
        scale = spreads(columns, absorbed=effects is not None)
        self.kept: Bools = independent_columns(products, scale)
        """The columns that add to those before them."""
        change = np.zeros((len(self.kept), self.kept.sum()))
        change[self.kept] = inverse_root(products[np.ix_(self.kept, self.kept)] / self._n).T
        self.basis: Floats = (change.T @ within.T).T
        """The kept columns in order, less the effects, with B'WB / n = I."""

    @property
    def rank(self) -> int:
        """The coefficients fitted."""
        return int(self.basis.shape[1]) + (self._effects.rank if self._effects else 1)

    def residuals(self, values: Floats) -> Floats:
        """Values, (n,) or (n, m), less their fit."""
        left = self._within(values)
        # The second pass removes what rounding leaves of nearly collinear columns.
        for _ in range(2 if self.basis.shape[1] > 1 else self.basis.shape[1]):
            left -= self.basis @ (self.basis.T @ weighted(left, self._weights) / self._n)
        return left

    @cached_property
    def leverage(self) -> Floats:
        """Each row's weight in its own fit."""
        own = np.einsum("ij,ij->i", self.basis, self.basis) + (self._effects is None)
        own = weighted(own / self._n, self._weights)
        return own if self._effects is None else own + self._effects.leverage

    def own_part(self, values: Floats, clusters: Ints) -> Floats:
        """What each row's own cluster adds to its fitted value."""
        heavy = weighted(values / self._n, self._weights)
        if self._effects is None:
            total = group_sums(heavy, clusters)[clusters]
        else:
            total = self._effects.own_part(values, clusters)
        for column in self.basis.T:
            total += column * group_sums(column * heavy, clusters)[clusters]
        return total

    def _within(self, values: Floats) -> Floats:
        centred = (
            values - np.average(values, axis=0, weights=self._weights) if values.size else values
        )
        return np.asarray(centred if self._effects is None else self._effects.residuals(centred))

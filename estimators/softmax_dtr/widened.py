"""A smoother with some more columns, which it fits without a penalty."""

from typing import Protocol

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.linalg import eigen_whitener
from rdx.estimators.softmax_dtr.standardizing import (
    Columns,
    standardized,
    unit_blocks,
    weighted_cross,
)


class Smoother(Protocol):
    """A linear map from targets to their fits on the history."""

    @property
    def penalty(self) -> float | None: ...
    @property
    def leverage(self) -> Floats: ...
    def residuals(self, targets: Floats, *, overwrite: bool = False) -> Floats: ...


class Widened:
    """What `smoother` leaves, less its fit on what that leaves of the (r, m) `added` columns."""

    def __init__(self, smoother: Smoother, added: Columns, weights: Floats) -> None:
        self._smoother, self._weights, self.penalty = smoother, weights, smoother.penalty
        left = smoother.residuals(standardized(added).values[1:], overwrite=True)
        self._basis = orthonormal(left, weights)

    def residuals(self, targets: Floats, *, overwrite: bool = False) -> Floats:
        """Each row of (r, m) `targets` less its fit."""
        left = self._smoother.residuals(targets, overwrite=overwrite)
        slopes = weighted_cross(left, self._basis, self._weights)
        for units in unit_blocks(len(self._weights), len(left)):
            left[:, units] -= np.dot(slopes, self._basis[:, units])
        return left

    @property
    def leverage(self) -> Floats:
        """(m,): the weight of each unit's own target in its fit."""
        own = np.einsum("ji,ji->i", self._basis, self._basis) * self._weights
        return np.asarray(self._smoother.leverage + own)


def orthonormal(left: Floats, weights: Floats) -> Floats:
    """A basis of what a smoother has `left` of some standardised columns, written over them."""
    kept = np.einsum("ji,ji->j", left, left) > 1e-10 * len(weights)
    whitener = eigen_whitener(weighted_cross(left, left, weights)[kept][:, kept], same_units=True)
    mix = whitener.T @ np.eye(len(left))[kept]
    for units in unit_blocks(len(weights), len(left)):
        left[: len(mix), units] = mix @ left[:, units]
    return left[: len(mix)]

"""The default learner: a regression that is linear in the history, plus penalised curvature."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.special import ndtri

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.linalg import inverse_root, pseudo_inverse
from rdx.estimators.core.ridge import best_penalty
from rdx.estimators.core.rows import Index
from rdx.estimators.softmax_dtr.standardizing import Standardized, unit_blocks, weighted_cross

# Half-decades, from a penalty that a few units outweigh to one that leaves the linear block alone.
PENALTIES = 10 ** np.arange(0, 6.25, 0.5)
# The products of this many columns are 105 terms; more would cost more time than they explain.
_MULTIPLIED = 15
# A column with no more values than this is taken for a scale of grades, and gets no hinges.
_FEW_VALUES = 10
# The chance that a screen keeps any curved column, where none matters.
_SCREEN_SIZE = 0.05


class Basis:
    """The linear block, then hinges at some rows' `knots`, then products of the `multiplied` rows.

    It is made a block of units at a time, since the whole can be ten times the data's size. A
    hinge is max(x, knot), which differs from max(x - knot, 0) only by the intercept.
    """

    def __init__(
        self,
        linear: Standardized,
        folds: Ints | None = None,
        knots: Mapping[int, Floats] | None = None,
        multiplied: Sequence[int] = (),
    ) -> None:
        self.linear, self._folds = linear, folds
        self._knots, self._multiplied = dict(knots or {}), list(multiplied)
        self._pairs = np.tril_indices(len(multiplied), -1)
        self.size = len(linear) + 3 * len(self._knots) + len(self._pairs[0])
        self._parts: list[tuple[int, Index]]
        if folds is None:
            self._parts = [(0, block) for block in unit_blocks(linear.units, self.size)]
        else:
            members = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
            self._parts = [
                (k, own[b])
                for k, own in enumerate(members)
                for b in unit_blocks(len(own), self.size)
            ]
        self.folds = self._parts[-1][0] + 1
        self._stored = list(self._made()) if len(self._parts) == self.folds else None

    @classmethod
    def curved(cls, linear: Standardized, folds: Ints | None, units: Index) -> "Basis":
        """With hinges at the quartiles of these `units`, and products of the first columns."""
        hinged = [j for j, x in enumerate(linear.variables, 1) if _many_values(x)]
        values = linear.at(units)
        knots = {j: np.quantile(values[j], [0.25, 0.5, 0.75])[:, None] for j in hinged}
        return cls(linear, folds, knots, range(1, min(len(linear), _MULTIPLIED + 1)))

    def screened(self, left: Floats, weights: Floats, units: Ints) -> "Basis":
        """Without the curvature in columns where it predicts none of the (r, m) residuals `left`.

        Those are from the linear block. A term counts if its score over all m units is significant
        by Bonferroni's rule. Only the terms' variances come from the sample `units`.
        """
        width, values = len(self.linear), self._at(units)
        if self.size == width:
            return self
        gram = values @ values.T / len(units)
        explained = gram[width:, :width] @ pseudo_inverse(gram[:width, :width])[0]
        variances = np.diag(gram)[width:] - np.vecdot(explained, gram[width:, :width])
        squares = np.diag(weighted_cross(left, left, weights**2))
        noise = np.outer(squares, np.maximum(variances, 1e-12))
        scores = self.moments(left, weights).sum(axis=0)[:, width:]
        counts = np.any(scores**2 > ndtri(_SCREEN_SIZE / 2 / scores.size) ** 2 * noise, axis=0)
        hinges, products = np.split(counts, [3 * len(self._knots)])
        knots = dict(compress(self._knots.items(), np.ravel(hinges.reshape(-1, 3).any(axis=1))))
        multiplied = [self._multiplied[j] for j in np.unique(np.array(self._pairs)[:, products])]
        return Basis(self.linear, self._folds, knots, multiplied)

    def __iter__(self) -> Iterator[tuple[int, Index, Floats]]:
        """Each block's fold, its units, and the (size, units) basis."""
        return self._made() if self._stored is None else iter(self._stored)

    def moments(self, targets: Floats, weights: Floats) -> Floats:
        """(folds, r, size): each fold's weighted sums of (r, m) `targets` times the basis."""
        sums = np.zeros((self.folds, len(targets), self.size))
        for fold, units, values in self:
            sums[fold] += (targets[:, units] * weights[units]) @ values.T
        return sums

    def _made(self) -> Iterator[tuple[int, Index, Floats]]:
        return ((fold, units, self._at(units)) for fold, units in self._parts)

    def _at(self, units: Index) -> Floats:
        at = len(self.linear)
        values = self.linear.at(units, self.size - at)
        for j, knots in self._knots.items():
            np.maximum(values[j], knots, out=values[at : at + 3])
            at += 3
        x = values[self._multiplied]
        for j in range(1, len(x)):
            np.multiply(x[:j], x[j], out=values[at : at + j])
            at += j
        return values


def _many_values(column: Floats) -> bool:
    seen = np.unique(column[:1000])
    if len(seen) > _FEW_VALUES:
        return True
    return len(seen) + len(np.unique(column[~np.isin(column, seen)])) > _FEW_VALUES


class RidgeSmoother:
    """Residuals on a `Basis`, with one penalty for every target.

    The penalty minimises generalised cross-validation in the regression of `target` (m,) on
    the basis and on `phi` (q, m). Only the curved columns are penalised, each as if standardised.
    """

    def __init__(self, basis: Basis, weights: Floats, phi: Floats, target: Floats) -> None:
        self._basis, self._weights = basis, weights
        size, mean = basis.size, target.mean()
        joints = np.zeros((basis.folds, *[size + len(phi) + 1] * 2))
        for fold, units, values in basis:
            scaled = np.vstack([values, phi[:, units], target[units] - mean])
            scaled *= np.sqrt(weights[units])
            joints[fold] += scaled @ scaled.T
        grams = joints[:, :size, :size]
        gram, width = grams.sum(axis=0), len(basis.linear)
        variance = np.diag(gram)[width:] / gram[0, 0] - (gram[0, width:] / gram[0, 0]) ** 2
        variance = np.maximum(variance, 1e-6)
        # A training fold can lose a rare dummy, so its linear block needs a little more help.
        ridge = np.full(basis.size, 1e-6 if basis.folds > 1 else 1e-13 * gram[0, 0])
        ridge[0] = 0
        self.penalty: float | None = None
        if basis.size > width:
            self.penalty = _penalty(joints.sum(axis=0), width, variance, len(weights))
            ridge[width:] = self.penalty * variance
        training = gram - grams if basis.folds > 1 else grams
        self._roots = [inverse_root(part + np.diag(ridge)) for part in training]

    def residuals(self, targets: Floats, *, overwrite: bool = False) -> Floats:
        """Each row of (r, m) `targets` less its fit, from the other folds if there are any."""
        moments = self._basis.moments(targets, self._weights)
        if self._basis.folds > 1:
            moments = moments.sum(axis=0) - moments
        slopes = [part @ root.T @ root for part, root in zip(moments, self._roots, strict=True)]
        left = targets if overwrite else np.empty(targets.shape)
        for fold, units, values in self._basis:
            fitted = slopes[fold] @ values
            left[:, units] = np.subtract(targets[:, units], fitted, out=fitted)
        return left

    @cached_property
    def leverage(self) -> Floats:
        """(m,): the weight of each unit's own target in its fit."""
        own = np.zeros(len(self._weights))
        if self._basis.folds == 1:
            for _, units, values in self._basis:
                whitened = self._roots[0] @ values
                own[units] = np.einsum("ji,ji->i", whitened, whitened)
        return own * self._weights


def _penalty(joint: Floats, width: int, variance: Floats, units: int) -> float:
    """The best that leaves half the degrees, given the Gram of (linear, curved, phi, target)."""
    curved = np.arange(width, width + len(variance))
    free = np.r_[:width, width + len(variance) : len(joint) - 1]
    rest = np.r_[curved, len(joint) - 1]
    cross = joint[np.ix_(free, rest)]
    left = joint[np.ix_(rest, rest)] - cross.T @ np.linalg.solve(joint[np.ix_(free, free)], cross)
    scale = 1 / np.sqrt(variance)
    values, vectors = np.linalg.eigh(left[:-1, :-1] * np.outer(scale, scale))
    if values[-1] < 1e-8 * units:
        return float(PENALTIES[-1])
    loads, degrees = (vectors.T @ (left[:-1, -1] * scale)) ** 2, units - len(free)
    return best_penalty(PENALTIES, values, loads, left[-1, -1], degrees=degrees, least=units / 2)

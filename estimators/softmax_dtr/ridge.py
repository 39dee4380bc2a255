"""The default learner: a regression that is linear in the history, plus penalised curvature."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, blocks
from rdx.estimators.core.linalg import inverse_root
from rdx.estimators.softmax_dtr.standardizing import BLOCK, weighted_cross

# Half-decades, from a penalty that a few units outweigh to one that leaves the linear block alone.
PENALTIES = 10 ** np.arange(0, 6.25, 0.5)
# The products of this many columns are 105 terms; more would cost more time than they explain.
_MULTIPLIED = 15
# A column with no more values than this is taken for a scale of grades, and gets no hinges.
_FEW_VALUES = 10


class Basis:
    """The linear block (p, m), then hinges at its quartiles and products of its first columns.

    It is made a block of units at a time, since the whole can be ten times the data's size. A
    hinge is max(x, knot), which differs from max(x - knot, 0) only by the intercept.
    """

    def __init__(self, linear: Floats, folds: Ints | None, *, curved: bool) -> None:
        self.linear = linear
        hinged = [j for j in range(1, len(linear)) if curved and _many_values(linear[j])]
        self._knots = [(j, np.quantile(linear[j], [0.25, 0.5, 0.75])[:, None]) for j in hinged]
        self._multiplied = min(len(linear) - 1, _MULTIPLIED) if curved else 0
        self.size = len(linear) + 3 * len(hinged) + self._multiplied * (self._multiplied - 1) // 2
        self._parts: list[tuple[int, Ints | slice]]
        if folds is None:
            self._parts = [(0, block) for block in blocks(linear.shape[1], size=BLOCK)]
        else:
            members = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
            self._parts = [
                (k, own[b]) for k, own in enumerate(members) for b in blocks(len(own), size=BLOCK)
            ]
        self.folds = self._parts[-1][0] + 1
        self._stored = list(self._made()) if linear.shape[1] <= BLOCK else None

    def __iter__(self) -> Iterator[tuple[int, Ints | slice, Floats]]:
        """Each block's fold, its units, and the (size, units) basis."""
        return self._made() if self._stored is None else iter(self._stored)

    def moments(self, targets: Floats, weights: Floats) -> Floats:
        """(folds, r, size): each fold's weighted sums of (r, m) `targets` times the basis."""
        sums = np.zeros((self.folds, len(targets), self.size))
        if not self._spares_products(len(targets)):
            for fold, units, values in self:
                sums[fold] += (targets[:, units] * weights[units]) @ values.T
            return sums
        width, (first, second) = self._multiplied, np.tril_indices(self._multiplied, -1)
        squares = np.zeros((self.folds, len(targets), width, width))
        for fold, units, values in self._made(products=False):
            weighted, x = targets[:, units] * weights[units], values[1 : width + 1]
            sums[fold, :, : len(values)] += weighted @ values.T
            squares[fold] += (weighted[:, None] * x) @ x.T
        sums[..., self.size - len(first) :] = squares[..., first, second]
        return sums

    def fits(self, slopes: Floats) -> Iterator[tuple[Ints | slice, Floats]]:
        """Each block's units and their (r, units) fits, from (folds, r, size) `slopes`."""
        if not self._spares_products(slopes.shape[1]):
            yield from ((units, slopes[fold] @ values) for fold, units, values in self)
            return
        width, (first, second) = self._multiplied, np.tril_indices(self._multiplied, -1)
        forms = np.zeros((*slopes.shape[:2], width, width))
        forms[..., first, second] = slopes[..., self.size - len(first) :]
        for fold, units, values in self._made(products=False):
            x = values[1 : width + 1]
            quadratic = np.einsum("rji,ji->ri", forms[fold] @ x, x)
            yield units, slopes[fold, :, : len(values)] @ values + quadratic

    def _spares_products(self, targets: int) -> bool:
        """For a few targets, a quadratic form in the columns costs less than their products."""
        return self._stored is None and 2 * targets < self._multiplied

    def _made(self, *, products: bool = True) -> Iterator[tuple[int, Ints | slice, Floats]]:
        size = self.size if products else len(self.linear) + 3 * len(self._knots)
        for fold, units in self._parts:
            x = self.linear[:, units]
            values = np.empty((size, x.shape[1]))
            values[: len(x)] = x
            at = len(x)
            for j, knots in self._knots:
                np.maximum(values[j], knots, out=values[at : at + 3])
                at += 3
            for j in range(2, self._multiplied + 1) if products else ():
                np.multiply(values[1:j], values[j], out=values[at : at + j - 1])
                at += j - 1
            yield fold, units, values


def _many_values(column: Floats) -> bool:
    seen = np.unique(column[:BLOCK])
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
        others = np.vstack([phi, target - target.mean()])
        grams = np.zeros((basis.folds, basis.size, basis.size))
        cross = np.zeros((basis.size, len(others)))
        root = np.sqrt(weights)
        for fold, units, values in basis:
            scaled = values * root[units]
            grams[fold] += scaled @ scaled.T
            cross += scaled @ (others[:, units] * root[units]).T
        gram, width = grams.sum(axis=0), len(basis.linear)
        variance = np.diag(gram)[width:] / gram[0, 0] - (gram[0, width:] / gram[0, 0]) ** 2
        variance = np.maximum(variance, 1e-6)
        # A training fold can lose a rare dummy, so its linear block needs a little more help.
        ridge = np.full(basis.size, 1e-6 if basis.folds > 1 else 1e-13 * gram[0, 0])
        ridge[0] = 0
        self.penalty: float | None = None
        if basis.size > width:
            joint = np.block([[gram, cross], [cross.T, weighted_cross(others, others, weights)]])
            self.penalty = _best_penalty(joint, width, variance, len(weights))
            ridge[width:] = self.penalty * variance
        training = gram - grams if basis.folds > 1 else grams
        self._roots = [inverse_root(part + np.diag(ridge)) for part in training]

    def residuals(self, targets: Floats) -> Floats:
        """Each row of (r, m) `targets` less its fit, from the other folds if there are any."""
        moments = self._basis.moments(targets, self._weights)
        if self._basis.folds > 1:
            moments = moments.sum(axis=0) - moments
        slopes = [part @ root.T @ root for part, root in zip(moments, self._roots, strict=True)]
        left = np.empty(targets.shape)
        for units, fitted in self._basis.fits(np.array(slopes)):
            np.subtract(targets[:, units], fitted, out=fitted)
            left[:, units] = fitted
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


def _best_penalty(joint: Floats, width: int, variance: Floats, units: int) -> float:
    """Minimise RSS / (m - df)^2, given the Gram matrix of (linear, curved, phi, target).

    Penalties that spend over half the units' degrees of freedom are passed over, since the
    criterion favours interpolation when the columns outnumber the units.
    """
    curved = np.arange(width, width + len(variance))
    free = np.r_[:width, width + len(variance) : len(joint) - 1]
    rest = np.r_[curved, len(joint) - 1]
    cross = joint[np.ix_(free, rest)]
    left = joint[np.ix_(rest, rest)] - cross.T @ np.linalg.solve(joint[np.ix_(free, free)], cross)
    scale = 1 / np.sqrt(variance)
    values, vectors = np.linalg.eigh(left[:-1, :-1] * np.outer(scale, scale))
    if values[-1] < 1e-8 * units:
        return float(PENALTIES[-1])
    values, loads = np.maximum(values, 0), (vectors.T @ (left[:-1, -1] * scale)) ** 2
    shrunk = values + PENALTIES[:, None]
    unexplained = left[-1, -1] - (loads * (shrunk + PENALTIES[:, None]) / shrunk**2).sum(axis=1)
    spent = len(free) + (values / shrunk).sum(axis=1)
    usable = spent <= units / 2
    if not usable.any():
        return float(PENALTIES[-1])
    return float(PENALTIES[usable][np.argmin(unexplained[usable] / (units - spent[usable]) ** 2)])

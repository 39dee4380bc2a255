"""A stage's blip model, u(a) = psi_a' f, and which of its coefficients the data identify."""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.linalg import independent_columns
from rdx.estimators.softmax_dtr.problem import Stage
from rdx.estimators.softmax_dtr.standardizing import (
    EVERYONE,
    Standardized,
    cross_products,
    filled,
)


@dataclass(frozen=True)
class BlipModel:
    """The q free coefficients, on standardised terms. All others are fixed at 0."""

    terms: Standardized
    actions: Ints
    """(q,): each coefficient's action."""
    columns: Ints
    """(q,): each coefficient's row of the terms."""
    offered: Bools
    """(K, len(terms)): the coefficients that availability alone would identify."""
    ranks: Ints
    """(K,): how many terms vary among the units that could take each action."""
    pairs: Floats
    """(q, q): its inner product with Cov(psi) is the mean variance of u(a) - u(b)."""

    def lift(self, factors: Floats | Bools, f: Floats, which: Bools | slice = EVERYONE) -> Floats:
        """(q, units): the blocks factors[a] f, for some units' terms `f` and `which` coefficients.

        The factors are (K, units). The baseline has no block, so its row may be left out.
        """
        return _lift(factors, f, self.actions[which] - len(self.offered), self.columns[which])

    def table(self, psi: Floats) -> Floats:
        """(K, len(terms)): the coefficients, with those that are fixed at 0."""
        table = np.zeros(self.offered.shape)
        table[self.actions, self.columns] = psi
        return table

    def sums(self, factors: Floats, f: Floats) -> Floats:
        """(q,): the sums of `lift` over the units."""
        return np.asarray((factors @ f.T)[self.actions - len(self.offered), self.columns])

    def blips(self, psi: Floats) -> Floats:
        """(K, m): u(a) for every action."""
        table = self.table(psi)
        return filled(lambda units: table @ self.terms.at(units), self.terms.units)

    @property
    def back(self) -> Floats:
        """(K, k, q): turns psi into coefficients on the terms in their own units."""
        back = np.zeros((len(self.offered), len(self.terms.back), len(self.actions)))
        back[self.actions, :, np.arange(len(self.actions))] = self.terms.back[:, self.columns].T
        return back

    def flags(self) -> tuple[Bools, Bools]:
        """Two (K, k) masks: the free coefficients, and those lost for want of takers."""
        places = np.flatnonzero(np.r_[True, self.terms.kept])
        free = np.zeros((len(self.offered), len(self.terms.back)), dtype=np.bool_)
        offered = free.copy()
        free[self.actions, places[self.columns]] = True
        offered[:, places] = self.offered
        return free, offered & ~free


def blip_model(stage: Stage, f: Standardized, linear: Standardized, weights: Floats) -> BlipModel:
    """Keep, in order, the coefficients that move a comparison which the data can make.

    A coefficient must change the gap between two actions that are available together, and its
    column of phi must not be spanned by `linear` and the columns before it.
    """
    count = len(stage.available)
    together = _shared_moments(f, stage.available, weights)
    spread = -together
    for a in range(count):
        spread[a, :, a] += together[a].sum(axis=1)
    flat = spread.reshape(count * len(f), -1)
    offered = np.zeros((count, len(f)), dtype=np.bool_)
    offered[1:] = _independent(flat[len(f) :, len(f) :], len(weights)).reshape(-1, len(f))

    actions, columns = np.nonzero(offered)

    def with_phi(units: slice) -> Floats:
        values = linear.at(units, len(actions))
        values[len(linear) :] = _lift(stage.taken[:, units], f.at(units), actions, columns)
        return values

    seen = _independent(cross_products(with_phi, len(weights)), len(weights))[len(linear) :]
    actions, columns = actions[seen], columns[seen]

    options = stage.available.sum(axis=0)
    places = actions * len(f) + columns
    pairs = 2 * flat[np.ix_(places, places)] / (weights @ (options * (options - 1.0)))
    ranks = [_independent(together[a, :, a], len(weights)).sum() for a in range(count)]
    return BlipModel(f, actions, columns, offered, np.array(ranks), pairs)


def _independent(gram: Floats, units: float) -> Bools:
    """`independent_columns` for standardised terms, where a tiny column is rounding error."""
    return independent_columns(gram, np.full(len(gram), 1e9 * units))


def _shared_moments(f: Standardized, available: Bools, weights: Floats) -> Floats:
    """(K, k, K, k): the sum of w f f' over the units to whom both a and b are available."""
    count = len(available)
    moments = np.empty((count, len(f), count, len(f)))

    def among(weights: Floats) -> Floats:
        return cross_products(lambda u: f.at(u) * np.sqrt(weights[u]), len(weights))

    everyone = among(weights)
    for a in range(count):
        for b in range(a + 1):
            both = available[a] & available[b]
            part = everyone if both.all() else among(weights * both)
            moments[a, :, b] = moments[b, :, a] = part
    return moments


def _lift(factors: Floats | Bools, f: Floats, actions: Ints, columns: Ints) -> Floats:
    lifted = np.empty((len(actions), f.shape[1]))
    for row, a, j in zip(lifted, actions, columns, strict=True):
        np.multiply(factors[a], f[j], out=row)
    return lifted

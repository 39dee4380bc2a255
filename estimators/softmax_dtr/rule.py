"""A fitted stage's rule: the best action for a unit, and how clear the choice is."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints

# A lead of fewer standard errors than this is not significant at the 5% level.
NEAR_TIE = 1.96


def best_action(blips: Floats, allowed: Bools | bool = True) -> Ints:
    """(m,): the first `allowed` action with the largest of the (K, m) blips.

    numpy's `argmax` takes several times as long over so short an axis.
    """
    open_to = np.where(allowed, blips, -np.inf)
    best, behind = np.zeros(blips.shape[1], dtype=np.int64), np.ones(blips.shape[1], dtype=np.bool_)
    for short in open_to[:-1] < open_to.max(axis=0):
        behind &= short
        best += behind
    return best


@dataclass(frozen=True)
class Advice:
    """A rule's verdicts on m units. All are (m,) but `blips`."""

    blips: Floats
    """(K, m)."""
    best: Ints
    lead: Floats
    """The best action's blip less the runner-up's; NaN where there is no other action."""
    lead_std_error: Floats
    near_tie: Bools
    """Whether the best action leads some other by under 1.96 standard errors."""


@dataclass(frozen=True)
class Rule:
    """Coefficients (K, k) on the terms in their own units, with covariance (K, k, K, k)."""

    coefficients: Floats
    covariance: Floats

    def contrast(self, a: int, b: int, terms: Floats) -> tuple[Floats, Floats]:
        """u(a) - u(b) and its standard error, at each column of (k, m) terms."""
        c = self.covariance
        spread = c[a, :, a] + c[b, :, b] - c[a, :, b] - c[b, :, a]
        variance = np.einsum("ji,ji->i", spread @ terms, terms)
        gap = (self.coefficients[a] - self.coefficients[b]) @ terms
        return gap, np.sqrt(np.maximum(variance, 0))

    def advise(self, terms: Floats, allowed: Bools) -> Advice:
        """The verdicts at (k, m) terms, among the (K, m) allowed actions."""
        blips = self.coefficients @ terms
        best = best_action(blips, allowed)
        lead, std_error = np.full((2, len(best)), np.nan)
        near_tie = np.zeros(len(best), dtype=np.bool_)
        for a, b in combinations(range(len(blips)), 2):
            gap, error = self.contrast(a, b, terms)
            rival = (best == a) & allowed[b] | (best == b) & allowed[a]
            gap *= 1 - 2 * (best == b)
            near_tie |= rival & (gap <= NEAR_TIE * error)
            closer = rival & ~(lead <= gap)
            lead, std_error = np.where(closer, gap, lead), np.where(closer, error, std_error)
        return Advice(blips, best, lead, std_error, near_tie)

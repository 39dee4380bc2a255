"""The ways in which a pass weighs a stage's actions: softly, by the maximum, or by a fixed rule."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import lambertw

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.softmax_dtr.blip import BlipModel
from rdx.estimators.softmax_dtr.influence import Solution
from rdx.estimators.softmax_dtr.logit import softmax
from rdx.estimators.softmax_dtr.nuisances import Equation
from rdx.estimators.softmax_dtr.standardizing import EVERYONE

# Blips closer than this many standard errors differ only by rounding.
_TIE = 1e-7


@dataclass(frozen=True)
class Smoothing:
    """What the softmax did at a stage. The means are over the units with a choice."""

    beta: float
    optimism: float
    gap: float
    """The mean of max u - g."""
    gap_bound: float
    """The most that max u - g can be: W((K - 1) / e) / beta, with Lambert's W."""

    @staticmethod
    def mean_of(sums: Sequence["Smoothing"], weight: float) -> "Smoothing":
        """From the weighted sums over runs of units, whose weights add up to `weight`."""
        optimism, gap = np.sum([(own.optimism, own.gap) for own in sums], axis=0) / weight
        return replace(sums[0], optimism=float(optimism), gap=float(gap))


@dataclass(frozen=True)
class Blips:
    """A stage's fitted blips for a run of its units."""

    equation: Equation
    units: slice
    terms: Floats
    """(k, units), standardised."""
    solution: Solution

    @cached_property
    def u(self) -> Floats:
        """(K, units)."""
        return self.solution.model.table(self.solution.psi) @ self.terms

    @property
    def error(self) -> float:
        """s, the typical standard error of a difference between blips."""
        return typical_error(self.solution.model, self.solution.covariance)

    @property
    def allowed(self) -> Bools:
        """(K, units)."""
        return self.equation.allowed[:, self.units]

    @property
    def open_to(self) -> Floats:
        """u, with minus infinity for an action that is not allowed."""
        return np.where(self.allowed, self.u, -np.inf)

    def variance(self, factors: Floats, covariance: Floats) -> Floats:
        """Each unit's variance of sum_a factors[a] u(a), were this the covariance of psi."""
        lifted = self.solution.model.lift(factors, self.terms)
        return np.asarray(np.einsum("ji,ji->i", covariance @ lifted, lifted))


@dataclass(frozen=True)
class Choice:
    """What a policy is worth to each unit over the baseline action, and how that moves with u."""

    worth: Floats
    slopes: Floats | Bools
    """(K, units): the derivative of `worth` in u(a)."""
    smoothing: Smoothing | None = None
    """With sums over the units, in place of means."""
    soft_shares: Floats | None = None

    @property
    def shares(self) -> Floats:
        """(K, units): the weight on each action."""
        shares = self.slopes if self.soft_shares is None else self.soft_shares
        return np.asarray(shares, dtype=np.float64)


@dataclass(frozen=True)
class Soft:
    """w = softmax(beta u), worth g = w'u, less the optimism if `corrected`.

    By default beta = 2.5 (1000 / G)^0.05 / s, where s^2 is the mean variance of u(a) - u(b).
    The optimism, (beta / 2) sum_ab w_a w_b Var(u(a) - u(b)), is by Stein's lemma what g gains
    from weighing the blips by their own estimates.
    """

    corrected: bool
    beta: float | None = None
    multiple: float = 1.0

    def choose(self, blips: Blips) -> Choice:
        """The choice for these units."""
        u, groups = blips.u, blips.solution.problem.groups
        beta = self.multiple * (self.beta or 2.5 * (1000 / groups) ** 0.05 / blips.error)
        w = softmax(beta * u, blips.allowed)
        g = np.einsum("am,am->m", w[1:], u[1:])
        weights, slopes = blips.equation.weights[blips.units], u - g
        gap = np.where(blips.allowed, slopes, -np.inf).max(axis=0)
        optimism = beta * _spread(blips, w) if self.corrected else np.zeros(len(g))
        bound = float(lambertw((len(u) - 1) / np.e).real) / beta
        smoothing = Smoothing(beta, float(weights @ optimism), float(weights @ gap), bound)
        slopes *= beta
        slopes += 1
        slopes *= w
        return Choice(g - optimism, slopes, smoothing, w)


@dataclass(frozen=True)
class Hard:
    """All weight on the best action. An exact tie is split, so that names do not settle it."""

    def choose(self, blips: Blips) -> Choice:
        """The choice for these units."""
        best = (open_to := blips.open_to).max(axis=0)
        tied = open_to >= best - _TIE * blips.error
        return Choice(best, tied / tied.sum(axis=0))


@dataclass(frozen=True)
class Fixed:
    """The first action in `preference` that the unit may take, or else the first that it may."""

    preference: tuple[int, ...]
    optimism: float = 0.0
    """If positive, a unit switches to whichever action beats that one by most, once each lead
    is raised by this many of its standard errors."""
    name: str = ""
    """That of a tailored rule, whose choices come before `preference`."""
    choices: Ints | None = field(default=None, compare=False)
    """(m,): the rule's action for each unit."""

    def given(self, allowed: Bools, units: slice = EVERYONE) -> Bools:
        """(K, units): whether each unit gets each action, among the `allowed` ones."""
        given, waiting = np.zeros_like(allowed), np.ones(allowed.shape[1], dtype=np.bool_)
        if self.choices is not None:
            given = allowed & (np.arange(len(allowed))[:, None] == self.choices[units])
            waiting = ~given.any(axis=0)
        for a in dict.fromkeys([*self.preference, *range(len(allowed))]):
            given[a] |= waiting & allowed[a]
            waiting &= ~given[a]
        return given

    def choose(self, blips: Blips) -> Choice:
        """The choice for these units."""
        given, actions = self.given(blips.allowed, blips.units), np.arange(len(blips.u))[:, None]
        if self.optimism:
            bounds = blips.open_to
            for a, bound in enumerate(bounds):
                gap = (actions == a) - given.astype(float)
                variance = blips.variance(gap, blips.solution.covariance)
                bound += self.optimism * np.sqrt(np.maximum(variance, 0))
            given = np.equal(actions, bounds.argmax(axis=0))
        return Choice(np.einsum("am,am->m", given[1:], blips.u[1:]), given)


Policy = Soft | Hard | Fixed


def typical_error(model: BlipModel, covariance: Floats) -> float:
    """s, kept above 0 for outcomes that the model fits exactly."""
    return float(np.sqrt(max(np.sum(model.pairs * covariance), 1e-200)))


def _spread(blips: Blips, w: Floats) -> Floats:
    """Half of sum_ab w_a w_b Var(u(a) - u(b)), as sum_a w_a Var u(a) - Var(w'u)."""
    actions, covariance = blips.solution.model.actions, blips.solution.covariance
    within = covariance * (actions[:, None] == actions)
    return blips.variance(np.sqrt(w), within) - blips.variance(w, covariance)

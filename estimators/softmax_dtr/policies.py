"""The ways in which a pass weighs a stage's actions: softly, by the maximum, or by a fixed rule."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import lambertw

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.softmax_dtr.blip import BlipModel
from rdx.estimators.softmax_dtr.logit import softmax
from rdx.estimators.softmax_dtr.nuisances import Equation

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


@dataclass(frozen=True)
class Choice:
    """What a policy is worth to each unit over the baseline action, and how that moves with u."""

    worth: Floats
    """(m,)."""
    slopes: Floats | Bools
    """(K, m): the derivative of `worth` in u(a)."""
    smoothing: Smoothing | None = None
    soft_shares: Floats | None = None

    @property
    def shares(self) -> Floats:
        """(K, m): the weight on each action."""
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

    def choose(self, equation: Equation, u: Floats, covariance: Floats, groups: int) -> Choice:
        """The choice given the (K, m) blips and the (q, q) covariance of psi."""
        automatic = 2.5 * (1000 / groups) ** 0.05 / typical_error(equation.model, covariance)
        beta = self.multiple * (self.beta or automatic)
        w = softmax(beta * u, equation.allowed)
        g = np.einsum("ai,ai->i", w, u)
        optimism = beta * _spread(equation.model, w, covariance) if self.corrected else 0 * g
        best = np.where(equation.allowed, u, -np.inf).max(axis=0)
        shares = equation.weights / equation.weights.sum()
        bound = float(lambertw((len(u) - 1) / np.e).real) / beta
        smoothing = Smoothing(beta, float(shares @ optimism), float(shares @ (best - g)), bound)
        slopes = u - g  # w (1 + beta (u - g)), without further arrays of that size
        slopes *= beta
        slopes += 1
        slopes *= w
        return Choice(g - optimism, slopes, smoothing, w)


@dataclass(frozen=True)
class Hard:
    """All weight on the best action. An exact tie is split, so that names do not settle it."""

    def choose(self, equation: Equation, u: Floats, covariance: Floats, groups: int) -> Choice:
        """The choice given the (K, m) blips and the (q, q) covariance of psi."""
        open_to = np.where(equation.allowed, u, -np.inf)
        best = open_to.max(axis=0)
        tied = open_to >= best - _TIE * typical_error(equation.model, covariance)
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

    def given(self, allowed: Bools) -> Bools:
        """(K, m): whether each unit gets each action, among the `allowed` ones."""
        given, waiting = np.zeros_like(allowed), np.ones(allowed.shape[1], dtype=np.bool_)
        if self.choices is not None:
            given = allowed & (np.arange(len(allowed))[:, None] == self.choices)
            waiting = ~given.any(axis=0)
        for a in dict.fromkeys([*self.preference, *range(len(allowed))]):
            given[a] |= waiting & allowed[a]
            waiting &= ~given[a]
        return given

    def choose(self, equation: Equation, u: Floats, covariance: Floats, groups: int) -> Choice:
        """The choice given the (K, m) blips and the (q, q) covariance of psi."""
        given = self.given(equation.allowed)
        if self.optimism:
            bounds = np.where(equation.allowed, u, -np.inf)
            for a, bound in enumerate(bounds):
                contrast = equation.model.lift(
                    (np.arange(len(u)) == a)[:, None] - given.astype(float)
                )
                variance = np.einsum("ji,ji->i", covariance @ contrast, contrast)
                bound += self.optimism * np.sqrt(np.maximum(variance, 0))
            given = np.equal(np.arange(len(u))[:, None], bounds.argmax(axis=0))
        return Choice((given * u).sum(axis=0), given)


Policy = Soft | Hard | Fixed


def typical_error(model: BlipModel, covariance: Floats) -> float:
    """s, kept above 0 for outcomes that the model fits exactly."""
    return float(np.sqrt(max(np.sum(model.pairs * covariance), 1e-200)))


def _spread(model: BlipModel, w: Floats, covariance: Floats) -> Floats:
    """(m,): half of sum_ab w_a w_b Var(u(a) - u(b)), as sum_a w_a Var u(a) - Var(w'u)."""
    lifted = model.lift(w)
    within = covariance * (model.actions[:, None] == model.actions)
    moved = within @ model.terms.values[model.columns]
    moved -= covariance @ lifted
    return np.asarray(np.einsum("ji,ji->i", lifted, moved))

"""A hidden cause of the outcome and of the treatment, or of the instrument.

Its strength is two partial R²: r_d with the treatment or instrument given the covariates, and r_y
with the outcome given both. The bias is then at most S sqrt(r_y r_d / (1 - r_d)), for a scale S
that the data give (Cinelli and Hazlett 2020; Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis
2022).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.linalg import eigen_whitener, pseudo_inverse
from rdx.estimators.sensitivity.bounds import LARGEST_SHARE, Bounds, Violation, first_root


@dataclass(frozen=True)
class Cause:
    """The strength of a hidden cause."""

    treatment: float
    """r_d."""
    outcome: float
    """r_y."""

    @property
    def bias_factor(self) -> float:
        """sqrt(r_y r_d / (1 - r_d))."""
        return math.sqrt(self.outcome * self.treatment / (1 - self.treatment))

    @property
    def size(self) -> float:
        """The r at which a cause with r_d = r_y = r has the same bias factor."""
        return equal_size(self.bias_factor)


Confounded = Callable[[Cause], Bounds]


def equal_size(bias_factor: float) -> float:
    """The root of r / sqrt(1 - r) = f, which is the robustness value of Cinelli and Hazlett."""
    return 2 * bias_factor / (math.sqrt(bias_factor**2 + 4) + bias_factor)


def by_size(under: Confounded, bias_factor: float) -> Violation:
    """The violation with r_d = r_y. `bias_factor` is one that biases by about a standard error."""
    return Violation(lambda size: under(Cause(size, size)), equal_size(bias_factor), LARGEST_SHARE)


def e_value(ratio: float) -> float:
    """The least risk ratio that a hidden cause needs, with both treatment and outcome, to explain
    this one away: RR + sqrt(RR (RR - 1)), for RR over 1 (VanderWeele and Ding 2017)."""
    ratio = max(ratio, 1 / ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))


@dataclass(frozen=True)
class Line:
    """A slope as the ratio of an instrument's effects on the outcome y and on the treatment a.

    The instrument h is net of the covariates and has length 1. In least squares it is a itself.
    A slope t is compatible with a hidden cause if h's effect on y - t a is within that cause's
    bias of 0 (Cinelli and Hazlett 2025). With no cause, the set is Anderson and Rubin's.
    """

    effects: tuple[float, float]
    covariance: tuple[float, float, float]
    """The first effect's variance, their covariance, and the second's variance."""
    squares: tuple[float, float, float]
    """In the same order, the sums of products of what h and the covariates leave of y and a."""
    critical: float
    freedom: float
    """The residual degrees of freedom."""
    clustered: bool = False
    """If so, a cause that explains the outcome is not taken to narrow the interval."""

    def under(self, cause: Cause) -> Bounds:
        """The bounds and the interval for the worst cause that is no stronger than this one.

        The cause's own regression would have a standard error sqrt((1 - r_y) / (1 - r_d)) times
        as large, and one degree of freedom fewer. So the worst r_y can be under its limit.
        """
        r_d, r_y, factor = cause.treatment, cause.outcome, cause.bias_factor
        critical = self.critical * math.sqrt(self.freedom / (self.freedom - bool(r_d or r_y)))

        def bias(y: float, a: float) -> float:
            return factor * _root(self.squares, y, a)

        def allowance(y: float, a: float) -> float:
            pull = math.sqrt(r_d) * _root(self.squares, y, a)
            noise = critical * _root(self.covariance, y, a)
            if self.clustered:
                return bias(y, a) + noise * math.sqrt(max((1 - r_y) / (1 - r_d), 1.0))
            worst = min(r_y, pull**2 / (pull**2 + noise**2)) if pull else 0.0
            return (pull * math.sqrt(worst) + noise * math.sqrt(1 - worst)) / math.sqrt(1 - r_d)

        return Bounds(*self._slopes(bias), *self._slopes(allowance))

    def _slopes(self, allowed: Callable[[float, float], float]) -> tuple[float, float]:
        """The ends of the slopes t at which h's effect on y - t a is within `allowed(1, -t)`."""
        slope, first = self.effects[0] / self.effects[1], abs(self.effects[1])
        if (room := first - allowed(0.0, 1.0)) <= 0:
            return -math.inf, math.inf
        step = allowed(1.0, -slope) / room
        if room == first:
            return slope - step, slope + step
        down = first_root(lambda gap: allowed(1.0, gap - slope) - gap * first, step)
        up = first_root(lambda gap: allowed(1.0, -gap - slope) - gap * first, step)
        return slope - down, slope + up


def _root(products: tuple[float, float, float], y: float, a: float) -> float:
    return math.sqrt(max(y * y * products[0] + 2 * y * a * products[1] + a * a * products[2], 0.0))


@dataclass(frozen=True)
class Observed:
    """The strength of a covariate, as Cohen's f² = R² / (1 - R²) given the other covariates."""

    treatment: float
    outcome: float

    def times(self, k: float) -> Cause | None:
        """The strongest cause that explains k times as much; None if it would fix the treatment.

        The cause is unrelated to the covariates, but given the treatment it is related to this
        one. Cinelli and Hazlett (2020) bound what that adds to r_y.
        """
        if (r_d := k * self.treatment) >= LARGEST_SHARE:
            return None
        own = self.treatment / (1 + self.treatment)
        related = k * own**2 / ((1 - k * own) * (1 - own))
        r_y = (math.sqrt(k) + math.sqrt(related)) ** 2 / (1 - related) * self.outcome
        return Cause(r_d, min(r_y, 1.0))


def observed_strengths(
    precision: Floats, slopes: Floats, squares: Floats, treatments: int, groups: Sequence[Ints]
) -> list[Observed]:
    """The strength of each group of the p covariates' columns, with no refit.

    Some treatments, and then some outcomes, have been regressed on those columns X. `precision` is
    (X'X)^-1, `slopes` (p, variables) the coefficients, and `squares` the residuals' products.
    Leaving out a group j adds b_j' (precision_jj)^-1 b_j to those. With several treatments or
    outcomes, the strength is that for the combination which the group explains best.
    """
    d, y = slice(treatments), slice(treatments, None)
    inverse = pseudo_inverse(squares[d, d])[0]
    effects = inverse @ squares[d, y]
    given = precision + slopes[:, d] @ inverse @ slopes[:, d].T
    left = squares[y, y] - squares[y, d] @ effects
    # What the treatments fix to rounding, as least squares does its own, has nothing to explain.
    varies = np.diag(left) > 1e-10 * np.diag(squares[y, y])
    net = (slopes[:, y] - slopes[:, d] @ effects)[:, varies]
    of_treatments = slopes[:, d] @ eigen_whitener(squares[d, d])
    of_outcomes = net @ eigen_whitener(left[np.ix_(varies, varies)]) if varies.any() else net

    def gain(own: Floats, whitened: Floats, group: Ints) -> float:
        b = whitened[group]
        if len(group) == 1:
            return float(b[0] @ b[0] / own[group[0], group[0]])
        added = b.T @ pseudo_inverse(own[np.ix_(group, group)])[0] @ b
        return float(np.linalg.eigvalsh(added).max(initial=0))

    return [
        Observed(gain(precision, of_treatments, group), gain(given, of_outcomes, group))
        for group in groups
    ]


def riesz_scale(
    squared_errors: Floats, representer: Floats, functional: Floats, weights: Floats
) -> tuple[float, Floats]:
    """S = sigma nu and each unit's influence on it, for a doubly robust mean.

    sigma² is the mean of the `squared_errors`, and nu² that of the squared `representer` alpha.
    nu² is estimated by the mean of 2 m(alpha) - alpha², where m(alpha) is the target's
    `functional` of alpha, which is insensitive to errors in the propensities. If that is not
    positive, the mean of alpha² stands in. The `weights` sum to 1.
    """
    scores = 2 * functional - representer**2
    scores = scores if weights @ scores > 0 else representer**2
    sigma2, nu2 = float(weights @ squared_errors), float(weights @ scores)
    if not (scale := math.sqrt(sigma2 * nu2)):
        return 0.0, np.zeros(len(weights))
    return scale, weights * (nu2 * (squared_errors - sigma2) + sigma2 * (scores - nu2)) / (
        2 * scale
    )

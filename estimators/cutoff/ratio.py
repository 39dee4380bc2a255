"""The ratio of two jumps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.bias import NO_BIAS, Bias
from rdx.estimators.core.contrast import Vce
from rdx.estimators.core.estimate import Scalar, is_exact, linear, stack
from rdx.estimators.core.intervals import WEAK_F, Interval, critical_value
from rdx.estimators.cutoff.bias import constants
from rdx.estimators.cutoff.fit import LocalFit, Width
from rdx.estimators.cutoff.kernels import TRIANGULAR, Kernel
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.errors import EstimationError

STRONG = math.sqrt(WEAK_F)
"""A denominator is strong from this many standard errors."""
NO_FIRST_STAGE = (
    "{treatment} does not change at the cutoff, so its effect cannot be estimated. "
    "Check `cutoff` and `columns.treatment`."
)


@dataclass(frozen=True)
class Problem:
    """A ratio of two jumps to estimate: in `outcome` over `treatment`."""

    sample: Sample
    outcome: Floats
    treatment: Floats | None
    """None when the denominator is exactly 1."""
    units: int


@dataclass(frozen=True)
class Smoother:
    """The choices that every local fit of an analysis shares."""

    kernel: Kernel = TRIANGULAR
    vce: Vce = "cr3"
    degree: int = 1
    derivative: int = 0

    def fit(self, sample: Sample, h: Width, like: LocalFit | None = None) -> LocalFit:
        """The local polynomial fit of `sample` within `h`, which may be those of `like`."""
        shared = like and like.sample is sample and (like.h, like.kernel) == (h, self.kernel)
        kernel, vce, degree = self.kernel, self.vce, self.degree
        return LocalFit(
            sample,
            h,
            kernel=kernel,
            vce=vce,
            degree=degree,
            derivative=self.derivative,
            like=like if shared else None,
        )

    def higher(self) -> "Smoother":
        """The smoother with one more degree, which removes this one's leading bias."""
        return replace(self, degree=self.degree + 1)


@dataclass(frozen=True)
class Ratio:
    """The jumps in outcome and treatment from one local fit."""

    fit: LocalFit
    outcome: Scalar
    treatment: Scalar
    bias: Bias = NO_BIAS
    """The effect's, once a `BiasModel` has attached it."""
    recentred: bool = False
    """Whether `interval` allows for the skew of a ratio."""

    @property
    def jumps(self) -> tuple[Scalar, Scalar]:
        """The outcome's and the treatment's."""
        return self.outcome, self.treatment

    @cached_property
    def effect(self) -> Scalar:
        """tau = jump_G / jump_H, with influences (U_G - tau U_H) / jump_H."""
        if self.treatment.value == 0:
            raise EstimationError(NO_FIRST_STAGE)
        return self.outcome.over(self.treatment).with_bias(self.bias)

    def interval(self, level: float) -> Interval:
        """The effect's."""
        return _moved(self.effect, self._skew(level), level)

    def interval_of(self, like: Scalar, level: float) -> Interval:
        """That of another estimate with the effect's bias and skew, each in standard errors."""
        effect = self.effect
        scale = like.std_error / effect.std_error if effect.std_error > 0 else 0.0
        like = like.with_relative_bias(effect.relative_bias)
        return _moved(like, self._skew(level) * scale, level)

    def _skew(self, level: float) -> float:
        """If `recentred`, how far the Anderson-Rubin set lies from the effect, to first order.

        That is z^2 times the effect's covariance with the log of the denominator.
        """
        if not self.recentred or math.isinf(self.strength):
            return 0.0
        z = critical_value(level)
        covariance = stack(self.effect, self.treatment).covariance[0, 1] / self.treatment.value
        damping = min(1, self.strength / (constants.CONSTANTS.least_strength * z))
        return -(z**2) * float(covariance) * damping

    def anderson_rubin(self, level: float) -> Interval:
        """The effect's confidence set, however weak the jump in treatment."""
        return self.outcome.ratio_set(self.treatment, level, self.effect)

    def charged(self, cost: float) -> "Ratio":
        """The ratio whose effect is net of a cost for each treatment."""
        return replace(self, outcome=self.outcome.less(self.treatment, cost))

    def corrected(self, better: "Ratio") -> Scalar:
        """The effect with the jumps of a less biased fit, to first order."""
        excess, bottom = better.outcome.less(better.treatment, self.effect.value), self.treatment
        return linear(self.effect.value + excess.value / bottom.value, (1 / bottom.value, excess))

    @property
    def strength(self) -> float:
        """The denominator in standard errors; infinite where it is known exactly."""
        size, error = abs(self.treatment.value), self.treatment.std_error
        return math.inf if is_exact(size, error) else size / error


def _moved(estimate: Scalar, shift: float, level: float) -> Interval:
    moved = replace(estimate, value=estimate.value + shift) if shift else estimate
    return replace(moved.interval(level), estimate=estimate.value)


Jumps = Callable[[Problem, LocalFit], Ratio]


def direct_jumps(problem: Problem, fit: LocalFit) -> Ratio:
    """The problem's two jumps, with no assumption about how effects carry over."""
    if problem.treatment is not None:
        outcome, treatment = fit.jumps([problem.outcome, problem.treatment])
        return Ratio(fit, outcome, treatment)
    outcome = fit.jump(problem.outcome)
    return Ratio(fit, outcome, replace(outcome, value=1.0, influence=0 * outcome.influence))


def require_first_stage(problem: Problem, ratio: Ratio) -> None:
    """A treatment that is constant, or linear, in the window has a jump of rounding size."""
    if problem.treatment is None:
        return
    rounding = 1e-12 * ratio.fit.reach(problem.treatment)
    if max(abs(ratio.treatment.value), ratio.treatment.std_error) <= rounding:
        raise EstimationError(NO_FIRST_STAGE)


def difference(other: Scalar, main: Scalar) -> Interval:
    """Another estimate of an effect less the main one; 0 if they differ by rounding alone.

    It ignores their biases, since a gap in bias is what such a comparison looks for.
    """
    gap = other.less(main).with_bias(NO_BIAS)
    same = abs(gap.value) <= 1e-9 * (main.std_error + abs(main.value))
    return replace(gap, value=0.0 if same else gap.value).interval()

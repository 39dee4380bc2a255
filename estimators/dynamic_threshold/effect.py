"""The ratio of two jumps, and its four intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdx.estimators.dynamic_threshold.problem import Problem
from rdx.estimators.intervals import SMOOTHING_BIAS, Interval, anderson_rubin, normal_interval
from rdx.estimators.kernels import TRIANGULAR, Kernel
from rdx.estimators.local import Jump, LocalFit, Sample, Vce

INTERVALS = ("bias_aware", "conventional", "robust", "anderson_rubin")

# A denominator this many standard errors from 0 is a first-stage F of 10.
STRONG = math.sqrt(10)


@dataclass(frozen=True)
class Smoother:
    """The choices that every local fit of an analysis shares."""

    kernel: Kernel = TRIANGULAR
    vce: Vce = "cr3"

    def fit(
        self, sample: Sample, h: float | tuple[float, float], degree: int = 1, derivative: int = 0
    ) -> LocalFit:
        """The local polynomial fit of `sample` within `h`."""
        return LocalFit(
            sample, h, kernel=self.kernel, vce=self.vce, degree=degree, derivative=derivative
        )


@dataclass(frozen=True)
class Ratio:
    """The jumps in outcome and treatment from one local fit."""

    fit: LocalFit
    outcome: Jump
    treatment: Jump

    @cached_property
    def effect(self) -> Jump:
        """tau = jump_G / jump_H, with contributions (U_G - tau U_H) / jump_H."""
        return self.outcome.over(self.treatment)

    def charged(self, cost: float) -> "Ratio":
        """The ratio whose effect is net of a cost for each treatment."""
        return Ratio(self.fit, self.outcome.less(cost, self.treatment), self.treatment)

    @property
    def strength(self) -> float:
        """The denominator in standard errors; infinite where it is known exactly."""
        size, error = abs(self.treatment.estimate), self.treatment.std_error
        return size / error if error > 1e-10 * size else math.inf


Jumps = Callable[[Problem, LocalFit], Ratio]


def direct_jumps(problem: Problem, fit: LocalFit) -> Ratio:
    """The problem's two jumps, with no assumption about how effects carry over."""
    outcome = fit.jump(problem.outcome)
    if problem.treatment is None:
        return Ratio(fit, outcome, Jump(1.0, np.zeros(len(outcome.contributions))))
    return Ratio(fit, outcome, fit.jump(problem.treatment))


def wald_interval(jump: Jump, kind: str, level: float) -> Interval:
    """The `bias_aware` or the `conventional` interval of an estimate."""
    bias = SMOOTHING_BIAS if kind == "bias_aware" else 0.0
    return normal_interval(jump.estimate, jump.std_error, level, bias)


def intervals(linear: Ratio, quadratic: Ratio | None, level: float) -> dict[str, Interval]:
    """The intervals by name. `robust` needs the `quadratic` fit of the same window."""
    effect, top, bottom = linear.effect, linear.outcome, linear.treatment
    found = {kind: wald_interval(effect, kind, level) for kind in INTERVALS[:2]}
    if quadratic is not None:
        excess = quadratic.outcome.less(effect.estimate, quadratic.treatment)
        found["robust"] = normal_interval(
            effect.estimate + excess.estimate / bottom.estimate,
            excess.std_error / abs(bottom.estimate),
            level,
        )
    covariance = top.std_error**2, float(top.contributions @ bottom.contributions)
    found["anderson_rubin"] = anderson_rubin(
        top.estimate, bottom.estimate, (*covariance, bottom.std_error**2), level, SMOOTHING_BIAS
    )
    return found

"""The ratio of two jumps, and its four intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.dynamic_threshold.problem import Problem
from rdx.estimators.errors import EstimationError
from rdx.estimators.inference.estimate import Scalar, linear
from rdx.estimators.inference.intervals import (
    SMOOTHING_BIAS,
    Interval,
)
from rdx.estimators.kernels import TRIANGULAR, Kernel
from rdx.estimators.local import LocalFit, Sample, Vce

INTERVALS = ("bias_aware", "conventional", "robust", "anderson_rubin")

# A denominator this many standard errors from 0 is a first-stage F of 10.
STRONG = math.sqrt(10)
NO_FIRST_STAGE = (
    "{treatment} does not change at the cutoff, so its effect cannot be estimated. "
    "Check `cutoff` and `columns.treatment`."
)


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
    outcome: Scalar
    treatment: Scalar

    @cached_property
    def effect(self) -> Scalar:
        """tau = jump_G / jump_H, with influences (U_G - tau U_H) / jump_H."""
        if self.treatment.value == 0:
            raise EstimationError(NO_FIRST_STAGE)
        return self.outcome.over(self.treatment)

    def charged(self, cost: float) -> "Ratio":
        """The ratio whose effect is net of a cost for each treatment."""
        return Ratio(self.fit, self.outcome.less(self.treatment, cost), self.treatment)

    @property
    def strength(self) -> float:
        """The denominator in standard errors; infinite where it is known exactly."""
        size, error = abs(self.treatment.value), self.treatment.std_error
        return size / error if error > 1e-10 * size else math.inf


Jumps = Callable[[Problem, LocalFit], Ratio]


def direct_jumps(problem: Problem, fit: LocalFit) -> Ratio:
    """The problem's two jumps, with no assumption about how effects carry over."""
    outcome = fit.jump(problem.outcome)
    if problem.treatment is None:
        return Ratio(fit, outcome, fit.estimate(1.0, np.zeros(len(fit.clusters))))
    return Ratio(fit, outcome, fit.jump(problem.treatment))


def wald_interval(jump: Scalar, kind: str, level: float) -> Interval:
    """The `bias_aware` or the `conventional` interval of an estimate."""
    return jump.interval(level, SMOOTHING_BIAS if kind == "bias_aware" else 0.0)


def intervals(main: Ratio, quadratic: Ratio | None, level: float) -> dict[str, Interval]:
    """The intervals by name. `robust` needs the `quadratic` fit of the same window."""
    effect, top, bottom = main.effect, main.outcome, main.treatment
    found = {kind: wald_interval(effect, kind, level) for kind in INTERVALS[:2]}
    if quadratic is not None:
        excess = quadratic.outcome.less(quadratic.treatment, effect.value)
        corrected = linear(effect.value + excess.value / bottom.value, (1 / bottom.value, excess))
        found["robust"] = corrected.interval(level)
    return {**found, "anderson_rubin": top.ratio_set(bottom, level, SMOOTHING_BIAS)}


def difference(other: Scalar, main: Scalar) -> Interval:
    """Another estimate of an effect less the main one; 0 if they differ by rounding alone."""
    gap = other.less(main)
    same = abs(gap.value) <= 1e-9 * (main.std_error + abs(main.value))
    return replace(gap, value=0.0 if same else gap.value).interval()

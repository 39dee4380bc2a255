"""The ratio of two jumps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.estimate import Scalar, linear
from rdx.estimators.core.intervals import (
    Interval,
)
from rdx.estimators.cutoff.fit import LocalFit, Sample, Vce, Width
from rdx.estimators.cutoff.kernels import TRIANGULAR, Kernel
from rdx.estimators.errors import EstimationError

# A denominator this many standard errors from 0 is a first-stage F of 10.
STRONG = math.sqrt(10)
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

    def fit(self, sample: Sample, h: Width) -> LocalFit:
        """The local polynomial fit of `sample` within `h`."""
        kernel, vce, degree = self.kernel, self.vce, self.degree
        return LocalFit(
            sample, h, kernel=kernel, vce=vce, degree=degree, derivative=self.derivative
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

    @cached_property
    def effect(self) -> Scalar:
        """tau = jump_G / jump_H, with influences (U_G - tau U_H) / jump_H."""
        if self.treatment.value == 0:
            raise EstimationError(NO_FIRST_STAGE)
        return self.outcome.over(self.treatment)

    def charged(self, cost: float) -> "Ratio":
        """The ratio whose effect is net of a cost for each treatment."""
        return Ratio(self.fit, self.outcome.less(self.treatment, cost), self.treatment)

    def corrected(self, better: "Ratio") -> Scalar:
        """The effect with the jumps of a less biased fit, to first order."""
        excess, bottom = better.outcome.less(better.treatment, self.effect.value), self.treatment
        return linear(self.effect.value + excess.value / bottom.value, (1 / bottom.value, excess))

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


def require_first_stage(problem: Problem, ratio: Ratio) -> None:
    """A treatment that is constant, or linear, in the window has a jump of rounding size."""
    if problem.treatment is None:
        return
    fit = ratio.fit
    inside = problem.treatment[fit.rows]
    rounding = 1e-12 * max(inside.max(), -inside.min()) * float(np.abs(fit.row_weights).sum())
    if max(abs(ratio.treatment.value), ratio.treatment.std_error) <= rounding:
        raise EstimationError(NO_FIRST_STAGE)


def difference(other: Scalar, main: Scalar) -> Interval:
    """Another estimate of an effect less the main one; 0 if they differ by rounding alone."""
    gap = other.less(main)
    same = abs(gap.value) <= 1e-9 * (main.std_error + abs(main.value))
    return replace(gap, value=0.0 if same else gap.value).interval()

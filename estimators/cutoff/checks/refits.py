"""Refits that should not move the estimate, and jumps that should not be there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.intervals import Interval
from rdx.estimators.core.lazy import kept
from rdx.estimators.cutoff.bandwidth import Discontinuity
from rdx.estimators.cutoff.checks.balance import JumpTest
from rdx.estimators.cutoff.fit import Width, both
from rdx.estimators.cutoff.ratio import Problem, Ratio, Smoother, difference, require_first_stage
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.errors import EstimationError

# Multiples of the bandwidth, from half to twice it, as papers usually report.
SWEEP = (0.5, 0.75, 1.0, 1.5, 2.0)


@dataclass(frozen=True)
class Refit:
    """Another estimate of the effect, and the test of its difference from the main one."""

    ratio: Ratio
    main: Ratio

    @cached_property
    def difference(self) -> Interval:
        """By blocks it takes a pass over the rows, so it waits until it is asked for."""
        return difference(self.ratio.effect, self.main.effect)


def refit(found: Discontinuity, problem: Problem, factor: float = 1.0) -> Refit | None:
    """The effect in `problem` at `factor` times the bandwidth, or None if it has no estimate."""
    h = found.bandwidth.value
    h = (factor * h[0], factor * h[1]) if isinstance(h, tuple) else factor * h
    try:
        other = found.main
        if factor != 1 or problem is not found.problem:
            other = found.jumps(problem, found.smoother.fit(problem.sample, h))
            require_first_stage(problem, other)
        return Refit(found.bias_model.attached(other), found.main)
    except EstimationError:
        return None


def donut(problem: Problem, h: float) -> tuple[Problem, float]:
    """The problem without a tenth of the window, or at least each side's nearest value."""
    sample = problem.sample
    radius = max(h / 10, *sample.starts)
    return replace(problem, sample=sample.only(sample.distance > radius * (1 + 1e-9))), radius


def placebo(
    problem: Problem, smoother: Smoother, h: Width, *, treated: bool
) -> tuple[float, Interval | None]:
    """A false cutoff at one side's median x, and the outcome's jump there within that side."""
    sample = problem.sample
    cutoff = sample.medians[0] if treated else -sample.medians[1]
    x, h = sample.x - cutoff, both(h)[not treated]
    if h * smoother.kernel.reach > abs(cutoff):  # The window would cross the real cutoff.
        x = kept(np.where(sample.side == treated, x, np.nan))
    test = JumpTest(replace(sample, x=x, side=x >= 0), smoother, h)
    return cutoff, test(problem.outcome)


def rule_agreement(sample: Sample, treatment: Floats) -> float | None:
    """The weighted share of assessed rows whose 0 or 1 treatment is the rule's; else None."""
    rows = np.isfinite(sample.distance) & ~np.isnan(treatment)
    if np.any(rows & (treatment != 0) & (treatment != 1)):
        return None
    weight = rows if sample.sampling.weights is None else rows * sample.sampling.weights
    return float(np.sum(weight * (treatment == sample.side)) / np.sum(weight))

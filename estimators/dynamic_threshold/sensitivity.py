"""Refits that should not move the estimate, and jumps that should not be there."""

from dataclasses import dataclass, replace

import numpy as np

from rdx.estimators.arrays import Floats
from rdx.estimators.balance import JumpTest
from rdx.estimators.dynamic_threshold.effect import Jumps, Ratio, Smoother, difference
from rdx.estimators.dynamic_threshold.problem import Panel, Problem
from rdx.estimators.errors import EstimationError
from rdx.estimators.inference.estimate import Scalar
from rdx.estimators.inference.intervals import Interval
from rdx.estimators.local import Sample

SWEEP = (0.5, 0.75, 1.0, 1.5, 2.0)


@dataclass(frozen=True)
class Refit:
    """Another estimate of the effect, and the test of its difference from the main one."""

    effect: Scalar
    rows: int
    difference: Interval


def refit(
    main: Ratio, problem: Problem, jumps: Jumps, smoother: Smoother, h: float
) -> Refit | None:
    """The effect in `problem` at `h` against `main`, or None if it cannot be estimated there."""
    try:
        other = jumps(problem, smoother.fit(problem.sample, h))
        return Refit(other.effect, len(other.fit.rows), difference(other.effect, main.effect))
    except EstimationError:
        return None


def donut(problem: Problem, h: float) -> tuple[Problem, float]:
    """The problem without a tenth of the window, or at least each side's nearest value."""
    sample = problem.sample
    nearest = max(np.nanmin(sample.distance[rows]) for rows in (sample.side, ~sample.side))
    radius = max(h / 10, float(nearest))
    return replace(problem, sample=sample.only(sample.distance > radius * (1 + 1e-9))), radius


def placebo(
    problem: Problem, smoother: Smoother, h: float, *, treated: bool
) -> tuple[float, Interval | None]:
    """A false cutoff at one side's median x, and the outcome's jump there within that side."""
    sample = problem.sample
    rows = (sample.side == treated) & np.isfinite(sample.distance)
    distance = sample.distance[rows]
    middle = float(np.partition(distance, len(distance) // 2)[len(distance) // 2])
    cutoff = middle if treated else -middle
    x = np.where(rows, sample.x - cutoff, np.nan)
    test = JumpTest(replace(sample, x=x, side=x >= 0), h, smoother.kernel, smoother.vce)
    return cutoff, test(problem.outcome)


def previous_outcome(panel: Panel) -> Floats:
    """The outcome in the unit's previous row, net of its period's mean; NaN in its first."""
    values = panel.layout.previous(panel.deviation)
    values[panel.layout.first] = np.nan
    return values


def lost_next_period(panel: Panel) -> Floats:
    """1 if the unit has no outcome in the panel's next period, else 0; NaN in the last period."""
    layout = panel.layout
    followed = layout.continues & (np.diff(layout.period, append=0) == 1)
    followed &= ~np.isnan(np.roll(panel.data.outcome, -1))
    return np.where(layout.period == len(layout.times) - 1, np.nan, ~followed)


def rule_agreement(sample: Sample, treatment: Floats) -> float | None:
    """The weighted share of assessed rows whose 0 or 1 treatment is the rule's; else None."""
    rows = np.isfinite(sample.distance) & ~np.isnan(treatment)
    given = treatment[rows]
    if np.any((given != 0) & (given != 1)):
        return None
    weight = None if sample.weight is None else sample.weight[rows]
    return float(np.average(given == sample.side[rows], weights=weight))

"""From data to the regression of forward sums whose two jumps give the effect."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.core.arrays import Floats, lookup
from rdx.estimators.cutoff.ratio import Problem
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.dynamic_threshold.panel import Layout, powers
from rdx.estimators.dynamic_threshold.series import (
    Series,
    outcome_series,
    period_mean,
    treatment_series,
)


@dataclass(frozen=True)
class Observations:
    """A design's rows. `sample.x` is positive on the treated side and NaN if not assessed."""

    sample: Sample
    """Its weights are the user's, and its adjusters the user's covariates."""
    outcome: Floats
    treatment: Floats | None
    """None in a sharp design, where the side of the cutoff is the treatment."""
    layout: Layout | None
    """None with one period."""


def one_period_problem(data: Observations) -> Problem:
    """The ordinary regression discontinuity."""
    return Problem(data.sample, data.outcome, data.treatment, len(data.outcome))


@dataclass(frozen=True)
class Horizon:
    """How the future is counted."""

    discount: float
    window: int | None = None
    """The number of periods summed, for an infinite horizon; None sums to the panel's end."""
    equal_periods: bool = False
    """Give every period's rows the same weight in the regression, not discount^t."""


def default_window(discount: float, periods: int) -> int:
    """The shortest window that leaves out at most 1%, but no more than half of the panel."""
    return max(1, min(math.ceil(math.log(0.01) / math.log(discount) - 1e-9), periods // 2))


def mass_left_out(discount: float, window: int, periods: int) -> tuple[float, float]:
    """The shares of discount weight beyond the window, and beyond the last period regressed."""
    return discount**window, discount ** (periods - window + 1)


class Panel:
    """What all discounts share: the filled series and each unit's history."""

    def __init__(self, data: Observations, layout: Layout, *, zero_fill: bool = False) -> None:
        self.data, self.layout, self.zero_fill = data, layout, zero_fill
        sample = data.sample
        self.assessed = ~np.isnan(sample.x)
        self.outcome: Series = outcome_series(
            layout, data.outcome, self.assessed, sample.sampling.weights, zero_fill=zero_fill
        )
        treatment = sample.side.astype(np.float64) if data.treatment is None else data.treatment
        self.treatment: Series = treatment_series(layout, treatment, self.assessed)
        self.units = len(layout.first)

    @cached_property
    def deviation(self) -> Floats:
        """The outcome net of its period's mean, with NaN where it is blank."""
        outcome, weight = self.data.outcome, self.data.sample.sampling.weights
        if self.outcome.now is self.outcome.later and not self.zero_fill:
            return self.outcome.now  # nothing is missing
        seen = ~np.isnan(outcome)
        mass = seen * (1.0 if weight is None else weight)
        mean = period_mean(self.layout, np.where(seen, outcome, 0.0), mass)
        return outcome - lookup(mean, self.layout.period)

    @cached_property
    def history(self) -> Sequence[Floats]:
        """The previous value and the mean so far of the outcome, of x and of the treatment."""
        treatment = self.treatment.now if self.data.treatment is None else self.data.treatment
        columns: list[Floats] = []
        for values in (self.deviation, self.data.sample.x, treatment):
            blank = np.isnan(values)
            known = np.where(blank, 0.0, values) if blank.any() else values
            columns += [self.layout.previous(known), self.layout.past_mean(known)]
        return columns

    def weighted(self, horizon: Horizon) -> Sample:
        """The rows with their discount weights; those without a full window have none."""
        layout, sample = self.layout, self.data.sample
        weight = powers(1.0 if horizon.equal_periods else horizon.discount, layout.clock)
        if horizon.window is not None:
            weight = weight * (layout.time + horizon.window - 1 <= layout.times[-1])
        if sample.sampling.weights is not None:
            weight = weight * sample.sampling.weights
        # An adjuster's effect on a forward sum grows with the discounted periods left. That is
        # counted to the panel's end: the unit's own end may depend on its treatment.
        left = layout.period_sum(np.ones(len(layout.times)), horizon.discount, horizon.window)
        return replace(
            sample, sampling=replace(sample.sampling, weights=weight), adjuster_scale=left
        )

    def problem(self, horizon: Horizon, *, history: bool) -> Problem:
        """The regression of the forward sums.

        Period means are absorbed by the period effects, so they reach the estimate only through
        the bandwidth. They are left in without `history`, as the authors' rule has them.
        """
        layout, discount, window = self.layout, horizon.discount, horizon.window
        sample = self.weighted(horizon)
        outcome, treatment = (
            layout.forward_sum(series.now, series.later, discount, window)
            for series in (self.outcome, self.treatment)
        )
        if history:
            sample = replace(sample, adjusters=[*sample.adjusters, *self.history])
        else:
            outcome += lookup(
                layout.period_sum(self.outcome.level, discount, window), layout.period
            )
        return Problem(sample, outcome, treatment, self.units)

    @cached_property
    def static_problem(self) -> Problem:
        """The usual RD on this period's outcome, with all periods pooled: equation (20)."""
        treatment = None if self.data.treatment is None else self.treatment.now
        return Problem(self.data.sample, self.outcome.now, treatment, self.units)

    def first_period_problem(self, problem: Problem) -> Problem:
        """The RD on the forward sums from each unit's first row alone: equation (21)."""
        rows, treatment = self.layout.first, problem.treatment
        sample = replace(problem.sample, adjusters=self.data.sample.adjusters)
        sample = replace(sample, sampling=sample.sampling.where_ways_vary(~self.layout.follows))
        if sample.sampling.source:
            return replace(problem, sample=sample.only(~self.layout.follows))
        sample = sample.take(rows)
        treatment = None if treatment is None else treatment[rows]
        return Problem(sample, problem.outcome[rows], treatment, self.units)

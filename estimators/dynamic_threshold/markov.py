"""A shorter interval, for when treatment reaches later periods only through the next state.

The state is the running variable and the covariates. Backwards in time,

    S_t = Y_t + gamma V_(t+1)(state_(t+1)),

where V_(t+1) is the least-squares fit of S_(t+1) on that period's state, and S takes the place of
the forward sum. The jump is a'S. It depends on the fits V too, so the row weights are carried
forwards, b_(t+1) = gamma P_(t+1)' (a_t + b_t) with P the fit's hat matrix, and each unit's
contribution gains the sum of b_t (S_t - V_t). A row that was not assessed has no state, and a
thin period has no reliable fit: there V = S, which assumes nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints, blocks
from rdx.estimators.core.estimate import Scalar, linear
from rdx.estimators.core.intervals import Interval
from rdx.estimators.core.lazy import scattered, source_of, zeros
from rdx.estimators.core.linalg import eigen_whitener
from rdx.estimators.cutoff.fit import LocalFit
from rdx.estimators.cutoff.ratio import Problem, Ratio, difference
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.dynamic_threshold.problem import Horizon, Panel
from rdx.estimators.dynamic_threshold.series import Series

# With fewer, a period's fit is nearly as noisy as the future that it would replace.
_ROWS_PER_COEFFICIENT = 5


@dataclass(frozen=True)
class _Spline:
    """A quadratic spline on one side: no knot under about 400 rows, then growing as n^(1/4)."""

    side: bool
    centre: float
    knots: Floats

    @classmethod
    def of(cls, side: bool, distance: Floats) -> "_Spline":
        count = max(round(len(distance) ** 0.25 / 3) - 1, 0)
        shares = np.arange(1, count + 1) / (count + 1)
        return cls(side, float(distance.mean()), np.quantile(distance, shares) if count else shares)

    def columns(self, distance: Floats, side: Bools) -> list[Floats]:
        indicator = (side == self.side).astype(np.float64)
        centred = indicator * (distance - self.centre)
        hinges = [indicator * np.maximum(distance - knot, 0) ** 2 for knot in self.knots]
        return [indicator, centred, centred**2, *hinges]


class _Period:
    """One period's rows that follow an earlier row, and the fit of those that have a state.

    Of a lazy sample, it holds a few numbers for each of those rows, and none of their basis.
    """

    def __init__(self, sample: Sample, rows: Ints, form: "_Form | None" = None) -> None:
        self.rows, weights = rows, sample.sampling.weights
        self.fitted: Ints = np.flatnonzero(np.isfinite(distance := sample.distance[rows]))
        """Positions in `rows`."""
        stated, distance = rows[self.fitted], distance[self.fitted]
        side = sample.side[stated]
        splines = (
            form[0]
            if form
            else [
                _Spline.of(own, distance[side == own])
                for own in (True, False)
                if np.any(side == own)
            ]
        )
        width = len(sample.adjusters) + sum(3 + len(spline.knots) for spline in splines)
        if len(stated) < _ROWS_PER_COEFFICIENT * max(width, 6):
            self.fitted, stated = self.fitted[:0], stated[:0]
        self.weight = np.ones(len(stated)) if weights is None else weights[stated]

        def design(run: slice) -> Floats:
            curves = (own for spline in splines for own in spline.columns(distance[run], side[run]))
            return np.array([*(adjuster[stated[run]] for adjuster in sample.adjusters), *curves])

        self._runs = blocks(len(stated))
        self._design = design if sample.sampling.source else _remembered(design, self._runs)
        self.form: _Form = form or (splines, eigen_whitener(self._gram(width)))

    def projected(self, values: Floats) -> Floats:
        """B'B times values for the `fitted` rows, where B is orthonormal under `weight`."""
        if len(values) == 0:
            return values
        whitener, sums = self.form[1], sum(self._design(run) @ values[run] for run in self._runs)
        coefficients = whitener @ (whitener.T @ sums)
        return np.concatenate([coefficients @ self._design(run) for run in self._runs])

    def _gram(self, width: int) -> Floats:
        parts = (((own := self._design(run)) * self.weight[run]) @ own.T for run in self._runs)
        return sum(parts, np.zeros((width, width)))


_Form = tuple[list[_Spline], Floats]
"""A period's splines, and the whitener of its columns."""


def _remembered(design: Callable[[slice], Floats], runs: list[slice]) -> Callable[[slice], Floats]:
    kept = {run.start: design(run) for run in runs}
    return lambda run: kept[run.start]


class MarkovValues:
    """Each period's projection on the state, which all discounts share."""

    def __init__(self, panel: Panel) -> None:
        self.panel, self._held, self._forms = panel, list[_Period](), dict[int, _Form]()
        layout = panel.layout
        if source_of(layout.unit):
            return
        later = np.flatnonzero(layout.continues) + 1
        period = layout.period[later]
        order = np.argsort(period.astype(np.min_scalar_type(len(layout.times))), kind="stable")
        groups = np.split(later[order], np.flatnonzero(np.diff(period[order])) + 1)
        self._held = [_Period(panel.data.sample, rows) for rows in groups if len(rows)]

    def periods(self, step: int) -> Iterator[_Period]:
        """Forwards for a `step` of 1, and backwards for -1. Lazy ones are read again each time."""
        layout = self.panel.layout
        yield from self._held[::step]
        for number in range(len(layout.times))[::step] if source_of(layout.unit) else ():
            if len(rows := np.flatnonzero(layout.follows & (layout.period == number))):
                period = _Period(self.panel.data.sample, rows, self._forms.get(number))
                self._forms[number] = period.form
                yield period

    def estimator(self, horizon: Horizon) -> "MarkovEstimator":
        """The estimator at one discount."""
        return MarkovEstimator(self, horizon)


class MarkovEstimator:
    """The regression of S, and jumps whose errors allow for the fitted values in it."""

    def __init__(self, values: MarkovValues, horizon: Horizon) -> None:
        self._periods, panel = values.periods, values.panel
        self._carry = panel.layout.carry(horizon.discount)
        outcome, self._outcome_residual = self._backwards(panel.outcome)
        treatment, self._treatment_residual = self._backwards(panel.treatment)
        self.problem = Problem(panel.weighted(horizon), outcome, treatment, panel.units)

    def jumps(self, problem: Problem, fit: LocalFit) -> Ratio:
        """The two jumps in `fit`, with a contribution for every cluster of the sample."""
        carried, sampling = self._forwards(fit), problem.sample.sampling
        assert problem.treatment is not None

        def jump(values: Floats, residual: Floats) -> Scalar:
            direct = fit.jump(values)
            return linear(
                direct.value, (1, direct), (1, sampling.estimate(0.0, carried * residual))
            )

        return Ratio(
            fit,
            jump(problem.outcome, self._outcome_residual),
            jump(problem.treatment, self._treatment_residual),
        )

    def _backwards(self, series: Series) -> tuple[Floats, Floats]:
        """S as it counts in its own period, and the residuals S - V."""
        future, residual = zeros(self._carry), zeros(self._carry)
        for period in self._periods(-1):
            rows = period.rows
            value = series.later[rows] + future[rows]
            observed = value[period.fitted]
            value[period.fitted] = period.projected(period.weight * observed)
            residual[rows[period.fitted]] = observed - value[period.fitted]
            future[rows - 1] = self._carry[rows - 1] * value
        return series.now + future, residual

    def _forwards(self, fit: LocalFit) -> Floats:
        """The weights b."""
        direct, carried = scattered(self._carry, fit.rows, fit.row_weights, 0.0), zeros(self._carry)
        for period in self._periods(1):
            before = period.rows - 1
            passed = self._carry[before] * (direct[before] + carried[before])
            passed[period.fitted] = period.weight * period.projected(passed[period.fitted])
            carried[period.rows] = passed
        return carried


def hausman(markov: Ratio, direct: Ratio) -> Interval:
    """The Markov estimate less the assumption-free one at the same bandwidth."""
    return difference(markov.effect, direct.effect)

"""A shorter interval, for when treatment reaches later periods only through the next state.

The state is the running variable and the covariates. Backwards in time,

    S_t = Y_t + gamma V_(t+1)(state_(t+1)),

where V_(t+1) is the least-squares fit of S_(t+1) on that period's state, and S takes the place of
the forward sum. The jump is a'S. It depends on the fits V too, so the row weights are carried
forwards, b_(t+1) = gamma P_(t+1)' (a_t + b_t) with P the fit's hat matrix, and each unit's
contribution gains the sum of b_t (S_t - V_t). A row that was not assessed has no state, and a
thin period has no reliable fit: there V = S, which assumes nothing.
"""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.estimate import Estimate, Scalar, linear
from rdx.estimators.core.intervals import Interval
from rdx.estimators.core.linalg import eigen_whitener
from rdx.estimators.cutoff.fit import LocalFit
from rdx.estimators.cutoff.ratio import Problem, Ratio, difference
from rdx.estimators.dynamic_threshold.problem import Horizon, Panel
from rdx.estimators.dynamic_threshold.series import Series

# With fewer, a period's fit is nearly as noisy as the future that it would replace.
_ROWS_PER_COEFFICIENT = 5


@dataclass(frozen=True)
class _Period:
    """One period's rows that follow an earlier row, and the fit of those that have a state."""

    rows: Ints
    fitted: Ints
    """Positions in `rows`."""
    basis: Floats
    """(k, len(fitted)), orthonormal under `weight`."""
    weight: Floats


class MarkovValues:
    """Each period's projection on the state, which all discounts share."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        layout = panel.layout
        later = np.flatnonzero(layout.continues) + 1
        period = layout.period[later]
        order = np.argsort(period.astype(np.min_scalar_type(len(layout.times))), kind="stable")
        groups = np.split(later[order], np.flatnonzero(np.diff(period[order])) + 1)
        self._periods = [self._projection(rows) for rows in groups if len(rows)]

    def estimator(self, horizon: Horizon) -> "MarkovEstimator":
        """The estimator at one discount."""
        return MarkovEstimator(self.panel, self._periods, horizon)

    def _projection(self, rows: Ints) -> _Period:
        sample = self.panel.data.sample
        fitted = np.flatnonzero(np.isfinite(sample.distance[rows]))
        stated = rows[fitted]
        distance, side = sample.distance[stated], sample.side[stated]
        columns = [adjuster[stated] for adjuster in sample.adjusters]
        for chosen in (side, ~side):
            columns += _side_basis(distance, chosen.astype(np.float64))
        weight = (
            np.ones(len(stated))
            if sample.sampling.weights is None
            else sample.sampling.weights[stated]
        )
        if len(stated) < _ROWS_PER_COEFFICIENT * max(len(columns), 6):
            return _Period(rows, fitted[:0], np.empty((0, 0)), weight[:0])
        design = np.array(columns)
        basis = eigen_whitener((design * weight) @ design.T).T @ design
        return _Period(rows, fitted, basis, weight)


def _side_basis(distance: Floats, indicator: Floats) -> list[Floats]:
    """A quadratic spline on one side: no knot under about 400 rows, then growing as n^(1/4)."""
    own = distance[indicator > 0]
    if len(own) == 0:
        return []
    count = round(len(own) ** 0.25 / 3) - 1
    knots = np.quantile(own, np.arange(1, count + 1) / (count + 1)) if count > 0 else []
    centred = indicator * (distance - own.mean())
    hinges = [indicator * np.maximum(distance - knot, 0) ** 2 for knot in knots]
    return [indicator, centred, centred**2, *hinges]


class MarkovEstimator:
    """The regression of S, and jumps whose errors allow for the fitted values in it."""

    def __init__(self, panel: Panel, periods: list[_Period], horizon: Horizon) -> None:
        self._periods = periods
        self._carry = panel.layout.carry(horizon.discount)
        outcome, self._outcome_residual = self._backwards(panel.outcome)
        treatment, self._treatment_residual = self._backwards(panel.treatment)
        self.problem = Problem(panel.weighted(horizon), outcome, treatment, panel.units)

    def jumps(self, problem: Problem, fit: LocalFit) -> Ratio:
        """The two jumps in `fit`, with a contribution for every cluster of the sample."""
        carried, cluster = self._forwards(fit), problem.sample.sampling.cells
        assert cluster is not None and problem.treatment is not None

        def jump(values: Floats, residual: Floats) -> Scalar:
            direct = fit.jump(values)
            extra = group_sums(carried * residual, cluster, problem.sample.cell_count)
            return linear(direct.value, (1, direct), (1, Estimate(0.0, extra)))

        return Ratio(
            fit,
            jump(problem.outcome, self._outcome_residual),
            jump(problem.treatment, self._treatment_residual),
        )

    def _backwards(self, series: Series) -> tuple[Floats, Floats]:
        """S as it counts in its own period, and the residuals S - V."""
        future, residual = np.zeros(len(series.now)), np.zeros(len(series.now))
        for period in reversed(self._periods):
            rows, basis = period.rows, period.basis
            value = series.later[rows] + future[rows]
            observed = value[period.fitted]
            value[period.fitted] = (basis @ (period.weight * observed)) @ basis
            residual[rows[period.fitted]] = observed - value[period.fitted]
            future[rows - 1] = self._carry[rows - 1] * value
        return series.now + future, residual

    def _forwards(self, fit: LocalFit) -> Floats:
        """The weights b."""
        direct, carried = np.zeros(len(self._carry)), np.zeros(len(self._carry))
        direct[fit.rows] = fit.row_weights
        for period in self._periods:
            before, basis = period.rows - 1, period.basis
            passed = self._carry[before] * (direct[before] + carried[before])
            passed[period.fitted] = period.weight * ((basis @ passed[period.fitted]) @ basis)
            carried[period.rows] = passed
        return carried


def hausman(markov: Ratio, direct: Ratio) -> Interval:
    """The Markov estimate less the assumption-free one at the same bandwidth."""
    return difference(markov.effect, direct.effect)

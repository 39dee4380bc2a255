"""Straight lines: 2SLS, LIML and the jackknife estimator.

Write y and a for the outcome and the dose less their regressions on the covariates and fixed
effects, P for the regression on what those leave of the k instruments, and M = I - P. Each line
has an instrument h, and its slope solves sum_i w_i h_i (y_i - slope a_i) = 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.estimate import Estimate, Scalar, Vector
from rdx.estimators.core.intervals import Interval
from rdx.estimators.core.projection import Projection, side_by_side
from rdx.estimators.core.sampling import small_sample_factor
from rdx.estimators.core.sums import weighted
from rdx.estimators.errors import EstimationError
from rdx.estimators.iv_adrf.anderson_rubin import ReducedForm
from rdx.estimators.iv_adrf.sample import Sample

LINES = {"2sls": "two_stage", "jive": "jackknife", "liml": "liml"}
SEVERAL = 5
# The bias of 2SLS is up to sqrt(k / F) standard errors, which matters from a quarter.
_F_PER_INSTRUMENT = 16
# With fewer clusters than this for each moment, a Wald statistic is far from chi-square.
CLUSTERS_PER_MOMENT = 3
# A root grows by half the share, and t's 97.5% quantile by about 1.25 over its degrees.
_DEGREES_PER_SHORTFALL = 0.5 / 1.25


@dataclass(frozen=True)
class Line:
    """A slope of Y on A."""

    slope: Scalar
    f_statistic: float
    """The strength of its first stage."""
    anderson_rubin: Callable[[float], Interval | None]
    """From a level to the set that holds however weak that is; None if it is empty."""


class Lines:
    """The lines of one sample, which are linear in its covariates or in other `controls`."""

    def __init__(self, sample: Sample, controls: Floats | None = None) -> None:
        self.sample, effects, weights = sample, sample.effects, sample.weights
        if controls is None:
            controls = side_by_side(sample.covariates, sample.n)
        self._controls = Projection(controls, effects, weights)
        if judges := sample.judges:
            effects = effects.with_factors(judges) if effects else FixedEffects(judges, weights)
        self._full = Projection(
            side_by_side([controls, *sample.instruments], sample.n), effects, weights
        )
        self.count = self._full.rank - self._controls.rank
        """k."""
        if sample.n <= self._full.rank:
            raise EstimationError(
                f"There are {sample.n:,} rows for {self._full.rank:,} first-stage coefficients. "
                "Use fewer covariates, fixed effects or instruments, or more rows."
            )
        self._y, self._a = map(self._controls.residuals, (sample.outcome, sample.dose))
        self._fitted = self._project(self._a)
        if self._mean(self._fitted, self._fitted) <= 1e-20 * self._mean(self._a, self._a):
            raise EstimationError(
                "{treatment} is exactly uncorrelated with {instruments}, given the covariates, so "
                "no effect can be estimated. Use an instrument that moves the dose."
            )

    @cached_property
    def many(self) -> bool:
        """Whether the instruments are so many for their strength that 2SLS is biased."""
        return self.count >= SEVERAL and self._plain_f < _F_PER_INSTRUMENT * self.count

    @cached_property
    def effective_clusters(self) -> float:
        """G*, from the rows' pull on the slope of 2SLS; infinite without clusters."""
        sample = self.sample
        if sample.sampling.cells is None:
            return math.inf
        loadings, errors = weighted(self._fitted, sample.weights), self._errors(self._fitted)[1]
        return sample.sampling.variance.effective_count_of_rows(
            loadings, errors, sample.sampling.cells
        )

    @property
    def degrees(self) -> float:
        """Those of every standard error: G* - 1, and fewer still if G* is well under G.

        The usual variance is then too small, by a share near 1 / G* - 1 / G. Bell and McCaffrey
        raise it. Lowering the degrees widens a 95% interval as much, and keeps the usual error.
        """
        count = self.effective_clusters
        if math.isinf(degrees := self.sample.sampling.variance.degrees(count)):
            return degrees
        shortfall = 1 / count - 1 / self.sample.n_clusters
        return max(1 / (1 / degrees + _DEGREES_PER_SHORTFALL * shortfall), 1.0)

    @cached_property
    def two_stage(self) -> Line:
        """h = P a, with the robust or clustered errors of Stata and linearmodels.

        Where a robust test of all the instruments would fail, for having too few rows or clusters
        behind each, F is the classical one and the set is that of `jackknife`.
        """
        slope, u = self._errors(self._fitted)
        found = self._estimate(slope, self._fitted * u / self._mean(self._fitted, self._a))
        scarce = self.count >= SEVERAL and self.sample.n_clusters < CLUSTERS_PER_MOMENT * self.count
        if self.sample.judges or scarce:

            def borrowed(level: float) -> Interval | None:
                own = self.jackknife.anderson_rubin(level)
                return own and replace(own, estimate=slope)

            return Line(found, self._plain_f, borrowed)
        reduced = self._reduced_form(slope, u)
        f_statistic = math.inf if math.isinf(self._plain_f) else reduced.f_statistic
        return Line(found, f_statistic, reduced.confidence_set)

    @property
    def default(self) -> str:
        """The name of the line that suits this many instruments."""
        return "jive" if self.many else "2sls"

    def named(self, name: str) -> Line:
        """One of `LINES`."""
        line: Line = getattr(self, LINES[name])
        return line

    @cached_property
    def liml(self) -> Line:
        """h = (P - r M) a, where r is the least value of u'Pu / u'Mu over slopes.

        The influence uses a less its regression on u. That gives Bekker's (1994) variance, which
        holds for many instruments, and the usual robust one for few.
        """
        both = np.column_stack([self._y / (self._y.std() or 1.0), self._a / self._a.std()])
        fitted, ratio = self._project(both), 0.0
        total = self.sample.cross(both, both)
        if self.count > 1 and np.linalg.det(total) > 1e-12:
            least = eigh(self.sample.cross(fitted, fitted), total, eigvals_only=True)[0]
            ratio = float(least / max(1 - least, 1e-12))
        h = self._fitted - ratio * (self._a - self._fitted)
        slope, u = self._errors(h)
        strength, of_u = self._mean(h, self._a), self._project(u)
        h -= (of_u - ratio * (u - of_u)) * self._mean(self._a, u) / (self._mean(u, u) or 1.0)
        return replace(self.two_stage, slope=self._estimate(slope, h * u / strength))

    @cached_property
    def jackknife(self) -> Line:
        """h = `left_out`, G a. Row i's influence is h_i u_i + (G u)_i (M a)_i.

        The second term is its effect on the others' instruments, so the variance holds for many
        instruments and for effects that differ between them (Evdokimov and Kolesar 2018), and
        errs on the large side. A cluster that holds an instrument has that term already. F is the
        squared t-ratio of h'a, and the set is that of Mikusheva and Sun (2022).
        """
        h = self._controls.residuals(self.left_out)
        strength = self._mean(h, self._a)
        if abs(strength) <= 1e-12 * self._mean(self._a, self._a):
            raise EstimationError(
                "Without its own row, {instruments} says nothing of {treatment}, as when each "
                "level has one row. Use an instrument whose levels have several."
            )
        top, bottom = h * self._y, h * self._a
        if self.sample.sampling.cells is None or self._clusters_left_out is not None:
            unexplained = self._a - self._fitted
            top += unexplained * self._leave_out(self._y)
            bottom += unexplained * self.left_out
        numerator = self._estimate(self._mean(h, self._y), top)
        denominator = self._estimate(strength, bottom)
        t_ratio = max(strength, 0.0) / max(denominator.std_error, 1e-150)
        return Line(
            numerator.over(denominator),
            t_ratio**2,
            lambda level: numerator.ratio_set(denominator, level),
        )

    @cached_property
    def left_out(self) -> Floats:
        """What the instruments add to each row's fitted dose, when fitted without that row."""
        return self._leave_out(self._a)

    @cached_property
    def _clusters_left_out(self) -> Ints | None:
        """The clusters, unless they hold the instruments, as in clustering by judge."""
        for way in self.sample.ways:
            own = self._own_part(self._fitted, way)
            if self._mean(own, self._fitted) > 0.4 * self._mean(self._fitted, self._fitted):
                return None
        return next(iter(self.sample.ways), None)

    def _leave_out(self, values: Floats) -> Floats:
        """Kolesar's (2013) UJIVE for rows; for clusters, P without their blocks."""
        fitted = self._project(values)
        if (clusters := self._clusters_left_out) is not None:
            return fitted - self._own_part(values, clusters)
        without, within = 1 - self._controls.leverage, 1 - self._full.leverage
        known = within > 1e-8
        without, within = np.where(known, without, np.inf), np.where(known, within, np.inf)
        return np.asarray(values / without - (values - fitted) / within)

    def _own_part(self, values: Floats, clusters: Ints) -> Floats:
        return self._full.own_part(values, clusters) - self._controls.own_part(values, clusters)

    @cached_property
    def _plain_f(self) -> float:
        left = self._a - self._fitted
        if self._mean(left, left) < 1e-14 * self._mean(self._a, self._a):
            return math.inf
        ratio = self._mean(self._fitted, self._fitted) / self._mean(left, left)
        return ratio * (self.sample.n - self._full.rank) / self.count

    @cached_property
    def _instruments(self) -> Floats:
        """Their orthonormal columns, if none is in `judges`."""
        return self._full.basis[:, self._controls.basis.shape[1] :]

    def _project(self, values: Floats) -> Floats:
        if self.sample.judges:
            return values - self._full.residuals(values)
        return np.asarray(self._instruments @ self.sample.cross(self._instruments, values))

    def _reduced_form(self, slope: float, u: Floats) -> ReducedForm:
        sample, z, scale = self.sample, self._instruments, u.std() or 1.0
        both = np.column_stack([u / scale, self._a / self._a.std()])
        effects = sample.cross(z, both)
        both -= z @ effects

        def products(rows: Ints) -> Floats:
            return np.reshape(both[rows, :, None] * z[rows, None, :], (len(rows), -1))

        # One instrument's columns fit in memory, and summing them whole spares a sort by cluster.
        scores = self._mean_of(both * z) if self.count == 1 else sample.mean(products)
        covariance = scores.covariance * sample.small_sample(self._full.basis.shape[1] + 1)
        return ReducedForm(slope, effects.T, covariance, scale / self._a.std(), self.degrees)

    def _errors(self, h: Floats) -> tuple[float, Floats]:
        slope = self._mean(h, self._y) / self._mean(h, self._a)
        return slope, self._y - slope * self._a

    def _mean(self, first: Floats, second: Floats) -> float:
        return float(self.sample.cross(first, second))

    def _mean_of(self, scores: Floats) -> Vector:
        """`Sample.mean` of an (n, k) array, with each row's or cluster's influence."""
        sample, count, mean = self.sample, self.sample.n_clusters, self.sample.average(scores)
        influence = weighted(scores - mean, sample.weights)
        if sample.sampling.cells is not None:
            influence = group_sums(influence, sample.sampling.cells)
        influence *= math.sqrt(small_sample_factor(count)) / sample.n
        return Estimate(mean, influence.T, None, sample.sampling.variance, self.degrees)

    def _estimate(self, value: float, scores: Floats) -> Scalar:
        """The estimate whose error is the weighted mean of the centred `scores`."""
        factor = self.sample.small_sample(self._controls.basis.shape[1] + 2)
        return self._mean_of(scores[:, None]).combined(np.array([math.sqrt(factor)]), value)

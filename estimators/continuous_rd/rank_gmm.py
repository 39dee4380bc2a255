"""Estimating the curve: at every rank, eta must have the same mean on both sides of the cutoff."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.continuous_rd.model import Basis, CurveFit, Misfit, Shape, Spread
from rdx.estimators.continuous_rd.moments import (
    covariate_slopes,
    net_of_covariates,
    polynomial_count,
)
from rdx.estimators.continuous_rd.ranks import CACHE_ROWS, rearranged_quantiles, sorted_with_order
from rdx.estimators.continuous_rd.spread import SpreadFit
from rdx.estimators.continuous_rd.window import Window
from rdx.estimators.core.arrays import Floats, blocks
from rdx.estimators.core.estimate import Vector
from rdx.estimators.core.intervals import SMOOTHING_BIAS
from rdx.estimators.core.wald import WaldTest, wald
from rdx.estimators.errors import EstimationError


@dataclass(frozen=True)
class RankFit:
    """A fit of the model by its rank moments."""

    window: Window
    basis: Basis
    coefficients: Floats
    spread: Spread
    spread_fit: SpreadFit | None
    moments: "_Moments"
    """The level moment and the jumps in eta's mean. Those in its spread are `spread_fit`'s."""
    jacobian: Floats
    """Of all the moments, the spread's last, in the parameters."""
    sensitivity: Floats
    """A, (p, m): an error e in `moments` moves b by -A e."""
    through_delta: Floats
    """(p, 1): how b moves with delta."""
    eta: Floats
    """Each row's unobserved factor, on the scale of the outcome where S is 1."""
    level_errors: list[Floats] | None = None
    """What the covariates' own mean adds to the error of the curve's level, by a local linear and
    by a local quadratic fit."""
    biases: Floats | None = None
    misfit: Misfit | None = None
    """These two are as in `CurveFit`."""

    @cached_property
    def parameters(self) -> Vector:
        """b and, if it is free, delta, with their sandwich covariance."""
        found = self._with_level(self._errors, 1)
        value = np.append(self.coefficients, self.spread.delta)[: len(found.value)]
        return self.window.estimate(value, found.influence, found.cells)

    @cached_property
    def _errors(self) -> Vector:
        """The parameters' errors that come from the moments."""
        own, of_delta = self._sensitivities
        return self._with_delta(self.moments.estimate(own), of_delta)

    def last_error(self) -> float:
        """The standard error of b's last coefficient."""
        # Only where cells are independent does one coefficient's variance not need the others'.
        if not self.window.sample.sampling.variance.independent:
            return math.sqrt(np.diag(self.parameters.covariance)[self.basis.size - 1])
        own = self.moments.estimate(self.sensitivity[-1:])
        return math.sqrt(self._with_delta(own, self.through_delta[-1:]).covariance[0, 0])

    @cached_property
    def shifts(self) -> Floats:
        """(parameters, 2): their moves per unit of the sum, and the gap, of the sides' outcomes."""
        conditions = self.moments.conditions
        half = conditions.divisor / 2
        return -self._sensitivities[0] @ conditions.values(
            np.array([half, half * self.window.sign])
        )

    @cached_property
    def bias_aware(self) -> CurveFit:
        """The estimates, allowing for smoothing bias."""
        # Satterthwaite's degrees of freedom for a sum of squares of independent normal terms.
        at = self.basis.at(self.window.law.quantiles(np.linspace(0.1, 0.9, 5)))
        influence, second, fourth = self._errors.influence[: self.basis.size], 0.0, 0.0
        at = at / (np.sqrt(np.vecdot(influence, influence)) @ np.abs(at) + 1e-150)
        for run in blocks(influence.shape[1], size=CACHE_ROWS):
            squares = (at.T @ influence[:, run]) ** 2
            second, fourth = second + squares.sum(axis=1), fourth + np.vecdot(squares, squares)
        degrees = float(np.median(3 / np.maximum(fourth / (second**2 + 1e-300), 1e-9)))
        more = SMOOTHING_BIAS, degrees, self.biases, self.misfit
        return CurveFit(self.basis, self.spread, self.parameters, *more)

    @property
    def conventional(self) -> CurveFit:
        """The same, ignoring bias."""
        return replace(self.bias_aware, bias=0.0, biases=None)

    @cached_property
    def robust(self) -> CurveFit:
        """The estimates corrected by local quadratic fits, with the correction's own variance."""
        own, of_delta = self._sensitivities
        [change] = self.moments.corrections(own, [2])
        change = self._with_level(self._with_delta(change, of_delta, corrected=True), 2)
        return self.bias_aware.moved(-change.value, change.influence)

    def as_pilot(self) -> tuple[Vector, Vector]:
        """b's errors, and what local quadratic fits would take from b, with those fits' errors.

        Both rest on residuals with a quadratic trend removed, since in a wide window curvature
        would pass for noise.
        """
        errors, change = self.moments.corrections(self.sensitivity, [1, 2])
        return (
            self._with_delta(errors, self.through_delta),
            self._with_delta(change, self.through_delta, corrected=True),
        )

    @property
    def _sensitivities(self) -> tuple[Floats, Floats]:
        """`sensitivity` and `through_delta`, with a row for delta itself if it is free."""
        if self.spread_fit is None:
            return self.sensitivity, self.through_delta
        return np.pad(self.sensitivity, ((0, 1), (0, 0))), np.vstack([self.through_delta, [1.0]])

    def _with_delta(self, own: Vector, of_delta: Floats, *, corrected: bool = False) -> Vector:
        """Plus these (r, 1) multiples of delta's error, or of its correction."""
        if self.spread_fit is None:
            return own
        one = self.spread_fit.correction if corrected else self.spread_fit.error
        more = replace(one, value=of_delta @ one.value, influence=of_delta * one.influence)
        return self.window.total(own, more)

    def _with_level(self, found: Vector, degree: int) -> Vector:
        """Plus the `level_errors` of a local fit of this degree."""
        if self.level_errors is None:
            return found
        level = self.window.estimate(np.zeros(1), self.level_errors[degree - 1])
        level = level.mapped(np.eye(len(found.value), 1))
        return self.window.total(level, replace(found, influence=found.influence.copy()))

    def net_outcome(self) -> Floats:
        """The outcome less the curve, for every row of the sample."""
        sample, basis, coefficients = self.window.sample, self.basis, self.coefficients
        dose, outcome = sample.dose, sample.outcome
        return sample.sampling.column(
            len(dose), lambda rows: outcome[rows] - coefficients @ basis.at(dose[rows])
        )

    def factor_quantiles(self, shares: Floats) -> Floats:
        """The quantiles of eta at the cutoff, from both sides together."""
        eta, order = sorted_with_order(self.eta)
        return rearranged_quantiles(eta, self.window.intercept_weights().take(order) / 2, shares)

    def test(self) -> WaldTest | None:
        """The test that the moments left over after fitting are zero, if there are any."""
        count, parameters = self.jacobian.shape
        if count <= parameters:
            return None
        parts = [self.moments.estimate(np.eye(size := self.sensitivity.shape[1]))]
        parts += [] if self.spread_fit is None else [self.spread_fit.moments]
        sizes = [np.sqrt(np.vecdot(part.influence, part.influence)) for part in parts]
        scale = 1 / (np.concatenate(sizes) + 1e-150)
        jacobian = self.jacobian * scale[:, None]
        jacobian /= np.linalg.norm(jacobian, axis=0)
        mix = np.linalg.svd(jacobian)[0][:, parameters:].T * scale
        left = parts[0].mapped(mix[:, :size])
        for part in parts[1:]:
            left = self.window.total(left, part.mapped(mix[:, size:]))
        return wald(left.value, left.covariance, left.clusters)


def require_shape(window: Window, shape: Shape) -> Basis:
    """The basis, unless the doses at the cutoff cannot tell its columns apart."""
    basis = Basis.of(shape, window.law)
    if np.ptp(window.z_at_cutoff) < 1e-6:
        raise EstimationError(
            "{running} fixes {treatment}, which does not jump at the cutoff, so the effects of the "
            "two cannot be told apart. Check `cutoff` and `columns.treatment`."
        )
    if polynomial_count(window, basis.size) == 1 and (basis.size > 2 or shape.interaction):
        raise EstimationError(
            "On one side of the cutoff nearly everyone gets the same {treatment}, so units "
            "cannot be matched by rank, and only the Wald ratio can be estimated. Set "
            "`method: {degree: 1, interaction: false}` for that."
        )
    return basis


def fit_curve(window: Window, shape: Shape, spread: SpreadFit | None = None) -> RankFit:
    """b by least squares on the moments of eta = (Y - B'b) / S, which are linear in b.

    They are the sum of l eta over both sides, and the jumps of l phi eta. Y and B are detrended
    in x before dividing by S.
    """
    basis, dose = require_shape(window, shape), window.dose
    model = Spread() if spread is None else spread.spread
    inverse, inverse_slope = model.divisor(dose)
    mean = float(window.k @ inverse)
    conditions = _Conditions(window, inverse / mean, polynomial_count(window, basis.size))
    columns = window.detrended(np.vstack([window.y, basis.at(dose)]))
    linear = conditions.values(columns * conditions.divisor)
    _require_rank(linear[:, 1:], np.vecdot(columns[1:] * window.k, columns[1:]))
    solver = np.asarray(np.linalg.pinv(linear[:, 1:]), dtype=np.float64)
    coefficients = solver @ linear[:, 0]
    combination = np.concatenate([[1.0], -coefficients])
    residual = combination @ columns
    part = conditions.covariates_part(residual)
    net = residual if part is None else residual - part
    jacobian, through_delta = -linear[:, 1:], np.zeros((basis.size, 1))
    if spread is not None:
        # delta comes from the spread moments alone. Its error reaches b through these moments'
        # derivative in it.
        of_delta = conditions.values((net * inverse_slope / mean)[None])
        blank = np.zeros((len(spread.jacobian), basis.size))
        jacobian = np.block([[jacobian, of_delta], [blank, spread.jacobian]])
        through_delta = solver @ of_delta
    coefficients[0] += window.outcome_mean
    level_errors = None
    if part is not None:
        coefficients[0] += part @ window.intercept_weights() / 2
        level_errors = [window.errors(part[None] / 2, degree) for degree in (1, 2)]
    return RankFit(
        window,
        basis,
        coefficients,
        model,
        spread,
        _Moments(conditions, net),
        jacobian,
        sensitivity=-solver,
        through_delta=through_delta,
        eta=residual * inverse,
        level_errors=level_errors,
    )


class _Conditions:
    """The level and jump moments of values that are already divided by S.

    A covariate c may shift eta, or shift Y and so enter as c / S; the adjusters c and
    c (1 / S - 1) cover both. The level moment keeps a shift in eta. A shift in Y, as from fixed
    effects, moves the whole curve alike, so it stays out of the moments and is added afterwards.
    """

    def __init__(self, window: Window, divisor: Floats, count: int) -> None:
        self.window, self.divisor, self.count = window, divisor, count

    @property
    def adjusters(self) -> Floats:
        """c, and c (1 / S - 1) if S varies."""
        plain = self.window.covariates
        if len(plain) == 0 or np.ptp(self.divisor) == 0:
            return plain
        return np.vstack([plain, plain * (self.divisor - 1)])

    def values(self, columns: Floats) -> Floats:
        """(1 + count, m): the moments of each of the m columns."""
        return self.sums(*self.adjusted(columns))

    def sums(self, level: Floats, net: Floats) -> Floats:
        """`values`, of columns that are `adjusted` already."""
        jumps = self.window.ranks.jumps(net, self.count)
        return np.vstack([level @ self.window.intercept_weights(), jumps])

    def covariates_part(self, residual: Floats) -> Floats | None:
        """The shift in Y, with mean 0, that covariates and fixed effects give each row."""
        window = self.window
        if window.effects is None and len(window.covariates) == 0:
            return None
        divided = residual[None] * self.divisor
        return np.asarray((divided - self.adjusted(divided)[0])[0] / self.divisor)

    def adjusted(self, columns: Floats) -> tuple[Floats, Floats]:
        """The columns for the level moment, and those for the jumps."""
        window = self.window
        if window.effects is not None:
            return (net := net_of_covariates(window, columns)), net
        if (plain := len(window.covariates)) == 0:
            return columns, columns
        slopes = covariate_slopes(window, adjusters := self.adjusters, columns)
        level = columns - slopes[:, -plain:] @ (window.covariates * self.divisor)
        return level, columns - slopes @ adjusters


class _Moments:
    """The moments of Y - B'b. Errors are costly, so each use names its combinations, (r, m)."""

    def __init__(self, conditions: _Conditions, residual: Floats) -> None:
        self.conditions, self._residual, window = conditions, residual, conditions.window
        # Fitting the adjusters shrinks the residuals.
        fitted = (len(conditions.adjusters) + window.absorbed_rank) * float(window.k @ window.k)
        self._factor = (1 - min(fitted, 0.5)) ** -0.5

    def estimate(self, mix: Floats) -> Vector:
        """The combinations, with their errors."""
        window = self.conditions.window
        errors = window.errors(self._influence(mix, *self._linear))
        return window.estimate(mix @ self._value, errors)

    def corrections(self, mix: Floats, degrees: list[int]) -> list[Vector]:
        """What local quadratic fits in x would add, with the errors of fits of each degree."""
        conditions, window = self.conditions, self.conditions.window
        quadratic = self._adjusted(window.detrended(self._residual, 2))
        influence = self._influence(mix, *quadratic)
        change = influence @ (window.intercept_weights(2) - window.intercept_weights(1))
        gap = conditions.sums(*quadratic)[:, 0] - self._value
        value = change / self._factor + mix @ gap
        return [window.estimate(value, window.errors(influence, degree)) for degree in degrees]

    @cached_property
    def _linear(self) -> tuple[Floats, Floats]:
        return self._adjusted(self._residual)

    @cached_property
    def _value(self) -> Floats:
        return self.conditions.sums(*self._linear)[:, 0]

    def _adjusted(self, residual: Floats) -> tuple[Floats, Floats]:
        return self.conditions.adjusted(residual[None] * self.conditions.divisor)

    def _influence(self, mix: Floats, level: Floats, net: Floats) -> Floats:
        window, mix = self.conditions.window, self._factor * mix
        influence = window.ranks.influence(net[0] - window.k @ net[0], mix[:, 1:])
        for row, share in zip(influence, mix[:, 0], strict=True):
            row += share * level[0]
        return influence


def _require_rank(jacobian: Floats, mean_squares: Floats) -> None:
    if np.linalg.svd(jacobian / np.sqrt(mean_squares + 1e-20), compute_uv=False)[-1] < 1e-9:
        raise EstimationError(
            "The distribution of {treatment} does not change at the cutoff in enough ways to fit "
            "this curve. Check `cutoff`, or lower `method.degree` or `method.knots`."
        )

"""Estimating the curve: at every rank, eta must have the same mean on both sides of the cutoff."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.continuous_rd.model import Basis, CurveFit, Misfit, Shape, Spread
from rdx.estimators.continuous_rd.moments import (
    Moments,
    covariate_slopes,
    net_of_covariates,
    polynomial_count,
)
from rdx.estimators.continuous_rd.ranks import rearranged_quantiles
from rdx.estimators.continuous_rd.spread import SpreadFit
from rdx.estimators.continuous_rd.window import Window
from rdx.estimators.core.arrays import Floats, Ints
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
    moments: Moments
    """The level moment, the jumps in eta's mean, and with the interaction those in its spread."""
    sensitivity: Floats
    """A, (parameters, m): an error e in the moments moves the estimates by -A e."""
    eta: Floats
    """Each row's unobserved factor, on the scale of the outcome where S is 1."""
    shifts: Floats
    """(parameters, 2): their moves per unit of the sum, and the gap, of the sides' outcomes."""
    level_errors: Floats | None = None
    """(2, units): what the covariates' own mean adds to the curve's level, by a local linear and
    by a local quadratic fit."""
    biases: Floats | None = None
    misfit: Misfit | None = None
    """These two are as in `CurveFit`."""

    @cached_property
    def bias_aware(self) -> CurveFit:
        """The estimates with their sandwich covariance, allowing for smoothing bias."""
        errors = self.sensitivity @ self.moments.errors
        # Satterthwaite's degrees of freedom for a sum of squares of independent normal terms.
        at = self.basis.at(self.window.law.quantiles(np.linspace(0.1, 0.9, 5)))
        squares = (at.T @ errors[: self.basis.size]) ** 2
        squares /= squares.sum(axis=1, keepdims=True) + 1e-300
        degrees = float(np.median(3 / np.maximum(np.einsum("ig,ig->i", squares, squares), 1e-9)))
        errors[0] += 0 if self.level_errors is None else self.level_errors[0]
        value = np.append(self.coefficients, self.spread.delta)[: len(errors)]
        parameters = self.window.estimate(value, errors, self.moments.units)
        return CurveFit(
            self.basis, self.spread, parameters, SMOOTHING_BIAS, degrees, self.biases, self.misfit
        )

    @property
    def conventional(self) -> CurveFit:
        """The same, ignoring bias."""
        return replace(self.bias_aware, bias=0.0, biases=None)

    @cached_property
    def robust(self) -> CurveFit:
        """The estimates corrected by local quadratic fits, with the correction's own variance."""
        errors = self.sensitivity @ self.moments.quadratic_errors
        errors[0] += 0 if self.level_errors is None else self.level_errors[1]
        step = -self.sensitivity @ self.moments.quadratic_change
        return self.bias_aware.moved(step, errors)

    def factor_quantiles(self, shares: Floats) -> Floats:
        """The quantiles of eta at the cutoff, from both sides together."""
        order = np.argsort(self.eta)
        weights = self.window.intercept_weights()[order] / 2
        return rearranged_quantiles(self.eta[order], weights, shares)

    def test(self) -> WaldTest | None:
        """The test that the moments left over after fitting are zero, if there are any."""
        moments, parameters = self.moments, len(self.sensitivity)
        degrees = len(moments.value) - parameters
        if degrees < 1:
            return None
        scale = 1 / (np.linalg.norm(moments.errors, axis=1) + 1e-150)
        jacobian = moments.jacobian * scale[:, None]
        jacobian /= np.linalg.norm(jacobian, axis=0)
        spare = np.linalg.svd(jacobian)[0][:, parameters:].T * scale
        left = self.window.estimate(spare @ moments.value, spare @ moments.errors, moments.units)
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


def fit_curve(
    window: Window, shape: Shape, spread: SpreadFit | None = None, *, pilot: bool = False
) -> RankFit:
    """b by least squares on the moments of eta = (Y - B'b) / S, which are linear in b.

    They are the sum of l eta over both sides, and the jumps of l phi eta. Y and B are detrended
    in x before dividing by S. A `pilot` takes its errors from residuals with a quadratic trend
    removed, since in a wide window curvature would pass for noise.
    """
    basis, dose = require_shape(window, shape), window.sample.dose[window.rows]
    model = Spread() if spread is None else spread.spread
    inverse, inverse_slope = model.divisor(dose)
    mean = float(window.k @ inverse)
    conditions = _Conditions(window, inverse / mean, polynomial_count(window, basis.size))
    columns = window.detrended(np.vstack([window.y, basis.at(dose)]))
    linear = conditions.values(columns * conditions.divisor)
    _require_rank(linear[:, 1:], columns[1:] ** 2 @ window.k)
    solver = np.asarray(np.linalg.pinv(linear[:, 1:]), dtype=np.float64)
    coefficients = solver @ linear[:, 0]
    combination = np.concatenate([[1.0], -coefficients])
    residual = combination @ columns
    part = conditions.covariates_part(residual)
    net = residual if part is None else residual - part
    moments = conditions.moments(net, window.detrended(net, 2), pilot=pilot)
    moments, sensitivity = replace(moments, jacobian=-linear[:, 1:]), -solver
    if spread is not None:
        of_delta = conditions.values((net * inverse_slope / mean)[None])
        moments, sensitivity = _joined(moments, sensitivity, of_delta, spread)
    coefficients[0] += window.outcome_mean
    shifts = solver @ conditions.values(
        np.array([np.ones(len(dose)), window.sign]) * conditions.divisor / 2
    )
    shifts = np.pad(shifts, ((0, len(sensitivity) - len(shifts)), (0, 0)))
    level_errors = None
    if part is not None:
        coefficients[0] += part @ window.intercept_weights() / 2
        errors = [(window.units, window.errors(part[None] / 2, degree)) for degree in (1, 2)]
        level_errors = _stacked(moments.units, *errors)
    eta = residual * inverse
    return RankFit(
        window, basis, coefficients, model, moments, sensitivity, eta, shifts, level_errors
    )


class _Conditions:
    """The level and jump moments of values that are already divided by S.

    A covariate c may shift eta, or shift Y and so enter as c / S; the adjusters c and
    c (1 / S - 1) cover both. The level moment keeps a shift in eta. A shift in Y, as from fixed
    effects, moves the whole curve alike, so it stays out of the moments and is added afterwards.
    """

    def __init__(self, window: Window, divisor: Floats, count: int) -> None:
        self.window, self.divisor, self.count = window, divisor, count
        self._adjusters = window.covariates
        if np.ptp(divisor) > 0:
            self._adjusters = np.vstack([self._adjusters, self._adjusters * (divisor - 1)])

    def values(self, columns: Floats) -> Floats:
        """(1 + count, m): the moments of each of the m columns."""
        level, net = self._adjusted(columns)
        jumps = self.window.ranks.jumps(net, self.count)
        return np.vstack([level @ self.window.intercept_weights(), jumps])

    def moments(self, residual: Floats, quadratic: Floats, *, pilot: bool) -> Moments:
        """The moments of Y - B'b, given with a linear and with a quadratic trend removed."""
        window = self.window
        level, net = self._adjusted(np.vstack([residual, quadratic]) * self.divisor)
        values = np.vstack(
            [level @ window.intercept_weights(), window.ranks.jumps(net, self.count)]
        )
        first, second = (
            np.vstack([own, window.ranks.influence(psi - window.k @ psi, self.count)])
            for own, psi in zip(level, net, strict=True)
        )
        change = second @ (window.intercept_weights(2) - window.intercept_weights(1))
        # Fitting the adjusters shrinks the residuals.
        correction = (
            1 - min((len(self._adjusters) + window.absorbed_rank) * float(window.k @ window.k), 0.5)
        ) ** -0.5
        return Moments(
            value=values[:, 0],
            jacobian=np.empty((len(values), 0)),
            errors=correction * window.errors(second if pilot else first),
            quadratic_change=change + values[:, 1] - values[:, 0],
            quadratic_errors=correction * window.errors(second, 2),
            units=window.units,
        )

    def covariates_part(self, residual: Floats) -> Floats | None:
        """The shift in Y, with mean 0, that covariates and fixed effects give each row."""
        window = self.window
        if window.effects is None and len(window.covariates) == 0:
            return None
        divided = residual[None] * self.divisor
        return np.asarray((divided - self._adjusted(divided)[0])[0] / self.divisor)

    def _adjusted(self, columns: Floats) -> tuple[Floats, Floats]:
        """The columns for the level moment, and those for the jumps."""
        window, adjusters = self.window, self._adjusters
        if window.effects is not None:
            return (net := net_of_covariates(window, columns)), net
        if (plain := len(window.covariates)) == 0:
            return columns, columns
        slopes = covariate_slopes(window, adjusters, columns)
        level = columns - slopes[:, -plain:] @ (window.covariates * self.divisor)
        return level, columns - slopes @ adjusters


def _require_rank(jacobian: Floats, mean_squares: Floats) -> None:
    if np.linalg.svd(jacobian / np.sqrt(mean_squares + 1e-20), compute_uv=False)[-1] < 1e-9:
        raise EstimationError(
            "The distribution of {treatment} does not change at the cutoff in enough ways to fit "
            "this curve. Check `cutoff`, or lower `method.degree` or `method.knots`."
        )


def _joined(
    centre: Moments, sensitivity: Floats, of_delta: Floats, fitted: SpreadFit
) -> tuple[Moments, Floats]:
    """Both sets of moments over the wider window's units, with A for b and delta together.

    delta comes from the spread moments alone, and its error reaches b through `of_delta`, the
    derivative of the centre moments.
    """
    spread, own = fitted.moments, fitted.sensitivity
    units, slope = max(centre.units, spread.units, key=len), spread.jacobian
    blank = np.zeros((len(slope), len(sensitivity)))
    joined = Moments(
        value=np.concatenate([centre.value, spread.value]),
        jacobian=np.block([[centre.jacobian, of_delta], [blank, slope]]),
        errors=_stacked(units, (centre.units, centre.errors), (spread.units, spread.errors)),
        quadratic_change=np.concatenate([centre.quadratic_change, spread.quadratic_change]),
        quadratic_errors=_stacked(
            units, (centre.units, centre.quadratic_errors), (spread.units, spread.quadratic_errors)
        ),
        units=units,
    )
    return joined, np.block(
        [[sensitivity, -sensitivity @ of_delta @ own], [np.zeros((1, len(centre.value))), own]]
    )


def _stacked(units: Ints, *blocks: tuple[Ints, Floats]) -> Floats:
    place = np.empty(units.max() + 1, dtype=np.int64)
    place[units] = np.arange(len(units))
    stacked, row = np.zeros((sum(len(errors) for _, errors in blocks), len(units))), 0
    for own, errors in blocks:
        columns = slice(None) if own is units else place[own]
        stacked[row : row + len(errors), columns] = errors
        row += len(errors)
    return stacked

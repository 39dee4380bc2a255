"""Sums over a window that should be zero, with their errors, and the algebra they share."""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.continuous_rd.window import Window
from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.linalg import independent_columns
from rdx.estimators.errors import EstimationError

# Past this share of a side in one tie, that side's dose says nothing of rank.
ONE_TIE = 0.95


@dataclass(frozen=True)
class Moments:
    """m moments at the estimates. Errors are (m, G), one column for each of `units`."""

    value: Floats
    jacobian: Floats
    """(m, parameters)."""
    errors: Floats
    quadratic_change: Floats
    """What local quadratic fits in x, in place of linear ones, would add to `value`."""
    quadratic_errors: Floats
    units: Ints


def polynomial_count(window: Window, size: int) -> int:
    """How many polynomials in the rank to use for a curve with `size` coefficients.

    Where one side gives everyone the same dose, its ranks are unknown and only means compare.
    """
    return 1 if window.ranks.largest_share > ONE_TIE else max(4, size + 1)


def jump_errors(window: Window, values: Floats, count: int) -> Floats:
    """(count, G): the errors of `window.ranks.jumps(values, count)`."""
    return window.errors(window.ranks.influence(values - window.k @ values, count))


def precision(covariance: Floats) -> Floats:
    """The inverse of a covariance. A direction with no variance gets a huge weight, not none."""
    ridge = 1e-12 * np.trace(covariance) / len(covariance) + 1e-200
    return np.linalg.inv(covariance + ridge * np.eye(len(covariance)))


class Regression:
    """Weighted least squares on the rows of `design`, (k, n), skipping collinear ones."""

    def __init__(self, design: Floats, weight: Floats) -> None:
        if design.shape[1] < 2 * len(design):
            raise EstimationError(
                f"The window holds {design.shape[1]:,} rows, too few for {len(design):,} "
                "coefficients. Use fewer covariates, or raise `method.bandwidth`."
            )
        self._design, self._weight = design, weight
        gram = (design * weight) @ design.T
        size = np.diag(gram)
        kept = independent_columns(gram) & (size > 1e-16 * size.max())
        self._inverse, block = np.zeros_like(gram), np.ix_(kept, kept)
        self._inverse[block] = np.linalg.inv(gram[block])

    def coefficients(self, values: Floats) -> Floats:
        """(k,), or (m, k) for values (m, n)."""
        return np.asarray((values * self._weight) @ self._design.T @ self._inverse)

    def studentised(self, values: Floats) -> Floats:
        """Residuals over the root of one minus their leverage."""
        leverage = np.einsum("kn,kn->n", self._inverse @ self._design, self._design) * self._weight
        residuals = values - self.coefficients(values) @ self._design
        return np.asarray(residuals / np.sqrt(1 - np.minimum(leverage, 0.9)))


def covariate_slopes(window: Window, adjusters: Floats, values: Floats) -> Floats:
    """The slopes of `values` on `adjusters`, given each side's curve in rank and trend in x."""
    controls = _controls(window)
    regression = Regression(np.vstack([controls, adjusters]), window.k)
    return regression.coefficients(values)[..., len(controls) :]


def net_of_covariates(window: Window, values: Floats) -> Floats:
    """Detrended values, (n,) or (m, n), less the part of the covariates and fixed effects."""
    covariates, effects = window.covariates, window.effects
    if effects is None:
        return (
            values - covariate_slopes(window, covariates, values) @ covariates
            if len(covariates)
            else values
        )
    design = np.vstack([_controls(window), covariates])
    slopes = Regression(effects.residuals(design.T).T, window.k).coefficients(values)
    rest = values - slopes @ design
    absorbed = window.detrended(rest - effects.residuals(rest.T).T)
    absorbed -= (absorbed @ window.k)[..., None]
    return np.asarray(values - absorbed - slopes[..., len(design) - len(covariates) :] @ covariates)


def _controls(window: Window) -> Floats:
    phi = window.ranks.polynomials(4)
    return np.array(window.by_side(*phi, window.x, window.x * phi[1]))

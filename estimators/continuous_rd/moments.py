"""Sums over a window that should be zero, with their errors, and the algebra they share."""

import math
from dataclasses import dataclass

import numpy as np

from rdx.estimators.continuous_rd.window import Window
from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.projection import Projection
from rdx.estimators.errors import WindowError

# Past this share of a side in one tie, that side's dose says nothing of rank.
ONE_TIE = 0.95


def polynomial_count(window: Window, size: int) -> int:
    """How many polynomials in the rank to use for a curve with `size` coefficients.

    Where one side gives everyone the same dose, its ranks are unknown and only means compare.
    """
    return 1 if window.ranks.largest_share > ONE_TIE else max(4, size + 1)


def jump_errors(window: Window, values: Floats, count: int) -> Floats:
    """(count, G), or (m, count, G) for (m, n): the errors of `window.ranks.jumps`."""
    errors = np.empty((*values.shape[:-1], count, len(window.units)))
    for j in np.ndindex(values.shape[:-1]):
        centred = values[j] - window.k @ values[j]
        errors[j] = window.errors(window.ranks.influence(centred, np.eye(count)))
    return errors


@dataclass(frozen=True)
class LineJumps:
    """The jumps, by rank, of the outcome and the dose. Every ratio of the two rests on them."""

    columns: Floats
    """(2, n): the outcome less the covariates' part, over `unit`, and z. Both are detrended."""
    unit: float
    jumps: Floats
    """(count, 2)."""
    errors: Floats
    """(2, count, G)."""

    @classmethod
    def of(cls, window: Window) -> "LineJumps":
        """With five polynomials in the rank, or one if a side has no ranks."""
        y, count = net_of_covariates(window, window.y), polynomial_count(window, 4)
        unit = math.sqrt(window.k @ y**2) or 1.0
        columns = np.vstack([y / unit, window.detrended(window.z)])
        errors = jump_errors(window, columns, count)
        return cls(columns, unit, window.ranks.jumps(columns, count), errors)


def precision(covariance: Floats) -> Floats:
    """The inverse of a covariance. A direction with no variance gets a huge weight, not none."""
    ridge = 1e-12 * np.trace(covariance) / len(covariance) + 1e-200
    return np.linalg.inv(covariance + ridge * np.eye(len(covariance)))


def require_rows_for(coefficients: int, rows: int) -> None:
    """Refuse a regression with under two rows for each coefficient."""
    if rows < 2 * coefficients:
        raise WindowError(
            f"The window holds {rows:,} rows, too few for {coefficients:,} "
            "coefficients. Use fewer covariates, or raise `method.bandwidth`."
        )


def regression(design: Floats, weight: Floats, effects: FixedEffects | None = None) -> Projection:
    """Weighted least squares on a constant and the rows of `design`, (k, n)."""
    require_rows_for(*design.shape)
    return Projection(design.T, effects, weight)


def covariate_slopes(window: Window, adjusters: Floats, values: Floats) -> Floats:
    """The slopes of `values` on `adjusters`, given each side's curve in rank and trend in x."""
    controls = _controls(window)
    fit = regression(np.vstack([controls, adjusters]), window.k)
    return fit.coefficients(values.T).T[..., len(controls) :]


def net_of_covariates(window: Window, values: Floats) -> Floats:
    """Values, (n,) or (m, n), detrended and less the part of the covariates and fixed effects."""
    covariates, effects, detrended = window.covariates, window.effects, window.detrended(values)
    if effects is None:
        if len(covariates) == 0:
            return detrended
        return detrended - covariate_slopes(window, covariates, detrended) @ covariates
    fit = regression(np.vstack([controls := _controls(window), covariates]), window.k, effects)
    own = fit.coefficients(values.T).T[..., : len(controls)] @ controls
    net = window.detrended(own + fit.residuals(values.T).T)
    return np.asarray(net + ((detrended - net) @ window.k)[..., None])


def _controls(window: Window) -> Floats:
    phi = window.ranks.polynomials(4)
    return np.array(window.by_side(*phi, window.x, window.x * phi[1])[1:])

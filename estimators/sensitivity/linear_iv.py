"""A linear fit in the terms that its sensitivity needs, from sums that the fit already has."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.estimate import Scalar, stack
from rdx.estimators.core.intervals import critical_value
from rdx.estimators.iv_adrf.linear import LinearIv
from rdx.estimators.sensitivity.confounding import Line, Observed, observed_strengths


@dataclass(frozen=True)
class InstrumentIndex:
    """h: the instruments' combination that 2SLS uses, net of the covariates and of length 1."""

    top: Scalar
    bottom: Scalar
    """Its effects on the outcome and on the dose."""
    coefficients: Floats
    """The multiple of each instrument's column that it holds."""
    loadings: Floats
    """What a direct effect of 1 of each column adds to `top`."""
    reduced_form: Floats
    """The columns' own effects on the outcome."""

    @classmethod
    def of(cls, model: LinearIv) -> "InstrumentIndex":
        """That of a fit with no factor among its instruments."""
        (first, reduced), net = model.coefficients, model.net
        direction = net.effects[1] / np.linalg.norm(net.effects[1])
        loadings = np.asarray(np.linalg.solve(net.to_coefficients.T, direction), np.float64)
        top, bottom = reduced.combined(loadings), first.combined(loadings)
        return cls(top, bottom, net.to_coefficients @ direction, loadings, reduced.value)


def line_of(
    model: LinearIv, name: str, index: InstrumentIndex | None, level: float, classical: bool
) -> Line:
    """The line of the estimator with this `name`.

    UJIVE, and a fit with a factor, have no `index`. Their instrument is the fitted dose, and their
    covariance is that which the slope's standard error and the first stage's F imply.
    """
    fit, net, sample = model.named(name), model.net, model.sample
    slope, degrees = fit.slope.value, fit.slope.degrees
    if index is not None and name != "jive":
        effects = index.top.value, index.bottom.value
        (of_top, shared), (_, of_bottom) = stack(index.top, index.bottom).covariance.tolist()
    else:
        explained = (net.total if name == "ols" else net.explained)[1, 1]
        if name == "jive":
            explained = model.jackknife.explained
        effects = slope * math.sqrt(explained), math.sqrt(explained)
        of_bottom = explained / max(fit.f_statistic, 1e-100)
        shared = slope * of_bottom
        of_top = fit.slope.std_error**2 * explained + slope * shared
    (yy, ya), (_, aa) = (net.total - np.outer(effects, effects)).tolist()
    squares = (yy, 0.0, 0.0) if name == "ols" else (yy, ya, aa)
    freedom = max(sample.n - (net.rank - net.count) - 1, 2)
    if classical:
        covariance = yy / freedom, squares[1] / freedom, squares[2] / freedom
        return Line(effects, covariance, squares, critical_value(level, 0.0, freedom - 1), freedom)
    critical, clustered = critical_value(level, 0.0, degrees), sample.sampling.cells is not None
    return Line(effects, (of_top, shared, of_bottom), squares, critical, freedom, clustered)


def covariate_strengths(
    model: LinearIv, index: InstrumentIndex | None, groups: Sequence[Ints]
) -> list[Observed]:
    """How much each group of the controls' columns explains of the `index`, or else of the dose;
    and of the outcome less whichever multiple of the dose it explains best."""
    net, p = model.net, model.net.control_columns
    inverse = net.inverse[:p, :p]
    slopes = inverse.T @ net.on_controls.T
    if index is None:
        return observed_strengths(
            inverse.T @ inverse, slopes[:, ::-1], net.total[::-1, ::-1], 1, groups
        )
    effects = np.array([index.top.value, index.bottom.value])
    of_index = -(net.effects[1] / effects[1]) @ net.inverse[p:, :p]
    squares = np.block([[np.ones((1, 1)), effects[None]], [effects[:, None], net.total]])
    slopes = np.column_stack([of_index, slopes])
    return observed_strengths(inverse.T @ inverse, slopes, squares, 1, groups)

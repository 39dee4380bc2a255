"""Bounds on a curve's bias: from smoothing in the running variable, and from its own shape."""

from dataclasses import replace
from typing import Any

import numpy as np

from rdx.estimators.continuous_rd.model import Shape
from rdx.estimators.continuous_rd.rank_gmm import RankFit, fit_curve
from rdx.estimators.continuous_rd.spread import SpreadFit
from rdx.estimators.continuous_rd.window import DoseSample
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.lazy import kept
from rdx.estimators.cutoff.bandwidth import widened_fit
from rdx.estimators.cutoff.bias.posterior import Curvature
from rdx.estimators.cutoff.bias.profile import Bins
from rdx.estimators.cutoff.ratio import Smoother
from rdx.estimators.errors import EstimationError

MOST_DEGREE = 5
# The t-ratio of a further power at which it joins the curve.
_CLEAR = 3.0


def bins_within(sample: DoseSample, reach: float) -> Bins:
    """Those of the rows within `reach` of the cutoff."""
    rows = sample.around_cutoff
    return Bins(rows.only(rows.distance <= reach))


class NetShape:
    """The curvature, in `bins`, of the outcome net of a fitted curve and of the covariates."""

    def __init__(self, fit: RankFit, bins: Bins) -> None:
        sample = fit.window.sample.around_cutoff
        net = kept(fit.net_outcome())
        if len(sample.adjusters):
            net = widened_fit(sample, Smoother(vce="cr0"), fit.window.h)[1].net_of_adjusters(net)
        self.curvature = Curvature(bins, net)

    def bandwidth(self) -> float:
        """The best for the jump in that outcome."""
        return self.curvature.choose().h

    def bounds(self, h: float) -> Floats:
        """On the bias of the sum, and the gap, of the sides' local lines; 0 if unknown."""
        found = (self.curvature.bias(h, summed=summed) for summed in (True, False))
        return np.array([bias.bound if bias else 0.0 for bias in found])


def with_biases(fit: RankFit, net_shape: NetShape) -> RankFit:
    """The fit with its bounds on smoothing bias."""
    return replace(fit, biases=fit.shifts * net_shape.bounds(fit.window.h))


def shaped_by_data(fit: RankFit, shape: Shape, spread: SpreadFit | None) -> tuple[RankFit, Shape]:
    """The polynomial, raised in degree while one or two more powers are clearly needed.

    What the next power would add, shrunk by its noise, is kept as a bound on the misfit. A high
    degree suggests a curve that is no polynomial, so then the bound is the gap to a spline.
    """

    def refit(**changes: Any) -> RankFit | None:
        other = replace(shape, **changes)
        try:
            return fit_curve(fit.window, other, spread) if other.degree <= MOST_DEGREE else None
        except EstimationError:
            return None

    while richer := refit(degree=shape.degree + 1):
        ratio, further = _top_ratio(richer), refit(degree=shape.degree + 2)
        if ratio < _CLEAR and (further is None or _top_ratio(further) < _CLEAR):
            share = float(np.sqrt(max(1 - 1.5 / max(ratio, 1e-9) ** 2, 0)))
            fit = replace(fit, misfit=(richer.basis, richer.coefficients, share))
            break
        fit, shape = richer, replace(shape, degree=shape.degree + 1)
    if shape.degree > 3 and (spline := refit(knots=5, with_square=True)):
        fit = replace(fit, misfit=(spline.basis, spline.coefficients, 1.0))
    return fit, shape


def _top_ratio(fit: RankFit) -> float:
    return float(abs(fit.coefficients[-1]) / (fit.last_error() + 1e-150))

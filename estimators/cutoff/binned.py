"""Binned means around the cutoff, on the scale of the fit that they illustrate."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from rdx.estimators.core.arrays import Floats, group_sums
from rdx.estimators.cutoff.fit import LocalFit, both

_BINS = 16


@dataclass(frozen=True)
class Binned:
    """Weighted means in equal bins out to twice the bandwidth, and the fitted curves."""

    x: Floats
    mean: Floats
    rows: Floats
    curves: tuple[Floats, Floats]
    """The coefficients of the powers of x, from 0, on the treated and the untreated side."""


def binned_means(fit: LocalFit, values: Floats) -> Binned:
    """Bin `values` net of the adjusters and intercepts of `fit`.

    Fixed effects are known only inside the window, so with them the bins end there.
    """
    sample, inside = fit.sample, fit.rows
    terms = np.array([0.0, *fit.polynomial(values)])
    other, treated = terms[::2], terms[::2] + terms[1::2]
    net = fit.net_of_adjusters(values)
    shape = np.where(fit.side, polyval(sample.x[inside], treated), polyval(sample.x[inside], other))
    rest = net[inside] - shape
    level = float(fit.weight @ rest / fit.weight.sum())
    other[0], treated[0] = other[0] + level, treated[0] + level

    rows = inside if sample.absorbed else np.flatnonzero(sample.distance <= 2 * max(both(fit.h)))
    shown = level + shape + fit.residuals(values) if sample.absorbed else net[rows]
    weight = np.ones(len(rows)) if sample.weight is None else sample.weight[rows]
    if sample.period is not None and not sample.absorbed:
        count = int(sample.period.max()) + 1
        mass = group_sums(fit.weight, sample.period[inside], count)
        effect = group_sums(fit.weight * (rest - level), sample.period[inside], count)
        period = sample.period[rows]
        shown -= (effect / np.where(mass > 0, mass, 1))[period]
        weight = weight * (mass > 0)[period]
    distance = sample.distance[rows]
    bins = (distance * ((_BINS - 1e-7) / distance.max())).astype(np.int64)
    bins += _BINS * sample.side[rows]
    mass = group_sums(weight, bins)
    filled = np.flatnonzero(mass > 0)
    x = group_sums(weight * distance, bins)[filled] / mass[filled] * np.where(filled < _BINS, -1, 1)
    mean = group_sums(weight * shown, bins)[filled] / mass[filled]
    order = np.argsort(x)
    counts = np.bincount(bins)[filled].astype(np.float64)
    return Binned(x[order], mean[order], counts[order], (treated, other))

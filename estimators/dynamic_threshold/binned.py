"""Binned means around the cutoff, on the scale of the fit that they illustrate."""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.arrays import Floats, group_sums
from rdx.estimators.local import LocalFit

_BINS = 16


@dataclass(frozen=True)
class Binned:
    """Weighted means in equal bins out to twice the bandwidth, and the fitted lines."""

    x: Floats
    mean: Floats
    rows: Floats
    intercepts: tuple[float, float]
    """At the cutoff, on the treated and the untreated side."""
    slopes: tuple[float, float]


def binned_means(fit: LocalFit, values: Floats, h: float) -> Binned:
    """Bin `values` net of the adjusters and period effects of a local linear `fit`."""
    sample, inside = fit.sample, fit.rows
    jump, slope, bend = fit.polynomial(values)
    net = fit.net_of_adjusters(values)
    rest = net[inside] - slope * sample.x[inside] - fit.side * (jump + bend * sample.x[inside])
    level = float(fit.weight @ rest / fit.weight.sum())

    rows = np.flatnonzero(sample.distance <= 2 * h)
    shown = net[rows]
    weight = np.ones(len(rows)) if sample.weight is None else sample.weight[rows]
    if sample.period is not None:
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
    return Binned(
        x[order], mean[order], counts[order], (level + jump, level), (slope + bend, slope)
    )

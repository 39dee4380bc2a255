"""Binned means around the cutoff, on the scale of the fit that they illustrate."""

from dataclasses import dataclass, replace

import numpy as np

from rdx.estimators.core.arrays import Floats, group_sums, lookup
from rdx.estimators.core.rows import Index, added, among
from rdx.estimators.cutoff.fit import LocalFit, Width, both
from rdx.estimators.cutoff.kernels import Kernel
from rdx.estimators.cutoff.sample import Sample

_BINS = 16


@dataclass(frozen=True)
class Binned:
    """Weighted means in equal bins out to twice the bandwidth, and the fitted curves."""

    x: Floats
    mean: Floats
    rows: Floats
    curves: tuple[Floats, Floats]
    """The coefficients of the powers of x, from 0, on the treated and the untreated side."""


def binned_means(fit: LocalFit, values: Floats, *, own_level: bool = False) -> Binned:
    """Bin `values` net of the adjusters and intercepts of `fit`.

    Fixed effects are known only inside the window, so with them the bins end there. Net of
    covariates the level is arbitrary, and `own_level` gives the untreated side its own again.
    """
    sample, design, regression = fit.sample, fit.design, fit.regress([values])
    terms = np.array([0.0, *fit.polynomial(regression)[0]])
    other, treated = terms[::2], terms[::2] + terms[1::2]
    net, reach = fit.net_of_adjusters(values), 2 * max(both(fit.h))
    if design.effects is None:
        level = float(regression.intercepts[0] @ design.mass / design.mass.sum())
        shifts = np.where(design.mass > 0, regression.intercepts[0] - level, np.nan)
        shown = net - (0.0 if sample.period is None else lookup(shifts, sample.period))
        distance = np.where(sample.distance <= reach, sample.distance, np.nan)
    else:
        rows, curve = fit.rows, fit.curve(regression, fit.rows)[0]
        level = float(np.average(net[rows] - curve, weights=design.effects.weights))
        shown, distance = np.full((2, len(net)), np.nan)
        shown[rows], distance[rows] = level + curve + fit.residuals(values), sample.distance[rows]
    if own_level:
        own = untreated_level(sample, fit.h, fit.kernel, fit.degree, values)
        level, shown = own, shown + (own - level)
    other[0], treated[0] = other[0] + level, treated[0] + level
    per_unit, weights = (_BINS - 1e-7) / np.nanmax(distance), sample.sampling.weights

    def sums(block: Index) -> list[Floats]:
        own = distance[block]
        rows = np.flatnonzero(own >= 0)
        own, value, rows = own[rows], shown[block][rows], among(block, rows)
        bins = (own * per_unit).astype(np.int64) + _BINS * sample.side[rows]
        weight = ~np.isnan(value) * (1.0 if weights is None else weights[rows])
        parts = np.ones(len(rows)), weight, weight * own, weight * np.nan_to_num(value)
        return [group_sums(part, bins, 2 * _BINS) for part in parts]

    counts, mass, distances, totals = added(sample.rows.map(sums))
    filled = np.flatnonzero(mass > 0)
    x = distances[filled] / mass[filled] * np.where(filled < _BINS, -1, 1)
    order = np.argsort(x)
    filled = filled[order]
    return Binned(x[order], totals[filled] / mass[filled], counts[filled], (treated, other))


def untreated_level(sample: Sample, h: Width, kernel: Kernel, degree: int, values: Floats) -> float:
    """The untreated side's limit at the cutoff, with nothing held fixed."""
    sample = sample.unadjusted()
    if sample.sampling.absorbed:
        sample = replace(sample, sampling=replace(sample.sampling, absorbed=()))
    plain = LocalFit(sample, h, kernel=kernel, vce="cr0", degree=degree)
    mass = plain.design.mass
    return float(plain.regress([values]).intercepts[0] @ mass / mass.sum())

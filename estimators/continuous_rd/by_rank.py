"""Comparisons across the cutoff, rank by rank, that need no model for the outcome."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from rdx.estimators.continuous_rd.moments import LineJumps, jump_errors, polynomial_count
from rdx.estimators.continuous_rd.window import Window
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.bias import Bias
from rdx.estimators.core.estimate import Estimate
from rdx.estimators.core.intervals import SMOOTHING_BIAS, Interval
from rdx.estimators.core.wald import WaldTest, wald

# Five Bernstein weights, which peak at the quartiles and the ends of the ranks.
_DEGREE = 4


@cache
def _bernstein() -> Floats:
    """The Bernstein polynomials as combinations (rows) of the orthonormal Legendre ones."""
    nodes, weights = legendre.leggauss(_DEGREE + 1)
    rank = (nodes + 1) / 2
    phi = legendre.legvander(nodes, _DEGREE) * np.sqrt(2 * np.arange(_DEGREE + 1) + 1)
    bumps = [
        math.comb(_DEGREE, j) * rank**j * (1 - rank) ** (_DEGREE - j) for j in range(_DEGREE + 1)
    ]
    return np.asarray((np.array(bumps) * weights / 2) @ phi)


def quantile_effects(
    window: Window, line: LineJumps, level: float, bias: float = 0.0
) -> dict[float, Interval]:
    """Five Wald ratios, by the rank at which their Bernstein weight of degree 4 peaks.

    After Dong, Lee and Gou (2021). The dose may barely move at some ranks, so each has an
    Anderson-Rubin set beside its delta-method error. Empty if one side has no ranks. `bias`
    bounds that of the net outcome's jump, of which each weight has an equal share.
    """
    if polynomial_count(window, 2) == 1:
        return {}
    count, mix = _DEGREE + 1, _bernstein()
    units = np.array([[line.unit], [window.law.sd]])
    rises, shifts = units * (mix @ line.jumps).T
    reranked = window.reranking_errors(line.columns, count)
    of_rises, of_shifts = (
        unit * mix @ np.hstack([line.errors[j], reranked[:, j]]) for j, unit in enumerate(units)
    )
    effects = {}
    for j, (rise, shift) in enumerate(zip(rises.tolist(), shifts.tolist(), strict=True)):
        errors = np.array([of_rises[j], of_shifts[j]])
        # The last two columns are the reranking's, which belong to no cluster.
        covariance = window.covariance(errors[:, :-2]) + errors[:, -2:] @ errors[:, -2:].T
        both = Estimate.with_covariance(np.array([rise, shift]), covariance)
        both = replace(
            both, degrees=window.sample.sampling.variance.degrees(window.effective_clusters)
        )
        top, bottom = map(both.combined, np.eye(2))
        net = top.less(bottom, rise / shift) if shift else top
        net = net.with_bias(Bias(worst=max(bias / count, SMOOTHING_BIAS * net.std_error)))
        found = top.ratio_set(bottom, level, net)
        if shift:
            found = replace(found, std_error=top.over(bottom).std_error)
        effects[j / _DEGREE] = found
    return effects


def rank_similarity(window: Window, covariate: Floats) -> WaldTest | None:
    """The test that a covariate, given on the sample's rows, jumps at no rank.

    Balance tests the mean, so this takes the other three polynomials: whether the covariate is
    related to rank in the same way on both sides. None if it is constant given x.
    """
    values = covariate[window.rows] - window.k @ covariate[window.rows]
    detrended = window.detrended(values)
    size = math.sqrt(window.k @ (detrended - window.k @ detrended) ** 2)
    if polynomial_count(window, 2) == 1 or size <= 1e-9 * np.abs(covariate[window.rows]).max():
        return None
    jumps = window.ranks.jumps(detrended / size, 4)[1:]
    errors = jump_errors(window, detrended / size, 4)[1:]
    return wald(jumps, window.covariance(errors), window.clusters)

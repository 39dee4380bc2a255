"""How much the jump in the dose's distribution can tell, and inference that holds when little."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import chndtrix

from rdx.estimators.continuous_rd.model import Basis
from rdx.estimators.continuous_rd.moments import (
    LineJumps,
    jump_errors,
    polynomial_count,
    precision,
)
from rdx.estimators.continuous_rd.ranks import rearranged_quantiles
from rdx.estimators.continuous_rd.window import Window
from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.core.intervals import SMOOTHING_BIAS, Interval, chi_square_p_value
from rdx.estimators.core.wald import WaldTest

# Slopes are searched by their angle, in steps of under a degree, which reach infinite ones too.
_ANGLES = 240
# In standard errors. scipy's noncentral quantile holds its digits up to here.
_MOST_SHIFT = 100.0
_COMPARED_RANKS = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True)
class _Pencil:
    """Jumps J, (count, m), of m columns, so that any combination J a can be tested."""

    jumps: Floats
    covariance: Floats
    """(m, count, m, count)."""

    @classmethod
    def of(cls, window: Window, jumps: Floats, errors: Floats) -> "_Pencil":
        covariance = window.covariance(errors.reshape(jumps.size, -1)) + 1e-18 * np.eye(jumps.size)
        return cls(jumps, covariance.reshape(errors.shape[:2] * 2))

    def wald(self, directions: Floats) -> Floats:
        """The Wald statistic of J a for each row a of `directions`."""
        value = directions @ self.jumps.T
        covariance = np.einsum("dk,kilj,dl->dij", directions, self.covariance, directions)
        return np.asarray((value * np.linalg.solve(covariance, value[..., None])[..., 0]).sum(1))

    def least_wald(self) -> float:
        """The minimum of `wald` over a, by descent from the two weakest directions of J.

        The statistic is the least squared distance from J to a matrix with J a = 0. Each step
        takes that nearest matrix, and is the Gauss-Newton step for a with it as the Jacobian.
        """
        average = np.einsum("kikj->ij", self.covariance)
        starts = np.linalg.eigh(self.jumps.T @ precision(average) @ self.jumps)[1].T
        return min(self._descend(start) for start in starts[:2])

    def _descend(self, a: Floats) -> float:
        least = float(self.wald(a[None])[0])
        for _ in range(60 * (len(a) > 1)):
            with_a = self.covariance.transpose(0, 1, 3, 2) @ a
            inverse = np.linalg.inv(np.tensordot(a, with_a, 1))
            pull = inverse @ self.jumps @ a
            nearest = self.jumps - (with_a @ pull).T
            curvature = nearest.T @ inverse @ nearest
            curvature += (np.trace(curvature) + 1e-100) * np.outer(a, a)
            step = np.linalg.lstsq(curvature, nearest.T @ pull)[0]
            trials = a - 0.5 ** np.arange(-4, 8, 0.5)[:, None] * step
            values = self.wald(trials)
            best = int(np.argmin(values))
            if values[best] > least * (1 - 1e-6):
                break
            a, least = trials[best] / np.linalg.norm(trials[best]), float(values[best])
        return least


@dataclass(frozen=True)
class Strength:
    """The test that some curve in the basis is left unidentified by the jump in the dose."""

    test: WaldTest

    @property
    def value(self) -> float:
        """The statistic over its degrees of freedom."""
        return self.test.statistic / self.test.degrees


def strength(window: Window, basis: Basis) -> Strength:
    """The least Wald statistic, over shapes a, of the jumps of l phi B'a."""
    columns = basis.at(window.dose)[1:]
    columns -= (columns @ window.k)[:, None]
    values, vectors = np.linalg.eigh((columns * window.k) @ columns.T)
    whitened = (vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))).T @ columns
    count, columns = polynomial_count(window, basis.size), window.detrended(whitened)
    errors = jump_errors(window, columns, count)
    return _strength(window, window.ranks.jumps(columns, count), errors)


def line_strength(window: Window, line: LineJumps) -> Strength:
    """`strength` for a straight line."""
    count = polynomial_count(window, 2)
    return _strength(window, line.jumps[:count, 1:], line.errors[1:, :count])


def _strength(window: Window, jumps: Floats, errors: Floats) -> Strength:
    statistic, (count, shapes) = _Pencil.of(window, jumps, errors).least_wald(), jumps.shape
    return Strength(WaldTest(statistic, count - shapes + 1, window.clusters))


def slope_set(
    window: Window, line: LineJumps, estimate: float, level: float, bias: float = 0.0
) -> Interval:
    """The Anderson-Rubin set of a straight line's slope s: where Y - s T shows no jump at any rank.

    It is valid however weak the jump in T. Pieces are joined, so that the set is an interval, two
    rays or the whole line. If every slope is rejected the line does not fit, and the ends are NaN.
    `bias` bounds that of the jump in the mean of Y - s T, and counts for at least half an error.
    """
    unit, count = line.unit, polynomial_count(window, 2)
    pencil = _Pencil.of(window, line.jumps[:count], line.errors[:, :count])
    net = np.array([1, -estimate * window.law.sd / unit])
    certainty = precision(np.einsum("k,kilj,l->ij", net, pencil.covariance, net))[0, 0]
    shift = float(np.clip(bias / unit * math.sqrt(max(certainty, 0)), SMOOTHING_BIAS, _MOST_SHIFT))
    unit /= window.law.sd
    critical = float(chndtrix(level, count, shift**2))

    def excess(angles: Floats) -> Floats:
        return pencil.wald(np.column_stack([np.cos(angles), -np.sin(angles)])) - critical

    p_value = chi_square_p_value(excess(np.zeros(1))[0] + critical, count, shift)
    # Slopes are tangents of angles. A narrow set could fall between the grid's, but not far from
    # the estimate.
    near = math.atan(estimate / unit) + np.outer([-1, 1], 0.5 ** np.arange(6, 30, 0.5)).ravel()
    grid = np.linspace(-np.pi / 2, np.pi / 2, _ANGLES + 1)
    angles = np.unique(np.concatenate([grid, near[np.abs(near) < np.pi / 2]]))
    inside = excess(angles) <= 0
    changes = np.flatnonzero(np.diff(inside))
    if len(changes) == 0:
        end = math.inf if inside[0] else math.nan
        return Interval(estimate, math.nan, -end, end, p_value)
    low, high = angles[changes], angles[changes + 1]
    for _ in range(9):
        points = low[:, None] + np.outer(high - low, np.linspace(0, 1, 17))
        same = (excess(points[:, 1:-1].ravel()) <= 0).reshape(len(low), -1) == inside[changes, None]
        passed, each = same.cumprod(axis=1).sum(axis=1), np.arange(len(low))
        low, high = points[each, passed], points[each, passed + 1]
    ends = (unit * np.tan((low + high) / 2)).tolist()
    if not inside[0]:
        return Interval(estimate, math.nan, ends[0], ends[-1], p_value)
    gap = max(zip(ends[::2], ends[1::2], strict=False), key=lambda pair: pair[1] - pair[0])
    return Interval(estimate, math.nan, -math.inf, math.inf, p_value, gap)


def dose_quantiles(window: Window, ranks: Floats) -> Floats:
    """(2, len(ranks)): the dose's quantiles at the cutoff, below it and above, within its range."""
    z, weights = window.z_at_cutoff, window.intercept_weights()
    quantiles = [
        rearranged_quantiles(z[side], weights[side], ranks).clip(
            window.z[side].min(), window.z[side].max()
        )
        for side in window.sides
    ]
    return np.asarray(window.law.mean + window.law.sd * np.array(quantiles))


@dataclass(frozen=True)
class Overlap:
    """Where the two sides' distributions of the dose meet."""

    crossings: list[float]
    """Doses at which the shift across the cutoff changes direction."""
    unmoved_ranges: list[tuple[float, float]]
    """Ranges of doses that the cutoff does not visibly shift. The outer ends may be infinite."""

    def unmoved(self, doses: Floats) -> Bools:
        """Which of these doses lie in one of `unmoved_ranges`."""
        inside = np.zeros(len(doses), dtype=np.bool_)
        for low, high in self.unmoved_ranges:
            inside |= (doses >= low) & (doses <= high)
        return inside


def overlap(window: Window) -> Overlap:
    """Compare the sides' distribution functions at 19 quantiles of the dose.

    A run of neighbours whose differences are under 2.5 standard errors is unmoved if it has five
    or more, a fifth of all units, with a root mean square under 1.5. A plain crossing makes a short
    run too, so between clear differences of opposite signs it needs eight.
    """
    doses = window.law.quantiles(_COMPARED_RANKS)
    t = np.array([_share_gap(window, z) for z in window.law.standardised(doses)])
    ends = np.concatenate([[-np.inf], doses[1:-1], [np.inf]]).tolist()
    slack, found = 1e-9 * window.law.sd, Overlap([], [])
    for i, j in pairwise([-1, *np.flatnonzero(np.abs(t) >= 2.5).tolist(), len(t)]):
        run = t[i + 1 : j]
        crosses = i >= 0 and j < len(t) and t[i] * t[j] < 0
        if len(run) >= (8 if crosses else 5) and np.mean(run**2) < 1.5**2:
            found.unmoved_ranges.append((ends[i + 1] - slack, ends[j - 1] + slack))
        elif crosses:
            found.crossings.append(float(doses[i] + (doses[j] - doses[i]) * t[i] / (t[i] - t[j])))
    return found


def _share_gap(window: Window, z: float) -> float:
    """The t-ratio of the jump in the share of doses under `z`, with ties counting half."""
    signed = np.zeros(len(window.rows))
    for half, side in zip((-0.5, 0.5), window.sides, strict=True):
        for end in np.searchsorted(window.z_at_cutoff[side], [z - 1e-9, z + 1e-9]):
            signed[side][:end] += half
    error = math.sqrt(window.covariance(window.errors(signed[None]))[0, 0])
    return float(signed @ window.intercept_weights()) / max(error, 1e-9)

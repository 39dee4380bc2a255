"""Tests that rows with the same running value, or with neighbouring ones, have independent errors.

Both use the outcome's mean at each distinct value. A cubic is fitted to each short run of values,
which leaves next to nothing of a smooth curve, so that curvature is not taken for dependence.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, ndtr

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.projection import Projection
from rdx.estimators.core.rows import evenly_among
from rdx.estimators.cutoff.sample import Sample

# So many rows detect any dependence that is large enough to matter.
_MOST_ROWS = 50_000
# The values in a run. Persistence shows only in longer runs than a shared shock needs.
_SHORT_RUN, _LONG_RUN = 8, 30
_COEFFICIENTS = 4
# The outer tenth of each side is left out, since values there are sparse and runs are wide.
_INNER = 0.9


@dataclass(frozen=True)
class Dependence:
    """How strong it is, and the p-value of independence."""

    statistic: float
    p_value: float


class ValueMeans:
    """An outcome's means at each distinct x, net of the sample's adjusters and fixed effects.

    A large sample is thinned evenly, and is taken only within `reach` of the cutoff.
    """

    def __init__(self, sample: Sample, outcome: Floats, reach: float) -> None:
        reach = reach if len(outcome) > _MOST_ROWS else math.inf
        rows = evenly_among(sample.rows, sample.distance <= reach, _MOST_ROWS)
        sample = sample.take(rows)
        y = _net(sample, outcome[rows])
        # Rows exactly at the cutoff have one side, so a value has one too.
        self._x, value, self._counts = np.unique(sample.x, return_inverse=True, return_counts=True)
        self._side = group_sums(sample.side.astype(np.float64), value) > 0
        self._means = group_sums(y, value) / self._counts
        self._within = group_sums((y - self._means[value]) ** 2, value)
        self._rounding = 1e-14 * float(y.var())

    @property
    def rows_per_value(self) -> float:
        """On average."""
        return float(self._counts.mean())

    def shared(self) -> Dependence | None:
        """The variance of the values' means over what their own rows' scatter would give.

        It is an F ratio, and also the factor by which a shared shock multiplies an estimate's
        variance. Its degrees of freedom are Satterthwaite's, since the noise may vary with x.
        """
        if (runs := self._runs(_SHORT_RUN)) is None:
            return None
        at, left, _ = runs
        degrees = (self._counts[at] - 1).sum(axis=1)
        if not (tied := degrees >= _SHORT_RUN / 2).any():
            return None
        free, degrees = at.shape[1] - _COEFFICIENTS, degrees[tied]
        noise = self._within[at][tied].sum(axis=1) / degrees
        between = (left[tied] ** 2).sum(axis=1) / free
        if between.mean() <= self._rounding:
            return None
        ratio = float(between.sum() / max(noise.sum(), self._rounding))
        pooled = (free * between + degrees * noise) / (free + degrees)
        top, bottom = (pooled.sum() ** 2 / np.sum(pooled**2 / own) for own in (free, degrees))
        return Dependence(ratio, float(fdtrc(top, bottom, ratio)))

    def serial(self) -> Dependence | None:
        """The correlation of neighbouring values' errors, beyond what fitting the runs causes."""
        if (runs := self._runs(_LONG_RUN)) is None or runs[0].shape[1] < 2 * _SHORT_RUN:
            return None
        _, left, q = runs
        squares = (left**2).sum(axis=1)
        if squares.mean() <= self._rounding:
            return None
        induced = -np.einsum("rik,rik->r", q[:, 1:], q[:, :-1]) / (q.shape[1] - _COEFFICIENTS)
        # Each run counts alike, so that one outlier or one noisy side cannot decide the test.
        left = left / np.sqrt(np.maximum(squares, self._rounding))[:, None]
        own = (left[:, 1:] * left[:, :-1]).sum(axis=1) - induced * (squares > self._rounding)
        error = 1 / math.sqrt(len(own) * (q.shape[1] - _COEFFICIENTS))
        return Dependence(float(own.mean()), float(ndtr(-own.mean() / error)))

    def _runs(self, length: int) -> tuple[Ints, Floats, Floats] | None:
        """(runs, length) places of values, their scaled residuals, and each run's cubic basis."""
        sides = [np.flatnonzero(self._side), np.flatnonzero(~self._side)[::-1]]
        sides = [side[: max(int(_INNER * len(side)), length)] for side in sides]
        length = min(length, max(map(len, sides)))
        if length < _SHORT_RUN:
            return None
        at = np.vstack([side[: len(side) // length * length].reshape(-1, length) for side in sides])
        x, root = self._x[at], np.sqrt(self._counts[at])
        u = (x - x[:, :1]) / (x[:, -1:] - x[:, :1]) - 0.5
        q = np.linalg.qr(u[..., None] ** np.arange(_COEFFICIENTS) * root[..., None])[0]
        scaled = self._means[at] * root
        return at, scaled - np.einsum("rik,rk->ri", q, np.einsum("rik,ri->rk", q, scaled)), q


def _net(sample: Sample, outcome: Floats) -> Floats:
    """The outcome less a regression on the adjusters and fixed effects, beside a cubic a side."""
    absorbed, later = sample.sampling.absorbed, [] if sample.after is None else [sample.after]
    if not (len(sample.adjusters) or absorbed or later):
        return outcome - float(outcome.mean())
    powers = np.vander(sample.distance / sample.distance.max(), _COEFFICIENTS)
    trend = np.hstack([powers * sample.side[:, None], powers * ~sample.side[:, None]])
    columns = np.column_stack([trend, *(trend * own[:, None] for own in later), *sample.adjusters])
    return Projection(columns, FixedEffects(absorbed) if absorbed else None).residuals(outcome)

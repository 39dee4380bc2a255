"""A panel replayed under other cutoffs.

A row whose assignment changes has the effects added to its outcome, its treatment and its next
state, of which being assessed at all is part. Backwards in time, V_t is the least-squares fit, on
period t's state, of the row's own totals plus the discounted V_(t+1) at its next state. Forwards,
the same projections carry each row's weight in the new population. A row's influence is its weight
times its residual from V_t.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.linalg import eigen_whitener
from rdx.estimators.dynamic_threshold.panel import Layout

# A piece of the broken line has enough rows for its slope, and 12 pieces follow any smooth value.
_ROWS_PER_KNOT = 60
_MOST_KNOTS = 12


@dataclass(frozen=True)
class Paths:
    """The rows to replay. `x` is NaN where a unit was not assessed."""

    layout: Layout
    x: Floats
    side: Bools
    covariates: Floats
    """(n, k)."""
    totals: Floats
    """(n, 2): the outcome and the treatment."""
    weight: Floats
    discount: float
    latent: Floats
    """x, with a value that it might have had where a unit was assessed only in its previous row."""

    @cached_property
    def last_known(self) -> Floats:
        """The unit's latest x, or 0 before its first. It is the state of a row that has none."""
        rows = np.maximum.accumulate(np.where(np.isnan(self.x), -1, np.arange(len(self.x))))
        return np.where(rows >= self.layout.first[self.layout.unit], self.x[rows], 0.0)


@dataclass(frozen=True)
class Flips:
    """The rows whose assignment some cutoff changes."""

    rows: Ints
    bins: Ints
    changed: Bools
    """(rows, cutoffs)."""
    effects: Floats
    """(rows, 4 + k): what the change adds to the totals, the next x, the next covariates, and the
    chance of not being assessed next."""


@dataclass(frozen=True)
class Replayed:
    """For c cutoffs, the changes from the first in an average unit's two discounted totals."""

    change: Floats
    """(c, 2)."""
    influence: Floats
    """(units, c, 2), with the effects taken as known."""
    gradient: Floats
    """(4 + k, bins, c, 2), in each of the `effects` of the flipped rows in each bin."""


class Basis:
    """One period's functions of the state: a broken line in x, covariates, and a blank's last x."""

    def __init__(self, paths: Paths, rows: Ints) -> None:
        self.rows, x = rows, paths.x[rows]
        known = x[~np.isnan(x)] if not np.isnan(x).all() else np.zeros(1)
        count = min(len(known) // _ROWS_PER_KNOT, _MOST_KNOTS) + 1
        self._knots = np.quantile(known[:: len(known) // 5000 + 1], np.arange(count) / count)
        self._knots[0], self._top = known.min(), known.max()
        self._thin = len(rows) < 4 * (count + paths.covariates.shape[1] + 3)
        raw = self._raw(x, paths.covariates[rows], paths.last_known[rows])
        self._whitener = eigen_whitener(raw.T @ (raw * paths.weight[rows, None]))
        self.observed = raw @ self._whitener
        """(rows, rank), orthonormal under the weights."""
        self.correction = (len(rows) / max(len(rows) - self.observed.shape[1], 1)) ** 0.5

    def at(self, x: Floats, covariates: Floats, last: Floats) -> Floats:
        """The functions at other states. Beyond the period's range, x counts as at its end."""
        return self._raw(x, covariates, last) @ self._whitener

    def slopes(self, x: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        """Some fits' derivatives: (len(x), m) in x, and (k, m) in the covariates."""
        raw, count = self._whitener @ coefficients, len(self._knots)
        by_piece = np.vstack([np.zeros(raw.shape[1]), np.cumsum(raw[2 : 2 + count], axis=0)])
        piece = np.where(x <= self._top, np.searchsorted(self._knots, x), 0)
        return by_piece[piece], raw[2 + count : -1]

    def _raw(self, x: Floats, covariates: Floats, last: Floats) -> Floats:
        blank, count = np.isnan(x), len(self._knots)
        raw = np.empty((len(x), 3 + count + covariates.shape[1]), order="F")
        raw[:, 0], raw[:, 1] = 1, blank
        inside = np.where(blank, self._knots[0], np.minimum(x, self._top))
        np.maximum(inside[:, None] - self._knots, 0, out=raw[:, 2 : 2 + count])
        raw[:, 2 + count : -1] = 0 if self._thin else covariates
        raw[:, -1] = 0 if self._thin else blank * last
        return raw


def bases(paths: Paths) -> list[Basis]:
    """Each period's, in order."""
    period = paths.layout.period
    order = np.argsort(period.astype(np.min_scalar_type(period.max())), kind="stable")
    return [
        Basis(paths, rows) for rows in np.split(order, np.flatnonzero(np.diff(period[order])) + 1)
    ]


class _Period:
    """A period's rows that are flipped themselves, and those that follow a flipped row."""

    def __init__(self, paths: Paths, basis: Basis, flips: Flips, place: Ints) -> None:
        self.basis, self.rows = basis, (rows := basis.rows)
        self.entering = ~paths.layout.continues[rows - 1]
        self.own = np.flatnonzero(place[rows] >= 0)
        self.own_flips = place[rows[self.own]]
        self.after = np.flatnonzero((place[rows - 1] >= 0) & ~self.entering)
        self.after_flips = place[rows[self.after] - 1]
        moves, later = flips.effects[self.after_flips, 2:], rows[self.after]
        self.moved_x, covariates = (
            paths.latent[later] + moves[:, 0],
            paths.covariates[later] + moves[:, 1:-1],
        )
        last = paths.x[later - 1]
        moved = basis.at(self.moved_x, covariates, last)
        self.assessed = ~np.isnan(paths.x[later]) - moves[:, -1]
        """The next row's weight on being assessed, whose mean is the chance of it."""
        self.leaving = basis.at(np.full(len(later), np.nan), covariates, last) - moved
        """What not being assessed would add to the next row's functions."""
        self.shift = (
            moved + (1 - self.assessed[:, None]) * self.leaving - basis.observed[self.after]
        )


def replay(paths: Paths, periods: Sequence[Basis], flips: Flips, bins: int) -> Replayed:
    """The replay. The first column of `flips.changed` must be the present rule, with no change."""
    from scipy.sparse import csr_array

    layout, count = paths.layout, flips.changed.shape[1]
    place = np.full(len(paths.x), -1)
    place[flips.rows] = np.arange(len(flips.rows))
    steps = [_Period(paths, basis, flips, place) for basis in periods]
    carry, population = layout.carry(paths.discount), float(paths.weight[layout.first].sum())

    mass = np.zeros((len(paths.x), count))
    for step in steps:
        rows, basis = step.rows, step.basis.observed
        arriving = mass[rows - 1] * carry[rows - 1, None]
        arriving[step.entering] = paths.weight[rows[step.entering], None] / population
        moved = arriving[step.after] * flips.changed[step.after_flips]
        mass[rows] = basis @ (basis.T @ arriving + step.shift.T @ moved) * paths.weight[rows, None]
    flipped = mass[flips.rows] * flips.changed
    total = mass.T @ paths.totals + flipped.T @ flips.effects[:, :2]

    def by_bin(which: Ints, values: Floats) -> Floats:
        ones = (np.ones(len(which)), flips.bins[which], np.arange(len(which) + 1))
        return np.asarray(csr_array(ones, (len(which), bins)).T @ values)

    gradient = np.zeros((flips.effects.shape[1], bins, count, 2))
    gradient[0, ..., 0] = gradient[1, ..., 1] = by_bin(np.arange(len(flips.rows)), flipped)
    influence, future = np.zeros((len(layout.first), count, 2)), np.empty((len(mass), count))
    for q in (0, 1):
        future[layout.last] = 0
        own = np.zeros(influence.shape[:2])
        for step in reversed(steps):
            rows, basis, at = step.rows, step.basis.observed, step.after_flips
            worth = future[rows] + paths.totals[rows, q, None]
            worth[step.own] += (
                flips.changed[step.own_flips] * flips.effects[step.own_flips, q, None]
            )
            coefficients = (basis * paths.weight[rows, None]).T @ worth
            value = basis @ coefficients
            worth -= value
            worth *= step.basis.correction
            worth *= mass[rows]
            shares = paths.weight[rows[step.entering], None] / population
            worth[step.entering] += shares * (value[step.entering] - total[:, q])
            own[layout.unit[rows]] += worth
            value[step.after] += flips.changed[at] * (step.shift @ coefficients)
            value *= carry[rows - 1, None]
            future[rows - 1] = value
            pushed = flipped[at] * carry[flips.rows[at], None]
            in_x, in_covariates = step.basis.slopes(step.moved_x, coefficients)
            gradient[2, ..., q] += by_bin(at, pushed * in_x * step.assessed[:, None])
            gradient[-1, ..., q] += by_bin(at, pushed * (step.leaving @ coefficients))
            gradient[3:-1, ..., q] += by_bin(at, pushed) * in_covariates[:, None]
        influence[..., q] = own - own[:, :1]
    return Replayed(total - total[0], influence, gradient)

"""Where the data say nothing of an action, and how alike its takers and the rest are."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.softmax_dtr.shapes import knots_at
from rdx.estimators.softmax_dtr.standardizing import Columns, at_units, unit_blocks

# A region counts if chance would have put this many takers in it, so that it is empty by luck
# about once in 20,000 tries; and twice as many for a pair of limits, of which far more are tried.
_EXPECTED = 10
_MOST_PAIRS = 4
_SOME_TAKERS = 1000
_OCTILES = np.arange(1, 8) / 8


class Limit(NamedTuple):
    """The units whose value in a column is beyond `edge`."""

    column: int
    above: bool
    edge: float

    def holds(self, values: Columns) -> Bools:
        """(m,), from (d, m) values."""
        x = values[self.column]
        return np.asarray(x > self.edge if self.above else x < self.edge)


class Tail(NamedTuple):
    """Units that could have taken an action, beyond all that did."""

    limit: Limit
    units: Ints
    categorical: bool
    """Whether all the takers share one value, as with a category that none of them has."""


def empty_tails(values: Columns, taken: Bools, available: Bools) -> Iterator[Tail]:
    """For each of (d, m) `values`, the `available` units beyond all the takers, above and below."""
    takers = np.flatnonzero(taken)
    some = takers[:: len(takers) // _SOME_TAKERS or 1]
    for j, x in enumerate(values):
        # Only the few units beyond some of the takers can be beyond them all.
        low, high = x[some].min(), x[some].max()
        outer = np.flatnonzero((x < low) | (x > high))
        seen = x[outer[taken[outer]]]
        low, high, outer = seen.min(initial=low), seen.max(initial=high), outer[available[outer]]
        yield Tail(Limit(j, True, float(high)), outer[x[outer] > high], low == high)
        yield Tail(Limit(j, False, float(low)), outer[x[outer] < low], low == high)


def empty_regions(
    values: Columns, taken: Bools, available: Bools, searched: Ints | None
) -> Iterator[tuple[Limit, ...]]:
    """Regions of (d, m) `values` in which an action was `available` but never `taken`.

    Each is one tail of a column, or where two tails meet. Those are looked for among the
    `searched` units, if any, and confirmed on all.
    """
    rate, left = taken.sum() / available.sum(), available.copy()
    for limit, units, categorical in empty_tails(values, taken, available):
        if len(units) and (categorical or rate * len(units) >= _EXPECTED):
            left[units] = False
            yield (limit,)
    if searched is None or len(values) == 0:
        return
    some = at_units(values, searched)
    cuts = [(j, knot) for j, x in enumerate(some) for knot in knots_at(np.sort(x), _OCTILES)]
    limits = [Limit(j, above, float(knot)) for j, knot in cuts for above in (True, False)]
    if not limits:
        return
    met = np.array([limit.holds(some) for limit in limits], dtype=np.float32)
    empty = (own := met[:, taken[searched]]) @ own.T == 0
    for _ in range(_MOST_PAIRS):
        sizes = (own := met[:, left[searched]]) @ own.T * empty
        i, j = divmod(int(sizes.argmax()), len(limits))
        if rate * sizes[i, j] < 2 * _EXPECTED:
            return
        empty[i, j] = empty[j, i] = False
        if not (taken & limits[i].holds(values) & limits[j].holds(values)).any():
            first = _stretched(limits[i], values, taken & limits[j].holds(values))
            second = _stretched(limits[j], values, taken & first.holds(values))
            left &= ~(first.holds(values) & second.holds(values))
            yield first, second


def _stretched(limit: Limit, values: Columns, takers: Bools) -> Limit:
    """The limit moved out to the nearest of these takers."""
    if not takers.any():
        return limit
    seen = values[limit.column][takers]
    return limit._replace(edge=float(seen.max() if limit.above else seen.min()))


def standardized_differences(
    values: Columns, arms: tuple[Floats, Floats], inverse: Floats
) -> tuple[Floats, Floats, float]:
    """The second arm's mean of each of (d, m) `values` less the first's, before and after
    weighting by `inverse`; and the standard error of the second in a trial with such weights.

    `arms` are the units' weights in each, and 0 outside it. Both differences are in units of the
    root mean of the arms' variances before weighting (Austin and Stuart 2015).
    """
    plain = [arm / arm.sum() for arm in arms]
    weighted = [arm * inverse / (arm @ inverse) for arm in arms]
    before, after = np.zeros((2, len(values)))
    shares, moved = np.array(plain), weighted[1] - weighted[0]
    for j, x in enumerate(values):
        means = shares @ x
        squares = shift = 0.0
        for units in unit_blocks(len(x), 1):
            centred = x[units] - means[:, None]
            shift += centred[0] @ moved[units]
            centred *= centred
            squares += np.vecdot(centred, shares[:, units]).sum()
        if (spread := np.sqrt(squares / 2)) > 1e-12 * abs(means[0]):
            before[j], after[j] = (means[1] - means[0]) / spread, shift / spread
    return before, after, float(np.sqrt(sum(own @ own for own in weighted)))

"""What every violation shares: bounds at each size, and the sizes at which they reach zero."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from rdx.estimators.core.estimate import Scalar, stack
from rdx.estimators.core.intervals import Interval, critical_value

# Roots are found to this share of their size, so that `rdx verify` never sees the search.
_PRECISION = 1e-9
# A root that this many steps outwards do not bracket counts as never reached.
_MOST_STEPS, _OVERSHOOT = 60, 1.2
LARGEST_SHARE = 0.99
"""The search for a size that is a share stops here."""


@dataclass(frozen=True)
class Bounds:
    """The least and the greatest that the estimate could be, and an interval around both."""

    low: float
    high: float
    conf_low: float
    conf_high: float


@dataclass(frozen=True)
class Violation:
    """An estimate's bounds as the failure of an assumption grows from size 0."""

    at: Callable[[float], Bounds]
    scale: float
    """A size that moves the bounds by about a standard error."""
    most: float = math.inf
    """The largest size that is looked at."""

    def to_zero(self) -> float:
        """The least size at which the bounds reach zero; infinite if none does."""
        return self._first(lambda own: max(own.low, -own.high))

    def to_insignificant(self) -> float:
        """The least size at which the interval reaches zero; infinite if none does."""
        return self._first(lambda own: max(own.conf_low, -own.conf_high))

    def _first(self, distance: Callable[[Bounds], float]) -> float:
        gap = cache(lambda size: distance(self.at(size)))
        return first_root(gap, min(self.scale, self.most), self.most)


def first_root(function: Callable[[float], float], step: float, most: float = math.inf) -> float:
    """The least x from 0 to `most` at which a falling function is 0 or less; infinite if none.

    The root is bracketed by steps outwards from `step`, and then found by the Illinois method. The
    function may jump to minus infinity, and the bracket is halved while one end is there.
    """
    low, high, above = 0.0, step, function(0.0)
    if not above > 0:
        return 0.0
    for _ in range(_MOST_STEPS):
        if not (below := function(high)) > 0:
            break
        if high >= most:
            return math.inf
        # A little beyond where the straight line through the last two values reaches 0.
        ahead = _OVERSHOOT * below * (high - low) / (above - below) if above > below else high
        low, high, above = high, min(high + max(ahead, high / 4), 100 * high, most), below
    else:
        return math.inf
    start, moved = above, 0
    for _ in range(200):
        x = (low * below - high * above) / (below - above) if math.isfinite(below) else math.nan
        x = x if low <= x <= high else (low + high) / 2
        value = function(x)
        if abs(value) <= _PRECISION * start or high - low <= _PRECISION * high:
            break
        if value > 0:
            low, above, below, moved = x, value, below / (1 + (moved > 0)), 1
        else:
            high, below, above, moved = x, value, above / (1 + (moved < 0)), -1
    return x


def critical_of(estimate: Scalar, level: float) -> float:
    """How many standard errors the estimate's own interval reaches on each side."""
    return critical_value(level, estimate.relative_bias, estimate.degrees)


def shifted(estimate: Scalar, reach: Scalar, level: float) -> Violation:
    """The violation whose size s moves an estimate by up to s times `reach`, either way.

    Each bound is the estimate plus or minus s `reach`, with the variance of that sum, so the error
    in `reach` counts. The interval is the union of the bounds' own intervals (Conley, Hansen and
    Rossi 2012), which holds for every move between them.
    """
    (own, shared), (_, other) = stack(estimate, reach).covariance.tolist()
    critical = critical_of(estimate, level)

    def at(size: float) -> Bounds:
        ends = [estimate.value + move * reach.value for move in (-size, size)]
        halves = [
            critical * math.sqrt(max(own + move * (2 * shared + move * other), 0.0))
            for move in (-size, size)
        ]
        pairs = list(zip(ends, halves, strict=True))
        return Bounds(
            min(ends), max(ends), min(x - h for x, h in pairs), max(x + h for x, h in pairs)
        )

    return Violation(at, math.sqrt(own / (reach.value**2 + other or 1.0)))


def moved_like(reported: Interval, start: Bounds, bounds: Bounds, factor: float = 1.0) -> Bounds:
    """A reported interval, whose numbers move `factor` times as far as `bounds` are from `start`.

    The reported interval may be recentred, or corrected for bias, and keeps that.
    """

    def move(after: float, before: float) -> float:
        return factor * (after - before if math.isfinite(after) else after) if factor else 0.0

    ends = move(bounds.low, start.low), move(bounds.high, start.high)
    limits = move(bounds.conf_low, start.conf_low), move(bounds.conf_high, start.conf_high)
    if factor < 0:
        ends, limits = ends[::-1], limits[::-1]
    # A bound's standard error may fall faster than it moves, but size 0 is always allowed too.
    return Bounds(
        reported.estimate + ends[0],
        reported.estimate + ends[1],
        reported.low + min(limits[0], 0.0),
        reported.high + max(limits[1], 0.0),
    )


def anchored(violation: Violation, reported: Interval, factor: float = 1.0) -> Violation:
    """The violation that starts from a `reported` interval at size 0. See `moved_like`."""
    start = violation.at(0.0)

    def at(size: float) -> Bounds:
        return moved_like(
            reported, start, violation.at(size) if size else start, factor * bool(size)
        )

    return Violation(at, violation.scale, violation.most)

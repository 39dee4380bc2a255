"""The dose's distribution near the cutoff, and polynomials in each row's rank in it."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.errors import EstimationError

# Standardised doses closer than this are tied, so that rounding error never orders them.
_TIE = 1e-9
# A tie with this share of a side, at an end of its range, is a floor or a ceiling.
_HEAP = 0.1


class DoseLaw:
    """The weighted distribution of the doses in a window, both sides together."""

    def __init__(self, dose: Floats, weight: Floats, above: Bools) -> None:
        self.values, index = np.unique(dose, return_inverse=True)
        if len(self.values) < 3:
            raise EstimationError(
                f"Near the cutoff {{treatment}} takes only {len(self.values)} different "
                "value(s), and a dose needs 3. Raise `method.bandwidth`, or for a treatment "
                "with two values use `design: rd`."
            )
        masses = [np.bincount(index, weight * side, len(self.values)) for side in (~above, above)]
        self.largest_share = max(float(mass.max() / mass.sum()) for mass in masses)
        """The most that one value holds of a side's weight."""
        mass = (masses[0] + masses[1]) / weight.sum()
        self._cumulative = np.cumsum(mass)
        self.mean = float(mass @ self.values)
        self.sd = math.sqrt(mass @ (self.values - self.mean) ** 2)

    def standardised(self, dose: Floats) -> Floats:
        """Doses as standard deviations from the mean."""
        return (dose - self.mean) / self.sd

    def quantiles(self, shares: Floats | list[float]) -> Floats:
        """Observed doses, or the midpoint of two where a share falls between them exactly."""
        ends = [np.searchsorted(self._cumulative, np.add(shares, slack)) for slack in (-_TIE, _TIE)]
        return np.asarray(self.values.take(ends, mode="clip").mean(axis=0))


def rearranged_quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    """Quantiles of sorted values whose weights sum to 1 but may be negative.

    Their distribution function F can then fall. The quantile at u is taken as the lowest value
    plus the length over which F is under u, which always rises with u. `shares` must increase.
    """
    passed = np.searchsorted(shares, np.cumsum(weights)[:-1])
    steps = np.bincount(passed, np.diff(values), len(shares) + 1)
    return np.asarray(values[0] + np.cumsum(steps)[:-1])


def heap_at_end(z: Floats) -> Floats:
    """-1 for the rows of a large tie at the lowest dose, 1 at the highest, and else 0."""
    heaps = np.zeros(len(z))
    for sign, at_end in ((-1, z <= z.min() + _TIE), (1, z >= z.max() - _TIE)):
        if at_end.mean() >= _HEAP:
            heaps[at_end] = sign
    return heaps


def tied_alike(z: Floats, weights: Floats, sides: tuple[slice, slice]) -> Floats:
    """Sorted doses, with the ranks in either side's floor or ceiling tied on both sides.

    Rows within a tie differ in rank, and so in their outcomes. Comparing their average with rows
    of known rank on the other side would pass that difference off as an effect of the dose.
    """
    z = z.copy()
    for step in (1, -1):
        parts = [(z[side][::step], weights[side][::step]) for side in sides]
        tied = [np.abs(own - own[0]) <= _TIE for own, _ in parts]
        shares = [float(weight @ heap) for (_, weight), heap in zip(parts, tied, strict=True)]
        if max(heap.mean() for heap in tied) >= _HEAP and max(shares) < 0.9:
            own, weight = parts[int(np.argmin(shares))]
            last = int(np.argmin(np.abs(np.cumsum(weight) - max(shares))))
            # Another tie that the boundary falls in is left whole.
            if last + 1 < len(own) and abs(own[last + 1] - own[last]) > _TIE:
                own[: last + 1] = own[0]
    return z


@cache
def _differentiator(count: int) -> Floats:
    """D with phi' = D phi, for the first `count` orthonormal Legendre polynomials on [0, 1]."""
    scale = np.sqrt(2 * np.arange(count) + 1.0)
    matrix = np.zeros((count, count))
    if count > 1:
        matrix[:, :-1] = legendre.legder(np.eye(count)).T
    return np.asarray(2 * matrix * scale[:, None] / scale)


class Ranks:
    """Ranks at the cutoff for rows sorted by side and dose.

    The running sum of the intercept weights l gives each group of tied doses an interval of
    ranks. Some l are negative, so the intervals can overlap and leave [0, 1]; the sum of l times
    a polynomial's mean over them is still exactly its integral over [0, 1].
    """

    def __init__(self, z: Floats, weights: Floats, sides: tuple[slice, slice]) -> None:
        self._weights, self._sides = weights, sides
        first = np.diff(z, prepend=-np.inf) > _TIE
        first[sides[1].start] = True
        self._starts = np.flatnonzero(first)
        self._group = None if first.all() else np.cumsum(first) - 1
        self._width = self._by_group(weights)
        self._upper = int(np.searchsorted(self._starts, sides[1].start))
        self._middle = np.cumsum(self._width) - self._width / 2
        self._middle[self._upper :] -= 1
        self.largest_share = float(self._width.max()) if self._group is not None else 0.0
        """The widest interval of ranks that a tie holds."""
        self._polynomials = np.empty((0, len(z)))

    def polynomials(self, count: int) -> Floats:
        """phi, (count, n): the orthonormal Legendre polynomials' means over each row's ranks."""
        if count > len(self._polynomials):
            scale = np.sqrt(2 * np.arange(count) + 1.0)
            means = legendre.legvander(2 * self._middle - 1, count - 1).T * scale[:, None]
            # The mean over a width w is the sum of phi^(2j)(middle) (w/2)^2j / (2j + 1)!.
            term, twice = means, np.linalg.matrix_power(_differentiator(count), 2)
            for order in range(2, count, 2):
                term = (twice @ term) * (self._width**2 / (4 * order * (order + 1)))
                means = means + term
            self._polynomials = np.ascontiguousarray(self._by_row(means))
        return self._polynomials[:count]

    def jumps(self, values: Floats, count: int) -> Floats:
        """The sum of l phi values above less that below: (count,), or (count, m) for (m, n)."""
        phi, weighted = self.polynomials(count), values * self._weights
        below, above = (phi[:, side] @ weighted[..., side].T for side in self._sides)
        return np.asarray(above - below)

    def influence(self, values: Floats, count: int) -> Floats:
        """(count, n): what each row adds to `jumps`, per unit of its weight l, with its sign.

        A row brings its own phi times its value, and it raises the rank of every row over it on
        its side, which adds their sum of l phi' times their values. Ties count half.
        """
        phi = self.polynomials(count)
        own = phi * values
        shifts = _differentiator(count) @ self._by_group(own * self._weights)
        for groups in (slice(0, self._upper), slice(self._upper, None)):
            running = np.cumsum(shifts[:, groups], axis=1)
            shifts[:, groups] = running[:, -1:] - running + shifts[:, groups] / 2
        own += self._by_row(shifts)
        own[:, self._sides[0]] *= -1
        return own

    def _by_group(self, values: Floats) -> Floats:
        return values if self._group is None else np.add.reduceat(values, self._starts, axis=-1)

    def _by_row(self, values: Floats) -> Floats:
        return values if self._group is None else values[..., self._group]

"""The dose's distribution near the cutoff, and polynomials in each row's rank in it."""

import math
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from rdx.estimators.core.arrays import Bools, Floats, Ints, blocks, stable_order
from rdx.estimators.cutoff.windows import distinct_values
from rdx.estimators.errors import WindowError

# Standardised doses closer than this are tied, so that rounding error never orders them.
_TIE = 1e-9
# A tie with this share of a side, at an end of its range, is a floor or a ceiling.
_HEAP = 0.1
CACHE_ROWS = 16384
"""A dozen columns of this many rows stay in the processor's cache."""
# Running sums are taken within groups of this many rows by one product, then across the groups.
_GROUP = 16
_UP_TO = np.triu(np.ones((_GROUP, _GROUP)))


def cached_runs(side: slice) -> list[slice]:
    """A side's rows, `CACHE_ROWS` at a time."""
    starts = range(side.start, side.stop, CACHE_ROWS)
    return [slice(start, min(start + CACHE_ROWS, side.stop)) for start in starts]


def sorted_with_order(values: Floats) -> tuple[Floats, Ints]:
    """Finite values in increasing order, and their places. Quicker than `argsort`.

    They are sorted as whole numbers on a fine grid, and again if two on one point are misplaced.
    """
    low, points = values.min(), 2.0 ** (62 - len(values).bit_length())
    order = stable_order(((values - low) / ((values.max() - low) or 1.0) * points).astype(np.int64))
    ordered = values.take(order)
    if np.any(ordered[1:] < ordered[:-1]):
        again = np.argsort(ordered, kind="stable")
        return ordered.take(again), order.take(again)
    return ordered, order


def running_sums(values: Floats) -> Floats:
    """(n + 1,): the sum of the values before each, then of all. Quicker than `cumsum`."""
    groups = np.zeros((len(values) // _GROUP + 1, _GROUP))
    groups.ravel()[1 : len(values) + 1] = values
    groups[1:, 0] += np.cumsum(groups[:-1] @ _UP_TO[0])
    return np.asarray((groups @ _UP_TO).ravel()[: len(values) + 1])


class DoseLaw:
    """The weighted distribution of the doses in a window, both sides together."""

    def __init__(self, dose: Floats, weight: Floats, above: Bools) -> None:
        self._dose, self._weight, self._above = dose, weight / weight.sum(), above
        if (count := self.distinct(3)) < 3:
            raise WindowError(
                f"Near the cutoff {{treatment}} takes only {count} different "
                "value(s), and a dose needs 3. Raise `method.bandwidth`, or for a treatment "
                "with two values use `design: rd`."
            )
        self.mean = float(self._weight @ dose)
        self.sd = math.sqrt(self._weight @ (dose - self.mean) ** 2)

    def distinct(self, most: int) -> int:
        """The number of different doses, counting no further than `most`."""
        return distinct_values(self._dose, most)

    @cached_property
    def _sorted(self) -> tuple[Floats, Ints, Ints]:
        """The different doses, the rows in their order, and where each dose starts in that."""
        dose, order = sorted_with_order(self._dose)
        starts = np.flatnonzero(np.append(True, dose[1:] > dose[:-1]))
        return dose.take(starts), order, starts

    @cached_property
    def _cumulative(self) -> Floats:
        _, order, starts = self._sorted
        return running_sums(self._weight.take(order)).take(np.append(starts[1:], len(order)))

    @property
    def values(self) -> Floats:
        """The different doses, in increasing order."""
        return self._sorted[0]

    @property
    def largest_share(self) -> float:
        """The most that one value holds of a side's weight."""
        values, order, starts = self._sorted
        masses = [self._weight * side for side in (~self._above, self._above)]
        if len(values) < len(order):
            masses = [np.add.reduceat(mass.take(order), starts) for mass in masses]
        return max(float(mass.max() / mass.sum()) for mass in masses)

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
    passed = np.searchsorted(shares, running_sums(weights)[1:-1])
    steps = np.bincount(passed, np.diff(values), len(shares) + 1)
    return np.asarray(values[0] + np.cumsum(steps)[:-1])


def heap_at_end(z: Floats) -> Floats:
    """-1 for the rows of a large tie at the lowest dose, 1 at the highest, and else 0."""
    heaps = np.zeros(len(z))
    for sign, at_end in ((-1, z <= z.min() + _TIE), (1, z >= z.max() - _TIE)):
        if np.count_nonzero(at_end) / len(z) >= _HEAP:
            heaps[at_end] = sign
    return heaps


def tied_alike(z: Floats, weights: Floats, sides: tuple[slice, slice]) -> Floats:
    """Sorted doses, with the ranks in either side's floor or ceiling tied on both sides.

    Rows within a tie differ in rank, and so in their outcomes. Comparing their average with rows
    of known rank on the other side would pass that difference off as an effect of the dose.
    """
    for step in (1, -1):
        ends = [z[side][::step] for side in sides]
        if all(abs(own[math.ceil(_HEAP * len(own)) - 1] - own[0]) > _TIE for own in ends):
            continue
        z = z.copy()
        parts = [(z[side][::step], weights[side][::step]) for side in sides]
        tied = [np.abs(own - own[0]) <= _TIE for own, _ in parts]
        shares = [float(weight @ heap) for (_, weight), heap in zip(parts, tied, strict=True)]
        if max(shares) < 0.9:
            own, weight = parts[int(np.argmin(shares))]
            # The rows of a tie share their weight equally, so that their order does not count.
            tie = np.cumsum(np.append(False, np.abs(np.diff(own)) > _TIE))
            weight = (np.bincount(tie, weight) / np.bincount(tie))[tie]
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
        # Entry i says whether row i is tied with the row before it.
        joined = np.concatenate([[False], np.diff(z) <= _TIE, [False]])
        joined[sides[1].start] = False
        self._tied = np.flatnonzero(joined[:-1] | joined[1:])
        starts, stops = self._tied[~joined[self._tied]], self._tied[~joined[self._tied + 1]] + 1
        self._start, self._stop = (np.repeat(ends, stops - starts) for ends in (starts, stops))
        """For each of the `_tied` rows, where its tie starts and stops."""
        running = running_sums(weights)
        self._middle, self._width = 1 - self._sums_over(running), weights.copy()
        self._width[self._tied] = running[self._stop] - running[self._start]
        self.largest_share = float(self._width.max()) if len(self._tied) else 0.0
        """The widest interval of ranks that a tie holds."""
        self._polynomials = np.empty((0, len(z)))

    def polynomials(self, count: int) -> Floats:
        """phi, (count, n): the orthonormal Legendre polynomials' means over each row's ranks."""
        if count > len(self._polynomials):
            self._polynomials = np.empty((count, len(self._middle)))
            for run in blocks(len(self._middle), size=CACHE_ROWS):
                self._polynomials[:, run] = _means(self._middle[run], self._width[run], count)
        return self._polynomials[:count]

    def jumps(self, values: Floats, count: int) -> Floats:
        """The sum of l phi values above less that below: (count,), or (count, m) for (m, n)."""
        below, above = self.sums(values, count)
        return above - below

    def sums(self, values: Floats, count: int) -> list[Floats]:
        """Each side's sum of l phi values."""
        phi, weights = self.polynomials(count), self._weights

        def of_run(run: slice) -> Floats:
            # A product with each vector in turn is twice as quick as one with so narrow a matrix.
            return np.asarray(phi[:, run] @ (values[..., run] * weights[run])[..., None])[..., 0].T

        return [np.sum(list(map(of_run, cached_runs(side))), axis=0) for side in self._sides]

    def influence(self, values: Floats, mix: Floats) -> Floats:
        """(r, n): what each row adds to `mix`, (r, count), times `jumps`, per unit of its weight l.

        A row brings its own phi times its value, and it raises the rank of every row over it on
        its side, which adds their sum of l phi' times their values. Below the cutoff, both are
        subtracted.
        """
        signed = values.copy()
        signed[self._sides[0]] *= -1
        weighted, phi = signed * self._weights, self.polynomials(count := mix.shape[1])
        terms, derivatives = np.empty((len(mix), len(values))), mix @ _differentiator(count)
        spare = np.empty(len(values))
        for own, polynomial, derivative in zip(terms, mix, derivatives, strict=True):
            _times(polynomial, phi, signed, own)
            if derivative.any():
                own += self._sums_over(running_sums(_times(derivative, phi, weighted, spare)))
        return terms

    def _sums_over(self, running: Floats) -> Floats:
        """From `running_sums`, those over the higher rows on each row's side. Ties count half."""
        sums = running[:-1] + running[1:]
        sums[self._tied] = running[self._start] + running[self._stop]
        sums *= -0.5
        for side in self._sides:
            sums[side] += running[side.stop]
        return sums


def _times(coefficients: Floats, phi: Floats, values: Floats, out: Floats) -> Floats:
    """`values` times this combination of `phi`, of which only the rows that it uses are read."""
    used = np.flatnonzero(coefficients)
    if len(used) == 1:  # numpy's product with a single row is slow.
        np.multiply(coefficients[used[0]], phi[used[0]], out=out)
    else:
        end = used.max(initial=0) + 1
        np.matmul(coefficients[:end], phi[:end], out=out)
    out *= values
    return out


def _means(middle: Floats, width: Floats, count: int) -> Floats:
    """(count, n): the polynomials' means over intervals of ranks.

    With ranks scaled to [-1, 1], the mean of t^j from a to b is (a^j + a^(j-1) b + ... + b^j) over
    j + 1, which loses no digits however narrow the interval is.
    """
    low, high = 2 * middle - 1 - width, 2 * middle - 1 + width
    sums, power = np.ones((count, len(middle))), np.ones(len(middle))
    for j in range(1, count):
        power *= high
        np.multiply(sums[j - 1], low, out=sums[j])
        sums[j] += power
    return np.asarray(_by_powers(count) / np.arange(1, count + 1) @ sums)


@cache
def _by_powers(count: int) -> Floats:
    """The polynomials' coefficients (rows) on the powers of t."""
    rows = [np.pad(legendre.leg2poly(own), (0, count))[:count] for own in np.eye(count)]
    return np.asarray(np.array(rows) * np.sqrt(2 * np.arange(count) + 1.0)[:, None])

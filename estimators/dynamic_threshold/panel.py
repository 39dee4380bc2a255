"""The layout of a panel, and sums along each unit's rows. Nothing here is unit by period."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.linalg import toeplitz
from scipy.linalg.lapack import dtbtrs

from rdx.estimators.core.arrays import Bools, Floats, Ints, lookup
from rdx.estimators.core.lazy import source_of

M = TypeVar("M", bound=Callable[..., Any])
# Beyond this many periods, a recursion along the rows is quicker than a matrix product.
_SHORT = 100


def within_units(method: M) -> M:
    """Lets a function of a layout and of columns work on lazy ones, a run of units at a time."""

    @wraps(method)
    def by_units(layout: "Layout", *given: Any) -> Any:
        if (source := source_of(layout.unit)) is None:
            return method(layout, *given)

        def of_run(run: slice) -> Any:
            parts = {id(own): own[run] for own in given if source_of(own)}
            return method(layout.part(run), *(parts.get(id(own), own) for own in given))

        return source.keep(of_run)

    return cast(M, by_units)


@dataclass(frozen=True)
class Layout:
    """Rows sorted by unit and then by period, with one row at most for each pair."""

    unit: Ints
    """Codes from 0, without holes."""
    period: Ints
    """Each row's position in `times`."""
    times: Ints
    """The periods that occur, in steps since the first. A jump of k is a gap of k periods."""

    def part(self, run: slice) -> "Layout":
        """That of some consecutive rows."""
        unit = self.unit[run]
        return Layout(unit - unit[0], self.period[run], self.times)

    @cached_property
    def time(self) -> Ints:
        """Each row's entry of `times`."""
        return (
            self.period
            if self.times[-1] == len(self.times) - 1
            else lookup(self.times, self.period)
        )

    @cached_property
    @within_units
    def continues(self) -> Bools:
        """The rows that are not their unit's last."""
        return np.append(self.unit[1:] == self.unit[:-1], False)

    @cached_property
    @within_units
    def follows(self) -> Bools:
        """The rows that are not their unit's first."""
        return np.roll(self.continues, 1)

    @cached_property
    def last(self) -> Ints:
        """Each unit's last row."""
        return np.flatnonzero(~self.continues)

    @cached_property
    def first(self) -> Ints:
        """Each unit's first row."""
        return np.append(0, self.last[:-1] + 1)

    @cached_property
    @within_units
    def clock(self) -> Ints:
        """Periods since the unit's first row."""
        start = self.time[self.first]
        return self.time - start[self.unit] if start.any() else self.time

    @cached_property
    def longest(self) -> int:
        """The most periods that a unit spans."""
        return int(np.max(self.time[self.last] - self.time[self.first])) + 1

    @cached_property
    def absent(self) -> Ints:
        """For each unit, the panel's periods between its first and last rows where it has none."""
        return self.period[self.last] - self.period[self.first] - (self.last - self.first)

    def own_share(self, codes: Ints) -> float:
        """On average, the share of the other rows in a row's level that are of its own unit."""
        others = np.maximum(np.bincount(codes) - 1, 1)
        return float(np.mean((self._sharing(codes) - 1) / lookup(others, codes)))

    @within_units
    def _sharing(self, codes: Ints) -> Ints:
        key = self.unit * (int(codes.max()) + 1) + codes
        _, pair, counts = np.unique(key, return_inverse=True, return_counts=True)
        return np.asarray(counts[pair])

    @within_units
    def carry(self, discount: float) -> Floats:
        """What a value in the unit's next row is worth in this one; 0 in its last."""
        if self.times[-1] == len(self.times) - 1 and not self.absent.any():
            return np.asarray(self.continues * discount, dtype=np.float64)
        steps = np.where(self.continues, np.diff(self.time, append=0), 0)
        return powers(discount, steps) * self.continues

    @within_units
    def previous(self, values: Floats) -> Floats:
        """The value in the unit's previous row; 0 in its first."""
        shifted = np.roll(values, 1)
        shifted[self.first] = 0
        return shifted

    @within_units
    def following(self, values: Floats, discount: float) -> Floats:
        """The discounted value in the unit's next row; 0 in its last."""
        return np.roll(values, -1) * self.carry(discount)

    @within_units
    def past_mean(self, values: Floats) -> Floats:
        """The mean over the unit's earlier rows; 0 in its first."""
        totals = self.previous(self._cumulated(values, 1.0, backwards=False))
        totals /= self._earlier_rows
        return totals

    @cached_property
    def _earlier_rows(self) -> NDArray[np.int32]:
        earlier = np.arange(len(self.unit)) - self.first[self.unit]
        return np.asarray(np.maximum(earlier, 1), dtype=np.int32)

    @within_units
    def forward_sum(
        self, now: Floats, later: Floats, discount: float, window: int | None = None
    ) -> Floats:
        """now_t + the sum over j >= 1 of discount^j later_(t+j), for j < `window` if given."""
        sums = self._cumulated(later, discount, backwards=True)
        if window is not None:
            key = self.unit * (int(self.times[-1]) + window + 1) + self.time
            beyond = np.minimum(np.searchsorted(key, key + window), len(key) - 1)
            exists = (self.unit[beyond] == self.unit) & (key[beyond] >= key + window)
            steps = np.where(exists, self.time[beyond] - self.time, 0)
            sums = sums - exists * powers(discount, steps) * sums[beyond]
        return sums if now is later else sums + (now - later)

    def _cumulated(self, values: Floats, discount: float, *, backwards: bool) -> Floats:
        """Each row's discounted sum over its unit's later rows, or earlier ones, and itself."""
        if self.longest <= _SHORT and len(values) == self.longest * len(self.last):
            # Every unit has a row in each of as many periods, so one small matrix serves all.
            weights = np.tril(toeplitz(discount ** np.arange(self.longest, dtype=np.float64)))
            by_unit = values.reshape(-1, self.longest)
            return np.ravel(by_unit @ (weights if backwards else weights.T))
        return _recursion(self.carry(discount), values, backwards=backwards)

    def period_sum(self, values: Floats, discount: float, window: int | None = None) -> Floats:
        """`forward_sum` of one value for each of the panel's periods."""
        count = len(self.times)
        calendar = Layout(np.zeros(count, dtype=np.int64), np.arange(count), self.times)
        return calendar.forward_sum(values, values, discount, window)

    def ahead(self, columns: Sequence[Floats], count: int) -> Callable[[Ints], Floats]:
        """A function from rows to their (rows, count, columns) values 0, 1, ... periods later.

        A period in which the unit has no row gives 0.
        """
        if source_of(self.unit):

            def within_run(rows: Ints) -> Floats:
                if len(rows) == 0:
                    return np.zeros((0, count, len(columns)))
                run = slice(int(rows.min()), int(self.last[self.unit[rows.max()]]) + 1)
                return self.part(run).ahead([own[run] for own in columns], count)(rows - run.start)

            return within_run
        padded = np.zeros((len(self.unit) + count, len(columns)))
        for place, column in enumerate(columns):
            padded[:-count, place] = column
        following = sliding_window_view(padded, padded[:count].shape)[:, 0]
        own = np.repeat(np.tri(count)[:, :, None], len(columns), axis=2)

        def values(rows: Ints) -> Floats:
            start, end = self.time[rows], self.last[self.unit[rows]]
            found = following[rows]
            if np.array_equal(self.time[end] - start, end - rows):  # no gaps
                found *= own.take(end - rows, axis=0, mode="clip")
                return np.asarray(found)
            later = rows[:, None] + np.arange(count)
            lag = self.time.take(later, mode="clip") - start[:, None]
            kept = np.nonzero((later <= end[:, None]) & (lag < count))
            spaced = np.zeros(found.shape)
            spaced[kept[0], lag[kept]] = found[kept]
            return spaced

        return values


def powers(discount: float, exponents: Ints) -> Floats:
    """discount^exponents, by a table where that is shorter."""
    top = int(exponents.max())
    if top < len(exponents):
        return lookup(discount ** np.arange(top + 1.0), exponents)
    return np.asarray(discount ** exponents.astype(np.float64))


def _recursion(carry: Floats, values: Floats, *, backwards: bool) -> Floats:
    """s_i = values_i + carry_i s_(i+1), or forwards s_(i+1) = values_(i+1) + carry_i s_i.

    Both are solves with one bidiagonal matrix, which LAPACK does in a single pass.
    """
    band = np.empty((2, len(values)), order="F")  # the unit diagonal is never read
    np.negative(carry, out=band[1])
    solved, _ = dtbtrs(band, values[:, None], uplo="L", trans="T" if backwards else "N", diag="U")
    return np.asarray(solved[:, 0])

"""Columns whose source already knows them as numbers, dates or durations."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdx.datasets.columns.base import Bools, Cast, Column, Dates, Fault, Floats, Scalar, Style
from rdx.datasets.columns.clocks import Clock, at_one_time_of_day, from_written
from rdx.datasets.columns.dates import by_row, formatted_dates, packed_format, span_of
from rdx.datasets.columns.labels import EXACT_INTEGERS, Labels, label_of, rank_known

LOST_DIGITS = (
    "has ids so long that they lost digits by being stored as numbers",
    "Different ids may now look the same. Export the column again as text.",
)


SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
"""The units of a duration."""

_FIRST_DAY, _LAST_DAY = np.datetime64("0001-01-01", "us"), np.datetime64("10000-01-02", "us")


class NumberColumn(Column):
    """Integers or floats, kept without a copy. NaN is a blank, as is any row of `absent`."""

    def __init__(
        self,
        values: NDArray[Any],
        style: Style,
        absent: Bools | None = None,
        exact_below: float = EXACT_INTEGERS,
    ) -> None:
        self.style = style
        self._values, self._absent, self._exact_below = values, absent, exact_below
        if codes := missing_numbers(style.missing):
            coded = np.isin(values, codes)
            self._absent = coded if absent is None else coded | absent

    def __len__(self) -> int:
        return len(self._values)

    @cached_property
    def blank(self) -> Bools:
        if self._values.dtype.kind == "f":
            return np.isnan(self.numbers.values)
        return np.zeros(len(self), np.bool_) if self._absent is None else self._absent

    @property
    def numeric(self) -> Cast[bool]:
        return Cast(self.style.type != "label")

    @cached_property
    def numbers(self) -> Cast[Floats]:
        values = np.ascontiguousarray(self._values, dtype=np.float64)
        return Cast(values if self._absent is None else np.where(self._absent, np.nan, values))

    @cached_property
    def labels(self) -> Cast[Labels]:
        codes, distinct = rank_known(self._values, ~self.blank)
        labels = Labels(codes, lambda: [label_of(value) for value in distinct.tolist()])
        if self._values.dtype.kind == "f" and np.any(np.abs(distinct) >= self._exact_below):
            size = np.abs(self.numbers.values)
            lost = (size >= self._exact_below) & np.isfinite(size)
            return Cast(labels, [Fault(lost, *LOST_DIGITS)])
        return Cast(labels)

    @cached_property
    def times(self) -> Cast[Floats | Dates]:
        return numbers_as_times(self.numbers, self.style)

    def cell(self, row: int) -> str:
        return "" if self.blank[row] else label_of(self._values[row].item())

    def content(self) -> Sequence[Any]:
        exact = self._values.dtype.kind != "f" and self._absent is None
        values = np.ascontiguousarray(self._values) if exact else self.numbers.values
        return [values.dtype.str.encode(), values]


class DurationColumn(NumberColumn):
    """Lengths of time, as numbers of a `unit` of `SECONDS`. Those in seconds are spelt 30:00:00."""

    def __init__(self, values: Floats, style: Style, unit: str) -> None:
        super().__init__(values, style)
        self.unit = unit

    @cached_property
    def numbers(self) -> Cast[Floats]:
        return replace(super().numbers, guessed={"unit": self.unit})

    @cached_property
    def labels(self) -> Cast[Labels]:
        codes, distinct = rank_known(self._values, ~self.blank)
        return Cast(Labels(codes, lambda: list(map(self._spelt, distinct.tolist()))))

    def number_of(self, value: Scalar) -> Scalar:
        """A value from the spec in the column's unit, if it is written as 30:00 or 30:00:00."""
        if found := re.fullmatch(
            r"([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?", str(value)
        ):
            hours, minutes, seconds = (float(part or 0) for part in found.groups())
            return (3600 * hours + 60 * minutes + seconds) / SECONDS[self.unit]
        return value

    def _spelt(self, value: float) -> str:
        if self.unit != "seconds" or not 0 <= value < EXACT_INTEGERS or value % 1:
            return label_of(value)
        minutes, seconds = divmod(int(value), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


class DateColumn(Column):
    """Moments, with NaT for a blank. Those that have a zone are local times on their `clock`.

    `stored` has the numbers of a column that only a display format or a class makes dates. They
    are used where numbers are needed, if `countable`.
    """

    def __init__(
        self,
        values: Dates,
        style: Style,
        clock: Clock | None = None,
        stored: Floats | None = None,
        *,
        countable: bool = False,
    ) -> None:
        self.style, self._stored, self._countable = style, stored, countable
        values = np.ascontiguousarray(values, dtype="datetime64[us]")
        self._blank = np.isnat(values) if stored is None else np.isnan(stored)
        if stored is not None:
            self._blank |= np.isin(stored, missing_numbers(style.missing))
        for code in style.missing:
            if span := span_of(str(code)):
                start, end = span.bounds()
                self._blank |= (values >= start) & (values < end)
                if clock and span.start.year in (1, 9999):  # "Never" is written once, in UTC.
                    self._blank |= (clock.instants >= start) & (clock.instants < end)
        self._impossible = ~self._blank & ~((values >= _FIRST_DAY) & (values < _LAST_DAY))
        if (unknown := self._blank | self._impossible).any():
            values = np.where(unknown, np.datetime64("NaT", "us"), values)
            if clock:
                clock = replace(clock, instants=np.where(unknown, values, clock.instants))
        self._values = values
        self._clock = clock or from_written(values, None, style.timezone)[1]

    def __len__(self) -> int:
        return len(self._values)

    @property
    def blank(self) -> Bools:
        return self._blank

    @property
    def numeric(self) -> Cast[bool]:
        return Cast(self.style.type == "number" if self.style.type else self._countable)

    def stores(self, number: float) -> bool:
        """Whether a number from the spec lies among the stored ones, and is not a year."""
        stored = self.numbers.values
        within = np.any(stored <= number) and np.any(stored >= number)
        return bool(within) and not 1800 <= number <= 2200

    @cached_property
    def numbers(self) -> Cast[Floats]:
        if self._stored is not None and self._countable:
            return Cast(np.where(self.blank, np.nan, self._stored))
        remedy = "Count the days between two dates with `subtract` under `data.derive`."
        if self._stored is not None:
            remedy += " For the numbers as stored, give it the type `number` under `data.types`."
        fault = Fault(~self.blank, "must hold numbers, but has dates", remedy)
        return Cast(np.full(len(self), np.nan), [fault])

    @cached_property
    def labels(self) -> Cast[Labels]:
        values = self._clock.periods(self._values) if self._clock else self._values
        codes, distinct = rank_known(values.view(np.int64), ~np.isnat(values))
        labels = Labels(codes, lambda: list(map(_spelt, distinct.view("datetime64[us]"))))
        return Cast(labels, self.times.faults)

    @property
    def times(self) -> Cast[Floats | Dates]:
        remedy = "List them under `data.missing`, or leave their rows out in the file."
        fault = Fault(self._impossible, "has dates outside the years 1 to 9999", remedy)
        return Cast(self._values, [fault], clock=self._clock)

    def cell(self, row: int) -> str:
        if self._impossible[row] and self._stored is not None:
            return label_of(self._stored[row].item())
        return "" if self.blank[row] else _spelt(self._values[row])

    def content(self) -> Sequence[Any]:
        # Stored results hold a hash of these bytes.
        clock = None if self.style.timezone or at_one_time_of_day(self._values) else self._clock
        return [b"dates", (clock.instants if clock else self._values).view(np.int64)]


def missing_numbers(missing: Sequence[Scalar]) -> list[float]:
    """The codes for a blank that are numbers, quoted or not. 007 is text, and is not 7."""
    numbers = []
    for code in missing:
        text = str(code).replace("\u2212", "-")
        if not (text[:1] == "0" and text[1:2].isdigit()):
            with suppress(ValueError):
                numbers.append(float(text))
    return numbers


def numbers_as_times(numbers: Cast[Floats], style: Style) -> Cast[Floats | Dates]:
    """Numbers as periods: themselves, unless they are dates such as 20190131."""
    values = numbers.values
    if style.type == "number" or len(values) == 0:
        return numbers
    if not style.date_format and (values[0] < 20_000 or np.isinf(values).any()):
        return numbers
    codes, distinct = rank_known(values, ~np.isnan(values))
    date_format = style.date_format or packed_format(distinct.tolist())
    if date_format is None:
        return numbers
    dates = formatted_dates([*map(label_of, distinct.tolist()), ""], date_format, style)
    if np.isnat(dates.values).all():
        return numbers
    dates = by_row(dates, codes)
    guessed = dates.guessed if style.date_format else {"dates": date_format}
    return replace(dates, faults=[*numbers.faults, *dates.faults], guessed=guessed)


def _spelt(moment: np.datetime64) -> str:
    return str(moment).removesuffix(".000000").removesuffix("T00:00:00").replace("T", " ")

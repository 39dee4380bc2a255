"""Columns whose source already knows them as numbers or as dates."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdx.datasets.columns.base import Bools, Cast, Column, Dates, Fault, Floats, Scalar, Style
from rdx.datasets.columns.dates import formatted_span, packed_format, span_of
from rdx.datasets.columns.labels import EXACT_INTEGERS, Labels, label_of, rank_known

LOST_DIGITS = (
    "has ids so long that they lost digits by being stored as numbers",
    "Different ids may now look the same. Export the column again as text.",
)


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


class DateColumn(Column):
    """Moments, with NaT for a blank.

    `stored` has the numbers of a column that only a display format makes dates.
    """

    def __init__(self, values: Dates, style: Style, stored: Floats | None = None) -> None:
        self.style, self._stored = style, stored
        if stored is not None:
            coded = np.isin(stored, missing_numbers(style.missing))
            values = np.where(coded, np.datetime64("NaT", "us"), values)
        self._values = np.ascontiguousarray(values, dtype="datetime64[us]")
        for code in style.missing:
            if span := span_of(str(code)):
                start, end = span.bounds()
                coded = (self._values >= start) & (self._values < end)
                self._values = np.where(coded, np.datetime64("NaT", "us"), self._values)

    def __len__(self) -> int:
        return len(self._values)

    @cached_property
    def blank(self) -> Bools:
        return np.asarray(np.isnat(self._values))

    @property
    def numeric(self) -> Cast[bool]:
        shown_only = self._stored is not None and self.style.type is None
        return Cast(shown_only or self.style.type == "number")

    def stores(self, number: float) -> bool:
        """Whether a number from the spec lies among the stored ones, and is not a year."""
        stored = self.numbers.values
        within = np.any(stored <= number) and np.any(stored >= number)
        return bool(within) and not 1800 <= number <= 2200

    @cached_property
    def numbers(self) -> Cast[Floats]:
        if self._stored is not None:
            return Cast(np.where(self.blank, np.nan, self._stored))
        remedy = "Count the days between two dates with `subtract` under `data.derive`."
        fault = Fault(~self.blank, "must hold numbers, but has dates", remedy)
        return Cast(np.full(len(self), np.nan), [fault])

    @cached_property
    def labels(self) -> Cast[Labels]:
        codes, distinct = rank_known(self._values.view(np.int64), ~self.blank)
        return Cast(Labels(codes, lambda: list(map(_spelt, distinct.view("datetime64[us]")))))

    @property
    def times(self) -> Cast[Floats | Dates]:
        return Cast(self._values)

    def cell(self, row: int) -> str:
        return "" if self.blank[row] else _spelt(self._values[row])

    def content(self) -> Sequence[Any]:
        return [b"dates", self._values.view(np.int64)]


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
    spans = [formatted_span(label_of(value), date_format) for value in distinct.tolist()]
    if not any(spans):
        return numbers
    dates = np.array([*(span and span.start for span in spans), None], "datetime64[us]")[codes]
    problem = f"does not follow `data.date_format`, {date_format!r},"
    fault = Fault(np.isnat(dates) & (codes >= 0), problem, "Correct one or the other.")
    return Cast(
        dates, [*numbers.faults, fault], {} if style.date_format else {"dates": date_format}
    )


def _spelt(moment: np.datetime64) -> str:
    return str(moment).removesuffix(".000000").removesuffix("T00:00:00").replace("T", " ")

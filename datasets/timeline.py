"""Columns of dates as numbers of days, so that they can be subtracted."""

import numpy as np

from rdx.datasets.columns.base import Dates, Floats
from rdx.datasets.columns.dates import SERIAL, counted_from, formatted_span
from rdx.datasets.columns.labels import label_of
from rdx.datasets.columns.typed import DateColumn
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table

_PACKINGS = ((10_000, 100, 1), (100, 1, 1), (10, 1, 3))
"""20190131, 201901 and 20191: the place of the year and of the month, and the months in a step."""
_MOST = 0.9


def holds_dates(table: Table, name: str) -> bool:
    """Whether the column is dates, in its format's own type, as text or packed into digits."""
    column = table.columns[name]
    if isinstance(column, DateColumn):
        return True
    if column.style.type == "number" or column.blank.all():
        return False
    if column.numeric.values and not column.style.date_format:
        return _packing(column.numbers.values) is not None
    # One `date_format` serves the whole file, and any number can be read as a spreadsheet's day.
    if column.style.date_format == SERIAL and np.any(column.numbers.values < 1000):
        return False
    times, needed = column.times.values, _MOST if column.numeric.values else 0
    return times.dtype.kind == "M" and bool(np.mean(~np.isnat(times[~column.blank])) > needed)


def days(table: Table, name: str) -> Floats:
    """A column of dates as days since 1970-01-01, with NaN for a blank."""
    column = table.columns[name]
    if not holds_dates(table, name):
        raise DataError(
            f"The column {name!r} is compared with a date, but does not hold dates: it starts with "
            f"{column.cell(int(np.argmin(column.blank)))!r}. Compare it with a number, or give "
            f'its spelling as `data.date_format`, such as "%d%m%Y" or {SERIAL}.'
        )
    if isinstance(column, DateColumn) or column.style.date_format or not column.numeric.values:
        return _as_days(table.times(name))
    packing = _packing(column.numbers.values)
    assert packing is not None
    numbers = table.numbers(name)
    dates = _unpacked(numbers, packing)
    remedy = "Correct them, or list them under `data.missing`."
    table.refuse(name, np.isnat(dates) & ~np.isnan(numbers), "has dates that do not exist", remedy)
    return _as_days(dates)


def moments(table: Table, name: str) -> Dates:
    """A column of dates, also where they are packed in a way that `Table.times` leaves alone."""
    times = table.times(name)
    if times.dtype.kind == "M":
        return times.astype("datetime64[us]", copy=False)
    return counted_from("1970-01-01", days(table, name), "D")


def day_written_as(table: Table, name: str, number: float) -> float | None:
    """The day that `number` stands for, if it is written as the column's dates are."""
    column = table.columns[name]
    if isinstance(column, DateColumn):
        return None
    if date_format := column.style.date_format:
        span = formatted_span(label_of(number), date_format)
        return float(_as_days(np.array(span.start, "datetime64[us]"))) if span else None
    packing = _packing(column.numbers.values) if column.numeric.values else None
    day = float(_as_days(_unpacked(np.array([number]), packing))[0]) if packing else np.nan
    return None if np.isnan(day) else day


def _as_days(dates: Floats | Dates) -> Floats:
    return np.asarray(
        (dates.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    )


def _packing(numbers: Floats) -> tuple[int, int, int] | None:
    """The packing under which nearly all the numbers are dates."""
    sample = numbers[:: len(numbers) // 5000 + 1]
    if np.count_nonzero(sample < 10_000) > (1 - _MOST) * len(sample):
        return None
    if len(sample := np.unique(sample[sample >= 10_000])) < 3:
        return None
    for packing in _PACKINGS:
        valid = sample[~np.isnat(_unpacked(sample, packing))]
        # Within one year, 20001 to 20004 may be any numbers, and are evenly spaced as they are.
        if len(valid) >= _MOST * len(sample) and (packing[1] > 1 or np.ptp(valid // packing[0])):
            quarters = packing[0] == 100 and np.all(valid % 100 <= 4)
            if packing[1] > 1 or len(np.unique(valid % packing[0])) > 2:
                return (100, 1, 3) if quarters else packing
    return None


def _unpacked(numbers: Floats, packing: tuple[int, int, int]) -> Dates:
    per_year, per_month, months = packing
    whole = (numbers >= 1800 * per_year) & (numbers < 2101 * per_year)
    whole &= numbers == np.floor(numbers)
    year, rest = np.divmod(np.where(whole, numbers, 0).astype(np.int64), per_year)
    part, day = np.divmod(rest, per_month)
    month = ((year - 1970) * 12 + (part - 1) * months).astype("datetime64[M]")
    dates = month.astype("datetime64[D]") + (day - (per_month > 1)).astype("timedelta64[D]")
    valid = whole & (part >= 1) & (part * months <= 12) & (dates.astype("datetime64[M]") == month)
    return np.where(valid, dates, np.datetime64("NaT", "D"))

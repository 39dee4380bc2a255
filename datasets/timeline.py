"""Columns of dates on their own clock: as days, and beside a spec's dates or another column."""

from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdx.datasets.columns.base import Bools, Dates, Floats
from rdx.datasets.columns.clocks import Clock, are_days, local_times
from rdx.datasets.columns.dates import SERIAL, formatted_span
from rdx.datasets.columns.labels import label_of
from rdx.datasets.columns.typed import DateColumn
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table

_PACKINGS = ((10_000, 100, 1), (100, 1, 1), (10, 1, 3))
"""20190131, 201901 and 20191: the place of the year and of the month, and the months in a step."""
_MOST = 0.9
_NEVER = np.datetime64("NaT", "us")
_EAST, _WEST = np.timedelta64(14, "h"), np.timedelta64(12, "h")
"""How far a zone's clock can be from UTC."""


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
    """A column of dates as days since 1970-01-01 on its own clock, with NaN for a blank."""
    return as_days(moments(table, name))


def moments(table: Table, name: str) -> Dates:
    """A column of dates on its own clock, also where they are packed into digits."""
    column = table.columns[name]
    if column.times.values.dtype.kind == "M":
        return table.local_times(name)
    if not holds_dates(table, name):
        table.times(name)  # Its faults say more than the error below.
        raise DataError(
            f"The column {name!r} is compared with a date, but does not hold dates: it starts with "
            f"{column.cell(int(np.argmin(column.blank)))!r}. Compare it with a number, or give "
            f'its spelling as `data.date_format`, such as "%d%m%Y" or {SERIAL}.'
        )
    packing = _packing(column.numbers.values)
    assert packing is not None
    numbers = table.numbers(name)
    dates = _unpacked(numbers, packing)
    remedy = "Correct them, or list them under `data.missing`."
    table.refuse(name, np.isnat(dates) & ~np.isnan(numbers), "has dates that do not exist", remedy)
    return dates.astype("datetime64[us]")


def on_clock(
    table: Table, name: str, moment: np.datetime64, offset: timedelta | None
) -> tuple[np.datetime64, timedelta | None]:
    """A moment from the spec as the column's clock shows it, with that clock's offset from UTC.

    One with no `offset` is on that clock already. Beside one that has an offset, a column with no
    zone is taken to share it if it holds days, and otherwise to be in UTC.
    """
    if offset is None:
        return moment, None
    instant = moment - np.timedelta64(offset)
    if clock := _clock(table, name):
        local = local_times(np.array([instant]), clock.zone)[0]
        return local, (local - instant).item()
    return (moment, offset) if _holds_days(table, name) else (instant, timedelta())


def time_since(
    table: Table, name: str, moment: np.datetime64, offset: timedelta | None
) -> NDArray[np.timedelta64]:
    """How long after a moment from the spec each row is, on the column's clock.

    A notice is entered if the file leaves the clock open, and some row's side depends on it.
    """
    local, clock = moments(table, name), _clock(table, name)
    since = local - on_clock(table, name, moment, offset)[0]
    if clock and offset is not None:
        instant = moment - np.timedelta64(offset)
        return _in_order(since, table.rows_of(clock.instants, _NEVER) - instant)
    zero, spelt = np.timedelta64(0, "us"), str(moment.astype("datetime64[s]")).replace("T", " ")
    if clock and clock.written is not None:
        unclear = (table.rows_of(clock.written, _NEVER) < moment) != (since < zero)
        cause = f"has the offsets of several zones, so {spelt} was read in UTC"
    elif clock and clock.may_hide_a_zone():
        unclear = (since >= -_EAST) & (since < _WEST)
        cause = f"{_hidden_zone(clock)}, and {spelt} was read in UTC"
    elif not clock and offset:
        unclear = (local < moment) != (since < zero)
        cause = f"has no zone, and was taken to be in UTC beside {spelt}, which has one"
    else:
        return since
    _notice_clock(table, name, cause, unclear, "change sides")
    return since


def beside(table: Table, name: str, other: str) -> tuple[Dates, Dates]:
    """Two columns of dates on one clock, which is their own if they share it, and otherwise UTC.

    A column with no zone is read on the other's clock.
    """
    names = name, other
    local, clocks = [moments(table, n) for n in names], [_clock(table, n) for n in names]
    first, second = clocks
    if first and second:
        instants = [table.rows_of(clock.instants, _NEVER) for clock in (first, second)]
        if not (_shows(first, instants[1], local[1]) or _shows(second, instants[0], local[0])):
            return instants[0], instants[1]
        since = _in_order(local[0] - local[1], instants[0] - instants[1])
        return np.where(np.isnat(since), local[0], local[1] + since), local[1]
    for own, clock in zip(names, clocks, strict=True):
        if clock and (clock.written is not None or clock.may_hide_a_zone()):
            cause = (
                "has the offsets of several zones"
                if clock.written is not None
                else _hidden_zone(clock)
            )
            cause += f", and {other if own == name else name!r}, which has no zone, was read in UTC"
            _notice_clock(table, own, cause, ~np.isnat(local[0] - local[1]), "move by some hours")
    return local[0], local[1]


def day_written_as(table: Table, name: str, number: float) -> float | None:
    """The day that `number` stands for, if it is written as the column's dates are."""
    column = table.columns[name]
    if isinstance(column, DateColumn):
        return None
    if date_format := column.style.date_format:
        span = formatted_span(label_of(number), date_format, column.style.latest_year)
        return float(as_days(np.array(span.start, "datetime64[us]"))) if span else None
    packing = _packing(column.numbers.values) if column.numeric.values else None
    day = float(as_days(_unpacked(np.array([number]), packing))[0]) if packing else np.nan
    return None if np.isnan(day) else day


def as_days(dates: Dates | np.datetime64) -> Floats:
    """Dates as days since 1970-01-01."""
    return np.asarray(
        (dates.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    )


def _clock(table: Table, name: str) -> Clock | None:
    return table.columns[name].times.clock


def _holds_days(table: Table, name: str) -> bool:
    times: Any = table.columns[name].times.values
    return times.dtype.kind != "M" or are_days(times)


def _shows(clock: Clock, instants: Dates, local: Dates) -> bool:
    return np.array_equal(local_times(instants, clock.zone), local, equal_nan=True)


def _in_order(shown: NDArray[Any], passed: NDArray[Any]) -> NDArray[np.timedelta64]:
    """Differences on a clock, but the time that passed where a repeated hour hides the order."""
    return np.where(np.sign(shown) == np.sign(passed), shown, passed)


def _hidden_zone(clock: Clock) -> str:
    if clock.assumed:
        return "holds instants, but its file does not name their zone"
    return "is in UTC, but its times look like another zone's midnights"


def _notice_clock(table: Table, name: str, cause: str, rows: Bools, harm: str) -> None:
    if rows.any():
        row = int(np.argmax(rows))
        table.ledger.notices["unclear_clock", name] = (
            f"The column {name!r} {cause}. On another clock {np.count_nonzero(rows):,} rows could "
            f"{harm}, such as row {table.row_number(row)}, at {table.cell(name, row).strip()}. "
            "Set `data.timezone` to the zone that is meant, such as Europe/Berlin or UTC."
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

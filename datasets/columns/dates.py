"""Dates, months, quarters and weeks in their common spellings."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rdx.datasets.columns.base import Bools, Cast, Dates, Fault, Floats, Style
from rdx.datasets.columns.clocks import Clock, from_written

Order = Literal["day first", "month first"]

SERIAL = "excel"
"""The `date_format` of days counted as spreadsheets count them."""

_SERIAL_ZERO = datetime(1899, 12, 30)
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_MONTHS = {
    name[:end]: month for month, name in enumerate(_MONTH_NAMES, 1) for end in (3, 4, len(name))
}
_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>\d\d?)"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_CLOCK = (
    r"(?:(?:t|,? +|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<noon>am|pm)? ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_CLOCK}",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<next>\d\d?)(?P=mark) ?{_ANY_YEAR}{_CLOCK}",
        rf"{_DAY}\.?[- /]?{_NAME}[- /,]*{_ANY_YEAR}{_CLOCK}",
        rf"{_NAME}[- ]{_DAY}[-, ]+{_YEAR}{_CLOCK}",
        rf"{_YEAR}[- ]{_NAME}[- ]{_DAY}{_CLOCK}",
        rf"{_YEAR}年{_MONTH}月(?:{_DAY}日)?",
        rf"{_YEAR}(?:[-/]|[- ]?m){_MONTH}",
        rf"{_MONTH}[-/]{_YEAR}",
        rf"{_NAME}[- /,]*{_YEAR}",
        rf"{_YEAR}[- /]?{_NAME}",
        rf"{_YEAR}[- /:.]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[- /]?{_YEAR}",
        rf"(?P<quarter>[1-4])q[- ]?{_YEAR}",
        rf"{_YEAR}[- ]?[hs](?P<half>[12])",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
    )
]
_LATEST_YEAR = 2068
"""The last that two digits mean by default, as in POSIX."""
_CLEAR_YEARS = 60
"""Two-digit years that seem to span more than this may well lie on both sides of 1969."""
_FORMAT_ADVICE = 'give their spelling as `data.date_format`, such as "%d/%m/%Y"'


@dataclass(frozen=True)
class Span:
    """The stretch of time that a text names: 2019Q1 is three months, and 12:30 an instant."""

    start: datetime
    """On the local clock."""
    months: int = 0
    length: timedelta = timedelta(microseconds=1)
    offset: timedelta | None = None
    """How far the local clock is ahead of UTC, if the text says."""

    def bounds(self) -> tuple[np.datetime64, np.datetime64]:
        """Its first moment, and the first after it."""
        start = np.datetime64(self.start, "us")
        if self.months:
            end = start.astype("datetime64[M]") + np.timedelta64(self.months, "M")
            return start, end.astype("datetime64[us]")
        return start, start + np.timedelta64(self.length)


def span_of(text: str, order: Order | None = None) -> Span | None:
    """What `text` names, or None if it is no date, or needs an `order` and has none."""
    parts = _parts(text)
    return _span(parts, order) if parts else None


def is_date_like(text: str) -> bool:
    """Whether `text` is a date with its day and month in one order or the other."""
    return bool(span_of(text, "day first") or span_of(text, "month first"))


def formatted_span(text: str, date_format: str, latest_year: int | None = None) -> Span | None:
    """What `text` names when written in `date_format`, or None if it is not."""
    try:
        if date_format == SERIAL:
            seconds = round(float(text) * 86_400)
            return Span(_SERIAL_ZERO + timedelta(seconds=seconds))
        moment = datetime.strptime(text, date_format)
        if "%y" in date_format:
            moment = moment.replace(year=_full_year(moment.year % 100, latest_year))
    except (ValueError, OverflowError, re.error):
        return None
    return Span(
        moment.replace(tzinfo=None), offset=timedelta() if _is_utc(text) else moment.utcoffset()
    )


def parse_dates(texts: Sequence[str], style: Style) -> Cast[Dates]:
    """Distinct texts as dates, with NaT for an empty one. The faults index `texts`."""
    written, date_format = np.array([bool(text) for text in texts], np.bool_), style.date_format
    if date_format and any(formatted_span(text, date_format) for text in texts[:1000]):
        return formatted_dates(texts, date_format, style)

    parts = [_parts(text) for text in texts]

    def where(test: Callable[[dict[str, str]], bool]) -> Bools:
        return np.array([bool(part) and test(part) for part in parts], np.bool_)

    order, settled = _order([part for part in parts if "first" in part])
    spans = [_span(part, order, style.latest_year) if part else None for part in parts]
    dates, clock = _on_a_clock(spans, style)
    remedy = (
        f"Correct them, list blanks under `data.missing`, or {_FORMAT_ADVICE}. If they are names, "
        "list them from first to last under `data.order`."
    )
    faults = [Fault(written & np.isnat(dates), "holds neither numbers nor dates", remedy)]
    unordered = where(lambda part: "first" in part)
    if not settled:
        remedy = 'Set `data.date_format` to "%d/%m/%Y" or "%m/%d/%Y", spelt as the dates are.'
        faults.append(Fault(unordered, "has dates that could be day first or month first", remedy))
    elif unordered.any() and (others := where(lambda part: "first" not in part)).any():
        # A spreadsheet converts the dates that it can read, perhaps the wrong way round.
        remedy = "Write them all one way, and check that day and month were not swapped in these."
        faults.append(Fault(others, f"has {order} dates, but another spelling", remedy))
    cast = Cast(dates, faults, {"dates": order} if unordered.any() else {}, clock)
    return _with_century(cast, where(lambda part: len(part["year"]) == 2), style)


def formatted_dates(texts: Sequence[str], date_format: str, style: Style) -> Cast[Dates]:
    """As `parse_dates`, for texts that are written in `date_format`."""
    spans = [formatted_span(text, date_format, style.latest_year) for text in texts]
    dates, clock = _on_a_clock(spans, style)
    written = np.array([bool(text) for text in texts], np.bool_)
    problem = f"does not follow `data.date_format`, {date_format!r},"
    fault = Fault(written & np.isnat(dates), problem, "Correct one or the other.")
    return _with_century(Cast(dates, [fault], clock=clock), written & ("%y" in date_format), style)


def by_row(dates: Cast[Dates], codes: NDArray[Any]) -> Cast[Dates]:
    """The dates of distinct texts, for a column whose row i has the text `codes[i]`."""
    faults = [replace(fault, rows=fault.rows[codes]) for fault in dates.faults if fault.rows.any()]
    clock = dates.clock and dates.clock.take(codes)
    return replace(dates, values=dates.values[codes], faults=faults, clock=clock)


def packed_format(distinct: Sequence[float]) -> str | None:
    """The format of numbers that are dates: 20190131, 201901, or a spreadsheet's months."""
    if not distinct or any(value != int(value) for value in distinct):
        return None
    low, high = min(distinct), max(distinct)
    if low >= 20_000 and high <= 60_000 and len(distinct) > 2:
        # Other day numbers are evenly spaced as they are, but months are not.
        days = [_SERIAL_ZERO + timedelta(value) for value in distinct]
        monthly = any(len({(day + timedelta(n)).day for day in days}) == 1 for n in (0, 1))
        return SERIAL if monthly else None
    # 201904 followed by 202001 may well be quarters.
    if low >= 1900_01 and high <= 2100_12 and any(value % 100 > 4 for value in distinct):
        date_format = "%Y%m"
    elif low >= 1900_01_01 and high <= 2100_12_31:
        date_format = "%Y%m%d"
    else:
        return None
    valid = all(formatted_span(str(int(value)), date_format) for value in distinct)
    return date_format if valid else None


def counted_from(origin: str, counts: Floats, unit: Literal["M", "D", "s"]) -> Dates:
    """The moments these many months, days or seconds after `origin`, with NaT for a blank."""
    microseconds = counts * {"M": 2.7e12, "D": 8.64e10, "s": 1e6}[unit]
    known = np.abs(microseconds) < 1e18
    steps = np.rint(np.where(known, counts if unit == "M" else microseconds, 0)).astype(np.int64)
    dates = np.datetime64(origin) + steps.astype(f"timedelta64[{'M' if unit == 'M' else 'us'}]")
    return np.where(known, dates.astype("datetime64[us]"), np.datetime64("NaT", "us"))


def _with_century(dates: Cast[Dates], short: Bools, style: Style) -> Cast[Dates]:
    """The dates with what there is to say about the `short` ones, whose years have two digits."""
    short = short & ~np.isnat(dates.values)
    if not short.any():
        return dates
    years = dates.values[short].astype("datetime64[Y]").astype(np.int64) + 1970
    first, last, this_year = int(years.min()), int(years.max()), date.today().year
    dates = replace(dates, guessed={**dates.guessed, "two_digit_years": f"{first} to {last}"})
    if style.latest_year:
        return dates
    remedy = "Set `data.latest_year` to the latest year that they can mean."
    if last - first > _CLEAR_YEARS:
        fault = Fault(short, "has two-digit years whose century is unclear", remedy)
        return replace(dates, faults=[*dates.faults, fault])
    if last > this_year + 1:
        notice = (
            f"has two-digit years, which were read as {first} to {last}, but may belong to the "
            f"century before. {remedy}"
        )
        return replace(dates, notices={"unclear_century": notice})
    return dates


def _full_year(two_digits: int, latest_year: int | None) -> int:
    latest_year = latest_year or _LATEST_YEAR
    return latest_year - (latest_year - two_digits) % 100


def _is_utc(text: str) -> bool:
    """strptime gives no zone for %Z, nor for a Z that the format spells out."""
    return text.endswith(("Z", "UTC", "GMT"))


def _parts(text: str) -> dict[str, str]:
    text = text.lower()
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            return {key: value for key, value in found.groupdict().items() if value}
    return {}


def _order(parts: Sequence[dict[str, str]]) -> tuple[Order, bool]:
    """The order of day and month that the dates show, and whether they do show it."""
    days_first = sum(int(part["first"]) > 12 for part in parts)
    months_first = sum(int(part["next"]) > 12 for part in parts)
    if days_first or months_first:
        return ("day first" if days_first >= months_first else "month first"), True
    # No country writes the month first with full stops.
    return "day first", all(p["mark"] == "." or int(p["first"]) == int(p["next"]) for p in parts)


def _span(
    parts: dict[str, str], order: Order | None, latest_year: int | None = None
) -> Span | None:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        if parts.get("mark") == "-":  # 19-01-31 may as well start with its year
            return None
        year = _full_year(year, latest_year)
    if "first" in parts:
        if order is None:
            return None
        day, month = ("first", "next") if order == "day first" else ("next", "first")
        parts = {**parts, "day": parts[day], "month": parts[month]}
    try:
        if "week" in parts:
            return Span(datetime.fromisocalendar(year, int(parts["week"]), 1), length=timedelta(7))
        for key, months in (("quarter", 3), ("half", 6)):
            if key in parts:
                return Span(datetime(year, months * (int(parts[key]) - 1) + 1, 1), months)
        number = _MONTHS.get(parts["name"], 0) if "name" in parts else int(parts["month"])
        start = datetime(year, number, int(parts.get("day", 1)))
        if "hour" in parts:
            return _instant(start, parts)
    except (ValueError, OverflowError):
        return None
    return Span(start, length=timedelta(1)) if "day" in parts else Span(start, 1)


def _instant(day: datetime, parts: dict[str, str]) -> Span:
    hour = int(parts["hour"])
    if "noon" in parts:
        hour = hour % 12 + 12 * (parts["noon"] == "pm")
    start = day.replace(hour=hour, minute=int(parts["minute"]))
    start += timedelta(seconds=float(parts.get("second", 0)))
    if "zone" not in parts:
        return Span(start)
    zone = "+00" if parts["zone"].isalpha() else parts["zone"].replace(":", "")
    offset = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:] or 0))
    if offset >= timedelta(1):
        raise ValueError("no offset is a day or more")
    return Span(start, offset=-offset if zone[0] == "-" else offset)


def _on_a_clock(spans: Sequence[Span | None], style: Style) -> tuple[Dates, Clock | None]:
    written = np.array([span and span.start for span in spans], "datetime64[us]")
    offsets = None
    if any(span and span.offset is not None for span in spans):
        offsets = np.array([span and span.offset for span in spans], "timedelta64[us]")
    return from_written(written, offsets, style.timezone)

"""A spreadsheet stores dates and times as numbers of days, which its reader converts by format."""

from datetime import date, datetime, time, timedelta
from typing import Any

from rdx.datasets.columns.base import Style
from rdx.datasets.columns.typed import missing_numbers

_DAY = timedelta(1)
_ZERO = datetime(1899, 12, 30)
_FALSE_LEAP_DAY = datetime(1900, 3, 1)
"""Spreadsheets count a 29 February 1900, so before it their days start one later."""


def as_meant(cells: list[Any], style: Style) -> list[Any]:
    """A column's cells, without the conversions that would hide a code, a number or a duration."""
    kinds = set(map(type, cells))
    if not kinds & {date, datetime, time}:
        return cells
    if style.type == "number":
        return [_serial(cell) if isinstance(cell, date | time) else cell for cell in cells]
    dates = [cell for cell in cells if isinstance(cell, date)]
    # Under a format such as h:mm, 30 hours come as 06:00 on 1 January 1900.
    if time in kinds and (dates or timedelta in kinds) and all(d.year <= 1900 for d in dates):
        return [_DAY * _serial(cell) if isinstance(cell, date | time) else cell for cell in cells]
    if not dates or not (codes := missing_numbers(style.missing)):
        return cells
    # Of 0 or a negative number, only a time of day is left.
    lost = time() if min(codes) <= 0 else None

    def is_code(cell: Any) -> bool:
        return bool(cell == lost or (_serial(cell) if isinstance(cell, date) else cell) in codes)

    return ["" if is_code(cell) else cell for cell in cells]


def _serial(cell: date | time) -> float:
    if isinstance(cell, time):
        return (datetime.combine(_ZERO, cell) - _ZERO) / _DAY
    moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    return (moment - _ZERO) / _DAY - (moment < _FALSE_LEAP_DAY)

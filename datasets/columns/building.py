"""Columns from numpy arrays, Arrow arrays and lists of Python values."""

import uuid
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rdx.datasets.columns.base import Column, Dates, Floats, Style
from rdx.datasets.columns.clocks import from_instants, from_written
from rdx.datasets.columns.labels import EXACT_INTEGERS, label_of
from rdx.datasets.columns.ordered import OrderedColumn
from rdx.datasets.columns.strings import as_texts, bools
from rdx.datasets.columns.text import TextColumn
from rdx.datasets.columns.typed import DateColumn, DurationColumn, NumberColumn
from rdx.datasets.errors import DataError

_POWERS = np.array([float(10**power) for power in range(23)])


def from_numpy(values: Any, style: Style) -> Column:
    """A column of anything that numpy holds. Numbers are not copied."""
    if isinstance(values, list | tuple):
        return from_cells(values, style)
    values = np.asarray(values)
    kind = values.dtype.kind
    if kind == "f" and values.itemsize < 8:
        return NumberColumn(widened(values), style)
    if kind == "f":
        return NumberColumn(values.astype(np.float64, copy=False), style)
    if kind in "iub":
        return NumberColumn(values.view(np.uint8) if kind == "b" else values, style)
    if kind == "M":
        return DateColumn(_in_range(values), style)
    if kind == "m":
        return DurationColumn(values / np.timedelta64(1, "D"), style, "days")
    try:
        return TextColumn(pa.array(values, pa.large_string(), from_pandas=True), style)
    except (pa.ArrowException, UnicodeError, TypeError):
        return from_cells(values.tolist(), style)


def from_arrow(name: str, cells: Any, style: Style) -> Column:
    """A column of an Arrow array, chunked or not."""
    kind, types = cells.type, pa.types
    if types.is_dictionary(kind):
        column = from_arrow(name, cells.cast(kind.value_type), style)
        if kind.ordered and isinstance(column, TextColumn):
            whole = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
            return OrderedColumn(column, whole.dictionary.to_pylist())
        return column
    if isinstance(kind, pa.BaseExtensionType) and kind.extension_name.startswith("pandas."):
        return from_cells(cells.to_pandas().astype("string").fillna("").tolist(), style)
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.uuid":
            return TextColumn(_uuids(cells.cast(kind.storage_type)), style)
        return from_arrow(name, cells.cast(kind.storage_type), style)
    if types.is_floating(kind):
        return from_numpy(cells.to_numpy(zero_copy_only=False), style)
    if types.is_integer(kind) or types.is_boolean(kind):
        cells = cells.cast(pa.uint8()) if types.is_boolean(kind) else cells
        absent = bools(cells.is_null()) if cells.null_count else None
        return NumberColumn(cells.fill_null(0).to_numpy(zero_copy_only=False), style, absent)
    if types.is_timestamp(kind) and kind.tz:
        instants = cells.cast(pa.timestamp(kind.unit)).to_numpy(zero_copy_only=False)
        local, clock = from_instants(_in_range(instants), kind.tz, style.timezone)
        return DateColumn(local, style, clock)
    if types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind):
        return from_numpy(cells.to_numpy(zero_copy_only=False), style)
    if types.is_decimal(kind):
        style = replace(style, decimal=".")
    try:
        return TextColumn(cells.cast(pa.large_string()), style)
    except pa.ArrowException:
        if kind == pa.binary(16):  # A UUID whose writer did not mark it as one.
            return TextColumn(_uuids(cells), style)
        raise DataError(
            f"The column {name!r} holds values of type {kind}, which are not numbers, text or "
            "dates. Convert it, or use another column."
        ) from None


def from_cells(cells: Sequence[Any], style: Style, exact_below: float = EXACT_INTEGERS) -> Column:
    """A column of Python values of any mix of types, in which None and "" are blanks.

    Whole numbers from `exact_below` up have lost digits if they come as floats.
    """
    durations = any(isinstance(cell, timedelta) for cell in cells[:100])
    cells = [None if cell.__class__ is str and not cell else _plain(cell) for cell in cells]
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {datetime}:
        return _dates(cells, style)
    if kinds == {float} and durations:
        return DurationColumn(np.array(cells, np.float64), style, "days")
    exact = int not in kinds or all(abs(c) < EXACT_INTEGERS for c in cells if type(c) is int)
    if kinds <= {float, int} and exact:
        return NumberColumn(np.array(cells, np.float64), style, exact_below=exact_below)
    known = None
    if float in kinds:
        known = np.array([cell if type(cell) is float else None for cell in cells], np.float64)
    return TextColumn(as_texts(map(_written, cells)), style, known)


def widened(narrow: NDArray[np.floating[Any]]) -> Floats:
    """Single precision as double, such that 2.3 does not fall below a cutoff of 2.3.

    A column whose values all have at most 7 digits was typed, and gets those digits back. Any
    other was computed, and keeps its exact values, except those that have at most 4 digits.
    """
    exact = narrow.astype(np.float64)
    with np.errstate(all="ignore"):
        magnitude = np.floor(np.log10(np.abs(exact)))
        ordinary = np.abs(magnitude) < 15
        magnitude = np.where(ordinary, magnitude, 0).astype(np.intp)

        def rounded(digits: int) -> tuple[Floats, NDArray[np.bool_]]:
            places = digits - 1 - magnitude
            up, down = _POWERS[np.maximum(places, 0)], _POWERS[np.maximum(-places, 0)]
            short = np.rint(exact * up / down) * down / up
            return short, ordinary & (short.astype(narrow.dtype) == narrow)

        seven, fits = rounded(7)
        typed = np.all(fits | ~ordinary)
        short, is_short = rounded(6 if typed else 4)
    return np.where(is_short, short, np.where(fits & typed, seven, exact))


def _in_range(dates: Dates) -> Dates:
    """The dates, with a database's `infinity` as 9999-12-31 and `-infinity` as 0001-01-01."""
    if np.datetime_data(dates.dtype)[0] not in ("D", "s", "ms", "us"):
        return dates
    first, last, beyond = np.array(["0001-01-01", "9999-12-31", "10000-01-01"], dates.dtype)
    late, early = dates >= beyond, dates < first
    return np.where(late, last, np.where(early, first, dates)) if (late | early).any() else dates


def _dates(cells: Sequence[datetime | None], style: Style) -> Column:
    if not any(cell and cell.tzinfo for cell in cells):
        return DateColumn(np.array(cells, "datetime64[us]"), style)
    written = np.array([cell and cell.replace(tzinfo=None) for cell in cells], "datetime64[us]")
    offsets = np.array([cell and cell.utcoffset() for cell in cells], "timedelta64[us]")
    local, clock = from_written(written, offsets, style.timezone)
    return DateColumn(local, style, clock)


def _uuids(cells: Any) -> Any:
    distinct = cells.drop_null().unique()
    spelt = as_texts(str(uuid.UUID(bytes=raw)) for raw in distinct.to_pylist())
    return spelt.take(pc.index_in(cells, distinct))


def _plain(cell: Any) -> Any:
    """A cell as None, an int, a float, a datetime or text."""
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[us]")
    if isinstance(cell, np.generic):
        cell = float(str(cell)) if isinstance(cell, np.floating) else cell.item()
    if cell is None or type(cell) in (int, str):
        return cell
    if isinstance(cell, bool):
        return int(cell)
    if isinstance(cell, float):
        return None if cell != cell else float(cell)
    if isinstance(cell, datetime):
        return None if cell != cell else datetime.combine(cell.date(), cell.timetz())
    if isinstance(cell, date):
        return datetime(cell.year, cell.month, cell.day)
    if isinstance(cell, timedelta):
        return cell / timedelta(days=1)
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def _written(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.encode(errors="backslashreplace").decode()
    return "" if cell is None else label_of(cell).removesuffix(" 00:00:00")

"""Stata, SPSS and SAS files, with their value labels and their codes for missing values."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from rdx.datasets.columns.base import Column, Dates, Floats, Style
from rdx.datasets.columns.building import from_cells, widened
from rdx.datasets.columns.coded import CodedColumn
from rdx.datasets.columns.dates import counted_from
from rdx.datasets.columns.typed import DateColumn, NumberColumn
from rdx.datasets.errors import DataError
from rdx.datasets.formats.child import child_process
from rdx.datasets.formats.extra import reader
from rdx.datasets.formats.source import Source
from rdx.datasets.limits import check_table_fits
from rdx.datasets.names import Wanted
from rdx.datasets.options import ReadOptions
from rdx.datasets.table import Ledger, Table

OPTIONS = ("encoding",)

_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
_STATA_FORMAT = re.compile(r"%-?(?:t([cCdwmqh])|(d))")
_SPSS_MOMENT = re.compile(r"([AEJS]?DATE|DATETIME|QYR|MOYR|WKYR|YMDHMS)[0-9.]*")
_SAS_MOMENT = re.compile(r"(DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|[BE]8601D[TNZ])[0-9.]*")
_SAS_DAY = re.compile(
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|JULIAN|WEEK[UVW]"
    r"|(WEEK|WORD)DAT[EX]|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)|([BE]|IS)8601DA)[0-9.]*"
)
_PYTHON_FLOAT_BYTES = 32


def column_names(source: Source, options: ReadOptions) -> list[str]:
    """The names of the variables."""
    with _loader(source, options) as load:
        return list(load(metadataonly=True)[1].column_names)


def read(source: Source, wanted: Wanted, options: ReadOptions) -> Table:
    """The wanted variables. Every kind of missing value that the file declares is a blank."""
    with _loader(source, options) as load:
        about = load(metadataonly=True)[1]
        header = list(about.column_names)
        positions = wanted.positions(header, source.name, source.guessed)
        found = {name: header[place] for name, place in positions.items()}
        rows = about.number_rows or source.path.stat().st_size / (8 * max(len(header), 1))
        check_table_fits(source.name, rows, len(found), rows * len(found) * _PYTHON_FLOAT_BYTES)
        cells, about = load(usecols=list(found.values()) or header[:1])
    n_rows = len(next(iter(cells.values()), ()))
    kind = options.format or source.format()
    columns = {
        name: _column(own, cells.pop(own), about, options.style(name), kind)
        for name, own in found.items()
    }
    return Table(columns, n_rows, Ledger(n_rows, guessed=source.guessed))


@contextmanager
def _loader(source: Source, options: ReadOptions) -> Iterator[Callable[..., Any]]:
    """The format's pyreadstat function, bound to the file."""
    reader("pyreadstat", "pyreadstat", source.name)
    functions = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat"}
    function = functions[options.format or source.format()]
    if source.head().startswith(b"HEADER RECORD"):
        function = "read_xport"
        # A transport file does not say how many rows it has, but it is written in whole cards.
        if source.path.stat().st_size % 80:
            raise DataError(f"{source.name} is cut short. Copy or export it again.")
    path = str(source.path.absolute())
    try:
        with child_process() as call:
            yield partial(call, "read_statistical", function, path, encoding=options.encoding)
    except ValueError as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            raise DataError(
                f"The text in {source.name} is not in the encoding expected ({error}). "
                "Give its code page as `data.encoding`, such as cp1252."
            ) from None
        raise


def _column(name: str, values: Any, about: Any, style: Style, kind: str) -> Column:
    if not isinstance(values, np.ndarray):
        return from_cells(values, style)
    if about.readstat_variable_types[name] == "float":
        values = widened(values.astype(np.float32))
    shown = about.original_variable_types.get(name) or ""
    if style.type != "number" and (dates := _dates(values, shown, kind)) is not None:
        # Stata's months, quarters and half-years are categories when they are covariates.
        return DateColumn(dates, style, None if shown[:3] in ("%tm", "%tq", "%th") else values)
    labels = about.variable_value_labels.get(name, {})
    names = {float(code): text for code, text in labels.items() if not isinstance(code, str)}
    return CodedColumn(values, names, style) if names else NumberColumn(values, style)


def _dates(values: Floats, shown: str, kind: str) -> Dates | None:
    """The dates that numbers stand for under a display format that pyreadstat leaves alone."""
    if kind == "spss":
        return counted_from("1582-10-14", values, "s") if _SPSS_MOMENT.fullmatch(shown) else None
    if kind == "sas":
        if _SAS_MOMENT.fullmatch(shown.upper()):
            return counted_from("1960-01-01", values, "s")
        return (
            counted_from("1960-01-01", values, "D") if _SAS_DAY.fullmatch(shown.upper()) else None
        )
    if not (found := _STATA_FORMAT.match(shown)):
        return None
    unit = found[1] or found[2]
    if unit in _STATA_MONTHS:
        return counted_from("1960-01", values * _STATA_MONTHS[unit], "M")
    if unit == "w":
        years, weeks = np.divmod(values, 52)
        days = (7 * np.nan_to_num(weeks)).astype(np.int64).astype("timedelta64[D]")
        return np.asarray(counted_from("1960-01", 12 * years, "M") + days)
    if unit == "d":
        return counted_from("1960-01-01", values, "D")
    return counted_from("1960-01-01", values / 1000, "s")

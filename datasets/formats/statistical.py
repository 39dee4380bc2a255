"""Stata, SPSS and SAS files, with their value labels and their codes for missing values."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from rdx.datasets.columns.base import Column, Style
from rdx.datasets.columns.building import from_cells, widened
from rdx.datasets.columns.coded import CodedColumn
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

_STATA_MONTHS = {"%tm": 1, "%tq": 3, "%th": 6}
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
    columns = {
        name: _column(own, cells.pop(own), about, options.style(name))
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


def _column(name: str, values: Any, about: Any, style: Style) -> Column:
    if not isinstance(values, np.ndarray):
        return from_cells(values, style)
    if about.readstat_variable_types[name] == "float":
        values = widened(values.astype(np.float32))
    months = _STATA_MONTHS.get((about.original_variable_types.get(name) or "")[:3])
    if months and style.type != "number":
        steps = np.nan_to_num(values).astype(np.int64) * months
        dates = np.datetime64("1960-01") + steps.astype("timedelta64[M]")
        return DateColumn(np.where(np.isnan(values), np.datetime64("NaT", "M"), dates), style)
    labels = about.variable_value_labels.get(name, {})
    names = {float(code): text for code, text in labels.items() if not isinstance(code, str)}
    return CodedColumn(values, names, style) if names else NumberColumn(values, style)

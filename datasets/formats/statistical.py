"""Stata, SPSS and SAS files, with their value labels and their codes for missing values."""

import warnings
from typing import Any

import numpy as np

from rdx.datasets.columns.base import Column, Style
from rdx.datasets.columns.building import from_cells, widened
from rdx.datasets.columns.coded import CodedColumn
from rdx.datasets.columns.typed import DateColumn, NumberColumn
from rdx.datasets.errors import DataError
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
    return list(_load(source, options, metadataonly=True)[1].column_names)


def read(source: Source, wanted: Wanted, options: ReadOptions) -> Table:
    """The wanted variables. Every kind of missing value that the file declares is a blank."""
    about = _load(source, options, metadataonly=True)[1]
    header = list(about.column_names)
    found = {n: header[i] for n, i in wanted.positions(header, source.name, source.guessed).items()}
    rows = about.number_rows or source.path.stat().st_size / (8 * max(len(header), 1))
    check_table_fits(source.name, rows, len(found), rows * len(found) * _PYTHON_FLOAT_BYTES)
    cells, about = _load(source, options, usecols=list(found.values()) or header[:1])
    n_rows = len(next(iter(cells.values()), ()))
    columns = {
        name: _column(own, cells.pop(own), about, options.style(name))
        for name, own in found.items()
    }
    return Table(columns, n_rows, Ledger(n_rows, guessed=source.guessed))


def _load(source: Source, options: ReadOptions, **arguments: Any) -> tuple[dict[str, Any], Any]:
    pyreadstat = reader("pyreadstat", "pyreadstat", source.name)
    sas = "read_xport" if source.head().startswith(b"HEADER RECORD") else "read_sas7bdat"
    # A transport file does not say how many rows it has, but it is written in whole cards.
    if sas == "read_xport" and source.path.stat().st_size % 80:
        raise DataError(f"{source.name} is cut short. Copy or export it again.")
    functions = {"stata": "read_dta", "spss": "read_sav", "sas": sas}
    function = getattr(pyreadstat, functions[options.format or source.format()])
    try:
        with warnings.catch_warnings(action="ignore"):
            cells, about = function(
                str(source.path), encoding=options.encoding, output_format="dict", **arguments
            )
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            raise DataError(
                f"The text in {source.name} is not in the encoding expected ({error}). "
                "Give its code page as `data.encoding`, such as cp1252."
            ) from None
        raise
    return cells, about


def _column(name: str, cells: Any, about: Any, style: Style) -> Column:
    storage = about.readstat_variable_types[name]
    if not _are_numbers(cells):
        return from_cells(cells, style)
    values = np.array(cells, np.float64)
    if storage == "float":
        values = widened(values.astype(np.float32))
    months = _STATA_MONTHS.get((about.original_variable_types.get(name) or "")[:3])
    if months and style.type != "number":
        steps = np.nan_to_num(values).astype(np.int64) * months
        dates = np.datetime64("1960-01") + steps.astype("timedelta64[M]")
        return DateColumn(np.where(np.isnan(values), np.datetime64("NaT", "M"), dates), style)
    labels = about.variable_value_labels.get(name, {})
    names = {float(code): text for code, text in labels.items() if not isinstance(code, str)}
    return CodedColumn(values, names, style) if names else NumberColumn(values, style)


def _are_numbers(cells: Any) -> bool:
    """Whether a variable came as numbers, and not as text, dates or times."""
    return isinstance(next((cell for cell in cells if cell is not None), 0), int | float)

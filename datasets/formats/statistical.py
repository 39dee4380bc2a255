"""Stata, SPSS and SAS files, with their value labels and their codes for missing values."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from rdx.datasets.columns.base import Column, Style
from rdx.datasets.columns.building import from_cells, widened
from rdx.datasets.columns.coded import CodedColumn
from rdx.datasets.columns.coded_text import CodedText
from rdx.datasets.columns.typed import NumberColumn
from rdx.datasets.errors import DataError, OptionError
from rdx.datasets.formats.child import child_process
from rdx.datasets.formats.display_formats import shown_as
from rdx.datasets.formats.extra import reader
from rdx.datasets.formats.objects import chosen_object
from rdx.datasets.formats.source import Source
from rdx.datasets.formats.transport import data_sets
from rdx.datasets.limits import check_table_fits
from rdx.datasets.names import Wanted
from rdx.datasets.options import ReadOptions
from rdx.datasets.table import Ledger, Table

OPTIONS = ("encoding", "object")

_PYTHON_FLOAT_BYTES = 32


def column_names(source: Source, options: ReadOptions) -> list[str]:
    """The names of the variables."""
    with _loader(source, Wanted(), options) as load:
        return list(load(metadataonly=True)[1].column_names)


def read(source: Source, wanted: Wanted, options: ReadOptions) -> Table:
    """The wanted variables. Every kind of missing value that the file declares is a blank."""
    with _loader(source, wanted, options) as load:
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
    described = {name: about.column_names_to_labels.get(own) or "" for name, own in found.items()}
    labels = {name: text.strip() for name, text in described.items() if text.strip()}
    facts = {"labels": labels} if labels else {}
    return Table(columns, n_rows, Ledger(n_rows, guessed=source.guessed, facts=facts))


@contextmanager
def _loader(source: Source, wanted: Wanted, options: ReadOptions) -> Iterator[Callable[..., Any]]:
    """The format's pyreadstat function, bound to the file, or to one data set in it."""
    reader("pyreadstat", "pyreadstat", source.name)
    functions = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat"}
    function, files = functions[options.format or source.format()], {"": source.path}
    if source.head().startswith(b"HEADER RECORD"):
        function, files = "read_xport", data_sets(source)
    elif options.object is not None:
        raise OptionError(f"`data.object` does not apply: {source.name} is one data set.")
    try:
        with child_process() as call:
            read = partial(call, "read_statistical", function, encoding=options.encoding)
            loads = {name: partial(read, str(file.absolute())) for name, file in files.items()}
            name = next(iter(loads))
            if len(loads) > 1 or options.object is not None:
                headers = {n: load(metadataonly=True)[1].column_names for n, load in loads.items()}
                name = chosen_object(source, headers, wanted, options.object, noun="data set")
            yield loads[name]
    except ValueError as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            raise DataError(
                f"The text in {source.name} is not in the encoding expected ({error}). "
                "Give its code page as `data.encoding`, such as cp1252."
            ) from None
        raise


def _column(name: str, values: Any, about: Any, style: Style, kind: str) -> Column:
    labels = about.variable_value_labels.get(name, {})
    if not isinstance(values, np.ndarray):
        return CodedText(values, labels, style) if labels else from_cells(values, style)
    shown = about.original_variable_types.get(name) or ""
    if style.type != "number" and (timed := shown_as(values, shown, kind, style)) is not None:
        return timed
    if about.readstat_variable_types[name] == "float":
        values = widened(values.astype(np.float32))
    names = {float(code): text for code, text in labels.items() if not isinstance(code, str)}
    return CodedColumn(values, names, style) if names else NumberColumn(values, style)

"""pandas data frames."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rdx.datasets.columns.base import Column, Style
from rdx.datasets.columns.building import from_arrow, from_cells, from_numpy
from rdx.datasets.columns.labels import label_of
from rdx.datasets.columns.ordered import OrderedColumn
from rdx.datasets.columns.text import TextColumn
from rdx.datasets.columns.typed import NumberColumn
from rdx.datasets.errors import DataError
from rdx.datasets.names import Wanted, loose
from rdx.datasets.options import ReadOptions
from rdx.datasets.table import Ledger, Table


def read(frame: Any, wanted: Wanted, options: ReadOptions) -> Table:
    """The wanted columns. A named level of the index counts, unless a column has its name."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"The data must be a pandas data frame or a file's path, not {type(frame).__name__}. "
            "Convert it, as with `.to_pandas()` or `pandas.DataFrame(...)`."
        )
    header = list(map(_name, frame.columns))
    taken = set(map(loose, header))
    levels = {
        i: _name(name)
        for i, name in enumerate(frame.index.names)
        if name is not None and loose(_name(name)) not in taken
    }
    ledger = Ledger(len(frame))
    positions = wanted.positions([*header, *levels.values()], "the data frame", ledger.guessed)
    columns = {}
    for name, place in positions.items():
        if place < len(header):
            series = frame.iloc[:, place]
        else:
            series = pd.Series(frame.index.get_level_values(list(levels)[place - len(header)]))
        columns[name] = _column(name, series, options.style(name))
    return Table(columns, len(frame), ledger, row_numbers=range(len(frame)))


def _name(label: Any) -> str:
    """A column's label as a spec writes it; the parts of a tuple are joined by spaces."""
    if isinstance(label, tuple):
        return " ".join(filter(None, map(_name, label)))
    return str(label) if isinstance(label, str | bool) else label_of(label)


def _column(name: str, series: Any, style: Style) -> Column:
    kind = series.dtype
    if isinstance(kind, pd.CategoricalDtype):
        codes, categories = series.cat.codes.to_numpy(), kind.categories
        if (
            isinstance(categories.dtype, np.dtype)
            and categories.dtype.kind in "iu"
            and len(categories)
        ):
            values = categories.to_numpy()[codes]
            return NumberColumn(values, replace(style, type=style.type or "label"), codes < 0)
        values = categories.array.take(codes, allow_fill=True)
        column = _column(name, pd.Series(values), style)
        named = kind.ordered and isinstance(column, TextColumn)
        return OrderedColumn(column, list(map(str, categories))) if named else column
    if isinstance(kind, pd.PeriodDtype):
        return _column(name, series.dt.start_time, style)
    if isinstance(kind, pd.SparseDtype):
        return from_numpy(np.asarray(series), style)
    if isinstance(kind, np.dtype) and kind.kind != "O":
        return from_numpy(series.to_numpy(), style)
    if isinstance(kind, np.dtype | pd.IntervalDtype):
        return from_numpy(series.to_numpy(object, na_value=None), style)
    try:
        return from_arrow(name, pa.array(series), style)
    except pa.ArrowException:
        return from_cells(series.to_numpy(object, na_value=None).tolist(), style)

"""R's .rds, .rda and .RData files. Factors, dates and labelled columns keep their meaning."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from rdx.datasets.columns.base import Column, Floats, Style
from rdx.datasets.columns.building import from_arrow, from_cells
from rdx.datasets.columns.clocks import from_instants
from rdx.datasets.columns.coded import CodedColumn
from rdx.datasets.columns.coded_text import CodedText
from rdx.datasets.columns.dates import counted_from
from rdx.datasets.columns.ordered import OrderedColumn
from rdx.datasets.columns.typed import DateColumn, DurationColumn, NumberColumn
from rdx.datasets.errors import DataError, OptionError
from rdx.datasets.formats.objects import chosen_object
from rdx.datasets.formats.r_objects import INTEGER, LIST, LOGICAL, REAL, TEXT, RObject, parse
from rdx.datasets.formats.source import Source
from rdx.datasets.limits import check_fits
from rdx.datasets.names import Wanted
from rdx.datasets.options import ReadOptions
from rdx.datasets.table import Ledger, Table

OPTIONS = ("object", "encoding")

_UNITS = {"secs": "seconds", "mins": "minutes"}
_PERIOD = {"minute": 60, "hour": 3600, "day": 86_400, "month": 2_629_800, "year": 31_557_600}
"""The seconds in each further part of lubridate's periods, with a year of 365.25 days."""


def column_names(source: Source, options: ReadOptions) -> list[str]:
    """The names of the data frame's columns."""
    return _choose(source, Wanted(), options).words("names")


def read(source: Source, wanted: Wanted, options: ReadOptions) -> Table:
    """The wanted columns of the object asked for, or of the one data frame that has them."""
    items = _choose(source, wanted, options).items()
    positions = wanted.positions([name for name, _ in items], source.name, source.guessed)
    columns = {n: _column(n, items[place][1], options.style(n)) for n, place in positions.items()}
    lengths = {len(column) for column in columns.values()} or {len(items[0][1].values)}
    if len(lengths) > 1:
        raise DataError(f"The columns of {source.name} differ in length. Save the data again.")
    n_rows = lengths.pop()
    return Table(columns, n_rows, Ledger(n_rows, guessed=source.guessed))


def _choose(source: Source, wanted: Wanted, options: ReadOptions) -> RObject:
    check_fits(f"The objects in {source.name}", 2 * source.path.stat().st_size)
    objects = parse(source.path.read_bytes(), options.encoding)
    frames = {name: node for name, node in objects.items() if _is_frame(node)}
    for outer, node in objects.items():
        if node.kind == LIST and not _is_frame(node):
            prefix = f"{outer}$" if outer else ""
            frames |= {prefix + name: inner for name, inner in node.items() if _is_frame(inner)}
    if not frames:
        raise DataError(f"{source.name} holds no data frame. Save one with `saveRDS`.")
    if options.object is not None and "" in frames:
        raise OptionError(f"`data.object` does not apply: {source.name} is one data frame.")
    headers = {name: frame.words("names") for name, frame in frames.items()}
    nested = set(frames) - set(objects)  # A model holds its data too.
    name = chosen_object(source, headers, wanted, options.object, noun="data frame", nested=nested)
    return frames[name]


def _is_frame(node: RObject) -> bool:
    return node.kind == LIST and "data.frame" in node.words("class") and bool(node.values)


def _column(name: str, node: RObject, style: Style) -> Column:
    classes, shape = node.words("class"), node.attributes.get("dim")
    if node.kind not in (LOGICAL, INTEGER, REAL, TEXT) or (shape and shape.values[1:].prod() > 1):
        raise DataError(
            f"The column {name!r} is a list, a matrix or another kind of R object than numbers, "
            "text or dates. Convert it, or use another column."
        )
    declared = node.attributes.get("na_values")
    labels = node.attributes.get("labels") or node.attributes.get("value.labels")
    if node.kind == TEXT:
        blanks = declared.values if declared else []
        texts = ["" if text in blanks else text for text in node.values]
        if labels and labels.kind == TEXT:
            named = zip(labels.values, labels.words("names"), strict=False)
            return CodedText(texts, dict(named), style)
        return from_cells(texts, style)
    if "integer64" in classes:
        whole = node.values.view(">i8").astype(np.int64)
        return NumberColumn(whole, style, whole == np.iinfo(np.int64).min)
    values = node.numbers()
    if "factor" in classes:
        levels = node.words("levels")
        cells = pa.array(["", *levels]).take(np.nan_to_num(values).astype(np.int64))
        # A factor of numbers, such as years, is a category as a covariate and numbers elsewhere.
        column = from_arrow(name, cells, replace(style, category=True))
        return OrderedColumn(column, levels) if "ordered" in classes else column
    if "difftime" in classes:
        unit = node.words("units")[0]
        return DurationColumn(values, style, _UNITS.get(unit, unit))
    if "Period" in classes:
        values = values + sum(n * node.attributes[part].numbers() for part, n in _PERIOD.items())
    if {"Period", "Duration", "Interval", "ITime"} & set(classes):
        return DurationColumn(values, style, "seconds")
    if style.type != "number" and (dates := _dates(node, values, style)) is not None:
        return dates
    if declared:
        values[np.isin(values, declared.numbers())] = np.nan
    if ends := node.attributes.get("na_range"):
        values[(values >= ends.values[0]) & (values <= ends.values[1])] = np.nan
    if labels and labels.kind in (INTEGER, REAL):
        names = zip(labels.numbers().tolist(), labels.words("names"), strict=False)
        return CodedColumn(values, dict(names), style)
    return NumberColumn(values, style)


def _dates(node: RObject, values: Floats, style: Style) -> Column | None:
    classes, clock = set(node.words("class")), None
    if classes & {"yearmon", "yearqtr"}:
        dates = counted_from("0000-01", np.round(12 * values), "M")
    elif "Date" in classes:
        dates = counted_from("1970-01-01", values, "D")
    elif "POSIXct" in classes:
        # With no zone, R shows the times on the clock of whichever computer opens the file.
        zone = next(iter(node.words("tzone")), None)
        dates, clock = from_instants(counted_from("1970-01-01", values, "s"), zone, style.timezone)
    else:
        return None
    return DateColumn(dates, style, clock, np.where(np.isinf(values), np.nan, values))

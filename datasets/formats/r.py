"""R's .rds, .rda and .RData files. Factors, dates and labelled columns keep their meaning."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from rdx.datasets.columns.base import Column, Floats, Style
from rdx.datasets.columns.building import from_arrow, from_cells
from rdx.datasets.columns.coded import CodedColumn
from rdx.datasets.columns.dates import counted_from
from rdx.datasets.columns.ordered import OrderedColumn
from rdx.datasets.columns.typed import DateColumn, NumberColumn
from rdx.datasets.errors import DataError, OptionError
from rdx.datasets.formats.r_objects import INTEGER, LIST, LOGICAL, REAL, TEXT, RObject, parse
from rdx.datasets.formats.source import Source
from rdx.datasets.limits import check_fits
from rdx.datasets.names import Wanted
from rdx.datasets.options import ReadOptions
from rdx.datasets.table import Ledger, Table

OPTIONS = ("object", "encoding")

_DAYS = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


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
    if options.object is not None:
        if "" in frames:
            raise OptionError(f"`data.object` does not apply: {source.name} is one data frame.")
        if options.object not in frames:
            raise DataError(
                f"{source.name} has no data frame {options.object!r}. Set `data.object` to one "
                f"of: {', '.join(map(repr, frames))}."
            )
        return frames[options.object]
    matches = {name: wanted.count_in(frame.words("names")) for name, frame in frames.items()}
    best = [name for name, count in matches.items() if count == max(matches.values())]
    best = [name for name in best if name in objects] or best  # A model holds its data too.
    if len(best) > 1 and matches[best[0]] >= len(wanted.required):
        raise DataError(
            f"{len(best)} data frames in {source.name} have the spec's columns: "
            f"{', '.join(map(repr, best))}. Choose one with `data.object`."
        )
    if len(frames) > 1:
        source.guessed["object"] = best[0]
    return frames[best[0]]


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
    if node.kind == TEXT:
        blanks = declared.values if declared else []
        return from_cells(["" if text in blanks else text for text in node.values], style)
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
        return NumberColumn(values * _DAYS[node.words("units")[0]], style)
    if style.type != "number" and (dates := _dates(name, node, values, style)):
        return dates
    if declared:
        values[np.isin(values, declared.numbers())] = np.nan
    if ends := node.attributes.get("na_range"):
        values[(values >= ends.values[0]) & (values <= ends.values[1])] = np.nan
    labels = node.attributes.get("labels") or node.attributes.get("value.labels")
    if labels and labels.kind in (INTEGER, REAL):
        names = zip(labels.numbers().tolist(), labels.words("names"), strict=False)
        return CodedColumn(values, dict(names), style)
    return NumberColumn(values, style)


def _dates(name: str, node: RObject, values: Floats, style: Style) -> Column | None:
    classes = set(node.words("class"))
    if classes & {"yearmon", "yearqtr"}:
        return DateColumn(counted_from("0000-01", np.round(12 * values), "M"), style)
    if "Date" in classes:
        return DateColumn(counted_from("1970-01-01", values, "D"), style)
    if "POSIXct" in classes:
        zone = next(iter(node.words("tzone")), "") or None
        moments = pa.array(counted_from("1970-01-01", values, "s"))
        return from_arrow(name, moments.cast(pa.timestamp("us", zone)), style)
    return None

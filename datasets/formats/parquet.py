"""Parquet files, and folders of them that are partitioned as `year=2019/part-0.parquet`."""

import base64
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from rdx.datasets.columns.building import from_arrow
from rdx.datasets.errors import DataError
from rdx.datasets.formats.delta import Snapshot, snapshot
from rdx.datasets.formats.source import Source
from rdx.datasets.limits import MIB, check_table_fits
from rdx.datasets.names import Wanted
from rdx.datasets.options import ReadOptions
from rdx.datasets.table import Ledger, Table

OPTIONS = ()

_BLANK_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def column_names(source: Source, options: ReadOptions) -> list[str]:
    """The columns of the first file, and the keys in its path."""
    table = _files(source)
    file, keys = next(iter(table.files.items()))
    return table.columns or _header(_metadata(source, file), keys)


def read(source: Source, wanted: Wanted, options: ReadOptions) -> Table:
    """The wanted columns of every file, one file after another."""
    table = _files(source)
    files = {file: _metadata(source, file) for file in table.files}
    n_rows = sum(metadata.num_rows for metadata in files.values())
    check_table_fits(source.name, n_rows, len(wanted.names))
    parts = [part for pair in files.items() for part in _parts(source, table, *pair, wanted)]
    return _table(source, parts, options, n_rows)


def row_count(source: Source) -> float:
    """The rows of all the files."""
    return float(sum(_metadata(source, file).num_rows for file in _files(source).files))


def pieces(source: Source, wanted: Wanted, options: ReadOptions, rows: int) -> Iterator[Table]:
    """The same as `read`, as tables of at least half of `rows` rows each, but for the last."""
    table, first = _files(source), 1
    waiting: list[Any] = []

    def piece() -> Table:
        count = sum(part.num_rows for part in waiting)
        return replace(
            _table(source, waiting, options, count), row_numbers=range(first, first + count)
        )

    for file in table.files:
        for part in _parts(source, table, file, _metadata(source, file), wanted, rows):
            waiting.append(part)
            if 2 * sum(own.num_rows for own in waiting) >= rows:
                yield (made := piece())
                waiting, first = [], first + made.n_rows
    if any(part.num_rows for part in waiting):
        yield piece()


def _table(source: Source, parts: list[Any], options: ReadOptions, n_rows: int) -> Table:
    try:
        arrow = pa.concat_tables(parts, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise DataError(
            f"The files in {source.name} do not agree on a column's type ({error}). "
            "Write them again with one schema."
        ) from None
    columns = {n: from_arrow(n, arrow[n], options.style(n)) for n in arrow.column_names}
    n_rows = arrow.num_rows if columns else n_rows
    return Table(columns, n_rows, Ledger(n_rows, guessed=source.guessed))


def _files(source: Source) -> Snapshot:
    """The files with their partition values, and the columns if a log lists them."""
    if not source.path.is_dir():
        return Snapshot({source.path: {}}, [])
    if table := snapshot(source.path):
        source.guessed["table_format"] = "delta"
    else:
        files = _walk(source.path, [source.path.resolve()])
        table = Snapshot({file: _keys(source, file) for file in files}, [])
    if not table.files:
        raise DataError(f"The folder {source.name} has no Parquet files. Name a file under `data`.")
    source.files = list(table.files)
    return table


def _walk(folder: Path, above: list[Path]) -> Iterator[Path]:
    """A folder's files, less hidden ones and markers such as _SUCCESS, and those behind links.

    Names are sorted as text, since Windows would sort paths without their letter case.
    """
    for path in sorted(folder.iterdir(), key=lambda path: path.name):
        partition = "=" in path.name and path.is_dir()
        if path.name[0] == "." or (path.name[0] == "_" and not partition):
            continue
        if not path.exists():
            raise DataError(f"{path} is a link to something that is not there. Mend or remove it.")
        if not path.is_dir():
            yield path
        elif (real := path.resolve()) not in above and (partition or not _is_alias(path, above[0])):
            yield from _walk(path, [*above, real])


def _is_alias(path: Path, root: Path) -> bool:
    """Whether a link such as `latest` leads to rows that are read under their own name too."""
    real = path.resolve()
    inside = path.is_symlink() and real.is_relative_to(root)
    return inside and not any(part[0] in "._" for part in real.relative_to(root).parts)


def _metadata(source: Source, file: Path) -> Any:
    with file.open("rb") as stream:
        if file != source.path and stream.read(4) != b"PAR1":
            raise DataError(
                f"{source.name} is a folder, and {file.name} in it is not a Parquet file. "
                "Name one file under `data`, or a folder that holds only Parquet files."
            )
        return pyarrow.parquet.read_metadata(stream)


def _keys(source: Source, file: Path) -> dict[str, str]:
    """The values in the file's path. They stay text, so that 007 is not 7."""
    pairs = (
        part.split("=", 1) for part in file.relative_to(source.path).parent.parts if "=" in part
    )
    return {unquote(k): "" if v == _BLANK_PARTITION else unquote(v) for k, v in pairs}


def _header(metadata: Any, keys: dict[str, str]) -> list[str]:
    names = list(metadata.schema.to_arrow_schema().names)
    return names + [key for key in (*keys, *_range_indexes(metadata)) if key not in names]


def _range_indexes(metadata: Any) -> dict[str, range]:
    """A named index of evenly spaced numbers, of which pandas stores only a description."""
    about = json.loads((metadata.metadata or {}).get(b"pandas", b"{}"))
    described = (i for i in about.get("index_columns", ()) if isinstance(i, dict) and i["name"])
    ranges = {str(i["name"]): range(i["start"], i["stop"], i["step"]) for i in described}
    return {name: rows for name, rows in ranges.items() if len(rows) == metadata.num_rows}


def _with_periods_as_dates(arrow: Any, name: str) -> Any:
    """A column. pandas stores its periods as counts, with their length in the field's type."""
    field, cells = arrow.schema.field(name), arrow[name]
    about = field.metadata or {}
    if getattr(field.type, "extension_name", "") == "pandas.period":
        length, cells = field.type.freq, cells.combine_chunks().storage
    elif about.get(b"ARROW:extension:name") == b"pandas.period":
        length = json.loads(about[b"ARROW:extension:metadata"])["freq"]
    else:
        return cells
    import pandas as pd

    counts = cells.fill_null(np.iinfo(np.int64).min).to_numpy()
    periods = pd.arrays.PeriodArray(counts, dtype=pd.PeriodDtype(length))
    return pa.array(periods.start_time.to_numpy("datetime64[us]"))


def _int96_zones(metadata: Any) -> dict[str, str | None]:
    """The zone of each column of INT96 times. Spark writes them in UTC, and Arrow notes its own."""
    names = [column.path for column in metadata.schema if column.physical_type == "INT96"]
    noted = (metadata.metadata or {}).get(b"ARROW:schema")
    if not (names and noted):
        return dict.fromkeys(names, "UTC")
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(noted)))
    return {field.name: getattr(field.type, "tz", None) for field in schema if field.name in names}


def _parts(
    source: Source,
    table: Snapshot,
    file: Path,
    metadata: Any,
    wanted: Wanted,
    rows: int | None = None,
) -> Iterator[Any]:
    """One file's wanted columns: whole, or `rows` at a time."""
    keys = table.files[file]
    header = table.columns or _header(metadata, keys)
    name = source.name if file == source.path or table.columns else str(file)
    found = {n: header[i] for n, i in wanted.positions(header, name, source.guessed).items()}
    stored, zones = set(metadata.schema.to_arrow_schema().names), _int96_zones(metadata)

    def column(arrow: Any, own: str, start: int, count: int) -> Any:
        if own in stored and pa.types.is_timestamp(kind := arrow[own].type):
            return arrow[own].cast(pa.timestamp("us", zones.get(own, kind.tz)), safe=False)
        if own in stored:
            return _with_periods_as_dates(arrow, own)
        if own in keys:
            return pa.repeat(keys[own], count)
        if table.columns:
            return pa.nulls(count)
        return pa.array(_range_indexes(metadata)[own][start : start + count])

    with file.open("rb") as stream:
        # In nanoseconds, which are the default, the year 9999 overflows and comes out as 1816.
        reader = pyarrow.parquet.ParquetFile(
            stream,
            metadata=metadata,
            pre_buffer=False,
            buffer_size=MIB if rows else 0,
            coerce_int96_timestamp_unit="us",
        )
        names, start = [n for n in found.values() if n in stored], 0
        parts: Iterable[tuple[Any, int]]
        if rows is None or not names:
            parts = [(reader.read(names, use_threads=False), metadata.num_rows)]
        else:
            batches = reader.iter_batches(rows, columns=names, use_threads=False)
            parts = ((pa.Table.from_batches([own]), own.num_rows) for own in batches)
        for arrow, count in parts:
            yield pa.table({n: column(arrow, own, start, count) for n, own in found.items()})
            start += count

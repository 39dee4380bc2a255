"""Parquet files, and folders of them that are partitioned as `year=2019/part-0.parquet`."""

import json
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from rdx.datasets.columns.building import from_arrow
from rdx.datasets.errors import DataError
from rdx.datasets.formats.delta import live_files
from rdx.datasets.formats.source import Source
from rdx.datasets.limits import check_table_fits
from rdx.datasets.names import Wanted
from rdx.datasets.options import ReadOptions
from rdx.datasets.table import Ledger, Table

OPTIONS = ()

_BLANK_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def column_names(source: Source, options: ReadOptions) -> list[str]:
    """The columns of the first file, and the keys in its path."""
    file = _files(source)[0]
    return _header(_metadata(source, file), _keys(source, file))


def read(source: Source, wanted: Wanted, options: ReadOptions) -> Table:
    """The wanted columns of every file, one file after another."""
    files = {file: _metadata(source, file) for file in _files(source)}
    n_rows = sum(metadata.num_rows for metadata in files.values())
    check_table_fits(source.name, n_rows, len(wanted.names))
    parts = [_part(source, file, metadata, wanted) for file, metadata in files.items()]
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


def _files(source: Source) -> list[Path]:
    if not source.path.is_dir():
        return [source.path]
    source.live = live_files(source.path)
    if source.live is not None:
        source.guessed["table_format"] = "delta"
    files = source.parts() if source.live is None else list(source.live)
    if not files:
        raise DataError(f"The folder {source.name} has no Parquet files. Name a file under `data`.")
    return files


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
    if source.live is not None:
        return source.live[file]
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


def _part(source: Source, file: Path, metadata: Any, wanted: Wanted) -> Any:
    keys = _keys(source, file)
    header = _header(metadata, keys)
    name = source.name if file == source.path else str(file)
    found = {n: header[i] for n, i in wanted.positions(header, name, source.guessed).items()}
    stored = set(metadata.schema.to_arrow_schema().names)
    with file.open("rb") as stream:
        reader = pyarrow.parquet.ParquetFile(stream, metadata=metadata, pre_buffer=False)
        arrow = reader.read([n for n in found.values() if n in stored], use_threads=False)

    def column(own: str) -> Any:
        if own in stored:
            return _with_periods_as_dates(arrow, own)
        if own in keys:
            return pa.repeat(keys[own], metadata.num_rows)
        return pa.array(_range_indexes(metadata)[own])

    return pa.table({n: column(own) for n, own in found.items()})

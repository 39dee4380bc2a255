"""Parquet files, and folders of them that are partitioned as `year=2019/part-0.parquet`."""

from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet

from rdx.datasets.columns.building import from_arrow
from rdx.datasets.errors import DataError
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
    files = source.parts() if source.path.is_dir() else [source.path]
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
    pairs = (
        part.split("=", 1) for part in file.relative_to(source.path).parent.parts if "=" in part
    )
    return {unquote(k): "" if v == _BLANK_PARTITION else unquote(v) for k, v in pairs}


def _header(metadata: Any, keys: dict[str, str]) -> list[str]:
    names = list(metadata.schema.to_arrow_schema().names)
    return names + [key for key in keys if key not in names]


def _part(source: Source, file: Path, metadata: Any, wanted: Wanted) -> Any:
    keys = _keys(source, file)
    header = _header(metadata, keys)
    name = source.name if file == source.path else str(file)
    found = {n: header[i] for n, i in wanted.positions(header, name, source.guessed).items()}
    stored = set(metadata.schema.to_arrow_schema().names)
    with file.open("rb") as stream:
        reader = pyarrow.parquet.ParquetFile(stream, metadata=metadata, pre_buffer=False)
        arrow = reader.read([n for n in found.values() if n in stored], use_threads=False)
    return pa.table(
        {
            n: arrow[own] if own in stored else pa.repeat(keys[own], metadata.num_rows)
            for n, own in found.items()
        }
    )

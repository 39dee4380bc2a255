"""Reading the columns that a spec uses from a file or a data frame."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rdx.datasets.columns.base import Style
from rdx.datasets.columns.building import from_arrow
from rdx.datasets.errors import DataError
from rdx.datasets.table import Ledger, Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class ReadOptions:
    """What the spec's `data` says about a file; None leaves it to the reader."""

    format: str | None = None
    delimiter: str | None = None
    missing: Sequence[Any] = ()


def column_names(path: Path, options: ReadOptions) -> list[str]:
    """The names of all the file's columns."""
    import pyarrow.csv
    import pyarrow.parquet

    try:
        if _is_parquet(path, options):
            return list(pyarrow.parquet.read_schema(path).names)
        parse = pyarrow.csv.ParseOptions(delimiter=options.delimiter or ",")
        return list(pyarrow.csv.open_csv(path, parse_options=parse).schema.names)
    except (OSError, pa.ArrowException) as error:
        raise DataError(f"Cannot read {path}: {error}. Check `data` in the spec.") from None


def read_file(
    path: Path, names: Sequence[str], options: ReadOptions, *, optional: Sequence[str] = ()
) -> Table:
    """The columns `names` of a file, and those of `optional` that it has."""
    import pyarrow.csv
    import pyarrow.parquet

    wanted = _present(names, optional, column_names(path, options))
    try:
        if _is_parquet(path, options):
            arrow = pyarrow.parquet.read_table(path, columns=wanted)
        else:
            arrow = pyarrow.csv.read_csv(
                path,
                parse_options=pyarrow.csv.ParseOptions(delimiter=options.delimiter or ","),
                convert_options=pyarrow.csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    null_values=["", *map(str, options.missing)],
                    strings_can_be_null=True,
                ),
            )
    except pa.ArrowException as error:
        raise DataError(f"Cannot read {path}: {error}. Check `data` in the spec.") from None
    with path.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    columns = {name: from_arrow(name, arrow[name], Style()) for name in wanted}
    return Table(columns, arrow.num_rows, Ledger(arrow.num_rows, digest))


def read_frame(
    frame: "pd.DataFrame",
    names: Sequence[str],
    options: ReadOptions,
    *,
    optional: Sequence[str] = (),
) -> Table:
    """The columns `names` of a data frame, and those of `optional` that it has."""
    wanted = _present(names, optional, list(frame.columns))
    return fingerprinted(Table.from_arrays({name: frame[name].to_numpy() for name in wanted}))


def fingerprinted(table: Table) -> Table:
    """Enter a hash of the values in the ledger of a table that came from no file."""
    digest = hashlib.sha256()
    for name, column in table.columns.items():
        for part in (name.encode(), *column.content()):
            digest.update(part)
    table.ledger.sha256 = digest.hexdigest()
    return table


def _is_parquet(path: Path, options: ReadOptions) -> bool:
    return (options.format or path.suffix.lower().lstrip(".")) == "parquet"


def _present(names: Sequence[str], optional: Sequence[str], header: Sequence[str]) -> list[str]:
    for name in names:
        if name not in header:
            nearest = ", ".join(map(repr, get_close_matches(name, header, cutoff=0)))
            raise DataError(f"The data have no column {name!r}. The nearest are {nearest}.")
    return [*names, *(name for name in optional if name in header and name not in names)]

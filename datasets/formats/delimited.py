"""CSV and its kin.

Arrow reads most files, in `regular.py`. One with cells of several lines or rows of uneven length
goes row by row through `ragged.py`, which knows what to skip and what to refuse.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from rdx.datasets.columns.base import Column
from rdx.datasets.columns.text import TextColumn
from rdx.datasets.formats.dialect import Dialect, find_dialect
from rdx.datasets.formats.encoding import decoded, to_utf8
from rdx.datasets.formats.grid import Body
from rdx.datasets.formats.ragged import read_ragged
from rdx.datasets.formats.regular import read_regular, regular_pieces
from rdx.datasets.formats.source import Source
from rdx.datasets.limits import MIB, check_table_fits
from rdx.datasets.names import Wanted, trimmed
from rdx.datasets.options import ReadOptions
from rdx.datasets.table import Table

OPTIONS = ("encoding", "delimiter", "skip")

_MANY_ROWS = 500_000
"""Past this, the memory that text takes matters more than quoting it exactly in a message."""


def column_names(source: Source, options: ReadOptions) -> list[str]:
    """The names in the header."""
    return list(map(trimmed, _dialect(source, Wanted(), options).header))


def read(source: Source, wanted: Wanted, options: ReadOptions) -> Table:
    """The wanted columns, as text."""
    dialect = _dialect(source, wanted, options)
    positions = wanted.positions(dialect.header, source.name, source.guessed)
    places = list(positions.values())
    _check_size(source, dialect, places)
    cells, body = read_regular(source, dialect, places) or read_ragged(source, dialect, places)
    return _table(source, dialect, options, dict(zip(positions, cells, strict=True)), body)


def row_count(source: Source) -> float:
    """An estimate from samples all through the file, since its first rows may be shorter."""
    n_bytes, sample, line_ends = source.path.stat().st_size, 2**16, 0
    with source.path.open("rb") as stream:
        for start in range(16):
            stream.seek(start * n_bytes // 16)
            chunk = stream.read(min(sample, n_bytes // 16 + 1))
            line_ends += max(chunk.count(b"\n"), chunk.count(b"\r"))
    return line_ends * max(n_bytes / (16 * sample), 1)


def pieces(source: Source, wanted: Wanted, options: ReadOptions, rows: int) -> Iterator[Table]:
    """The same as `read`, about `rows` rows at a time. Raises `Irregular`."""
    dialect = _dialect(source, wanted, options)
    positions = wanted.positions(dialect.header, source.name, source.guessed)
    piece_bytes = int(rows * source.path.stat().st_size / max(row_count(source), 1))
    for cells, body in regular_pieces(source, dialect, list(positions.values()), piece_bytes):
        yield _table(source, dialect, options, dict(zip(positions, cells, strict=True)), body)


def _table(
    source: Source, dialect: Dialect, options: ReadOptions, cells: dict[str, Any], body: Body
) -> Table:
    likely = dialect.likely_decimal()
    columns: dict[str, Column] = {}
    for name, raw in cells.items():
        texts = decoded(raw, name, body.row_numbers, source, bool(options.encoding))
        guess = source.guessed.get("encoding", "utf")
        code_page = None if guess.startswith("utf") else guess
        column = TextColumn(texts, options.style(name, likely_decimal=likely, encoding=code_page))
        columns[name] = column.compacted() if len(column) > _MANY_ROWS else column
    return body.table(columns, source.guessed)


def _dialect(source: Source, wanted: Wanted, options: ReadOptions) -> Dialect:
    to_utf8(source, options.encoding)
    tab = "\t" if options.format == "tsv" else None
    return find_dialect(source, wanted, options.delimiter or tab, options.skip)


def _check_size(source: Source, dialect: Dialect, places: Sequence[int]) -> None:
    if source.path.stat().st_size < MIB or not dialect.sample:
        return
    rows = row_count(source)
    used = sum(len(row[place]) for row in dialect.sample for place in places if place < len(row))
    check_table_fits(source.name, rows, len(places), rows * used / len(dialect.sample))

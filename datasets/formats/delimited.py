"""CSV and its kin.

Arrow reads most files, in `regular.py`. One with cells of several lines or rows of uneven length
goes row by row through `ragged.py`, which knows what to skip and what to refuse.
"""

from collections.abc import Sequence

from rdx.datasets.columns.base import Column
from rdx.datasets.columns.text import TextColumn
from rdx.datasets.formats.dialect import Dialect, find_dialect
from rdx.datasets.formats.encoding import decoded, to_utf8
from rdx.datasets.formats.ragged import read_ragged
from rdx.datasets.formats.regular import read_regular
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
    likely = dialect.likely_decimal()
    columns: dict[str, Column] = {}
    for name, raw in zip(positions, cells, strict=True):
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
    """Estimate the rows from stretches all through the file, since the first may be shorter."""
    n_bytes = source.path.stat().st_size
    if n_bytes < MIB or not dialect.sample:
        return
    stretch, line_ends = 2**16, 0
    with source.path.open("rb") as stream:
        for start in range(16):
            stream.seek(start * n_bytes // 16)
            chunk = stream.read(stretch)
            line_ends += max(chunk.count(b"\n"), chunk.count(b"\r"))
    rows = n_bytes * line_ends / (16 * stretch)
    used = sum(len(row[place]) for row in dialect.sample for place in places if place < len(row))
    check_table_fits(source.name, rows, len(places), rows * used / len(dialect.sample))

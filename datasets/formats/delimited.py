"""CSV and its kin.

Arrow reads a file in which every line below the header is one row of the table. Any other file
goes row by row through `ragged.py`, which knows what to skip and what to refuse.
"""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rdx.datasets.columns.base import Column
from rdx.datasets.columns.strings import SPACES
from rdx.datasets.columns.text import TextColumn
from rdx.datasets.formats.dialect import Dialect, find_dialect, long_line, records
from rdx.datasets.formats.encoding import decoded, to_utf8
from rdx.datasets.formats.grid import FOOTER_ROWS, Body, footer, is_empty
from rdx.datasets.formats.ragged import read_ragged
from rdx.datasets.formats.source import Source
from rdx.datasets.limits import MAX_LINE, MIB, check_table_fits
from rdx.datasets.names import Wanted, trimmed
from rdx.datasets.options import ReadOptions
from rdx.datasets.table import Table

OPTIONS = ("encoding", "delimiter", "skip")

_LINE_END = re.compile(rb"[\r\n]")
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
    cells, body = _read_regular(source, dialect, places) or read_ragged(source, dialect, places)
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


def _read_regular(
    source: Source, dialect: Dialect, places: Sequence[int]
) -> tuple[list[Any], Body] | None:
    """The columns at `places` as bytes, or None if the file is not one row to a line."""
    lines, spaced_quotes = _survey(source, dialect.delimiter)
    n_rows, width = lines - dialect.header_lines, len(dialect.header)
    if spaced_quotes or dialect.has_gaps or n_rows <= 0:
        return None
    if dialect.header_lines != dialect.header_row or _has_footer(source, dialect):
        return None
    if not dialect.delimiter.isascii() or dialect.delimiter == " ":
        return None
    names = [str(place) for place in range(width)]
    # The first column tells most rows that are blank in the wanted columns from empty rows.
    included = [names[place] for place in dict.fromkeys([*places, 0])]
    try:
        with source.path.open("rb") as stream:
            arrow = pyarrow.csv.read_csv(
                stream,
                pyarrow.csv.ReadOptions(
                    column_names=names, skip_rows=dialect.header_lines, use_threads=False
                ),
                pyarrow.csv.ParseOptions(delimiter=dialect.delimiter),
                pyarrow.csv.ConvertOptions(
                    include_columns=included, column_types=dict.fromkeys(included, pa.binary())
                ),
            )
    except pa.ArrowInvalid:
        return None
    if arrow.num_rows != n_rows or _has_empty_row(arrow.columns):
        return None
    first = dialect.header_row + 1
    return [arrow[names[place]] for place in places], Body(range(first, first + n_rows))


def _survey(source: Source, delimiter: str) -> tuple[int, bool]:
    """The number of lines, less empty ones at the end, and whether a space precedes a quote."""
    ends = trailing = length = 0
    spaced_quotes, before = False, b""
    with source.path.open("rb") as stream:
        while chunk := stream.read(MIB):
            if chunk.endswith(b"\r"):
                chunk += stream.read(1)
            ends += _line_ends(chunk)
            first = _LINE_END.search(chunk)
            length += first.start() if first else len(chunk)
            if length >= MAX_LINE:
                raise long_line(source)
            if first:
                feed = chunk.rfind(b"\n")
                length = len(chunk) - 1 - max(feed, chunk.rfind(b"\r", max(feed, 0)))
            content = chunk.rstrip(b"\r\n")
            trailing = _line_ends(chunk[len(content) :]) + (0 if content else trailing)
            if b'"' in chunk and not spaced_quotes:
                joined = before + chunk
                starts = (delimiter.encode(), b"\n", b"\r", b" ")
                spaced_quotes = b' "' in joined and any(s + b' "' in joined for s in starts)
            before = chunk[-2:]
    return ends - trailing + 1, spaced_quotes


def _line_ends(chunk: bytes) -> int:
    feeds = int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
    return feeds + chunk.count(b"\r") - chunk.count(b"\r\n") if b"\r" in chunk else feeds


def _has_footer(source: Source, dialect: Dialect) -> bool:
    with source.path.open("rb") as stream:
        stream.seek(max(source.path.stat().st_size - MIB // 4, 0))
        lines = stream.read().splitlines()[1:][-FOOTER_ROWS:]
    text = b"\n".join(lines).decode(errors="replace")
    with records(io.StringIO(text, newline=""), dialect.delimiter) as reader:
        return bool(footer(dialect.sample, [row for row in reader if not is_empty(row)]))


def _has_empty_row(columns: Sequence[Any]) -> bool:
    """Whether some row has only spaces in all of these columns."""
    empty = None
    for column in columns:
        texts = pa.chunked_array([chunk.view(pa.string()) for chunk in column.chunks], pa.string())
        trimmed_cells = pc.ascii_trim(texts, "".join(filter(str.isascii, SPACES)))
        here = pc.equal(pc.binary_length(trimmed_cells), 0)
        empty = here if empty is None else pc.and_(empty, here)
        if not pc.any(empty).as_py():
            return False
    return True

"""Reading a text file with Arrow, when each line is a row of the table, an empty row or a note."""

import io
import re
from collections.abc import Sequence
from itertools import compress, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rdx.datasets.columns.base import Bools
from rdx.datasets.columns.strings import SPACES, bools
from rdx.datasets.formats.dialect import Dialect, long_line, records
from rdx.datasets.formats.grid import FOOTER_ROWS, Body, footer, is_empty
from rdx.datasets.formats.source import Source
from rdx.datasets.limits import MAX_LINE, MIB

_LINE_END = re.compile(rb"[\r\n]")
_ASCII_SPACES = "".join(filter(str.isascii, SPACES)).encode()


def read_regular(
    source: Source, dialect: Dialect, places: Sequence[int]
) -> tuple[list[Any], Body] | None:
    """The columns at `places` as bytes, or None if the file has to be read row by row."""
    lines, spaced_quotes = _survey(source, dialect.delimiter)
    if spaced_quotes or not dialect.sample or dialect.header_lines != dialect.header_row:
        return None
    if not dialect.delimiter.isascii() or dialect.delimiter == " ":
        return None
    # The rows or the header may end in a delimiter that the other lacks.
    width = len(dialect.sample[0])
    if not is_empty(dialect.header[width:]) or max(places, default=0) >= width:
        return None
    if (end := _end_of_data(source, dialect, lines)) is None:
        return None
    n_bytes, last_line, below = end
    # The first column tells most rows that are blank in the wanted columns from empty rows.
    used, unnamed = list(dict.fromkeys([*places, 0])), range(len(dialect.header), width)
    arrow = _arrow_table(source, dialect, n_bytes, width, [*used, *unnamed])
    if arrow is None or arrow.num_rows != last_line - dialect.header_lines:
        return None
    if not all(_only_spaces(arrow[str(place)], _ASCII_SPACES).all() for place in unnamed):
        return None
    columns = [arrow[str(place)] for place in places]
    numbers: Any = range(dialect.header_row + 1, last_line + 1)
    if (empty := _empty_rows(source, dialect, arrow.columns)) is not None:
        columns = [column.filter(~empty) for column in columns]
        numbers = np.flatnonzero(~empty) + numbers.start
    notes, totals = ([n for n, kind in below.items() if kind == k] for k in ("note", "total"))
    return columns, Body(numbers, notes, totals)


def _arrow_table(
    source: Source, dialect: Dialect, n_bytes: int, width: int, places: Sequence[int]
) -> Any:
    names, included = list(map(str, range(width))), list(map(str, places))
    try:
        with source.path.open("rb") as stream:
            return pyarrow.csv.read_csv(
                pa.PythonFile(stream, mode="r").get_stream(0, n_bytes),
                pyarrow.csv.ReadOptions(
                    column_names=names, skip_rows=dialect.header_lines, use_threads=False
                ),
                pyarrow.csv.ParseOptions(delimiter=dialect.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    include_columns=included, column_types=dict.fromkeys(included, pa.binary())
                ),
            )
    except pa.ArrowInvalid:
        return None


def _survey(source: Source, delimiter: str) -> tuple[int, bool]:
    """The number of lines, and whether a space precedes a quote."""
    ends = length = 0
    spaced_quotes, before = False, b""
    with source.path.open("rb") as stream:
        while chunk := stream.read(MIB):
            ends += _line_ends(chunk) - (before.endswith(b"\r") and chunk.startswith(b"\n"))
            first = _LINE_END.search(chunk)
            length += first.start() if first else len(chunk)
            if length >= MAX_LINE:
                raise long_line(source)
            if first:
                feed = chunk.rfind(b"\n")
                length = len(chunk) - 1 - max(feed, chunk.rfind(b"\r", max(feed, 0)))
            if b'"' in chunk and not spaced_quotes:
                joined = before + chunk
                starts = (delimiter.encode(), b"\n", b"\r", b" ")
                spaced_quotes = b' "' in joined and any(s + b' "' in joined for s in starts)
            before = chunk[-2:]
    return ends + (length > 0), spaced_quotes


def _line_ends(chunk: bytes) -> int:
    data = np.frombuffer(chunk, np.uint8)
    ends = data == ord("\n")
    if b"\r" in chunk:
        ends |= (data == ord("\r")) & ~np.append(ends[1:], False)
    return int(np.count_nonzero(ends))


def _end_of_data(
    source: Source, dialect: Dialect, n_lines: int
) -> tuple[int, int, dict[int, str]] | None:
    """The byte and the line at which the data end, and what each row below is: see `footer`."""
    n_bytes, n_below = source.path.stat().st_size, n_lines - dialect.header_lines
    with source.path.open("rb") as stream:
        start = stream.seek(max(n_bytes - MIB // 4, 0))
        tail = stream.read().splitlines(keepends=True)[bool(start) :][::-1][:n_below]
    last: dict[int, list[str]] = {}
    for back, line in enumerate(tail):
        if line.count(b'"') % 2:  # Part of a cell of several lines, or a quote left open.
            return None
        text = io.StringIO(line.decode(errors="replace"), newline="")
        with records(text, dialect.delimiter) as reader:
            row: list[str] = next(reader, [])
        if not is_empty(row):
            last[n_lines - back] = row
        if len(last) == FOOTER_ROWS:
            break
    if not last or (len(last) < FOOTER_ROWS and len(tail) < n_below):
        return None
    numbers = sorted(last)
    kinds = footer(dialect.sample, [last[number] for number in numbers])
    end, *below = numbers[-len(kinds) - 1 :]
    n_bytes -= sum(map(len, tail[: n_lines - end]))
    return n_bytes, end, dict(zip(below, kinds, strict=True))


def _empty_rows(source: Source, dialect: Dialect, columns: Sequence[Any]) -> Bools | None:
    """The rows that are empty, if any. Only those that these columns leave in doubt are parsed."""
    empty = _may_be_empty(columns[0])
    for column in columns[1:]:
        if empty.any():
            empty[empty] = _may_be_empty(column.filter(empty))
    if not len(rows := np.flatnonzero(empty)):
        return None
    with source.path.open(encoding="utf-8", errors="replace", newline="") as stream:
        lines = islice(stream, dialect.header_lines, dialect.header_lines + rows[-1] + 1)
        with records(compress(lines, empty.tobytes()), dialect.delimiter) as reader:
            empty[rows] = list(map(is_empty, reader))
    return empty


def _may_be_empty(column: Any) -> Bools:
    """The cells that have only spaces, or that might: some spaces lie beyond ASCII."""
    return _only_spaces(column, SPACES.encode())


def _only_spaces(column: Any, spaces: bytes) -> Bools:
    texts = pa.chunked_array([chunk.view(pa.string()) for chunk in column.chunks], pa.string())
    return bools(pc.equal(pc.binary_length(pc.ascii_trim(texts, spaces)), 0))

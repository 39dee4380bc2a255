"""Reading a text file with Arrow, when each line is a row of the table, an empty row or a note."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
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


class Irregular(Exception):
    """The file has to be read row by row."""


def read_regular(
    source: Source, dialect: Dialect, places: Sequence[int]
) -> tuple[list[Any], Body] | None:
    """The columns at `places` as bytes, or None if the file has to be read row by row."""
    try:
        [whole] = regular_pieces(source, dialect, places)
    except Irregular:
        return None
    return whole


def regular_pieces(
    source: Source, dialect: Dialect, places: Sequence[int], piece_bytes: int | None = None
) -> Iterator[tuple[list[Any], Body]]:
    """The same, whole or from about `piece_bytes` at a time. Raises `Irregular`."""
    lines, spaced_quotes = _survey(source, dialect.delimiter)
    if spaced_quotes or not dialect.sample or dialect.header_lines != dialect.header_row:
        raise Irregular
    if not dialect.delimiter.isascii() or dialect.delimiter == " ":
        raise Irregular
    # The rows or the header may end in a delimiter that the other lacks.
    width = len(dialect.sample[0])
    if not is_empty(dialect.header[width:]) or max(places, default=0) >= width:
        raise Irregular
    if (end := _end_of_data(source, dialect, lines)) is None:
        raise Irregular
    n_bytes, last_line, below = end
    # The first column tells most rows that are blank in the wanted columns from empty rows.
    used, unnamed = list(dict.fromkeys([*places, 0])), range(len(dialect.header), width)
    line = dialect.header_lines
    for arrow in _arrow_tables(source, dialect, n_bytes, width, [*used, *unnamed], piece_bytes):
        if piece_bytes is None and arrow.num_rows != last_line - line:
            raise Irregular
        if not all(_only_spaces(arrow[str(place)], _ASCII_SPACES).all() for place in unnamed):
            raise Irregular
        columns = [arrow[str(place)] for place in places]
        numbers: Any = range(line + 1, line + 1 + arrow.num_rows)
        if (
            empty := _empty_rows(source, replace(dialect, header_lines=line), arrow.columns)
        ) is not None:
            columns = [column.filter(~empty) for column in columns]
            numbers = np.flatnonzero(~empty) + numbers.start
        line += arrow.num_rows
        ending = below.items() if line == last_line else ()
        notes, totals = ([n for n, kind in ending if kind == k] for k in ("note", "total"))
        yield columns, Body(numbers, notes, totals)
    if line != last_line:
        raise Irregular


def _arrow_tables(
    source: Source,
    dialect: Dialect,
    n_bytes: int,
    width: int,
    places: Sequence[int],
    piece_bytes: int | None,
) -> Iterator[Any]:
    names, included = list(map(str, range(width))), list(map(str, places))
    options = (
        pyarrow.csv.ReadOptions(
            column_names=names, skip_rows=dialect.header_lines, use_threads=False
        ),
        pyarrow.csv.ParseOptions(delimiter=dialect.delimiter, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            include_columns=included, column_types=dict.fromkeys(included, pa.binary())
        ),
    )
    try:
        with source.path.open("rb") as stream:
            data = pa.PythonFile(stream, mode="r").get_stream(0, n_bytes)
            if piece_bytes is None:
                yield pyarrow.csv.read_csv(data, *options)
                return
            # Arrow reads some thirty blocks ahead, so they stay small and are joined here.
            count = max(piece_bytes // options[0].block_size, 1)
            with pyarrow.csv.open_csv(data, *options) as reader:
                while batches := list(islice(reader, count)):
                    yield pa.Table.from_batches(batches)
    except pa.ArrowInvalid:
        raise Irregular from None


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

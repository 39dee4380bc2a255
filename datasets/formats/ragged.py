"""Reading a text file row by row, when it has empty rows, notes or rows of uneven length."""

import csv
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import pyarrow as pa

from rdx.datasets.columns.strings import SPACES
from rdx.datasets.errors import DataError
from rdx.datasets.formats.dialect import Dialect, records
from rdx.datasets.formats.grid import FOOTER_ROWS, Body, body_of, is_empty
from rdx.datasets.formats.source import Source

_BATCH = 500


def read_ragged(source: Source, dialect: Dialect, places: Sequence[int]) -> tuple[list[Any], Body]:
    """The columns at `places` as bytes. A row whose cells may be out of place is refused."""
    try:
        return _read(source, dialect, places, strict=True)
    except csv.Error:
        # A space after a closing quote is harmless, as long as no quote runs on to another line.
        return _read(source, dialect, places, strict=False)


def _read(
    source: Source, dialect: Dialect, places: Sequence[int], *, strict: bool
) -> tuple[list[Any], Body]:
    shift = int(_has_row_names(dialect))
    width = len(dialect.header) + shift
    named = max((i + 1 for i, name in enumerate(dialect.header) if name.strip(SPACES)), default=0)
    chunks: list[list[Any]] = [[] for _ in places]
    numbers = array("q")
    last: deque[list[str]] = deque(maxlen=FOOTER_ROWS)
    uneven: list[tuple[int, list[str]]] = []
    rows = _rows(source, dialect, strict)
    while batch := list(islice(rows, _BATCH)):
        for number, row in batch:
            if len(row) != width:
                if len(row) < named + shift or not is_empty(row[width:]):
                    uneven.append((number, row.copy()))
                row += [""] * (width - len(row))
        if len(uneven) > FOOTER_ROWS:
            raise _uneven(source, dialect, *uneven[0])
        numbers.extend(number for number, _ in batch)
        last.extend(row for _, row in batch[-FOOTER_ROWS:])
        for chunk, place in zip(chunks, places, strict=True):
            chunk.append(_as_bytes([row[place + shift] for _, row in batch]))
            if len(chunk) % 128 == 0:
                chunk[-64:] = [pa.concat_arrays(chunk[-64:])]
    body = body_of(numbers, dialect.sample, list(last))
    for number, row in uneven:
        if number not in body.note_rows + body.total_rows:
            raise _uneven(source, dialect, number, row)
    if shift:
        source.guessed["row_names"] = True
    return [pa.chunked_array(c, pa.binary())[: len(body.row_numbers)] for c in chunks], body


def _rows(source: Source, dialect: Dialect, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header that are not empty, with their numbers."""
    with source.path.open(encoding="utf-8-sig", errors="surrogateescape", newline="") as stream:
        for _ in range(dialect.header_lines):
            stream.readline()
        with records(stream, dialect.delimiter, strict=strict) as reader:
            line, number = 0, dialect.header_row
            try:
                for number, row in enumerate(reader, dialect.header_row + 1):
                    line += 1
                    if reader.line_num != line:
                        line = reader.line_num
                        if not strict or _swallows_a_row(row, dialect):
                            raise _open_quote(source, number)
                    if row and (row[0].strip(SPACES) or not is_empty(row)):
                        yield number, row
            except csv.Error:
                if strict:
                    raise
                raise _open_quote(source, number + 1) from None


def _as_bytes(cells: list[str]) -> Any:
    try:
        return pa.array(cells, pa.binary())
    except UnicodeError:
        return pa.array([cell.encode(errors="surrogateescape") for cell in cells], pa.binary())


def _has_row_names(dialect: Dialect) -> bool:
    """Whether each row starts with a name that the header has no name for, as R writes it."""
    rows = dialect.sample
    if not rows or any(len(row) != len(dialect.header) + 1 for row in rows):
        return False
    names = [row[0] for row in rows]
    if len(set(names)) < len(names) or all(not row[-1].strip() for row in rows):
        return False
    numbered = all(name.isdecimal() for name in names)
    # Rows whose last field is cut in two by a decimal comma look much the same.
    if dialect.delimiter == ",":
        return numbered and dialect.quoted_start and not all(row[-1].isdecimal() for row in rows)
    return dialect.quoted_start or (numbered and sorted(names, key=int) == names)


def _swallows_a_row(row: Sequence[str], dialect: Dialect) -> bool:
    """Whether a cell of several lines is really the stretch between two ditto marks."""
    starts = (dialect.delimiter, "\r", "\n")
    enough = max(len(dialect.header) - 1, 1)
    return any(c.startswith(starts) and c.count(dialect.delimiter) >= enough for c in row)


def _open_quote(source: Source, number: int) -> DataError:
    return DataError(
        f"Row {number} of {source.name} opens a quote that it does not close, so the rows after "
        'it would be read as one cell. Remove the quote, or write it as "" inside a quoted cell.'
    )


def _uneven(source: Source, dialect: Dialect, number: int, row: Sequence[str]) -> DataError:
    text = dialect.delimiter.join(row).encode(errors="replace").decode()
    return DataError(
        f"Row {number} of {source.name} has {len(row)} fields, but the header in row "
        f"{source.guessed.get('header_row', 1)} has {len(dialect.header)}: {text[:80]!r}. "
        "Complete or remove the row, put quotes around cells that contain "
        f"{dialect.delimiter!r}, or set `data.delimiter`."
    )

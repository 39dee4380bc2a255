"""Rows between the header and the data: questions, units, codes, or more of the header."""

import re
from collections.abc import Sequence
from typing import Any

from rdx.datasets.columns.dates import is_date_like
from rdx.datasets.columns.labels import label_of, yes_or_no
from rdx.datasets.columns.strings import BLANKS_AMONG_NUMBERS, SPACES
from rdx.datasets.errors import DataError
from rdx.datasets.formats.grid import Row, is_empty, texts_of
from rdx.datasets.names import Wanted, loose

_MOST = 8
_NUMERAL = re.compile(r"[^\w<>]{0,3}\d[\d.,'\u2019\s]*(e[-+]?\d+)?\W{0,3}|[-+]?inf(inity)?")


def read_heading(
    rows: Sequence[Row], place: int, wanted: Wanted, skip: int | None, guessed: dict[str, Any]
) -> tuple[list[str], int]:
    """The columns' names, and the place of the last row before the data.

    `rows` are the first of the file, with the header at `place`. A name may also stand in a row
    next to it, as under a merged cell, or where pandas puts the name of an index.
    """
    header = texts_of(rows[place])
    if skip is None:
        skip = _extra_rows(header, rows[place + 1 :])
        if skip:
            guessed["skipped_rows"] = list(range(place + 2, place + 2 + skip))
    elif place + skip >= len(rows):
        raise DataError(f"`data.skip` is {skip}, but fewer rows follow the header. Lower it.")
    names = set(map(loose, wanted.names))
    for other in (*range(place + 1, place + 1 + skip), *range(max(place - 3, 0), place)):
        absent = names - set(map(loose, header))
        for i, text in enumerate(texts_of(rows[other])[: len(header)] if absent else ()):
            free = loose(header[i]) not in names if other > place else not loose(header[i])
            if free and loose(text) in absent:
                header[i] = text
    return header, place + skip


def _extra_rows(header: Sequence[str], rows: Sequence[Row]) -> int:
    """How many of the first rows have only words where the later rows have numbers or dates."""
    first = next((row for row in rows if not is_empty(row)), ())
    if not (_numbers_columns(first) or any(_kind(cell) != "value" for cell in first[:200])):
        return 0
    body = [row for row in rows[min(_MOST, len(rows) // 2) :][:40] if not is_empty(row)]
    later: dict[int, list[Any]] = {}
    for i in range(min(len(header), 200)):
        cells = [row[i] for row in body if i < len(row)]
        kinds = list(map(_kind, cells))
        if kinds.count("value") > 4 * kinds.count("word"):
            later[i] = cells
    count = 0
    for number, row in enumerate(rows[: min(_MOST, len(rows) // 2)] if later else (), 1):
        if is_empty(row):
            continue
        found = {i: _kind(row[i]) for i in later if i < len(row)}
        # A word that comes again is a code for a blank, and its row is data.
        words = [i for i in found if found[i] == "word" and row[i] not in later[i]]
        names_index = all(not loose(name) for name, c in zip(header, row, strict=False) if c != "")
        described = "value" not in found.values() and (bool(words) or names_index)
        if not (described or (_numbers_columns(row) and not _could_be_data(row, later))):
            break
        count = number
    return count


def _kind(cell: Any) -> str:
    if not isinstance(cell, str):
        return "value"
    text = cell.strip(SPACES).lower()
    if text in BLANKS_AMONG_NUMBERS or re.fullmatch(r"\.[a-z]", text):
        return "blank"
    short = len(text) < 40
    known = short and (_NUMERAL.fullmatch(text) or is_date_like(text))
    return "value" if known or (len(text) > 1 and yes_or_no(text) is not None) else "word"


def _numbers_columns(row: Row) -> bool:
    """Whether the row counts the columns, as (1), (2), (3) does."""
    texts = [label_of(cell) for cell in row if cell != ""]
    return len(texts) > 1 and [t.strip("()[]") for t in texts] == [
        str(i + 1) for i in range(len(texts))
    ]


def _could_be_data(row: Row, later: dict[int, list[Any]]) -> bool:
    """Whether 1, 2, 3 could be values: unless they are in brackets, or stand over fractions."""
    if all(label_of(cell).endswith((")", "]")) for cell in row if cell != ""):
        return False
    fractions = (all(re.search(r"[.,]\d", label_of(c)) for c in cells) for cells in later.values())
    return len(row) < 4 or sum(fractions) < 2

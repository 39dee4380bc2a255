"""Finding the table in rows of cells: its header, and what below it is not data."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rdx.datasets.columns.base import Column, Ints
from rdx.datasets.columns.labels import label_of
from rdx.datasets.columns.strings import SPACES
from rdx.datasets.names import Wanted
from rdx.datasets.table import Ledger, Table

Row = Sequence[Any]

FOOTER_ROWS = 20
"""Notes and totals are looked for in this many rows at the end."""

_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal"}
_MEANS = {"mean", "average"}


@dataclass
class Body:
    """Which rows below the header are data."""

    row_numbers: Sequence[int] | Ints
    note_rows: list[int] = field(default_factory=list)
    total_rows: list[int] = field(default_factory=list)

    def table(self, columns: dict[str, Column], guessed: dict[str, Any]) -> Table:
        """The table of these rows. Totals are counted as dropped, so that they are reported."""
        n_rows = len(self.row_numbers)
        ledger = Ledger(n_rows + len(self.total_rows), guessed=guessed)
        if self.total_rows:
            ledger.dropped["totals below the data"] = len(self.total_rows)
            guessed["total_rows"] = self.total_rows
        if self.note_rows:
            guessed["note_rows"] = self.note_rows
        return Table(columns, n_rows, ledger, self.row_numbers)


def texts_of(row: Row) -> list[str]:
    """A row's cells as names. A spreadsheet stores the name 2019 as a number."""
    return [c if isinstance(c, str) else label_of(c).removesuffix(" 00:00:00") for c in row]


def filled(row: Row) -> list[Any]:
    """The cells of a row that are not empty."""
    return [cell for cell in row if not isinstance(cell, str) or cell.strip(SPACES)]


def is_empty(row: Row) -> bool:
    """Whether no cell has anything in it."""
    return not any(not isinstance(cell, str) or cell.strip(SPACES) for cell in row)


def find_header(rows: Sequence[Row], wanted: Wanted) -> tuple[int, int]:
    """The header's place among the first rows, and how many of the wanted columns it has.

    It is the first row that has most of them, among rows at least half as full as is usual.
    """
    sizes = [len(filled(row)) for row in rows]
    usual = max(Counter(filter(None, sizes)).most_common(), key=lambda c: c[::-1], default=(1, 0))[
        0
    ]
    best = (-1, False), 0
    for place, row in enumerate(rows):
        score = wanted.count_in(texts_of(row)), 2 * sizes[place] > usual
        if score[0] == 0:
            score = 0, sizes[place] >= max(usual - 1, min(usual, 2))
        if score > best[0]:
            best = score, place
        if wanted.names and score == (len(wanted.names), True):
            break
    return best[1], max(best[0][0], 0)


def footer(first: Sequence[Row], last: Sequence[Row]) -> list[str]:
    """What each row after the data is, "note" or "total", given the first and the last rows.

    A total starts with a word such as Total that starts no other row. A note is a lone text in
    the first column of a table whose rows are fuller.
    """
    seen = Counter(_first_word(row) for row in (*first[:-FOOTER_ROWS], *last))
    kinds: list[str] = []
    for row in reversed(last[1:]):
        word, size = _first_word(row), len(filled(row))
        # Average is also a grade, so its row must have gaps too.
        summary = word in _TOTALS or (word in _MEANS and size < len(filled(last[0])))
        if summary and seen[word] == 1:
            kinds.append("total")
        elif size == 1 and _is_note(row, last):
            kinds.append("note")
        else:
            break
    return kinds[::-1]


def body_of(numbers: Sequence[int], first: Sequence[Row], last: Sequence[Row]) -> Body:
    """The body of a table whose rows, none of them empty, have these numbers."""
    kinds = footer(first, last)
    every = np.array(numbers, np.int64)
    n_rows = len(every) - len(kinds)
    below = list(zip(every[n_rows:].tolist(), kinds, strict=True))
    notes, totals = ([n for n, kind in below if kind == k] for k in ("note", "total"))
    return Body(every[:n_rows], notes, totals)


def _first_word(row: Row) -> str:
    return str(filled(row)[0]).strip(SPACES + ":").casefold()


def _is_note(row: Row, last: Sequence[Row]) -> bool:
    start = min(next(i for i, cell in enumerate(r) if filled([cell])) for r in last)
    text = row[start].strip(SPACES) if isinstance(row[start], str) else ""
    wordy = any(mark in text for mark in " :`") and not text[0].isdigit()
    return wordy and max(len(filled(other)) for other in last) > 1

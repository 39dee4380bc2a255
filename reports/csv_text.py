"""Records as CSV that a spreadsheet opens without running anything."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from rdx.reports.findings import Record
from rdx.reports.strict_json import plain
from rdx.reports.text import visible

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|inf)")


def spreadsheet_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula.

    A label that is a number, such as the action `-1`, is left as it is.
    """
    text = visible(text)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def csv_bytes(records: Sequence[Record], first: Sequence[str] = ()) -> bytes:
    """A CSV file of `records` at full precision, with the columns `first` leading."""
    columns = list(dict.fromkeys([*first, *(key for record in records for key in record)]))
    return rows_as_csv(
        [columns, *([r.get(column) for column in columns] for r in records)]
    ).encode()


def rows_as_csv(rows: Sequence[Sequence[Any]]) -> str:
    """The text of a CSV file with these cells."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    value = plain(value)
    return spreadsheet_text(value) if isinstance(value, str) else value

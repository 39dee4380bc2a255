"""What the regime figures share."""

import textwrap
from collections.abc import Sequence
from typing import Any

from rdx.reports.findings import Record


def grouped(rows: Sequence[Record], *keys: str) -> list[list[Record]]:
    """The rows that share their `keys`, in the order in which they first appear."""
    groups: dict[tuple[Any, ...], list[Record]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return list(groups.values())


def wrapped(label: str, width: int = 44) -> str:
    """A label on at most four lines."""
    return textwrap.fill(label, width, max_lines=4, placeholder=" ...")

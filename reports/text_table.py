"""A table whose cells are already text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class TextTable:
    """Cells of plain text. The first `labels` columns are words, and the rest are numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int
    marked: Sequence[bool]
    """Which rows are headlines."""
    headings: Mapping[int, str] = field(default_factory=dict)
    """The heading above each row that starts a group."""

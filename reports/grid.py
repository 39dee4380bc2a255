"""A paper's table as plain text, which every format then sets in its own way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Row:
    """A label, and a cell for each column."""

    label: str
    cells: Sequence[str]
    numeric: bool = True
    """Whether the cells are rdx's own numbers. Others may hold anything that a user wrote."""
    quiet: bool = False
    """Whether print leaves the label out, as it does for an error under its estimate."""
    leads: bool = False
    """Whether it starts a block of rows, such as those of one outcome."""

    @property
    def printed(self) -> list[str]:
        """The label, if it is printed, and the cells."""
        return ["" if self.quiet else self.label, *self.cells]


@dataclass(frozen=True)
class PaperTable:
    """Rows of estimates, then under a rule the facts about each column, and notes."""

    header: Sequence[str]
    body: Sequence[Row]
    foot: Sequence[Row]
    notes: str
    numbered: bool = True
    """Whether the columns are models, which a paper numbers."""
    blocks: bool = False
    """Whether the body has a block for each outcome, whose other rows are indented."""

    @property
    def estimates(self) -> list[list[str]]:
        """The body as it is printed."""
        return [row.printed for row in self.body]

    @property
    def facts(self) -> list[list[str]]:
        """The foot as it is printed."""
        return [row.printed for row in self.foot]

    @property
    def spanned(self) -> list[Row]:
        """The body for a narrow page, where each block's name has a row of its own to run along."""
        rows = []
        for row in self.body:
            if self.blocks and row.leads and any(row.cells):
                rows.append(replace(row, cells=[""] * len(row.cells)))
                row = Row("Estimate", row.cells)
            rows.append(row)
        return rows

    @property
    def headings(self) -> list[str]:
        """The header, with the columns' numbers."""
        numbered = enumerate(self.header, start=1)
        return [f"({i}) {text}".strip() if self.numbered else text for i, text in numbered]

"""Plain aligned tables in the terminal."""

from collections.abc import Iterator

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from rdx.reports.text import one_line
from rdx.reports.text_table import TextTable


def print_table(out: Console, table: TextTable) -> None:
    """Print aligned columns, which are never cut short to fit the window."""
    for line in table_lines(table):
        out.print(line, soft_wrap=True)


def table_lines(table: TextTable) -> Iterator[Text]:
    """The lines that `print_table` prints."""
    if not table.rows:
        return
    lines = [[one_line(text) for text in line] for line in (table.header, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    styles = ["dim", *("bold" if marked else "" for marked in table.marked)]
    for row, (line, style) in enumerate(zip(lines, styles, strict=True), -1):
        if row in table.headings:
            yield Text(f" {one_line(table.headings[row])}", "cyan")
        gaps = [" " * (width - cell_len(text)) for text, width in zip(line, widths, strict=True)]
        cells = [
            text + gap if place < table.labels else gap + text
            for place, (text, gap) in enumerate(zip(line, gaps, strict=True))
        ]
        mark = "* " if style == "bold" else "  "
        yield Text(mark + "  ".join(cells).rstrip(), style)

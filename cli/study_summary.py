"""A study's tables in the terminal."""

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from rdx.cli.console import console
from rdx.reports.study import StudyResult
from rdx.reports.study_text import TextTable, cell_texts, verdict


def print_study(result: StudyResult) -> None:
    """Print each cell's table, its warnings and its checks, and then the verdict."""
    out = console()
    for cell in cell_texts(result, full=False):
        out.print(Text(cell.title, "bold"), soft_wrap=True)
        for table in (cell.coverage, cell.checks):
            print_table(out, table)
        if cell.warnings:
            out.print(f"  {cell.warnings}", soft_wrap=True)
        out.print()
    out.print("* marks the headline. Monte Carlo errors are in brackets.", style="dim")
    out.print(verdict(result), soft_wrap=True)


def print_table(out: Console, table: TextTable) -> None:
    """Print aligned columns, which are never cut short to fit the window."""
    if not table.rows:
        return
    lines = [table.header, *table.rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    styles = ["dim", *("bold" if marked else "" for marked in table.marked)]
    for line, style in zip(lines, styles, strict=True):
        gaps = [" " * (width - cell_len(text)) for text, width in zip(line, widths, strict=True)]
        cells = [
            text + gap if place < table.labels else gap + text
            for place, (text, gap) in enumerate(zip(line, gaps, strict=True))
        ]
        mark = "* " if style == "bold" else "  "
        out.print(Text(mark + "  ".join(cells).rstrip(), style), soft_wrap=True)

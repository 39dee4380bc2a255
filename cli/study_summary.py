"""A study's tables in the terminal."""

from rich.text import Text

from rdx.api.studies.result import StudyResult
from rdx.cli.console import console
from rdx.cli.tables import print_table
from rdx.reports.study_text import cell_texts, headline_table, verdict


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
    if len(result.cells) > 1:
        out.print(Text("The headline in each cell", "bold"))
        print_table(out, headline_table(result))
        out.print()
    note = "* The headline. Monte Carlo errors are in brackets. coverage.csv has every row."
    out.print(note, style="dim", soft_wrap=True)
    out.print(verdict(result), soft_wrap=True)

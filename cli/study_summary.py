"""A study's tables in the terminal."""

from rich.text import Text

from rdx.api.studies.result import StudyResult
from rdx.cli.console import console
from rdx.cli.tables import print_table
from rdx.reports.study_text import cell_texts, headline_table, verdict
from rdx.reports.study_twin_text import likeness, planning_table, power_table, twin_verdict


def print_study(result: StudyResult) -> None:
    """Print each cell's table, its warnings and its checks, and then the verdict.

    Of a twin's cells, only the one that is most like the data gets a table.
    """
    out = console()
    cells = cell_texts(result, full=False)
    for cell in [cells[result.twin["alike"]]] if result.twin else cells:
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
    if result.twin:
        tables = {"The twin beside your data": likeness(result), "Power": planning_table(result)}
        tables |= {"Power in each cell": power_table(result)} if len(result.cells) > 1 else {}
        for title, table in tables.items():
            out.print(Text(title, "bold"))
            print_table(out, table)
            out.print()
    note = "* The headline. Monte Carlo errors are in brackets. coverage.csv has every row."
    out.print(note, style="dim", soft_wrap=True)
    for paragraph in twin_verdict(result) if result.twin else [verdict(result)]:
        out.print(paragraph, soft_wrap=True)

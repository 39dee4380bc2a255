"""`rdx table`."""

from pathlib import Path
from typing import Annotated

import typer

from rdx.cli.console import complain, console, print_exactly


def command(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT_DIR", help="Folders of results, or of a batch.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="FILE", help="A .tex, .md, .html, .csv, .docx or .xlsx file."
        ),
    ] = None,
    labels: Annotated[
        list[str] | None,
        typer.Option(
            "--label", metavar="TEXT", help="A column's heading; give one for each result."
        ),
    ] = None,
    caption: Annotated[
        str | None, typer.Option("--caption", metavar="TEXT", help="The caption.")
    ] = None,
    stars: Annotated[
        bool, typer.Option("--stars", help="Mark p under 0.1, 0.05 and 0.01.")
    ] = False,
    balance: Annotated[
        bool, typer.Option("--balance", help="Give one result's balance table instead.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a file that rdx did not write.")
    ] = False,
) -> None:
    """Set results side by side, a column for each model, as a journal would."""
    from rdx.api.tables import table

    made = table(
        results,
        out,
        labels=labels or None,
        caption=caption,
        stars=stars,
        balance=balance,
        force=force,
    )
    for spec in made.left_out:
        complain("Warning", f"{spec} failed in its batch, and has no column.", "yellow")
    if out is None:
        print_exactly(made.to_markdown())
    else:
        console(stderr=True).print(f"Wrote {out}", soft_wrap=True)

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
        typer.Option("--out", metavar="FILE", help="A .tex, .md, .html or .csv file to write."),
    ] = None,
    labels: Annotated[
        list[str] | None,
        typer.Option(
            "--label", metavar="TEXT", help="A column's heading; give one for each result."
        ),
    ] = None,
    caption: Annotated[
        str, typer.Option("--caption", metavar="TEXT", help="The caption.")
    ] = "Estimates",
) -> None:
    """Set results side by side, one column each, as a journal would."""
    from rdx.api.tables import table

    made = table(results, out, labels=labels or None, caption=caption)
    for spec in made.left_out:
        complain("Warning", f"{spec} failed in its batch, and has no column.", "yellow")
    if out is None:
        print_exactly(made.to_markdown())
    else:
        console(stderr=True).print(f"Wrote {out}", soft_wrap=True)

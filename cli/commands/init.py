"""`rdx init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rdx.api.registry import DESIGNS
from rdx.cli.console import console


def command(
    design: Annotated[
        str, typer.Argument(help=f"One of: {', '.join(DESIGNS)}.", autocompletion=lambda: DESIGNS)
    ],
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
    data: Annotated[
        Path | None,
        typer.Option("--data", metavar="FILE", help="Start from this file, and list its columns."),
    ] = None,
) -> None:
    """Write a commented spec, and simulated data that it fits."""
    from rdx.api.starters import write_starter

    *others, spec = write_starter(design, folder, data)
    step = "Put your column names in the spec, then run" if data else "Next"
    written = " and ".join(map(str, [spec, *others]))
    console().print(f"Wrote {written}.\n{step}: rdx fit {shlex.quote(str(spec))}", soft_wrap=True)

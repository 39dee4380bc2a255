"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Data = Annotated[
    Path | None,
    typer.Option("--data", metavar="FILE", help="Use this data file in place of the spec's."),
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The output folder.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in method.bandwidth=6."),
]
Jobs = Annotated[int, typer.Option("--jobs", min=1, metavar="N", help="Cores to use.")]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's cluster."),
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")]

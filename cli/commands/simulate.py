"""`rdx simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from rdx.cli.console import console


def command(
    name: Annotated[str, typer.Argument(help="The simulator, such as glucose.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="A .csv or .parquet file.")],
    n: Annotated[int, typer.Option("--n", min=1, metavar="N", help="The number of units.")] = 1000,
    seed: Annotated[int, typer.Option("--seed", min=0, metavar="S", help="The draw's seed.")] = 0,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A simulator's option, as in drift=1."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
) -> None:
    """Write simulated data, and print the true values."""
    from rdx.api.simulation import file_content, simulation_of
    from rdx.configs.document import Document
    from rdx.configs.loading import with_settings
    from rdx.reports.files import write_file

    options = [setting.removeprefix("data.") for setting in settings or []]
    source = with_settings(Document({"simulate": name, "n": n, "seed": seed}), options)
    drawn = simulation_of(source.values)
    content = file_content(drawn.data, out)
    if not (out.is_file() and out.stat().st_size == len(content) and out.read_bytes() == content):
        write_file(out, content, replace=force)
    lines = [
        f"Wrote {len(drawn.data):,} rows to {out}, for design: {drawn.spec['design']}.",
        f"Columns: {', '.join(drawn.data.columns)}",
        "The truth:",
        *(f"  {description}: {value:.7g}" for description, value in drawn.truth.items()),
    ]
    console().print("\n".join(lines), soft_wrap=True)

"""`rdx validate`."""

from pathlib import Path
from typing import Annotated

import typer

from rdx.cli import options
from rdx.cli.console import complain, console


def command(
    spec: Annotated[Path, typer.Argument(help="The YAML spec.")],
    data: options.Data = None,
    settings: options.Settings = None,
) -> None:
    """Check a spec and its data without fitting."""
    from rdx.api.fitting import validate
    from rdx.configs.loading import load_document, with_settings

    account = validate(with_settings(load_document(spec), settings or []), data)
    lines = [
        f"{spec} is valid: {account['rows_used']:,} of {account['rows_read']:,} rows can be used.",
        *(f"  {count:,} left out: {why}" for why, count in account["rows_dropped"].items()),
    ]
    console().print("\n".join(lines), soft_wrap=True)
    for warning in account.get("warnings", ()):
        complain("Warning", warning["message"], "yellow")

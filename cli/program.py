"""The commands of `rdx`, gathered into one Typer application."""

from importlib import import_module
from typing import Annotated

import typer

COMMANDS = (
    "fit",
    "init",
    "validate",
    "table",
    "simulate",
    "coverage",
    "verify",
    "predict",
    "schema",
)

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name in COMMANDS:
    app.command(_name)(import_module(f"rdx.cli.commands.{_name}").command)


def _show_version(asked: bool) -> None:
    if asked:
        from rdx.api.release import VERSION

        typer.echo(f"rdx {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Causal inference from a short YAML spec. Start with `rdx init rd`."""

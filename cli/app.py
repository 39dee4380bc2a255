"""The `rdx` program."""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from rdx.api.exit_codes import USER_ERRORS, exit_code
from rdx.cli.console import complain

COMMANDS = ("fit", "init", "validate", "simulate", "coverage", "verify", "predict", "schema")

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name in COMMANDS:
    if find_spec(f"rdx.cli.commands.{_name}"):
        app.command(_name)(import_module(f"rdx.cli.commands.{_name}").command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"rdx {version('rdx-causal')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Causal inference from a short YAML spec. Start with `rdx init dynamic_threshold`."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its code."""
    try:
        app(arguments, prog_name="rdx")
    except USER_ERRORS as error:
        complain("Error", str(error), "bold red")
        sys.exit(exit_code(error))

"""`rdx fit`."""

from pathlib import Path
from typing import Annotated

import typer

from rdx.cli import options
from rdx.cli.console import complain, console


def command(
    spec: Annotated[Path, typer.Argument(help="The YAML spec.")],
    data: options.Data = None,
    out: options.Out = None,
    settings: options.Settings = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print result.json.")] = False,
    no_checks: Annotated[bool, typer.Option("--no-checks", help="Skip the checks.")] = False,
    jobs: options.Jobs = 1,
) -> None:
    """Fit a spec, print a summary and write the output folder."""
    from rdx.api.fitting import fit
    from rdx.configs.loading import load_document, with_settings

    document = with_settings(load_document(spec), settings or [])
    result = fit(document.setting("checks", False) if no_checks else document, data, jobs=jobs)
    result.save(out or spec.parent / (result.spec["output"] or f"results/{spec.stem}"))
    if as_json:
        typer.echo(result.to_json(), nl=False)
    else:
        console().print(result.summary, result.estimates.to_string(), sep="\n\n")
    for warning in result.warnings:
        complain("Warning", warning["message"], "yellow")

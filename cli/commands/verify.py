"""`rdx verify`."""

from pathlib import Path
from typing import Annotated

import typer

from rdx.api.exit_codes import ExitCode
from rdx.cli import options


def command(
    result_dir: Annotated[
        Path, typer.Argument(metavar="RESULT_DIR", help="A folder that `rdx fit` wrote.")
    ],
    data: options.Data = None,
    tolerance: Annotated[
        float,
        typer.Option("--tolerance", metavar="SHARE", help="The relative difference to allow."),
    ] = 1e-6,
    jobs: options.Jobs = 1,
    quiet: Annotated[
        bool, typer.Option("--quiet", help="Print nothing if the result holds.")
    ] = False,
) -> None:
    """Fit a stored result again, and exit 5, saying what changed, if it does not hold."""
    from rdx.api.verification import verify
    from rdx.cli.verdict import print_verification

    verification = verify(result_dir, data, tolerance=tolerance, jobs=jobs)
    if not (quiet and verification.ok):
        print_verification(verification, str(result_dir))
    raise typer.Exit(ExitCode.DONE if verification.ok else ExitCode.FLAGGED)

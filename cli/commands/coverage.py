"""`rdx coverage`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rdx.api.exit_codes import ExitCode
from rdx.cli import options
from rdx.cli.console import complain, console

if TYPE_CHECKING:
    from rdx.api.studies.result import StudyResult


def command(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A YAML spec, with real or simulated data.")
    ],
    out: options.Out = None,
    settings: options.Settings = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict",
            help="Exit 5 if the headline's coverage is over three Monte Carlo errors too low.",
        ),
    ] = False,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Leave out the report and its figures.")
    ] = False,
    quiet: options.Quiet = False,
) -> None:
    """Measure coverage and power, on a twin of real data or on a simulator. It resumes."""
    from rdx.api.outputs import output_folder
    from rdx.api.studies.result import check_study_output
    from rdx.api.studies.schedule import Progress
    from rdx.api.study import coverage
    from rdx.cli.progress import progress_display
    from rdx.cli.study_summary import print_study
    from rdx.configs.loading import load_document
    from rdx.configs.study import with_study_settings

    document = with_study_settings(load_document(study), settings or [])
    folder = out or output_folder(document)
    check_study_output(folder, report=not no_report)
    with progress_display("replications", quiet=quiet) as show:

        def tell(now: Progress) -> None:
            if now.done == now.reused > 0 and not quiet:
                reused = f"Reusing {now.reused:,} of {now.total:,} replications from checkpoints."
                console(stderr=True).print(reused, soft_wrap=True)
            if now.carried_over:
                message = (
                    f"{now.carried_over:,} replications come from another version of rdx or its "
                    "libraries. A sample of them was run again and agreed. To redo them all, "
                    f"delete {folder / 'checkpoints'}."
                )
                complain("Note", message, "yellow")
            show(now.done, now.total, now.seconds_left)

        stored = folder / "checkpoints"
        result = coverage(
            document, jobs=jobs, scheduler=scheduler, checkpoints=stored, progress=tell
        )
    result.save(folder, report=not no_report)
    if not quiet:
        print_study(result)
        console(stderr=True).print(f"Wrote {folder}", soft_wrap=True)
    raise typer.Exit(_judge(result, strict=strict))


def _judge(result: "StudyResult", *, strict: bool) -> ExitCode:
    """Warn of failed replications and low coverage, and give the exit code that they earn."""
    from rdx.reports.study_text import describe, failure, shortfall

    for record in result.records["failures"]:
        place = describe(record, result.grid)
        complain("Warning", f"With {place}, " * bool(place) + failure(record), "yellow")
    for record in result.shortfalls():
        complain("Warning", shortfall(result, record), "yellow")
    if any(record["bug"] for record in result.records["failures"]):
        return ExitCode.BUG
    if not any(record["replications"] for record in result.headlines()):
        return ExitCode.NOT_ESTIMABLE
    return ExitCode.FLAGGED if strict and result.shortfalls() else ExitCode.DONE

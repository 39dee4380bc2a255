"""The `rdx` program: how it starts, and how each kind of failure ends it.

Imports are put off until `main` is running, so that an early Ctrl-C leaves no traceback either.
"""

import atexit
import gc
import sys
import warnings
from typing import Any

INTERRUPTED = 130


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its code."""
    if arguments is None:
        # Loading the libraries makes a million objects that live to the end. Searching them for
        # cycles, again and again and then at exit, would be a fifth of a small fit's time.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        _run(arguments)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _run(arguments: list[str] | None) -> None:
    from rdx.api.exit_codes import USER_ERRORS, ExitCode, exit_code
    from rdx.cli.console import complain, protect_streams

    protect_streams()
    try:
        from rdx.cli.program import app

        with warnings.catch_warnings():
            _show_our_warnings_plainly()
            app(arguments, prog_name="rdx")
    except USER_ERRORS as error:
        complain("Error", str(error), "bold red")
        sys.exit(exit_code(error))
    except MemoryError:
        message = (
            "The computer ran out of memory. Use fewer `--jobs`, fewer covariates, or fewer rows "
            "(`data.filter`), or a computer with more memory."
        )
        complain("Error", message, "bold red")
        sys.exit(ExitCode.NOT_ESTIMABLE)
    except Exception as error:
        if _follows_interrupt(error):
            sys.exit(INTERRUPTED)
        import traceback

        from rdx.reports.text import visible

        sys.stderr.write(visible(traceback.format_exc()))
        message = (
            "This is a bug in rdx, and no fault of your spec or data. Please report it, with the "
            "lines above, the spec and the output of `rdx --version`."
        )
        complain("Error", message, "bold red")
        sys.exit(ExitCode.BUG)


def _follows_interrupt(error: BaseException | None) -> bool:
    """Libraries that are interrupted while they load report it as some other error."""
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, KeyboardInterrupt):
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False


def _show_our_warnings_plainly() -> None:
    from rdx.cli.console import complain
    from rdx.reports.errors import OutputWarning

    show_others, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, OutputWarning):
            show_others(message, category, *place)
        elif str(message) not in shown:
            shown.add(str(message))
            complain("Warning", str(message), "yellow")

    warnings.simplefilter("always", OutputWarning)
    warnings.showwarning = show  # type: ignore[assignment]

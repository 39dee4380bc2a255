"""The two output streams. Users' text is never read as Rich markup."""

from rich.console import Console
from rich.text import Text


def console(*, stderr: bool = False) -> Console:
    """A console for results, or with `stderr` for progress, warnings and errors."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def complain(label: str, message: str, style: str) -> None:
    """Print a labelled message on standard error."""
    console(stderr=True).print(Text.assemble((f"{label}: ", style), message), soft_wrap=True)

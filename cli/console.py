"""The two output streams. Users' text is never read as Rich markup, nor as a terminal's codes."""

import errno
import io
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from rich.console import Console, ConsoleOptions, RenderableType
from rich.segment import Segment
from rich.text import Text

from rdx.reports.errors import OutputError
from rdx.reports.text import visible

PLAIN_WIDTH = 80


class _SafeConsole(Console):
    def render(
        self, renderable: RenderableType, options: ConsoleOptions | None = None
    ) -> Iterable[Segment]:
        for segment in super().render(renderable, options):
            yield segment if segment.control else segment._replace(text=visible(segment.text))


def console(*, stderr: bool = False) -> Console:
    """A console for results, or with `stderr` for progress, warnings and errors.

    Anything but a terminal gets plain text of a fixed width, so that logs can be compared.
    """
    stream = sys.stderr if stderr else sys.stdout
    terminal = stream is not None and stream.isatty()
    return _SafeConsole(
        stderr=stderr,
        markup=False,
        emoji=False,
        highlight=False,
        force_terminal=terminal,
        force_jupyter=False,
        color_system="auto" if terminal and not os.environ.get("NO_COLOR") else None,
        width=None if terminal else PLAIN_WIDTH,
    )


def complain(label: str, message: str, style: str) -> None:
    """Print a labelled message on standard error: wrapped for a person, one line for a log."""
    errors = console(stderr=True)
    text = Text.assemble((f"{visible(label)}: ", style), visible(message))
    errors.print(text, soft_wrap=not errors.is_terminal)


def print_exactly(text: str) -> None:
    """Put a file's text, such as JSON, on standard output as UTF-8 in any locale."""
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
    else:
        print(text, end="")


def is_closed_pipe(error: OSError) -> bool:
    """Whether the reader has gone. Windows reports that as an invalid argument."""
    return isinstance(error, ConnectionError) or error.errno == errno.EINVAL


class _Outlet(io.FileIO):
    """A standard stream that discards what it is given once it cannot take any more.

    A reader that has had enough, such as `head`, then stops no batch halfway, and the exit
    code still says how the work went.
    """

    _ended = False

    def write(self, content: Any, /) -> int:
        if not self._ended:
            try:
                return super().write(content)
            except OSError as error:
                self._ended = True
                if self.fileno() == 1 and not is_closed_pipe(error):
                    raise OutputError(
                        f"Cannot write to standard output: {error.strerror}. Send it elsewhere."
                    ) from None
        return len(content)


def protect_streams() -> None:
    """Make the process's own streams survive a closed pipe, and letters their encoding lacks."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is not getattr(sys, f"__{name}__") or not isinstance(stream, io.TextIOWrapper):
            continue
        stream.reconfigure(errors="backslashreplace")
        if not stream.isatty():
            with suppress(OSError):
                outlet = io.BufferedWriter(_Outlet(stream.fileno(), "w", closefd=False))
                text = io.TextIOWrapper(outlet, stream.encoding, stream.errors, line_buffering=True)
                setattr(sys, name, text)

"""What the operating system offers for changing files safely. Each degrades where it is absent."""

import os
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_AT_FDCWD = -100
_EXCHANGE = 2  # RENAME_EXCHANGE on Linux, and RENAME_SWAP on macOS


def way(start: Path, end: Path) -> str:
    """The path from the folder `start` to `end`, relative if there is one, with forward slashes."""
    try:
        plain = os.path.relpath(end, start)
        # After a symbolic link, `..` leads to the parent of its target.
        if (start / plain).resolve() != end.resolve():
            plain = os.path.relpath(end.parent.resolve() / end.name, start.resolve())
    except ValueError:  # They are on different Windows drives.
        return end.resolve().as_posix()
    return Path(plain).as_posix()


def write_through(path: Path, content: bytes) -> None:
    """Write a new file all the way to the disk, so that a full one is noticed now."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def duplicate(source: Path, target: Path) -> None:
    """Give `source` a second name, or copy it where there are no hard links."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one indivisible step; False, with nothing done, if that is impossible."""
    if sys.platform not in ("linux", "darwin"):
        return False
    import ctypes

    library, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(library, "renameat2"):
        return bool(library.renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _EXCHANGE) == 0)
    return hasattr(library, "renamex_np") and library.renamex_np(one, other, _EXCHANGE) == 0


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other rdx is writing in `folder`, and keep others waiting meanwhile."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    while True:
        handle = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # Some network file systems have no locks.
                fcntl.flock(handle, fcntl.LOCK_EX)
            # The folder may have been exchanged for another during the wait.
            if os.path.samestat(os.fstat(handle), folder.stat()):
                yield
                return
        finally:
            os.close(handle)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and requests to stop until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    stops = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP")]
    before = {
        stop: signal.signal(stop, lambda number, _: received.append(number))
        for stop in stops
        if signal.getsignal(stop) is not None
    }
    try:
        yield
    finally:
        for stop, handler in before.items():
            signal.signal(stop, handler)
        if received:
            signal.raise_signal(received[0])

"""The limits on what is read, each set well above real use."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from rdx.datasets.errors import DataError

MIB = 2**20

MAX_LINE = 8 * MIB
"""Bytes in one line of a text file."""
MAX_EXPANDED = 32 * 2**30
"""Bytes in a compressed file once it is expanded."""
FREE_EXPANSION = 256 * MIB
MAX_RATIO = 100
"""Beyond `FREE_EXPANSION` bytes, a file may be this many times its compressed size."""
HEADER_ROWS = 200
"""The header is looked for in this many rows."""

_BYTES_PER_CELL = 24
_BYTES_PER_ROW = 96
"""The least that a fit adds to the columns themselves."""
_SURELY_FITS = 32 * MIB


def check_expansion(name: str, compressed: int, expanded: int) -> None:
    """Refuse a file of which `compressed` bytes have become `expanded` bytes, if that is absurd."""
    if expanded > min(MAX_EXPANDED, max(FREE_EXPANSION, MAX_RATIO * compressed)):
        raise DataError(
            f"{name} expands too far: {size(compressed)} of it became {size(expanded)}. The limit "
            f"is {MAX_RATIO} times the compressed size once past {size(FREE_EXPANSION)}, and "
            f"{size(MAX_EXPANDED)} in all. If the file is sound, expand it yourself, or save the "
            "data as CSV or Parquet."
        )


def check_table_fits(name: str, rows: float, columns: int, text_bytes: float = 0) -> None:
    """Refuse a table that cannot be held in memory, before any of it is read."""
    needed = rows * (columns * _BYTES_PER_CELL + _BYTES_PER_ROW) + text_bytes
    check_fits(f"{name} has about {rows:,.0f} rows, and the {columns:,} columns in use", needed)


def check_fits(what: str, needed: float, remedy: str | None = None) -> None:
    """Refuse `what`, which needs this many bytes, unless the process may have them."""
    if needed > _SURELY_FITS and needed > (available := available_memory()):
        raise DataError(
            f"{what} need about {size(needed)} of memory, but {size(available)} is available. "
            f"{remedy or 'Use fewer rows or columns, or a machine with more memory.'}"
        )


def available_memory() -> float:
    """The least of the machine's memory, its container's, and what the process's limit leaves."""
    limits = [float("inf")]
    if sys.platform == "win32":
        return limits[0]
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits.append(page * os.sysconf("SC_PHYS_PAGES"))
    limits += cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    pages = [0] * 6
    with suppress(OSError, ValueError):
        pages = list(map(int, Path("/proc/self/statm").read_text().split()))
    for kind, used in ((resource.RLIMIT_AS, pages[0]), (resource.RLIMIT_DATA, pages[5])):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(max(limit - page * used, 0))
    return min(limits)


@cache
def cgroup_limits(membership: Path, root: Path) -> list[int]:
    """The memory limits of this process's control group, such as a SLURM job, and those above."""
    groups, limits = {"": "/", "memory": "/"}, []
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for place in (own, *own.parents):
            with suppress(OSError, ValueError):
                limits.append(int((root / controller / place / file).read_text()))
    return limits


def spare_address_space() -> None:
    """Under `ulimit -v`, keep Arrow off its own allocator, which reserves a gigabyte unused.

    This has an effect only before Arrow is imported.
    """
    if sys.platform != "win32":
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def size(n_bytes: float) -> str:
    """A number of bytes for a message."""
    for unit, scale in (("GB", 2**30), ("MB", MIB), ("kB", 2**10)):
        if n_bytes >= scale:
            return f"{n_bytes / scale:,.1f}".removesuffix(".0") + f" {unit}"
    return f"{n_bytes:.0f} bytes"

"""How much memory a fit may use, and how much it would need."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from rdx.api.analysis import Analysis
from rdx.configs.errors import SpecError
from rdx.datasets.errors import DataError
from rdx.datasets.limits import MIB, available_memory, size
from rdx.datasets.table import Table
from rdx.designs.shared.stored.source import STEPS, Need, NeedsRows, NoRoom, Room
from rdx.reports.text import listed

_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}
PROGRAM = 300 * MIB
"""What Python, the libraries and the smallest fit take."""
_WITH_BLOCKS = 400 * MIB
"""The same with the blocks that a fit is working on."""
_LEAST_ROOM = 64 * MIB
"""However little memory a fit by blocks has, it may hold this much."""
_CELL_BYTES = 24
"""A held cell as it is read, as a number, and in a fit's working copy."""
_ROLE_BYTES = {"absorb": 400, "balance": 200, "second_cluster": 150}
"""What these roles add to a design's `row_bytes`, as measured at a cutoff."""
_MARGIN, _ID_BYTES, _LAG_BYTES = 1.3, 300, 1700
"""How much more held rows were seen to take: with blanks, with a text id for each, and with fixed
effects for each lag of a long panel."""
_HELD_BY_DEFAULT = 2**31
"""Unless it is given more, a fit that can work by blocks does so beyond this."""


@dataclass(frozen=True)
class Resources:
    """What a fit may use. Nothing here changes an estimate, beyond rounding."""

    memory: float | None = None
    """In bytes. By default, three quarters of what the process may have."""
    scheduler: str | None = None
    """The Dask cluster whose workers take the blocks of data that are too large to hold."""

    @cached_property
    def limit(self) -> float:
        """The bytes that the whole process may use."""
        return self.memory or 0.75 * available_memory()

    @property
    def for_data(self) -> float:
        """The bytes left for the data."""
        return max(self.limit - PROGRAM, self.limit / 4)

    def room(self, block_rows: int) -> Room:
        """That of a fit by blocks."""
        for_needs = max(self.limit - _WITH_BLOCKS, _LEAST_ROOM)
        return Room(
            max(self.for_data / STEPS, _LEAST_ROOM),
            for_needs,
            block_rows,
            self.scheduler is not None,
        )


@cache
def keep_freed_memory() -> None:
    """Have the allocator reuse a block's arrays, and not ask the system for each one again.

    glibc keeps twice as much free memory as the largest array that it has freed, up to 64 MB (see
    `M_MMAP_THRESHOLD` in mallopt(3)). This array is never touched, so elsewhere it costs nothing.
    """
    np.empty(31 * MIB, np.uint8)


def holds_easily(analysis: Analysis, rows: float, resources: Resources) -> bool:
    """Whether to hold rows that could be read by blocks."""
    usual = resources.memory or _held_bytes(analysis, rows) <= _HELD_BY_DEFAULT
    return bool(usual) and _most_held_bytes(analysis, rows) <= resources.for_data


def _most_held_bytes(analysis: Analysis, rows: float) -> float:
    roles = read_roles(analysis.models[0] if analysis.models else analysis)
    ids = any(roles.get(role) for role in ("cluster", "unit", "absorb"))
    lags = "period" in roles and "absorb" in roles
    return _MARGIN * _held_bytes(analysis, rows) + rows * (_ID_BYTES * ids + _LAG_BYTES * lags)


def _held_bytes(analysis: Analysis, rows: float, table: Table | None = None) -> float:
    """What a fit takes to hold so many rows, which are the `table` once they have been read."""
    models = analysis.models or [analysis]
    columns = {name for model in models for name in model.spec.used_columns()}
    roles = {role for model in models for role, names in read_roles(model).items() if names}
    more = sum(_ROLE_BYTES.get(role, 0) for role in roles)
    if of_options := analysis.design.option_bytes:
        more += max(of_options(model.spec) for model in models)
    if table is not None and (of_levels := analysis.design.level_bytes):
        more += max(of_levels(model.spec, table) for model in models)
    return rows * (analysis.design.row_bytes + more + _CELL_BYTES * len(columns))


def read_roles(model: Analysis) -> dict[str, list[str]]:
    """The spec's columns by role, with those of `balance` and those that are `interacted`."""
    columns = model.spec.columns
    terms = (term for _, own in columns if isinstance(own, list) for term in own)
    interacted = [name for term in terms if isinstance(term, list) for name in term]
    return {**columns.by_role(), "balance": columns.balance, "interacted": interacted}


def require_room(
    analysis: Analysis,
    rows: float,
    resources: Resources,
    reason: str | NeedsRows,
    table: Table | None = None,
) -> None:
    """Refuse to hold rows that have no room. The `reason` for holding completes "... because"."""
    if isinstance(reason, NoRoom) and _most_held_bytes(analysis, rows) > resources.for_data:
        raise DataError(_too_great(reason.needs, resources))
    if (needed := _held_bytes(analysis, rows, table)) <= resources.for_data:
        return
    raise DataError(
        f"This fit has to hold its rows, because {reason}. About {rows:,.0f} rows need about "
        f"{size(needed + PROGRAM)} of memory, and it may use {size(resources.limit)}. Raise "
        "--memory, use a machine with more, or save a file with fewer rows."
    )


def _too_great(needs: Sequence[Need], resources: Resources) -> str:
    total, things = sum(need.n_bytes for need in needs), dict[str, Need]()
    for need in needs:
        before = things[need.what].each if need.what in things else 0
        things[need.what] = replace(need, each=need.each + before)
    largest = sorted(things.values(), key=lambda need: -need.n_bytes)
    named = [need for need in largest if need.n_bytes >= largest[0].n_bytes / 10]
    parts = [f"about {_rough(own.count):,} {own.what} ({size(own.n_bytes)})" for own in named]
    # The counts are estimates, which another reading may put a little higher.
    enough = math.ceil((1.05 * total + _WITH_BLOCKS) / 2**30 * 10) / 10
    return (
        f"This fit may use {size(resources.limit)} of memory, and even by blocks it has to hold "
        f"{listed(parts)}. Give it `--memory {enough:g}GB` on a machine that has that much, or "
        f"{named[0].remedy}."
    )


def _rough(count: int) -> int:
    return round(count, min(2 - len(str(count)), 0))


def in_bytes(memory: str | float | None) -> float | None:
    """A size such as `2GB` or `500 MiB`, or a number of bytes. A kB is 1,024 bytes."""
    if memory is None:
        return None
    found = re.fullmatch(r"([0-9]*\.?[0-9]+) *(?:([kmgt])i?b?|b)", str(memory).strip().lower())
    n_bytes = float(found[1]) * _UNITS[found[2] or ""] if found else memory
    if isinstance(n_bytes, str) or not 0 < n_bytes < math.inf:
        raise SpecError(
            f"The memory is a size with its unit, such as 2GB or 500MB, not {memory!r}."
        )
    return n_bytes


DEFAULT_RESOURCES = Resources()

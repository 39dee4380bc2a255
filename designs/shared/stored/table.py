"""A table whose columns are lazy, and how one is made from the pieces of a source."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from rdx.datasets.spill import Spill
from rdx.datasets.table import Labels, Ledger, Table
from rdx.designs.shared.stored.coding import Coder, ranked
from rdx.designs.shared.stored.sorting import in_order
from rdx.designs.shared.stored.source import Disk, NeedsRows, Room
from rdx.estimators.core.arrays import Bools, Floats, Ints, blocks
from rdx.estimators.core.lazy import Array

Key = tuple[str, str | tuple[str, ...]]
"""A way of reading, and the column or columns that are read so."""

_LABELS = {"cluster", "unit", "after"}
_TIMES = {"period"}
_EITHER = {"covariates", "instruments", "balance"}


@dataclass(frozen=True, kw_only=True)
class StoredTable(Table):
    """The usable rows, in order of their clusters. `columns` has only the first piece's cells.

    What needs the rows in memory raises `NeedsRows`.
    """

    disk: Disk
    stored: Mapping[Key, Array]
    levels: Mapping[str, Callable[[], Sequence[str]]]
    held: Callable[[str], Table]
    """Reads the same rows into memory, for the reason given."""

    def numbers(self, name: str, *, allow_infinite: bool = False) -> Floats:
        values = self._column("numbers", name)
        if not allow_infinite:
            self._refuse_infinite(name, values)
        return values

    def flags(self, name: str) -> Floats:
        return self.numbers(name)

    def is_numeric(self, name: str) -> bool:
        return ("numbers", name) in self.stored

    def labels(self, name: str) -> Labels:
        return Labels(self._column("codes", (name,)), self.levels[name])

    def groups(self, names: Sequence[str]) -> Ints:
        if ("codes", tuple(names)) in self.stored:
            return self.stored["codes", tuple(names)]
        return _crossed([self._column("codes", (name,)) for name in names])

    def times(self, name: str) -> Any:
        return self._column("times", name)

    def blank(self, name: str) -> Bools:
        if self.is_numeric(name):
            return np.isnan(self._column("numbers", name))
        return self.disk.column(lambda rows: np.zeros(len(_any(self.stored)[rows]), np.bool_))

    def refuse(self, name: str, rows: Bools, problem: str, remedy: str) -> None:
        if rows.any():
            raise NeedsRows(f"the column {name!r} {problem}")

    def drop(self, rows: Bools, reason: str) -> Table:
        if rows.any():
            raise NeedsRows(f"rows are dropped ({reason})")
        return self

    def drop_blanks(self, names: Iterable[str]) -> Table:
        """The pieces lost theirs before they were stored."""
        return self

    def take(self, rows: Ints) -> NoReturn:
        raise NeedsRows("it fits some of the rows by themselves")

    def cell(self, name: str, row: int) -> NoReturn:
        raise NeedsRows(f"a message has to quote a row of {name!r}")

    def _column(self, kind: str, name: str | tuple[str, ...]) -> Array:
        if (kind, name) not in self.stored:
            raise NeedsRows(f"it reads {name!r} as {kind}")
        return self.stored[kind, name]


def require_held(table: Table, reason: str) -> None:
    """Go on only with a table that is in memory."""
    if isinstance(table, StoredTable):
        raise NeedsRows(reason)


def stored_table(
    pieces: Iterable[Table],
    roles: Mapping[str, Sequence[str]],
    ledger: Ledger,
    room: Room,
    held: Callable[[str], Table],
) -> StoredTable:
    """The table of the pieces' columns that have these roles. No piece may be empty."""
    spills: dict[Key, Spill] = {}
    coders = {name: Coder(name) for names in roles.values() for name in names}
    first = None
    for piece in pieces:
        read = _columns(piece, roles, coders)
        if first is None:
            first, spills = (
                piece,
                {key: Spill(v.dtype, shared=room.shared) for key, v in read.items()},
            )
        if {key: own.dtype for key, own in read.items()} != {k: s.dtype for k, s in spills.items()}:
            raise NeedsRows("a column holds numbers in some parts of the data and text in others")
        for key, values in read.items():
            spills[key].write(values)
    if first is None:
        raise NeedsRows("no rows are left")
    disk = Disk(blocks(_any(spills).length, size=room.block_rows), room)
    stored = {key: disk.column(spill.read) for key, spill in spills.items()}
    del spills
    levels = {}
    for name in coders:
        if ("keys", name) in stored:
            keys = stored.pop(("keys", name))
            stored["codes", (name,)], levels[name] = coders[name].labels(keys)
    disk, stored = _by_cluster(disk, stored, roles)
    return StoredTable(
        first.columns, disk.count, ledger, disk=disk, stored=stored, levels=levels, held=held
    )


def _columns(
    piece: Table, roles: Mapping[str, Sequence[str]], coders: Mapping[str, Coder]
) -> dict[Key, Array]:
    read: dict[Key, Array] = {}
    for role, names in roles.items():
        for name in names:
            if role in _TIMES:
                read["times", name] = piece.times(name)
            elif role in _LABELS or (role in _EITHER and not piece.is_numeric(name)):
                read["keys", name] = coders[name].keys(piece)
            elif role == "treatment" and not piece.is_numeric(name):
                read["numbers", name] = piece.flags(name)
            else:
                read["numbers", name] = piece.numbers(name, allow_infinite=role == "running")
    return read


def _by_cluster(
    disk: Disk, stored: dict[Key, Array], roles: Mapping[str, Sequence[str]]
) -> tuple[Disk, dict[Key, Array]]:
    """Sort by cluster, unit and period, as far as there are any."""
    keys: list[Key] = [("codes", tuple(roles[own])) for own in ("cluster", "unit") if own in roles]
    for key in keys:
        stored[key] = _crossed([stored["codes", (name,)] for name in key[1]])
    if len(keys) == 2:
        # Units are numbered cluster by cluster, so that both are in order.
        nested = _crossed([stored[key] for key in keys])
        if nested.max() != stored[keys[1]].max():
            raise NeedsRows("a unit is in more than one cluster")
        stored[keys[1]] = nested
    keys += [("times", name) for name in roles.get("period", [])]
    return in_order(disk, stored, keys[0], keys[1:]) if keys else (disk, stored)


def _crossed(factors: Sequence[Ints]) -> Ints:
    """Codes from 0 for the groups that these name together."""
    codes = factors[0]
    for other in factors[1:]:
        codes = ranked(codes * (int(other.max()) + 1) + other)[0]
    return codes


def _any(columns: Mapping[Key, Any]) -> Any:
    return next(iter(columns.values()))

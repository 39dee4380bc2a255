"""A table whose columns are lazy, and how one is made from the pieces of a source."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NoReturn

import numpy as np

from rdx.datasets.spill import Spill
from rdx.datasets.table import Labels, Ledger, Table
from rdx.datasets.timeline import days, holds_dates
from rdx.designs.shared.stored.census import Census
from rdx.designs.shared.stored.coding import Coder, ranked_known
from rdx.designs.shared.stored.source import Disk, NeedsRows, Room
from rdx.estimators.core.arrays import Bools, Floats, Ints, blocks
from rdx.estimators.core.lazy import Array, over_runs, places, source_of
from rdx.estimators.core.serial import time_grid

Key = tuple[str, str | tuple[str, ...]]
"""A way of reading, and the column or columns that are read so."""

_LABELS = {"cluster", "second_cluster", "unit", "after", "by", "absorb", "interacted"}
_TIMES = {"period"}
_EITHER = {"covariates", "instruments", "balance"}


@dataclass(frozen=True, kw_only=True)
class StoredTable(Table):
    """The usable rows, in order of their clusters. It has no `columns`, and any `rows` are lazy.

    What needs the rows in memory raises `NeedsRows`.
    """

    disk: Disk
    stored: Mapping[Key, Callable[[], Array]]
    """A table that is cut from another copies a column when that is first used."""
    levels: Mapping[str, Callable[[], Sequence[str]]]
    incomplete: frozenset[str]
    """The columns that may have blanks."""

    def numbers(self, name: str, *, allow_infinite: bool = False) -> Floats:
        values = self.column("numbers", name)
        if not allow_infinite:
            self._refuse_infinite(name, values)
        return values

    def flags(self, name: str) -> Floats:
        return self.numbers(name)

    def is_numeric(self, name: str) -> bool:
        return ("numbers", name) in self.stored

    def labels(self, name: str) -> Labels:
        return Labels(self.column("codes", (name,)), self.levels[name])

    def groups(self, names: Sequence[str]) -> Ints:
        if ("codes", tuple(names)) in self.stored:
            return self.column("codes", tuple(names))
        return crossed([self.column("codes", (name,)) for name in names])

    def times(self, name: str) -> Any:
        return self.column("times", name)

    def blank(self, name: str) -> Bools:
        if name not in self.incomplete:
            return np.zeros_like(self.disk.numbering, np.bool_)
        if self.is_numeric(name):
            return np.isnan(self.column("numbers", name))
        return self.column("codes", (name,)) < 0

    def refuse(self, name: str, rows: Bools, problem: str, remedy: str) -> None:
        if rows.any():
            raise NeedsRows(f"the column {name!r} {problem}")

    def drop_blanks(self, names: Iterable[str]) -> Table:
        table: Table = self
        for name in filter(self.incomplete.__contains__, names):
            table = table.drop(table.blank(name), f"blank {name}")
        return table

    def where(self, rows: Bools) -> "StoredTable":
        chosen = places(rows)
        disk, stored = _disk_of(chosen), {}

        def cut(key: Key) -> Array:
            return self.stored[key]()[chosen]

        @cache
        def recoded(key: Key) -> tuple[Ints, Ints]:
            return ranked_known(cut(key))

        def spelt(name: str) -> list[str]:
            whole = self.levels[name]()
            return [whole[code] for code in recoded(("codes", (name,)))[1].tolist()]

        for key in self.stored:
            copy = (lambda own: recoded(own)[0]) if key[0] == "codes" else cut
            stored[key] = cache(partial(copy, key))
        levels = {name: partial(spelt, name) for name in self.levels}
        own = None if self.rows is None else self.rows[chosen]
        return replace(self, n_rows=len(chosen), rows=own, disk=disk, stored=stored, levels=levels)

    def with_numbers(self, name: str, values: Floats) -> "StoredTable":
        stored = {**self.stored, ("numbers", name): lambda: values}
        return replace(self, stored=stored, incomplete=self.incomplete | {name})

    def in_runs(self, codes: Ints) -> bool:
        """Whether no run shares one of these codes, which rise, with the next."""
        return all(codes[run.start - 1] != codes[run.start] for run in self.disk.runs[1:])

    def take(self, rows: Ints) -> NoReturn:
        raise NeedsRows("it takes some of the rows in an order of its own")

    def cell(self, name: str, row: int) -> NoReturn:
        raise NeedsRows(f"a message has to quote a row of {name!r}")

    def column(self, kind: str, name: str | tuple[str, ...]) -> Array:
        """The column that was stored under this `Key`."""
        if (kind, name) not in self.stored:
            raise NeedsRows(f"it reads {name!r} as {kind}")
        return self.stored[kind, name]()


def require_held(table: Table, reason: str) -> None:
    """Go on only with a table that is in memory."""
    if isinstance(table, StoredTable):
        raise NeedsRows(reason)


def times_of(table: Table, roles: Mapping[str, Sequence[str]]) -> Floats:
    """The column `time` as numbers, which are days if it holds dates."""
    [name] = roles["time"]
    if isinstance(table, StoredTable):
        return table.column("days", name)
    # The running variable is on a scale of numbers by now.
    dated = roles.get("running") != [name] and holds_dates(table, name)
    return days(table, name) if dated else table.numbers(name)


class Store:
    """Makes a `StoredTable` of the columns of one piece after another."""

    def __init__(self, room: Room) -> None:
        self._room = room
        self._spills: dict[Key, Spill] = {}
        self._coders: dict[str, Coder] = {}
        self._incomplete: set[str] = set()

    def columns(self, piece: Table, roles: Mapping[str, Sequence[str]]) -> dict[Key, Array]:
        """A piece's columns, each read as its role needs it."""
        read: dict[Key, Array] = {}
        for role, names in roles.items():
            for name in names:
                if piece.blank(name).any():
                    self._incomplete.add(name)
                if role in _TIMES:
                    read["times", name] = piece.times(name)
                elif role == "time":
                    read["days", name] = times_of(piece, roles)
                elif role in _LABELS or (role in _EITHER and not piece.is_numeric(name)):
                    read["keys", name] = self._coders.setdefault(
                        name, Coder(name, self._room)
                    ).keys(piece)
                elif role == "treatment" and not piece.is_numeric(name):
                    read["numbers", name] = piece.flags(name)
                else:
                    read["numbers", name] = piece.numbers(name, allow_infinite=role == "running")
        return read

    def add(self, read: Mapping[Key, Array]) -> None:
        """Write the next rows."""
        shared = self._room.shared
        self._spills = self._spills or {k: Spill(v.dtype, shared=shared) for k, v in read.items()}
        if {k: v.dtype for k, v in read.items()} != {k: s.dtype for k, s in self._spills.items()}:
            raise NeedsRows("a column holds numbers in some parts of the data and text in others")
        for key, values in read.items():
            self._spills[key].write(values)

    def numbers(self, names: Iterable[str]) -> list[Floats]:
        """Some columns of all the rows, in the order in which they were added."""
        stored = self._unsorted()[1]
        return [stored["numbers", name] for name in names]

    def correct(self, name: str, values: Floats) -> None:
        """Put these values, which may be computed from the column's own, in its place."""
        spill = Spill(np.float64, shared=self._room.shared)
        for part in over_runs(np.asarray, values):
            spill.write(part)
        for key in self._spills.keys() & {("numbers", name), ("days", name)}:
            self._spills[key] = spill

    def census(self) -> Census:
        """That of all the rows."""
        stored = self._unsorted()[1]
        keys = {name: stored["keys", name] for name in self._coders}
        values = {str(name): column for (kind, name), column in stored.items() if kind != "used"}
        texts = {name: coder.text_count(keys[name]) for name, coder in self._coders.items()}
        categories = frozenset(name for name in keys if ("numbers", name) not in stored)
        return Census(len(next(iter(stored.values()))), values | keys, texts, categories)

    def table(self, roles: Mapping[str, Sequence[str]], ledger: Ledger) -> StoredTable:
        """All the rows, sorted as these roles need them."""
        (disk, stored), levels = self._unsorted(), {}
        self._spills = {}
        for name, coder in self._coders.items():
            stored["codes", (name,)], levels[name] = coder.labels(stored.pop(("keys", name)))
        stored = _by_cluster(disk, stored, roles)
        return StoredTable(
            {},
            disk.count,
            ledger,
            disk=_disk_of(next(iter(stored.values()))),
            stored={key: partial(stored.__getitem__, key) for key in stored},
            levels=levels,
            incomplete=frozenset(self._incomplete),
        )

    def _unsorted(self) -> tuple[Disk, dict[Key, Array]]:
        if not self._spills:
            raise NeedsRows("no rows are left")
        count, room = next(iter(self._spills.values())).length, self._room
        disk = Disk(blocks(count, size=room.block_rows), room)
        return disk, {
            key: disk.column(spill.read, stored=True) for key, spill in self._spills.items()
        }


def _by_cluster(
    disk: Disk, stored: dict[Key, Array], roles: Mapping[str, Sequence[str]]
) -> dict[Key, Array]:
    """Sort by cluster, unit and period, as far as there are any; with no units, by the cells."""
    keys: list[Key] = [("codes", tuple(roles[own])) for own in ("cluster", "unit") if own in roles]
    for key in keys:
        stored[key] = crossed([stored["codes", (name,)] for name in key[1]])
    if len(keys) == 2:
        # Units are numbered cluster by cluster, so that both are in order.
        nested = crossed([stored[key] for key in keys])
        if nested.max() != stored[keys[1]].max():
            raise NeedsRows("a unit is in more than one cluster")
        stored[keys[1]] = nested
    keys += [("times", name) for name in roles.get("period", [])]
    if "second_cluster" in roles:
        names = (*(roles.get("cluster") or roles["unit"]), *roles["second_cluster"])
        stored["codes", names] = crossed([stored["codes", (name,)] for name in names])
        keys = keys if "unit" in roles else [("codes", names)]
    if "time" in roles:
        times = "days", roles["time"][0]
        stored["cells", ""] = crossed([*(stored[key] for key in keys), time_grid(stored[times])[0]])
        keys = [("cells", "")]
    if not keys:
        return stored
    ordered = disk.in_order(list(stored.values()), [list(stored).index(key) for key in keys])
    return dict(zip(stored, ordered, strict=True))


def _disk_of(column: Array) -> Disk:
    disk = source_of(column)
    assert isinstance(disk, Disk)
    return disk


def crossed(factors: Sequence[Ints]) -> Ints:
    """Codes from 0 for the groups that these name together; -1 if any is blank."""
    codes = factors[0]
    for other in factors[1:]:
        pairs = codes * (int(other.max()) + 1) + other
        codes = ranked_known(np.where((codes < 0) | (other < 0), -1, pairs))[0]
    return codes

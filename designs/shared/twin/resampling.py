"""Drawing real units and clusters again, and making a table of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rdx.configs.spec import Spec
from rdx.datasets.columns.base import Bools, Cast, Column, Dates, Floats, Ints, Style
from rdx.datasets.columns.labels import Labels
from rdx.datasets.columns.ordered import OrderedColumn
from rdx.datasets.columns.typed import NumberColumn
from rdx.datasets.table import Ledger, Table
from rdx.estimators.core.arrays import compact


class TwinError(Exception):
    """No twin can honour the spec's `key`."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Resampler:
    """Draws blocks of real units: whole clusters, or else single units. Each gets a new name.

    A cluster that is also a score, a covariate or the like must keep its name. Its units are then
    drawn singly, so a larger sample has larger clusters and not more of them.
    """

    def __init__(
        self,
        spec: Spec,
        table: Table,
        unit: Ints | None = None,
        kept: Collection[str] = (),
        real: Table | None = None,
    ) -> None:
        """`unit` gives each row's, from 0. The columns in `kept` have a use outside `columns`.

        `real` has all the real rows, if `table` has only one for each unit.
        """
        self._table, self.real, roles = table, real or table, spec.columns.by_role()
        if "time" in roles:
            raise TwinError(
                "columns.time",
                "a twin draws its errors independently over time, so its study would be too "
                "hopeful. Use the simulator `cutoff` with `persistence`, or one of your own.",
            )
        real, unit = table, np.arange(table.n_rows) if unit is None else unit
        self.units = int(unit.max()) + 1
        self._ways = [real.groups(roles[w]) for w in ("cluster", "second_cluster") if w in roles]

        def renamed(block: Ints) -> list[str]:
            fixed = {*kept}
            for role, names in roles.items():
                if role == "absorb":
                    fixed |= {name for name in names if not _nested(real.groups([name]), block)}
                elif role not in ("cluster", "unit"):
                    fixed |= {*names}
            return [name for name in real.columns if name not in fixed and _has(roles, name)]

        first = roles.get("cluster", [])
        self._clustered = bool(first) and bool({*first} & {*renamed(self._ways[0])})
        block = self._ways[0] if self._clustered else unit
        self._codes = {name: real.groups([name]) for name in renamed(block)}
        if "unit" in roles and not {*roles["unit"]} & {*self._codes}:
            raise TwinError(
                "columns.unit",
                "a twin gives its units new names, but these columns have other roles too. Give "
                "those roles a copy of the column.",
            )
        of_unit = np.empty(self.units, np.int64)
        of_unit[unit] = block
        self._order, self._sizes = np.argsort(of_unit, kind="stable"), np.bincount(of_unit)

    @property
    def real_ways(self) -> list[Ints]:
        """Each real row's cluster, for each way of clustering."""
        return self._ways

    def pick(
        self, n: int, rng: np.random.Generator, *, independent: bool = False
    ) -> tuple[Ints, Ints]:
        """`n` real units, and the new block of each. The last block may be cut short.

        No block comes twice before all have come once, so the real design is kept as it is at its
        own size. `independent` draws are for a target that averages over the units.
        """
        count, sizes = len(self._sizes), self._sizes
        chosen = np.empty(0, np.int64)
        while sizes[chosen].sum() < n:
            rounds = range(-(-n // self.units))
            more = (
                rng.integers(count, size=count) if independent else rng.permutation(count)
                for _ in rounds
            )
            chosen = np.concatenate([chosen, *more])
        blocks, places = spans(sizes[chosen])
        starts = np.cumsum(sizes) - sizes
        return self._order[starts[chosen][blocks[:n]] + places[:n]], blocks[:n]

    def ways(self, rows: Ints, blocks: Ints) -> list[Ints]:
        """The clusters of drawn rows."""
        return [blocks if self._clustered and not i else w[rows] for i, w in enumerate(self._ways)]

    def table(
        self,
        rows: Ints,
        blocks: Ints,
        values: Mapping[str, Floats],
        sources: Mapping[str, Ints] | None = None,
    ) -> Table:
        """These real rows, with new `values` in some columns.

        A column in `sources` comes from those rows of `real`, in which -1 is a blank.
        """
        columns: dict[str, Column] = {}
        whole = self._table.take(rows).rows
        for name, column in self.real.columns.items():
            if name in values:
                columns[name] = NumberColumn(values[name], Style(type="number"))
            elif (codes := self._codes.get(name)) is not None:
                names = blocks * (codes.max() + 2) + codes[rows] + 1
                columns[name] = NumberColumn(names, Style(type="label"))
            else:
                own = self.real.take(sources[name]).rows if sources and name in sources else whole
                assert own is not None
                columns[name] = _Gathered(column, own)
                if isinstance(column, OrderedColumn) and column.by_place:
                    columns[name] = OrderedColumn(columns[name], column.order, stated=True)
        return Table(columns, len(rows), Ledger(len(rows)))


def spans(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end, each item's run and its place in it."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


def _has(roles: Mapping[str, Sequence[str]], name: str) -> bool:
    return any(name in names for names in roles.values())


def _nested(codes: Ints, block: Ints) -> bool:
    """Whether each level of `codes` lies within one block."""
    codes, count = compact(codes)
    of_level = np.empty(count, np.int64)
    of_level[codes] = block
    return bool(np.all(of_level[codes] == block))


class _Gathered(Column):
    """Rows of another column, read as that one is. The real fit has ruled out faults."""

    def __init__(self, inner: Column, rows: Ints) -> None:
        self.style, self._inner, self._rows = inner.style, inner, rows

    def __len__(self) -> int:
        return len(self._rows)

    @cached_property
    def blank(self) -> Bools:
        return np.asarray(self._inner.blank[self._rows] | (self._rows < 0))

    @property
    def numeric(self) -> Cast[bool]:
        return replace(self._inner.numeric, faults=())

    @cached_property
    def numbers(self) -> Cast[Floats]:
        return Cast(np.where(self._rows < 0, np.nan, self._inner.numbers.values[self._rows]))

    @cached_property
    def labels(self) -> Cast[Labels]:
        return Cast(self._inner.labels.values.take(self._rows))

    @cached_property
    def times(self) -> Cast[Floats | Dates]:
        times: Any = self._inner.times.values[self._rows]
        times[self._rows < 0] = np.datetime64("NaT") if times.dtype.kind == "M" else np.nan
        return Cast(times)

    def cell(self, row: int) -> str:
        return "" if self._rows[row] < 0 else self._inner.cell(int(self._rows[row]))

    def content(self) -> Sequence[Any]:
        return [*self._inner.content(), self._rows]

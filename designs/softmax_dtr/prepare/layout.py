"""A row for each unit, from a table in the wide or the long layout."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdx.configs.data import Condition
from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.configs.stages import split_name
from rdx.datasets.conditions import meets
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
from rdx.designs.shared.sampling import grouping_columns, sampling_of
from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.sampling import Sampling

Period = float | str


@dataclass(frozen=True)
class Units:
    """The units' columns. In the long layout there is a table for each period."""

    source: Table
    tables: Sequence[Table]
    owners: Ints | None = None
    """In the long layout, the unit of each row of `source`."""
    periods: Sequence[Period] = ()

    @property
    def count(self) -> int:
        """The number of units."""
        return self.tables[0].n_rows

    def locate(self, name: str) -> tuple[Table, str]:
        """The table and the column that a stage means by `name`."""
        if self.owners is None:
            return self.tables[0], name
        column, period = split_name(name)
        return self.tables[(period or 1) - 1], column

    def has(self, name: str) -> bool:
        """Whether the data have this column."""
        table, column = self.locate(name)
        return column in table.columns

    def blank(self, name: str) -> Bools:
        """The units for which a column is blank."""
        table, column = self.locate(name)
        return table.blank(column)

    def matches(self, conditions: Sequence[Condition]) -> Bools:
        """The units that meet every condition."""
        met = np.ones(self.count, dtype=np.bool_)
        for rule in conditions:
            table, column = self.locate(rule.column)
            left = table if met.all() else table.take(np.flatnonzero(met))
            met[met.copy()] = meets(left, rule.model_copy(update={"column": column}))
        return met

    def undecided(self, conditions: Sequence[Condition]) -> Bools:
        """The units that fail these conditions only for want of a value."""
        unknown, failed = np.zeros((2, self.count), dtype=np.bool_)
        for i, rule in enumerate(conditions):
            blank = self.blank(rule.column) & (rule.op not in ("missing", "not_missing"))
            failed |= ~unknown & ~blank & ~self.matches(conditions[: i + 1])
            unknown |= blank
        return np.asarray(unknown & ~failed)

    def first_rows(self) -> Ints:
        """A row of `source` for each unit: its first."""
        if self.owners is None:
            return np.arange(self.count)
        return np.unique(self.owners, return_index=True)[1]

    def example(self, units: Bools) -> str:
        """Where the first of these units is in the file, for a message."""
        return f"the first is at row {self.source.row_number(self.first_rows()[units.argmax()])}"

    def record_drop(self, units: Bools, reason: str) -> None:
        """Enter these units' rows in the ledger as dropped."""
        self.source.drop(units if self.owners is None else units[self.owners], reason)


def units_of(spec: RegimeSpec, table: Table) -> Units:
    """The units to fit, refusing any that has two rows where it should have one."""
    unit, period = spec.columns.unit, spec.columns.period
    if period is None:
        if unit:
            codes = table.groups(unit)
            table.refuse(
                unit[0],
                (codes >= 0) & (np.bincount(codes + 1)[codes + 1] > 1),
                "repeats a unit",
                "Keep one row for each unit, or name `columns.period` if the rows are periods.",
            )
        return Units(table, [table])
    table = table.drop_blanks([*unit, period])
    found, stages = len(np.unique(table.times(period))), spec.stages
    if not len(stages) <= found <= len(stages) + 1:
        raise DataError(
            f"The column {period!r} has {found:,} different periods, and the spec has "
            f"{len(stages)} `stages`. Each period is a stage, and one more may hold the outcome. "
            "Number each unit's decisions 1, 2 and so on, or choose periods with `data.filter`."
        )
    units = pivoted(table, unit, period)
    if found > len(stages):
        action, last = split_name(stages[-1].action)[0], units.tables[-1]
        last.refuse(
            action,
            ~last.blank(action),
            f"holds an action after the last of the {len(stages)} `stages`",
            "Add a stage for that period, or leave its actions blank.",
        )
    return units


def pivoted(
    table: Table, unit: Sequence[str], period: str, periods: Sequence[Period] | None = None
) -> Units:
    """A long table by period. `periods` are those of an earlier fit; by default all, in order."""
    owners, times = table.groups(unit), table.times(period)
    distinct, places = np.unique(times, return_inverse=True)
    found: list[Period] = [str(t) if times.dtype.kind == "M" else float(t) for t in distinct]
    if periods is not None:
        places = np.array([periods.index(t) if t in periods else -1 for t in found])[places]
        table.refuse(
            period,
            places < 0,
            "has a period that the regime was not fitted to",
            f"Use the fit's periods: {', '.join(str(p).removesuffix('.0') for p in periods)}.",
        )
        found = list(periods)
    cells = owners * len(found) + places
    _, inverse, counts = np.unique(cells, return_inverse=True, return_counts=True)
    table.refuse(
        unit[0],
        counts[inverse] > 1,
        f"repeats a unit within one period of {period!r}",
        "Keep one row for each unit and period.",
    )
    rows = np.full((len(found), owners.max() + 1), -1)
    rows[places, owners] = np.arange(table.n_rows)
    return Units(table, [table.take(own) for own in rows], owners, found)


def outcome_of(spec: RegimeSpec, units: Units) -> Floats:
    """Each unit's outcome, with NaN where it is unknown.

    A sum skips the periods in which nobody has an outcome.
    """
    name, tables = spec.columns.outcome, units.tables
    parts = [
        t.numbers(name) for t in (tables if spec.method.outcome_from == "sum" else tables[-1:])
    ]
    parts = [part for part in parts if not np.isnan(part).all()]
    if not parts:
        where = "" if units.owners is None else " in the last period"
        raise DataError(f"The outcome {name!r} is blank for every unit{where}. Check the column.")
    return np.asarray(np.sum(parts, axis=0))


def sampled_units(spec: RegimeSpec, units: Units) -> tuple[Bools, Sampling]:
    """The units that have their clusters and a weight, and how those were sampled."""
    source, weights = units.source, spec.columns.weights
    names = [*grouping_columns(spec), *filter(None, [weights])]
    rows = units.first_rows()
    if units.owners is not None and names:
        codes = source.groups(names)
        rows[units.owners[codes >= 0]] = np.flatnonzero(codes >= 0)
        for name in names:
            own = source.labels(name).codes
            changes = (
                (own >= 0) & (own != own[rows][units.owners]) & (codes[rows] >= 0)[units.owners]
            )
            source.refuse(name, changes, "changes within a unit", "Give each unit one value.")
    table, entered = source.take(rows) if names else units.tables[0], np.ones(units.count, np.bool_)
    for name in names:
        units.record_drop(entered & table.blank(name), f"blank {name}")
        entered &= ~table.blank(name)
    if weights:
        values = table.numbers(weights)
        table.refuse(weights, values < 0, "is negative", "Weights must be 0 or more.")
        units.record_drop(entered & (values == 0), f"zero {weights}")
        entered &= values != 0
    return entered, sampling_of(spec, table.take(np.flatnonzero(entered)) if names else table)

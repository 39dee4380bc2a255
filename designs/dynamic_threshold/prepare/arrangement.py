"""Putting a panel's rows in order: one row for each unit and period."""

from dataclasses import dataclass

import numpy as np

from rdx.configs.designs.dynamic_threshold import DynamicThresholdSpec
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
from rdx.designs.dynamic_threshold.prepare.periods import code_periods, period_text, steps_of
from rdx.designs.shared.stored.table import StoredTable, require_held
from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.lazy import by_runs, over_runs, places, source_of
from rdx.estimators.dynamic_threshold.panel import Layout
from rdx.reports.text import counted

# A period is stray if it is this many times the others' whole span away, and has so few rows.
_STRAY_GAP, _STRAY_SHARE = 5, 0.01
_DUPLICATES = (
    "an error has to name the unit-periods with duplicate rows, which `method.duplicates: mean` "
    "would average"
)


@dataclass(frozen=True)
class Arrangement:
    """How a table's rows become a panel's."""

    layout: Layout
    order: Ints | None
    """The table's rows by unit and period; None if they are in that order already."""
    starts: Ints | None
    """Where each unit-period begins in that order; None if none is repeated."""
    fresh: Bools
    """With `starts`, whether each row is one of those."""
    step: str
    """The length of a period, in words."""

    def values(self, column: Floats) -> Floats:
        """A column in panel order, with the mean of the values known in a repeated period."""
        if self.order is not None:
            column = column[self.order]
        if self.starts is None:
            return column
        return by_runs(_with_means, column, self.fresh)[self.starts]

    def codes(self, column: Ints) -> Ints:
        """Codes that are constant within units, in panel order."""
        column = column if self.order is None else column[self.order]
        return column if self.starts is None else column[self.starts]


def _with_means(column: Floats, fresh: Bools) -> Floats:
    """The column with the mean of each unit-period's known values in its first row."""
    starts, means = np.flatnonzero(fresh), np.array(column)
    # Averaging departures from the lowest value keeps equal values exactly as they are.
    lowest = np.fmin.reduceat(column, starts)
    excess = column - np.repeat(lowest, np.diff(starts, append=len(column)))
    known = ~np.isnan(excess)
    total = np.add.reduceat(np.where(known, excess, 0.0), starts)
    means[starts] = lowest + total / np.maximum(np.add.reduceat(known, starts), 1)
    return means


def arrange(spec: DynamicThresholdSpec, table: Table) -> Arrangement:
    """Sort the rows, settle repeated unit-periods, and turn the periods into steps."""
    name = str(spec.columns.period)
    unit = table.groups(spec.columns.unit)
    period, distinct = code_periods(table.times(name))
    key = unit * len(distinct) + period
    order = starts = None
    fresh = np.ones_like(key, np.bool_)
    if not all(over_runs(lambda own: np.all(own[1:] > own[:-1]), key)):
        if not source_of(key):  # Stored rows are in this order already.
            order = np.argsort(key, kind="stable")
            key, unit, period = key[order], unit[order], period[order]
        fresh = by_runs(lambda own: np.diff(own, prepend=-1) > 0, key)
        if not fresh.all():
            if spec.method.duplicates == "error":
                require_held(table, _DUPLICATES)
                assert order is not None
                raise _duplicates(spec, table, order, fresh)
            starts = places(fresh)
            unit, period = unit[starts], period[starts]

    layout, arranged = Layout(unit, period, np.arange(len(distinct))), (order, starts, fresh)
    if len(distinct) == 1:
        return Arrangement(layout, *arranged, "")
    if spec.method.spacing == "visit":
        visit = by_runs(lambda own: np.arange(len(own)) - np.searchsorted(own, own), unit)
        return Arrangement(Layout(unit, visit, np.arange(visit.max() + 1)), *arranged, "visit")
    period, times, step = steps_of(distinct, period, layout.continues, spec.method.spacing, name)
    rows = starts if order is None else order if starts is None else order[starts]
    _notice_stray_period(table, name, times, period, rows)
    return Arrangement(Layout(unit, period, times), *arranged, step)


def _notice_stray_period(
    table: Table, name: str, times: Ints, period: Ints, order: Ints | None
) -> None:
    """Name a row whose period lies far beyond all the others, as a mistyped one does."""
    gaps = np.diff(times)
    widest = int(np.argmax(gaps))
    if gaps[widest] <= _STRAY_GAP * max(times[-1] - gaps[widest], 1):
        return
    later = period > widest
    stray = later if 2 * np.count_nonzero(later) < len(period) else ~later
    if (count := int(np.count_nonzero(stray))) > max(_STRAY_SHARE * len(period), 1):
        return
    row = int(places(stray)[0])
    row = row if order is None else int(order[row])
    if isinstance(table, StoredTable):  # Stored rows have lost their text and their places.
        found = f"{period_text(table.times(name)[row])} in {counted(count, 'row')}"
    else:
        found = f"{table.cell(name, row)} in row {table.row_number(row):,}"
        found += f" and {count - 1:,} others" * (count > 1)
    table.ledger.notices["stray_period", name] = (
        f"{name!r} is {found}, which is {gaps[widest]:,} periods from "
        "all the rest. It was taken as a period of the panel, which every other unit misses. "
        "Correct it if it is mistyped, or leave it out with `data.filter`."
    )


def _duplicates(spec: DynamicThresholdSpec, table: Table, order: Ints, fresh: Bools) -> DataError:
    seconds = np.flatnonzero(fresh[:-1] & ~fresh[1:]) + 1
    names = [*spec.columns.unit, str(spec.columns.period)]
    examples = "; ".join(
        ", ".join(f"{name} {table.cell(name, order[at])}" for name in names)
        + f" (rows {table.row_number(order[at - 1])} and {table.row_number(order[at])})"
        for at in seconds[:3]
    )
    return DataError(
        f"{len(seconds):,} unit-periods have duplicate rows, such as: {examples}. Add the columns "
        "that tell them apart to `columns.unit`, or set `method.duplicates: mean` to average them."
    )

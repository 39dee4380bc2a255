"""The running variable and the cutoff: as distances, in words and on an axis."""

from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from rdx.configs.cutoff import CutoffRange, Date
from rdx.configs.designs.continuous_rd import ContinuousRdSpec
from rdx.configs.designs.dynamic_threshold import DynamicThresholdSpec
from rdx.configs.designs.rd import RdSpec
from rdx.configs.spec import Spec
from rdx.datasets.blank_codes import notice_codes_in
from rdx.datasets.columns.dates import SERIAL
from rdx.datasets.columns.typed import DateColumn
from rdx.datasets.errors import DataError
from rdx.datasets.rounding import DOUBLE, SINGLE
from rdx.datasets.table import Ledger, Table
from rdx.datasets.timeline import (
    as_days,
    beside,
    day_written_as,
    holds_dates,
    on_clock,
    time_since,
)
from rdx.designs.cutoff.near_misses import Tidy, tidying
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.lazy import by_runs
from rdx.estimators.cutoff.checks.holes import heap_at_cutoff
from rdx.estimators.errors import EstimationError, WindowError
from rdx.reports import palette
from rdx.reports.numbers import number
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DAYS_BEFORE_1970 = 719_162
_AT_A_CUTOFF = RdSpec, DynamicThresholdSpec, ContinuousRdSpec


def measured(spec: Spec, table: Table) -> tuple[Spec, Table]:
    """The spec and table with the running variable and the cutoff as numbers on one scale.

    Dates become days since 1970-01-01 on the column's own clock, and values a rounding error from
    the cutoff move onto it.
    """
    spec, table = on_one_scale(spec, table)
    if not (roles := score_roles(spec)):
        return spec, table
    [name] = roles["running"]
    values = table.numbers(name, allow_infinite=True)
    columns = [values, *map(table.numbers, roles.get("cutoff", []))]
    tidied = review(spec, table.ledger, precision_of(spec, table), *columns)[0]
    return spec, table if tidied is values else table.with_numbers(name, tidied)


def score_roles(spec: Spec) -> dict[str, list[str]]:
    """The running variable's column, and any of each row's own cutoff; none without a cutoff."""
    roles = spec.columns.by_role()
    if not isinstance(spec, _AT_A_CUTOFF) or (spec.cutoff is None and "cutoff" not in roles):
        return {}
    return {role: roles[role] for role in ("running", "cutoff") if role in roles}


def on_one_scale(spec: Spec, table: Table) -> tuple[Spec, Table]:
    """The part of `measured` that any piece of the rows can do alone: dates become days."""
    if not isinstance(spec, _AT_A_CUTOFF):
        return spec, table
    roles, name = spec.columns.by_role(), spec.columns.running
    if "cutoff" in roles:
        if holds_dates(table, other := roles["cutoff"][0]):
            times, cutoffs = map(as_days, beside(table, name, other))
            table = _in_days(_in_days(table, name, times), other, cutoffs)
    elif spec.cutoff is not None:
        cutoff = _as_the_column_is(table, name, spec.cutoff)
        if isinstance(cutoff, Date):
            return _at_a_date(spec, table, name, cutoff)
    return spec, table


def precision_of(spec: Spec, table: Table) -> float:
    """How far arithmetic can have moved the running variable, once it is `on_one_scale`."""
    assert isinstance(spec, _AT_A_CUTOFF)
    stated = table.columns[spec.columns.running].style.type == "number"
    return DOUBLE if stated or isinstance(spec.cutoff, Date) else SINGLE


def review(
    spec: Spec, ledger: Ledger, precision: float, values: Floats, *own_cutoffs: Floats
) -> tuple[Floats, Tidy | None]:
    """The part of `measured` that needs all the rows, which may be lazy.

    Gives the values without rounding errors, and if they had any, how other rows lose theirs.
    """
    assert isinstance(spec, _AT_A_CUTOFF)
    name, cutoff = spec.columns.running, own_cutoffs[0] if own_cutoffs else spec.cutoff or 0.0
    if tidy := tidying(ledger, name, values, cutoff, precision):
        values = by_runs(tidy, values, *own_cutoffs)
    _notice_oddities(spec, ledger, name, values, cutoff)
    return values, tidy


def distances(table: Table, name: str, cutoff: float | Floats) -> Floats:
    """The column less the cutoff, with NaN where it is blank or infinite."""
    x = table.numbers(name, allow_infinite=True)
    x = x - cutoff if np.any(cutoff) else x
    return np.where(infinite, np.nan, x) if (infinite := np.isinf(x)).any() else x


def running_text(cutoff: float, distance: float) -> str:
    """The running variable's value at this distance above the cutoff, as a sentence gives it."""
    value = cutoff + distance
    return str(Date(round(value))) if isinstance(cutoff, Date) else number(value)


def width_text(cutoff: float | str | None, width: float, digits: int = 4) -> str:
    """A distance along the running variable, with its unit if the cutoff is a date."""
    unit = f" day{'s' * (width != 1)}" if isinstance(cutoff, Date | str) else ""
    return number(width, digits) + unit


def unit_hint(spec: Spec, error: EstimationError) -> str:
    """What to add to an error that asks for another distance, if that is counted in days."""
    dated = isinstance(spec, _AT_A_CUTOFF) and isinstance(spec.cutoff, Date)
    hint = " The running variable holds dates, so its distances are in days."
    return hint * (dated and isinstance(error, WindowError))


def cutoff_value(result: FitRecord) -> float:
    """A result's cutoff on the scale of its tables, where a date is days since 1970-01-01."""
    cutoff = result.spec["cutoff"]
    return Date.parse(cutoff) if isinstance(cutoff, str) else float(cutoff)


def cutoff_text(result: FitRecord) -> str:
    """A result's cutoff as a sentence gives it."""
    return f"{cutoff_value(result):.10g}"


def mark_cutoff(axes: "Axes", result: FitRecord) -> None:
    """Draw the cutoff, and name the running variable on the horizontal axis."""
    cutoff = cutoff_value(result)
    axes.axvline(float(cutoff), color=palette.GREY, linestyle=":", linewidth=1)
    axes.set_xlabel(result.spec["columns"]["running"])
    if isinstance(cutoff, Date):
        import matplotlib.dates

        dates: Any = matplotlib.dates  # It has no types, and counts days from 1970 too.
        axes.xaxis.set_major_locator(ticks := dates.AutoDateLocator(minticks=3, maxticks=7))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))


def _as_the_column_is(table: Table, name: str, cutoff: float) -> float:
    """The cutoff, as a date if the column holds dates: 20070101 is one among such numbers."""
    if isinstance(cutoff, Date) or not holds_dates(table, name):
        return cutoff
    column = table.columns[name]
    if isinstance(column, DateColumn) and column.stores(cutoff):
        return cutoff
    if column.style.date_format in (SERIAL, "%Y") and column.numeric.values:
        return cutoff  # Days and years are evenly spaced as they are.
    if (day := day_written_as(table, name, cutoff)) is not None:
        return Date(day)
    raise DataError(
        f"The column {name!r} holds dates, such as {column.cell(int(np.argmin(column.blank)))}, "
        f"but `cutoff` is the number {cutoff:.10g}. Write it as a date, such as 2007-01-01. If the "
        "values are not dates, give the column the type `number` under `data.types`."
    )


def _at_a_date(spec: Spec, table: Table, name: str, given: Date) -> tuple[Spec, Table]:
    """The spec's cutoffs on the column's clock, and the column as days on that clock."""

    def moved(date: Any) -> Any:
        if not isinstance(date, Date):
            return date
        moment, offset = on_clock(table, name, np.datetime64(date.moment, "us"), date.offset)
        return Date.at(moment.astype(datetime), offset)

    cutoff = moved(given)
    others = spec.cutoffs if isinstance(spec, RdSpec | DynamicThresholdSpec) else None
    update: dict[str, Any] = {"cutoff": cutoff}
    if isinstance(others, CutoffRange):
        ends = {"start": moved(others.start), "to": moved(others.to)}
        update["cutoffs"] = others.model_copy(update=ends)
    elif isinstance(others, list):
        update["cutoffs"] = list(map(moved, others))
    since = time_since(table, name, np.datetime64(given.moment, "us"), given.offset)
    values = as_days(np.datetime64(cutoff.moment, "us") + since)
    return spec.model_copy(update=update), _in_days(table, name, values)


def _in_days(table: Table, name: str, values: Floats) -> Table:
    table.ledger.guess(name, scale="days since 1970-01-01")
    notice_codes_in(table, name, values + _DAYS_BEFORE_1970)
    return table.with_numbers(name, values)


def _notice_oddities(
    spec: Spec, ledger: Ledger, name: str, values: Floats, cutoff: float | Floats
) -> None:
    if infinite := np.count_nonzero(np.isinf(values)):
        ledger.notices["infinite_running", name] = (
            f"{name!r} is infinite in {infinite:,} rows, which count as blank and so are on "
            "neither side of the cutoff. Correct them, or list inf and -inf under `data.missing`."
        )
    if not (tied := int(np.count_nonzero(values == cutoff))):
        return
    ledger.facts["rows_at_cutoff"] = tied
    if donut_of(spec) or (usual := heap_at_cutoff(values - cutoff)) is None:
        return
    ledger.notices["heap_at_cutoff", name] = (
        f"{tied:,} rows have {name!r} exactly at the cutoff, against about {usual:,.0f} at each "
        "value beside it. They weigh most in the estimate, and rows that were rounded or moved "
        "there may differ from their neighbours. Check that the spec puts them on the side that "
        f"the rule did, and compare a fit that leaves them out with {way_to_leave_out(spec)}."
    )


def donut_of(spec: Spec) -> float:
    """The distance from the cutoff within which the spec leaves rows out."""
    return spec.donut if isinstance(spec, RdSpec) else 0.0


def way_to_leave_out(spec: Spec) -> str:
    """The key with which this design leaves out the rows next to the cutoff."""
    return "`donut`" if isinstance(spec, RdSpec) else "`data.filter`"

"""New columns from `data.derive`: a closed set of operations, of which nothing is evaluated."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, Protocol

import numpy as np

from rdx.datasets.columns.base import Bools, Floats
from rdx.datasets.columns.typed import SECONDS, DurationColumn, NumberColumn
from rdx.datasets.conditions import Condition, meets
from rdx.datasets.options import ReadOptions
from rdx.datasets.table import Table
from rdx.datasets.timeline import as_days, beside, holds_dates

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
}


class Derivation(Protocol):
    """One operation, as the spec writes it."""

    @property
    def operation(self) -> str: ...
    @property
    def operands(self) -> Sequence[Any]: ...


def derived(
    table: Table, steps: Mapping[str, Derivation], options: ReadOptions
) -> tuple[Table, dict[str, Bools]]:
    """The table with the new columns, and for each the rows whose operands give no value."""
    failures = {}
    for name, step in steps.items():
        if step.operation == "when":
            values, failures[name] = _when(table, step.operands), np.zeros(table.n_rows, np.bool_)
        else:
            values, failures[name] = _computed(table, step)
        style = ReadOptions(types=options.types).style(name)
        table = table.with_column(name, NumberColumn(values, style))
    return table, failures


def _computed(table: Table, step: Derivation) -> tuple[Floats, Bools]:
    dated = step.operation == "subtract" and all(
        isinstance(operand, str) and holds_dates(table, operand) for operand in step.operands
    )

    def column(operand: str | float) -> Floats:
        if not isinstance(operand, str):
            return np.full(table.n_rows, operand)
        return table.numbers(operand, allow_infinite=True)

    if dated:
        operands = list(map(as_days, beside(table, *step.operands)))
    else:
        operands = [
            column(operand) * _to_one_unit(table, step, operand) for operand in step.operands
        ]
    if step.operation == "fill":
        filled = np.where(np.isnan(operands[0]), operands[1], operands[0])
        return filled, np.zeros(table.n_rows, np.bool_)
    with np.errstate(all="ignore"):
        if step.operation == "log":
            values = np.log(operands[0])
        else:
            values = reduce(_ARITHMETIC[step.operation], operands)
    blank, failed = np.isnan(operands).any(axis=0), ~np.isfinite(values)
    return np.where(blank | failed, np.nan, values), failed & ~blank


def _to_one_unit(table: Table, step: Derivation, operand: str | float) -> float:
    """What turns a duration into days, if the step's durations differ in their units, or else 1."""
    columns = {name: table.columns[name] for name in step.operands if isinstance(name, str)}
    units = {name: c.unit for name, c in columns.items() if isinstance(c, DurationColumn)}
    if len(set(units.values())) < 2 or not isinstance(operand, str) or operand not in units:
        return 1
    table.ledger.guess(operand, unit_beside_other_durations="days")
    return SECONDS[units[operand]] / SECONDS["days"]


def _when(table: Table, conditions: Sequence[Condition]) -> Floats:
    """1 where all conditions hold, 0 where one fails, and blank where a blank leaves it open."""
    values = np.ones(table.n_rows)
    for rule in conditions:
        rows = np.flatnonzero(values != 0)
        left = table.take(rows)
        unknown = left.blank(rule.column) & (rule.op not in ("missing", "not_missing"))
        values[rows] = np.where(unknown, np.nan, np.where(meets(left, rule), values[rows], 0))
    return values

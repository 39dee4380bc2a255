"""The key `columns.after`: which rows are in which period."""

import re

import numpy as np

from rdx.configs.designs.rd import RdSpec
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
from rdx.estimators.core.arrays import Bools
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.cutoff.windows import NEEDED_VALUES, nearest_values
from rdx.reports.text import listed

_EARLIER = {"before", "pre", "prior", "old", "baseline", "early", "earlier", "no", "false"}
_LATER = {"after", "post", "new", "during", "follow", "followup", "endline", "late", "later"}


def read_periods(table: Table, name: str) -> tuple[Bools, tuple[str, ...]]:
    """The rows of the later period, and the two periods' labels in order.

    Numbers, dates and ordered categories have their own order. Words such as `before` and `after`
    go by their meaning, which the alphabet would reverse.
    """
    labels = table.labels(name)
    if len(labels.levels) != 2:
        raise DataError(
            f"`columns.after` needs two periods, and {name!r} has {len(labels.levels):,}: "
            f"{listed(labels.levels[:5])}{' and others' * (len(labels.levels) > 5)}. Use "
            "`data.derive` to make a column that is 0 before the change and 1 after it."
        )
    first, second = labels.levels
    order = 1 if table.is_numeric(name) else _order(first, second)
    if order == 0:
        table.ledger.notices["period_order", name] = (
            f"Nothing but the alphabet orders the labels of {name!r}, so {first} was taken to be "
            f"before and {second} after. The other order would reverse the effect's sign. Use "
            "`data.derive` to make a column that is 0 before the change and 1 after it."
        )
    reverse = order < 0
    periods = (second, first) if reverse else (first, second)
    table.ledger.guess(name, before=periods[0], after=periods[1])
    return np.equal(labels.codes, int(not reverse)), periods


def _order(first: str, second: str) -> int:
    """1 if these labels are in the order of time, -1 if they are reversed, and 0 if unknown."""
    words = [set(re.findall("[a-z]+", label.lower())) for label in (first, second)]
    lateness = [
        bool(own & _LATER) - bool(own & _EARLIER)
        for own in (words[0] - words[1], words[1] - words[0])
    ]
    if lateness[0] != lateness[1]:
        return 1 if lateness[0] < lateness[1] else -1
    # Labels out of the alphabet's order are an ordered category's, or dates.
    if first.lower() > second.lower():
        return 1
    numbers = [list(map(int, re.findall(r"\d+", label))) for label in (first, second)]
    if all(numbers) and numbers[0] != numbers[1]:
        return -1 if numbers[0] > numbers[1] and len(numbers[0]) == 1 else 1
    return 0


def require_both_periods(spec: RdSpec, sample: Sample, periods: tuple[str, ...]) -> None:
    """Refuse a period that cannot have a jump of its own."""
    for later, label in enumerate(periods):
        for treated in (True, False):
            x = np.where(sample.after == later, sample.distances_on(treated), np.nan)
            if len(nearest_values(x, NEEDED_VALUES)) < NEEDED_VALUES:
                raise DataError(
                    f"Where {spec.columns.after!r} is {label}, {spec.columns.running!r} has under "
                    f"{NEEDED_VALUES} distinct values on the {'un' * (not treated)}treated side. "
                    "`columns.after` compares two periods' jumps, so each needs both sides of the "
                    "cutoff. If time is the running variable, remove that key."
                )

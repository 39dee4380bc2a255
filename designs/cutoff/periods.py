"""The key `columns.after`: which rows are in which period."""

import numpy as np

from rdx.configs.designs.rd import RdSpec
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
from rdx.estimators.core.arrays import Bools
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.cutoff.windows import NEEDED_VALUES, nearest_values
from rdx.reports.text import listed

_EARLIER = ("before", "pre", "old", "baseline")
_LATER = ("after", "post", "new", "during", "follow")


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
    first, second = (level.lower() for level in labels.levels)
    reverse = first.startswith(_LATER) or second.startswith(_EARLIER)
    periods = tuple(labels.levels[::-1] if reverse else labels.levels)
    table.ledger.guess(name, before=periods[0], after=periods[1])
    return np.equal(labels.codes, int(not reverse)), periods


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

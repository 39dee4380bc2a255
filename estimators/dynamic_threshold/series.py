"""Outcomes and treatments made ready for summing when some are blank.

A blank is replaced by its period's mean m, and an observed value by m + (value - m) / p, with p
the period's observed share. If blanks fall at random, sums of these have the expectation of the
complete sums, whereas filling with the mean alone would shrink every jump by p.
"""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, group_sums, lookup
from rdx.estimators.dynamic_threshold.panel import Layout


@dataclass(frozen=True)
class Series:
    """A variable less `level`, as it counts in its own period and in earlier periods' sums.

    The two differ when whole visits are missed. A row that enters the regression was not missed,
    so its own value needs no correction for missed visits, while its later values do.
    """

    now: Floats
    later: Floats
    level: Floats
    """One for each period. It also stands for periods in which a unit has no row."""


def outcome_series(
    layout: Layout, outcome: Floats, assessed: Bools, weight: Floats | None, *, zero_fill: bool
) -> Series:
    """The outcome net of its period means; with `zero_fill`, blanks and absences count as 0."""
    count = len(layout.times)
    seen = ~np.isnan(outcome)
    complete = bool(seen.all())
    filled = outcome if complete else np.where(seen, outcome, 0.0)
    if zero_fill:
        return Series(filled, filled, np.zeros(count))
    weight = np.ones_like(outcome) if weight is None else weight
    level = period_mean(layout, filled, weight if complete else weight * seen)
    centred = filled - lookup(level, layout.period)
    if complete and not layout.absent.any():
        return Series(centred, centred, level)
    centred *= seen

    # A unit is due in each period after its first, up to its last.
    following = (seen & layout.follows).astype(np.float64)
    entries = np.bincount(layout.period[layout.first] + 1, minlength=count + 1)
    exits = np.bincount(layout.period[layout.last] + 1, minlength=count + 1)
    share_later = _ratio(group_sums(following, layout.period), np.cumsum(entries - exits)[:count])
    share_now = period_mean(layout, seen.astype(np.float64), assessed.astype(np.float64))
    now, later = (
        centred * lookup(_ratio(1.0, share), layout.period) for share in (share_now, share_later)
    )
    return Series(now, later, level)


def treatment_series(layout: Layout, treatment: Floats, assessed: Bools) -> Series:
    """The treatment. A blank is 0 where the unit was not assessed, as is an absence."""
    blank = np.isnan(treatment)
    if blank.any():
        treatment = np.where(blank, 0.0, treatment)
        seen = (assessed & ~blank).astype(np.float64)
        mean = lookup(period_mean(layout, treatment, seen), layout.period)
        share = period_mean(layout, seen, assessed.astype(np.float64))
        factor = seen * lookup(_ratio(1.0, share), layout.period)
        treatment = np.where(assessed, mean + factor * (treatment - mean), treatment)
    return Series(treatment, treatment, np.zeros(len(layout.times)))


def period_mean(layout: Layout, values: Floats, weight: Floats) -> Floats:
    """The weighted mean in each period; 0 for a period with no weight."""
    return _ratio(group_sums(weight * values, layout.period), group_sums(weight, layout.period))


def _ratio(top: Floats | float, bottom: Floats) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom > 0))

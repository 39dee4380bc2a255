"""What must not jump at the cutoff of a panel."""

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.dynamic_threshold.panel import Layout, within_units
from rdx.estimators.dynamic_threshold.problem import Panel


def previous_outcome(panel: Panel) -> Floats:
    """The outcome in the unit's previous row, net of its period's mean; NaN in its first."""
    return np.where(panel.layout.follows, panel.layout.previous(panel.deviation), np.nan)


@within_units
def lost_next_period(layout: Layout, outcome: Floats) -> Floats:
    """1 if the unit has no outcome in the panel's next period, else 0; NaN in the last period."""
    followed = layout.continues & (np.diff(layout.period, append=0) == 1)
    followed &= ~np.isnan(np.roll(outcome, -1))
    return np.where(layout.period == len(layout.times) - 1, np.nan, ~followed)

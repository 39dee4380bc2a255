"""Who is assessed in the next period, in a twin of a panel whose treatment changes that."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from rdx.designs.cutoff.twin.sides import Equation
from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.dynamic_threshold.panel import Layout

# Waits of this many periods or more share one chance of a return.
_LONGEST_WAIT = 8


@dataclass(frozen=True)
class Assessment:
    """The chance of having a score in the next period."""

    of_assessed: Equation
    """For a unit with a score now, given that score and its past."""
    returns: Floats
    """For one without, by its `state`."""
    seasons: Floats
    """For each real row, its period's returns over those that the units' states would give."""

    @classmethod
    def fitted(cls, of_assessed: Equation, layout: Layout, x: Floats, side: Bools) -> "Assessment":
        """With the chances of a return counted in the real rows."""
        rows, assessed = np.arange(len(x)), ~np.isnan(x)
        last = np.maximum.accumulate(np.where(assessed, rows, -1))
        since = np.where(last >= layout.first[layout.unit], rows - last, -1)
        state, waiting = cls.state(since, side[last]), layout.continues & ~assessed
        back = waiting & np.roll(assessed, -1)
        size = 2 * _LONGEST_WAIT + 2
        returns = np.bincount(state, back, size) / np.maximum(np.bincount(state, waiting, size), 1)
        due = np.bincount(layout.period, waiting * returns[state])
        seasons = np.bincount(layout.period, back) / np.where(due > 0, due, 1)
        return cls(of_assessed, returns, seasons[layout.period])

    @staticmethod
    def state(since: Ints, side: Bools) -> Ints:
        """A code for the periods since a unit's last score (-1 if none), and that score's side."""
        return np.where(since < 0, 0, 2 * np.minimum(since, _LONGEST_WAIT) + side)

    def drawn(
        self, x: Floats, side: Bools, row: Ints, terms: Floats, state: Ints, luck: Floats
    ) -> Bools:
        """Whether each unit has a score next. `luck` is standard normal."""
        own = self.of_assessed
        chance = own.mean(x, side, own.base[row] + own.slopes[: len(terms)] @ terms)
        chance = np.where(np.isnan(x), self.returns[state] * self.seasons[row], chance)
        return np.asarray(ndtr(-luck) < chance)

"""A gap in the running variable around the cutoff, and a heap of rows exactly at it."""

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.cutoff.windows import nearest_values

EMPTY = 10.0
"""A space is a hole if it has no row where this many are due: by chance, 1 in 20,000 is."""
SPACING_VALUES = 40
"""The values beyond a gap that show how closely rows lie."""
# A heap has this many times the rows of the three values on each side of it, beyond chance.
_HEAP_RATIO, _NEIGHBOURS = 2.0, 3


def hole(distance: Floats, nearest: Floats, step: float, edge: float) -> float:
    """How far from the cutoff one side's rows start, if chance cannot explain that; else 0.

    `nearest` has its least `SPACING_VALUES` distances. On a grid with this `step`, the answer is
    measured from the `edge` of the first cell.
    """
    values = nearest if step == 0 else nearest[: 2 * _NEIGHBOURS]
    start, span = float(values[0]) - edge - step / 2, float(values[-1] - values[0]) + step
    if start < step / 2 or span == 0:
        return 0.0
    # Off a grid, rows that share a value are one draw, such as a school.
    draws = np.count_nonzero(distance <= values[-1]) if step else len(values) - 1
    return start if draws * start / span >= EMPTY else 0.0


def heap_at_cutoff(x: Floats) -> float | None:
    """If rows are heaped at x = 0, the usual number at the values beside it."""
    tied = np.count_nonzero(x == 0)
    if tied < EMPTY:
        return None
    usual = []
    for distance in (np.where(x > 0, x, np.nan), np.where(x < 0, -x, np.nan)):
        if len(near := nearest_values(distance, _NEIGHBOURS)):
            usual.append(float(np.median([np.count_nonzero(distance == own) for own in near])))
    # The fuller side sets the standard, so that a density that falls steeply is no heap.
    most = max(usual, default=float(tied))
    return most if tied >= _HEAP_RATIO * most + 3 * tied**0.5 else None

"""Standardised columns, and the blocks of units in which large products are taken."""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, blocks
from rdx.estimators.core.linalg import TOLERANCE, independent_columns

# Units in a block: few enough that a hundred columns of them stay in the processor's cache.
BLOCK = 2048


def weighted_cross(left: Floats, right: Floats, weights: Floats) -> Floats:
    """left diag(weights) right', for (a, m) and (b, m), without a copy of either."""
    total = np.zeros((len(left), len(right)))
    for block in blocks(len(weights), size=BLOCK):
        total += (left[:, block] * weights[block]) @ right[:, block].T
    return total


@dataclass(frozen=True)
class Standardized:
    """An intercept and the standardised variables that add something to those before them."""

    values: Floats
    """(1 + number kept, m)."""
    kept: Bools
    """(d,)."""
    back: Floats
    """(1 + d, 1 + number kept): turns coefficients on `values` into those on the originals."""


def standardized(variables: Floats, weights: Floats | None = None) -> Standardized:
    """Centre and scale (d, m) variables, leaving out constant and collinear ones."""
    count, units = variables.shape
    values = np.ones((1 + count, units))
    back = np.eye(1 + count)
    for j, variable in enumerate(variables, start=1):
        mean = np.average(variable, weights=weights)
        centred = np.subtract(variable, mean, out=values[j])
        spread = np.sqrt(
            centred @ centred / units if weights is None else centred**2 @ weights / weights.sum()
        )
        scale = 1 / spread if spread > TOLERANCE * abs(mean) else 0.0
        centred *= scale
        back[0, j], back[j, j] = -mean * scale, scale
    keep = independent_columns(values @ values.T)
    for place, j in enumerate(np.flatnonzero(keep).tolist()):
        if place < j:
            values[place] = values[j]
    return Standardized(values[: keep.sum()], keep[1:], back[:, keep])

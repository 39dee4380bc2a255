"""What moving the cutoff by one unit does to totals: Theorem 2 of Ghosh and Wager (2025)."""

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.estimate import Estimate, Scalar, linear
from rdx.estimators.cutoff.sample import Sample


def gradient(jump: Scalar, density: Scalar) -> Scalar:
    """The change in a discounted total per unit of the panel: its jump times the density.

    It allows for as many standard errors of bias as the jump does.
    """
    slope = linear(density.value * jump.value, (density.value, jump), (jump.value, density))
    return slope.with_relative_bias(jump.relative_bias)


def density_at_cutoff(
    sample: Sample, h: float, first_rows: Ints | None, weights: Floats | None
) -> Scalar:
    """The discounted sum over periods of the density there, by a triangular kernel of width `h`.

    `weights` are the user's, and `first_rows` has one row for each unit (None: every row).
    """
    rows = np.flatnonzero(sample.distance < h)
    mass = (1 - sample.distance[rows] / h) / h
    if sample.sampling.weights is not None:
        mass *= sample.sampling.weights[rows]
    units = slice(None) if first_rows is None else first_rows
    share = np.ones(len(sample.x))[units] if weights is None else weights[units]
    total = float(share.sum())
    density = float(mass.sum()) / total
    if sample.sampling.cells is None:
        influence = share * (-density / total)
        influence[rows] += mass / total
    else:
        count = sample.cell_count
        influence = group_sums(mass, sample.sampling.cells[rows], count)
        influence = (
            influence - density * group_sums(share, sample.sampling.cells[units], count)
        ) / total
    return Estimate(density, influence, None, sample.sampling.variance)

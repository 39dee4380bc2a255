"""What moving the cutoff by one unit does to totals: Theorem 2 of Ghosh and Wager (2025)."""

import math

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.estimate import Estimate, Scalar, linear
from rdx.estimators.core.order import mean_and_deviation
from rdx.estimators.cutoff.sample import Sample


def gradient(jump: Scalar, density: Scalar) -> Scalar:
    """The change in a discounted total per unit of the panel: its jump times the density.

    It allows for as many standard errors of bias as the jump does.
    """
    slope = linear(density.value * jump.value, (density.value, jump), (jump.value, density))
    return slope.with_relative_bias(jump.relative_bias)


def density_window(sample: Sample, units: int) -> float:
    """Silverman's rule for a uniform kernel, widened to hold enough distinct values."""
    spread = mean_and_deviation(np.where(sample.distance >= 0, sample.x, np.nan), ddof=1)[1]
    return max(1.84 * spread * math.pow(units, -0.2), sample.reach)


def density_at_cutoff(
    sample: Sample, h: float, first_rows: Ints | None, weights: Floats | None
) -> Scalar:
    """The discounted sum over periods of the density there, by a triangular kernel of width `h`.

    `weights` are the user's, and `first_rows` has one row for each unit (None: every row).
    """
    sampling, units = sample.sampling, slice(None) if first_rows is None else first_rows
    mass = np.fmax(h - sample.distance, 0) / h**2
    mass = mass if sampling.weights is None else mass * sampling.weights
    share = np.ones(len(sample.x if first_rows is None else first_rows))
    share = share if weights is None else weights[units]
    if sampling.cells is not None:
        count = sample.cell_count
        mass = group_sums(mass, sampling.cells, count)
        share = group_sums(share, sampling.cells[units], count)
    density = float(mass.sum() / share.sum())
    return Estimate(density, (mass - density * share) / share.sum(), None, sampling.variance)

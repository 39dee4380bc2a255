"""What moving the cutoff by one unit does to totals: Theorem 2 of Ghosh and Wager (2025)."""

import math

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.estimate import Scalar, is_exact, linear
from rdx.estimators.core.order import mean_and_deviation
from rdx.estimators.cutoff.sample import Sample


def gradient(jump: Scalar, density: Scalar) -> Scalar:
    """The change in a discounted total per unit of the panel: its jump times the density.

    It allows for as many standard errors of bias as the jump does, unless the jump is exact.
    """
    slope = linear(density.value * jump.value, (density.value, jump), (jump.value, density))
    exact = is_exact(jump.value, jump.std_error)
    return slope if exact else slope.with_relative_bias(jump.relative_bias)


def density_window(sample: Sample, units: int) -> float:
    """Silverman's rule for a uniform kernel, widened to hold enough distinct values."""
    spread = mean_and_deviation(sample.known, ddof=1)[1]
    return max(1.84 * spread * math.pow(units, -0.2), sample.reach)


def density_at_cutoff(sample: Sample, h: float, units: Floats) -> Scalar:
    """The discounted sum over periods of the density there, by a triangular kernel of width `h`.

    `units` has each unit's sampling weight in one of its rows, and 0 in the others.
    """
    sampling = sample.sampling
    mass = np.fmax(h - sample.distance, 0) / h**2
    mass = mass if sampling.weights is None else mass * sampling.weights
    total = float(units.sum())
    density = float(mass.sum()) / total
    return sampling.estimate(density, (mass - density * units) / total)

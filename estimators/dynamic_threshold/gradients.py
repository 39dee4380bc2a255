"""What moving the cutoff by one unit does to totals: Theorem 2 of Ghosh and Wager (2025)."""

import math

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.estimate import Estimate, Scalar, linear
from rdx.estimators.core.order import mean_and_deviation
from rdx.estimators.core.sampling import Sampling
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
    if sampling.products is not None and first_rows is not None:
        return _density_by_blocks(sampling, mass, first_rows, weights)
    share = np.ones(len(sample.x if first_rows is None else first_rows))
    share = share if weights is None else weights[units]
    if sampling.cells is not None:
        count = sample.cell_count
        mass = group_sums(mass, sampling.cells, count)
        share = group_sums(share, sampling.cells[units], count)
    density = float(mass.sum() / share.sum())
    return Estimate(density, (mass - density * share) / share.sum(), None, sampling.variance)


def _density_by_blocks(
    sampling: Sampling, mass: Floats, first_rows: Ints, weights: Floats | None
) -> Scalar:
    """The same estimate, without an array as long as the clusters."""
    products, cells = sampling.products, sampling.cells
    assert products is not None and cells is not None

    def shares(run: slice) -> Floats:
        start, stop = np.searchsorted(first_rows, [run.start, run.stop])
        first = np.bincount(first_rows[start:stop] - run.start, minlength=run.stop - run.start)
        return np.asarray(first * (1.0 if weights is None else weights[run]), np.float64)

    total = sum(products.source.map(lambda run: shares(run).sum()))
    density = float(mass.sum() / total)

    def influences(run: slice) -> tuple[Ints, Floats]:
        starts = np.flatnonzero(np.diff(codes := cells[run], prepend=-1))
        by_cell = np.add.reduceat(mass[run] - density * shares(run), starts) / total
        return codes[starts], by_cell[None]

    squares = sum(products.source.map(lambda run: np.sum(influences(run)[1] ** 2)))
    draws = sampling.cell_count(len(mass))
    return products.estimates(
        np.array([density]), influences, np.array([[squares]]), draws, math.inf
    )[0]

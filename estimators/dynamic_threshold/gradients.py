"""What moving the cutoff by one unit does to totals: Theorem 2 of Ghosh and Wager (2025)."""

import numpy as np

from rdx.estimators.core.arrays import Ints, group_sums
from rdx.estimators.core.estimate import Estimate, Scalar, linear
from rdx.estimators.cutoff.fit import Sample
from rdx.estimators.cutoff.ratio import Ratio


def gradients(
    ratio: Ratio, h: float, first_rows: Ints | None, users: Sample
) -> tuple[Scalar, Scalar]:
    """The changes in discounted outcome and treatment per unit of the panel.

    Each is a jump times f, the discounted sum over periods of the density at the cutoff, which
    is estimated with a triangular kernel of half-width `h`. The errors allow for f's own.
    `users` has the user's weights, and `first_rows` one row for each unit (None: every row).
    """
    sample = ratio.fit.sample
    rows = np.flatnonzero(sample.distance < h)
    mass = (1 - sample.distance[rows] / h) / h
    if sample.weight is not None:
        mass *= sample.weight[rows]
    units = slice(None) if first_rows is None else first_rows
    share = np.ones(len(sample.x))[units] if users.weight is None else users.weight[units]
    total = float(share.sum())
    density = float(mass.sum()) / total
    if sample.cluster is None:
        influence = share * (-density / total)
        influence[rows] += mass / total
    else:
        count = sample.cluster_count
        influence = group_sums(mass, sample.cluster[rows], count)
        influence = (influence - density * group_sums(share, sample.cluster[units], count)) / total

    f = Estimate(density, influence, None, sample.variance)

    def scaled(jump: Scalar) -> Scalar:
        return linear(density * jump.value, (density, jump), (jump.value, f))

    return scaled(ratio.outcome), scaled(ratio.treatment)

"""What moving the cutoff by one unit does to totals: Theorem 2 of Ghosh and Wager (2025)."""

import numpy as np

from rdx.estimators.arrays import Ints, group_sums
from rdx.estimators.dynamic_threshold.effect import Ratio
from rdx.estimators.local import Jump, Sample


def gradients(ratio: Ratio, h: float, first_rows: Ints | None, users: Sample) -> tuple[Jump, Jump]:
    """The changes in discounted outcome and treatment per unit of the panel.

    Each is a jump times f, the discounted sum over periods of the density at the cutoff, which
    is estimated with a triangular kernel of half-width `h`. The errors allow for f's own.
    `users` has the user's weights, and `first_rows` one row for each unit (None: every row).
    """
    fit, sample = ratio.fit, ratio.fit.sample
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

    def scaled(jump: Jump) -> Jump:
        contributions = jump.estimate * influence
        where = slice(None) if len(jump.contributions) == len(influence) else fit.clusters
        contributions[where] += density * jump.contributions
        return Jump(density * jump.estimate, contributions)

    return scaled(ratio.outcome), scaled(ratio.treatment)

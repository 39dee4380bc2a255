"""Weighted quantile regression on one variable, at many ranks at once."""

import numpy as np

from rdx.estimators.core.arrays import Floats

# These leave a billionth of the starting range.
_HALVINGS = 30


def quantile_intercepts(x: Floats, y: Floats, weight: Floats, ranks: Floats) -> Floats:
    """For each rank u, the a of the line a + b x with the least weighted check loss; sorted.

    Given b, the best a is a weighted quantile of y - b x, and what loss remains is convex in b.
    So b is found by halving an interval of angles on the sign of that loss's derivative.
    """
    weight = weight / weight.sum()
    centred = x - weight @ x
    unit = float(np.ptp(y) / np.ptp(x))
    low, high = np.full(len(ranks), -np.pi / 2), np.full(len(ranks), np.pi / 2)
    each = np.arange(len(ranks))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        residuals = y - np.outer(unit * np.tan(middle), x)
        order = np.argsort(residuals, axis=1)
        masses = weight[order]
        # The part of each row's weight that lies under the quantile.
        under = np.clip(ranks[:, None] - (np.cumsum(masses, axis=1) - masses), 0, masses)
        rising = np.einsum("un,un->u", under, centred[order]) > 0
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)
    pivot = order[each, np.count_nonzero(under, axis=1) - 1]
    return np.sort(residuals[each, pivot])

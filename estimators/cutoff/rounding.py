"""A running variable that was rounded from the exact score which the rule used (Dong 2015).

A recorded value stands for an interval of exact scores, over which they are taken to be uniform.
"""

import math

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.sums import spread_rows

# Months differ in length by up to this share, and still count as even steps.
UNEVEN = 0.11
# The Bernoulli polynomials B_0, B_2 and B_4 at 1/2. They undo a mean over a uniform error.
_BERNOULLI = (1.0, -1 / 12, 7 / 240)


def grid_step(values: Floats) -> float:
    """The step of the grid on which the values lie, or 0 if they lie on none."""
    some = values[spread_rows(len(values))]
    gaps = np.diff(np.unique(some[np.isfinite(some)]))
    if len(gaps) < 3:
        return 0.0
    # A few stray values must not set the step, so it comes from the lower quartile of the gaps.
    least = np.quantile(gaps, 0.25, method="lower")
    step = float(gaps[np.abs(gaps / least - 1) <= UNEVEN].mean())
    steps = gaps / step
    on_grid = (np.abs(steps - np.round(steps)) <= UNEVEN) & (steps > 0.5)
    return step if on_grid.mean() >= 0.9 else 0.0


def exact_score_terms(degree: int, derivative: int, step: float) -> list[tuple[int, float]]:
    """Powers of x, each with its coefficient's factor in a derivative at the exact cutoff.

    x is the middle of a value's interval. The mean outcome there is the exact curve averaged over
    the interval, so c x^2 shows as c (x^2 + step^2 / 12), and so on for higher powers.
    """
    return [
        (power, math.factorial(power) / math.factorial(2 * j) * number * step ** (2 * j))
        for j, number in enumerate(_BERNOULLI)
        if (power := derivative + 2 * j) <= degree
    ]

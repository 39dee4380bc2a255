"""Kernels, and the constants that bandwidth rules need of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Floats

# A row this close to the window's edge, relative to the bandwidth, is on it. Without this, a
# change of units could move a whole-number score across the edge by rounding alone.
EDGE = 1e-10


@dataclass(frozen=True)
class Kernel:
    """A weight for each distance u = |x| / h from 0 to 1."""

    weight: Callable[[Floats], Floats]
    reach: float
    """Rows with u below this are inside the window."""
    mse_constant: float
    """C in the bandwidth of Imbens and Kalyanaraman (2012), before its fifth root."""
    bias_constant: float
    """A local linear fit at a boundary has bias h^2 / 2 times this times the curvature."""
    pilot_constant: float
    """The normal reference rule for a density is this times its spread over n^(1/5)."""


TRIANGULAR = Kernel(lambda u: 1 - u, 1 - EDGE, 480.0, -1 / 10, 2.576)
KERNELS = {
    "triangular": TRIANGULAR,
    "uniform": Kernel(np.ones_like, 1 + EDGE, 144.0, -1 / 6, 1.843),
    "epanechnikov": Kernel(lambda u: 1 - u * u, 1 - EDGE, 284160 / 847, -11 / 95, 2.34),
}

"""Tests that several estimates are all zero."""

import math
from dataclasses import dataclass

from scipy.special import fdtrc, ncfdtr

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.intervals import chi_square_p_value, normal_interval
from rdx.estimators.core.linalg import pseudo_inverse


@dataclass(frozen=True)
class WaldTest:
    """A statistic that is chi-square in large samples, if the hypothesis holds."""

    statistic: float
    degrees: int
    clusters: float | None = None
    """G, for Hotelling's law, which allows for a covariance from G draws. None is chi-square."""
    bias: float = 0.0
    """The most that bias may move the estimates, in standard errors: the noncentrality's root."""

    @property
    def p_value(self) -> float:
        """The chance of a larger statistic under the hypothesis."""
        if self.degrees == 0:
            return 1.0
        if self.clusters is None:
            return chi_square_p_value(self.statistic, self.degrees, self.bias)
        if self.bias and self.degrees == 1:
            t_ratio = math.sqrt(max(self.statistic, 0.0))
            return normal_interval(t_ratio, 1.0, 0.95, self.bias, self.clusters - 1).p_value
        left = max(self.clusters - self.degrees, 1)
        ratio = max(self.statistic, 0.0) * left / (self.degrees * (self.clusters - 1))
        if self.bias:
            return float(1 - ncfdtr(self.degrees, left, self.bias**2, ratio))
        return float(fdtrc(self.degrees, left, ratio))


def wald(
    value: Floats, covariance: Floats, clusters: float | None = None, *, same_units: bool = False
) -> WaldTest:
    """x' V^+ x on the rank of V. With `same_units`, a tiny variance is rounding error."""
    inverse, rank = pseudo_inverse(covariance, same_units=same_units)
    return WaldTest(float(value @ inverse @ value), rank, clusters)

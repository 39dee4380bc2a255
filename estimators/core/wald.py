"""Tests that several estimates are all zero."""

from dataclasses import dataclass

from scipy.special import fdtrc

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.intervals import chi_square_p_value
from rdx.estimators.core.linalg import pseudo_inverse


@dataclass(frozen=True)
class WaldTest:
    """A statistic that is chi-square in large samples, if the hypothesis holds."""

    statistic: float
    degrees: int
    clusters: float | None = None
    """G, for Hotelling's law, which allows for a covariance from G draws. None is chi-square."""

    @property
    def p_value(self) -> float:
        """The chance of a larger statistic under the hypothesis."""
        if self.degrees == 0:
            return 1.0
        if self.clusters is None:
            return chi_square_p_value(self.statistic, self.degrees)
        left = max(self.clusters - self.degrees, 1)
        ratio = max(self.statistic, 0.0) * left / (self.degrees * (self.clusters - 1))
        return float(fdtrc(self.degrees, left, ratio))


def wald(
    value: Floats, covariance: Floats, clusters: float | None = None, *, same_units: bool = False
) -> WaldTest:
    """x' V^+ x on the rank of V. With `same_units`, a tiny variance is rounding error."""
    inverse, rank = pseudo_inverse(covariance, same_units=same_units)
    return WaldTest(float(value @ inverse @ value), rank, clusters)

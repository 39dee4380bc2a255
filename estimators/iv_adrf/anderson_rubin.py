"""The Anderson-Rubin set of a slope with one or several instruments."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvals
from scipy.special import chdtri, fdtri

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.intervals import Interval
from rdx.estimators.core.wald import WaldTest, wald


@dataclass(frozen=True)
class ReducedForm:
    """The regressions of Y - slope A and of A, both standardised, on k instruments."""

    slope: float
    effects: Floats
    """(2, k)."""
    covariance: Floats
    """(2 k, 2 k), of `effects`."""
    unit: float
    """The slope that is 1 between those two standardised variables."""
    degrees: float
    """Those of the covariance."""

    @property
    def f_statistic(self) -> float:
        """The first stage's robust Wald statistic, over k."""
        k = int(self.effects.shape[1])
        return wald(self.effects[1], self.covariance[k:, k:]).statistic / k

    def confidence_set(self, level: float) -> Interval | None:
        """The slopes b at which the instruments' effects on Y - b A pass a Wald test of 0.

        With g(b) the effects, V(b) their covariance and c the critical value, the set's ends
        solve det(c V - g g') = 0, a quadratic eigenvalue problem. A set in several pieces is
        widened to one interval or two rays. With several instruments it can be empty: None.
        """
        k, means = self.effects.shape[1], self.effects.ravel()
        critical, draws = float(chdtri(k, 1 - level)), None
        if math.isfinite(self.degrees):
            draws, left = self.degrees + 1, max(self.degrees + 1 - k, 1)
            critical = float(fdtri(k, left, level)) * k * self.degrees / left
        form = critical * self.covariance - np.outer(means, means)
        one, zero = np.eye(k), np.zeros((k, k))
        roots = eigvals(
            np.block([[zero, one], [-form[:k, :k], form[:k, k:] + form[k:, :k]]]),
            np.block([[one, zero], [zero, form[k:, k:]]]),
        )
        roots = np.sort(roots.real[np.isfinite(roots) & (roots.imag == 0)])
        far = 1 + 2 * np.abs(roots).max(initial=0)
        ends = np.concatenate([[-far], roots, [far]])
        kept = np.flatnonzero([self._wald(b) <= critical for b in (ends[1:] + ends[:-1]) / 2])
        if len(kept) == 0:
            return None
        ends = np.concatenate([[-math.inf], self.slope + self.unit * roots, [math.inf]])
        low, high, gap = ends[kept[0]], ends[kept[-1] + 1], None
        if math.isinf(low) and math.isinf(high) and len(kept) > 1:
            widths = ends[kept[1:]] - ends[kept[:-1] + 1]
            if widths[widest := int(np.argmax(widths))] > 0:
                gap = float(ends[kept[widest] + 1]), float(ends[kept[widest + 1]])
        p_value = WaldTest(self._wald(-self.slope / self.unit), k, draws).p_value
        return Interval(self.slope, math.nan, float(low), float(high), p_value, gap)

    def _wald(self, excess: float) -> float:
        """The statistic for a slope that is `excess` units above the estimate."""
        mix = np.kron([1, -excess], np.eye(self.effects.shape[1]))
        return wald(mix @ self.effects.ravel(), mix @ self.covariance @ mix.T).statistic

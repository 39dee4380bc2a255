"""Linear two-stage least squares, with a confidence set that allows for weak instruments."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvals
from scipy.special import chdtri

from rdx.estimators.arrays import Floats, Ints
from rdx.estimators.errors import EstimationError
from rdx.estimators.inference.estimate import Scalar
from rdx.estimators.inference.intervals import Interval, chi_square_p_value
from rdx.estimators.inference.sums import running_mean
from rdx.estimators.inference.variance import LARGE_SAMPLE, Variance
from rdx.estimators.inference.wald import wald
from rdx.estimators.linalg import whitener


@dataclass(frozen=True)
class TwoStage:
    """The slope of Y on A, and the regressions of both on the k instruments."""

    slope: Scalar
    f_statistic: float
    """The first stage's robust Wald statistic, over k."""
    effects: Floats
    """(2, k): the instruments' effects on Y - slope A and on A, both standardised."""
    covariance: Floats
    """(2 k, 2 k), of `effects`."""
    unit: float
    """The slope that is 1 between those two standardised variables."""

    def anderson_rubin(self, level: float) -> Interval | None:
        """The slopes b at which the instruments' effects on Y - b A pass a Wald test of 0.

        With g(b) the effects, V(b) their covariance and c the chi-square quantile, the set's ends
        solve det(c V - g g') = 0, a quadratic eigenvalue problem. A set in several pieces is
        widened to one interval or two rays. With several instruments it can be empty: None.
        """
        k, means = self.effects.shape[1], self.effects.ravel()
        critical = float(chdtri(k, 1 - level))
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
        ends = np.concatenate([[-math.inf], self.slope.value + self.unit * roots, [math.inf]])
        low, high, gap = ends[kept[0]], ends[kept[-1] + 1], None
        if math.isinf(low) and math.isinf(high) and len(kept) > 1:
            widths = ends[kept[1:]] - ends[kept[:-1] + 1]
            if widths[widest := int(np.argmax(widths))] > 0:
                gap = float(ends[kept[widest] + 1]), float(ends[kept[widest + 1]])
        p_value = chi_square_p_value(self._wald(-self.slope.value / self.unit), k)
        return Interval(self.slope.value, math.nan, float(low), float(high), p_value, gap)

    def _wald(self, excess: float) -> float:
        """The statistic for a slope that is `excess` units above the estimate."""
        mix = np.kron([1, -excess], np.eye(self.effects.shape[1]))
        return wald(mix @ self.effects.ravel(), mix @ self.covariance @ mix.T).statistic


def two_stage_least_squares(
    outcome: Floats,
    dose: Floats,
    instruments: Floats,
    covariates: Floats,
    clusters: Ints | None,
    variance: Variance = LARGE_SAMPLE,
) -> TwoStage:
    """2SLS with an intercept, for `instruments` (n, k) and `covariates` (n, p).

    Errors are robust, times n / (n - K) for K coefficients; or clustered, times
    (n - 1) / (n - K) c / (c - 1) for c clusters, as in Stata and linearmodels.
    """
    n, left = len(outcome), np.empty((len(outcome), 2 + instruments.shape[1]), order="F")
    left[:, 0], left[:, 1], left[:, 2:] = outcome, dose, instruments
    left -= left.mean(axis=0)
    controls = covariates - covariates.mean(axis=0)
    controls = controls @ whitener(controls)
    left -= controls @ np.linalg.solve(controls.T @ controls, controls.T @ left)
    y, a, z = left[:, 0], left[:, 1], left[:, 2:] @ whitener(left[:, 2:])
    k, p = z.shape[1], controls.shape[1] + 1
    if n <= k + p:
        raise EstimationError(
            f"There are {n} rows for {k + p} first-stage coefficients. Use fewer covariates or "
            "instruments, or more rows."
        )
    inverse = np.linalg.inv(z.T @ z / n)
    fitted = z @ (inverse @ (a @ z) / n)
    if fitted @ fitted <= 1e-20 * (a @ a):
        raise EstimationError(
            "{treatment} is exactly uncorrelated with {instruments}, given the covariates, so no "
            "effect can be estimated. Use an instrument that moves the dose."
        )
    slope = float(fitted @ y / (fitted @ a))
    u = y - slope * a
    both = np.column_stack([u / (u.std() or 1.0), a / a.std()])
    effects = inverse @ (z.T @ both) / n

    def scores(rows: Ints) -> Floats:
        weights, errors = z[rows] @ inverse, both[rows] - z[rows] @ effects
        own = fitted[rows] * u[rows]
        return np.column_stack([own, weights * errors[:, :1], weights * errors[:, 1:]])

    means = running_mean(scores, n, clusters, variance)
    scale = math.sqrt((n - 1) / (n - p - 1)) / (fitted @ a / n)
    estimate = means.combined(scale * np.eye(2 * k + 1)[0], slope)
    covariance = means.covariance[1:, 1:] * (n - 1) / (n - p - k)
    f_statistic = wald(effects[:, 1], covariance[k:, k:]).statistic / k
    if np.std(a - fitted) < 1e-7 * a.std():
        f_statistic = math.inf
    unit = float((u.std() or 1.0) / a.std())
    return TwoStage(estimate, f_statistic, effects.T, covariance, unit)

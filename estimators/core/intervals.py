"""Confidence intervals, each with the p-value that agrees with it."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc, gammaln, ndtr, ndtri, stdtr, stdtrit

# An MSE-optimal bandwidth leaves a bias of half a standard error (Armstrong and Kolesar 2020).
SMOOTHING_BIAS = 0.5
WEAK_F = 10.0
"""A first stage whose F is under this is weak (Staiger and Stock 1997)."""


@dataclass(frozen=True)
class Interval:
    """An estimate with its confidence set and the p-value of the hypothesis that it is 0.

    A set of two rays has infinite ends and excludes the open interval `gap`, so a reader who
    looks at the ends alone is never told too much.
    """

    estimate: float
    std_error: float
    low: float
    high: float
    p_value: float
    gap: tuple[float, float] | None = None
    bias_bound: float = field(default=0.0, compare=False)
    """The bias that the set and the p-value allow for, in the estimate's units."""
    degrees: float = field(default=math.inf, compare=False)
    """Those of the t law that they use."""

    @property
    def length(self) -> float:
        """The distance between its ends."""
        return self.high - self.low


def _folded_tail(t: float, bias: float) -> float:
    """P(|N(bias, 1)| > t)."""
    return float(ndtr(bias - t) + ndtr(-bias - t))


@lru_cache(maxsize=256)
def critical_value(level: float, bias: float = 0.0, degrees: float = math.inf) -> float:
    """The `level` quantile of |N(bias, 1)|, times the ratio of t's quantile to the normal's."""
    if math.isfinite(degrees):
        widening = float(stdtrit(degrees, (1 + level) / 2)) / critical_value(level)
        return critical_value(level, bias) * widening
    bias = abs(bias)
    if bias == 0:
        return float(ndtri((1 + level) / 2))
    # Newton's method from the one-sided quantile, which lies just below the root.
    t = max(bias + float(ndtri(level)), float(ndtri((1 + level) / 2)))
    for _ in range(50):
        slope = math.exp(-((t - bias) ** 2) / 2) + math.exp(-((t + bias) ** 2) / 2)
        step = (_folded_tail(t, bias) - (1 - level)) * math.sqrt(2 * math.pi) / slope
        t += step
        if abs(step) < 1e-14 * (1 + t):
            break
    return t


def _p_value(estimate: float, std_error: float, bias: float, degrees: float) -> float:
    """One less the level at which the interval touches 0."""
    if std_error == 0:
        return 0.0 if estimate else 1.0
    ratio = abs(estimate) / std_error
    if math.isinf(degrees) or math.isnan(ratio):
        return _folded_tail(ratio, bias)
    if bias == 0:
        return float(2 * stdtr(degrees, -ratio))
    low, high = 0.0, 12.0
    for _ in range(44):
        z = (low + high) / 2
        if z < 1e-6:  # The t quantile rounds to 0 below this.
            return 1.0
        tail = float(ndtr(-z))
        narrowed = ratio * z / -float(stdtrit(degrees, tail))
        low, high = (z, high) if _folded_tail(narrowed, bias) < 2 * tail else (low, z)
    return float(2 * ndtr(-low))


def normal_interval(
    estimate: float, std_error: float, level: float, bias: float = 0.0, degrees: float = math.inf
) -> Interval:
    """estimate +- cv std_error, valid for a bias of up to `bias` standard errors."""
    half = critical_value(level, bias, degrees) * std_error
    p_value = _p_value(estimate, std_error, bias, degrees)
    ends = estimate - half, estimate + half
    return Interval(estimate, std_error, *ends, p_value, None, abs(bias) * std_error, degrees)


def anderson_rubin(
    numerator: float,
    denominator: float,
    covariance: tuple[float, float, float],
    level: float,
    bias: float = 0.0,
    degrees: float = math.inf,
) -> Interval:
    """The set of ratios t with (N - t D)^2 <= cv^2 Var(N - t D), valid however weak D is.

    `covariance` is (Var N, Cov(N, D), Var D). The set is an interval when D is significant,
    and otherwise two rays or the whole line. It has no standard error.
    """
    var_n, cov, var_d = covariance
    cv2 = critical_value(level, bias, degrees) ** 2
    a = denominator**2 - cv2 * var_d
    b = numerator * denominator - cv2 * cov
    # b^2 - a c, expanded so that the large N^2 D^2 terms cancel exactly.
    spread = numerator**2 * var_d - 2 * numerator * denominator * cov + denominator**2 * var_n
    discriminant = cv2 * (spread - cv2 * (var_n * var_d - cov**2))
    ratio = numerator / denominator if denominator else math.nan
    p_value = _p_value(numerator, math.sqrt(var_n), bias, degrees)
    if a == 0 or (a < 0 and discriminant <= 0):
        return Interval(ratio, math.nan, -math.inf, math.inf, p_value)
    root = math.sqrt(max(discriminant, 0.0))
    low, high = sorted(((b - root) / a, (b + root) / a))
    if a > 0:
        return Interval(ratio, math.nan, low, high, p_value)
    return Interval(ratio, math.nan, -math.inf, math.inf, p_value, (low, high))


def chi_square_p_value(statistic: float, degrees: int, bias: float = 0.0) -> float:
    """The upper tail of the chi-square law whose noncentrality is the square of `bias`.

    That law is a Poisson mixture of central ones. Summing their tails keeps the digits of a small
    p-value, which one less the distribution function would lose.
    """
    statistic = max(statistic, 0.0)
    if bias == 0:
        return float(chdtrc(degrees, statistic))
    if degrees == 1 or bias > 100:  # So large a bias leaves the other directions no part.
        return _folded_tail(math.sqrt(statistic), bias)
    mean, j = bias**2 / 2, np.arange(int(60 + bias * (bias / 2 + 10)))
    weights = np.exp(j * math.log(mean) - mean - gammaln(j + 1))
    return min(float(weights @ chdtrc(degrees + 2 * j, statistic)), 1.0)

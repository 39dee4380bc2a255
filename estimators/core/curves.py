"""Inference on an estimated curve: intervals, a uniform band, contrasts and the best dose."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.estimate import Scalar, Vector
from rdx.estimators.core.intervals import Interval, critical_value, normal_interval

# They give a critical value to about 1%.
DRAWS = 4000
NO_INTERVAL = Interval(math.nan, math.nan, math.nan, math.nan, math.nan)
WHOLE_LINE = Interval(math.nan, math.nan, -math.inf, math.inf, math.nan)


@dataclass(frozen=True)
class Curve:
    """A curve, or its slope, at m increasing doses, with the normal law of its error.

    A dose without a number has NaN in `estimate`; its entries in `centre` and `covariance` are
    never read. Such a dose is either outside the data or so weak that only `weak_set` speaks.
    """

    doses: Floats
    estimate: Floats
    covariance: Floats
    """(m, m), of `centre`."""
    centre: Floats | None = None
    """The middle of the intervals, if that is not the estimate, as after a bias correction."""
    weak: Bools | None = None
    """Doses that the design says little about. They are never ruled out as the best."""
    outside: Bools | None = None
    """Doses outside the data. They get no number and no set."""
    weak_set: Callable[[int, float], Interval] | None = None
    """The set for a dose with no estimate, from its index and a level. Default: the whole line."""
    bias: float = 0.0
    """The bias that intervals allow for, in standard errors."""
    degrees: float = math.inf
    """The standard errors' degrees of freedom."""
    band_degrees: float = math.inf
    """Fewer for the band, which lies far enough in the tail to feel their noise."""
    biases: Floats | None = None
    """(m, r): bounds on r separate biases at each dose. They raise `bias` where they exceed it."""
    source: tuple[Vector, Floats] | None = None
    """The parameters behind the curve, and its (m, k) gradient in them."""

    @classmethod
    def of(
        cls, doses: Floats, estimate: Floats, parameters: Vector, gradient: Floats, **more: Any
    ) -> "Curve":
        """The curve whose error is `gradient` times that of `parameters`."""
        covariance, source = gradient @ parameters.covariance @ gradient.T, (parameters, gradient)
        return cls(doses, estimate, covariance, degrees=parameters.degrees, source=source, **more)

    def slope_between(self, start: int, end: int) -> Scalar:
        """The rise of `middle` per unit of dose between two indices, with its bias."""
        assert self.source is not None
        (parameters, gradient), run = self.source, self.doses[end] - self.doses[start]
        rise = self.middle[end] - self.middle[start]
        slope = parameters.combined((gradient[end] - gradient[start]) / run, rise / run)
        share = self.bias
        if self.biases is not None:
            share = allowance(share, (self.biases[end] - self.biases[start]) / run, slope.std_error)
        return slope.with_relative_bias(share)

    @property
    def middle(self) -> Floats:
        """What the intervals are centred on."""
        return self.estimate if self.centre is None else self.centre

    @property
    def is_outside(self) -> Bools:
        """`outside`, with its default."""
        return np.zeros(len(self.doses), np.bool_) if self.outside is None else self.outside

    @property
    def has_estimate(self) -> Bools:
        """The doses with a number."""
        return np.isfinite(self.estimate) & ~self.is_outside

    @property
    def is_weak(self) -> Bools:
        """The doses inside the data that are flagged or have no number."""
        flagged = ~self.has_estimate if self.weak is None else self.weak | ~self.has_estimate
        return flagged & ~self.is_outside

    def set_at(self, index: int, level: float) -> Interval:
        """The confidence set of a dose that has no estimate."""
        if self.is_outside[index]:
            return NO_INTERVAL
        found = WHOLE_LINE if self.weak_set is None else self.weak_set(index, level)
        return replace(found, estimate=math.nan, std_error=math.nan)


@dataclass(frozen=True)
class Band:
    """Bounds that hold at all doses at once; NaN outside the data."""

    low: Floats
    high: Floats
    critical_value: float


@dataclass(frozen=True)
class BestDose:
    """The dose with the best estimate, and those that the data cannot tell from the best."""

    index: int
    plausible: Bools
    shown: bool = True
    """Whether a band for all differences between doses excludes a flat curve. If not, the dose with
    the best estimate may owe that to chance alone, and is not named."""


def allowance(least: float, biases: Floats, std_error: float) -> float:
    """The bias to allow for, in standard errors, given bounds on its separate parts."""
    return max(least, float(np.linalg.norm(biases)) / std_error) if std_error > 0 else least


def _interval(curve: Curve, weights: Floats, level: float) -> Interval:
    """That of a weighted sum over doses."""
    at = np.flatnonzero(weights)
    weights = weights[at]
    estimate, centre = (float(weights @ values[at]) for values in (curve.estimate, curve.middle))
    error = math.sqrt(max(float(weights @ curve.covariance[np.ix_(at, at)] @ weights), 0.0))
    bias = curve.bias
    if curve.biases is not None:
        bias = allowance(bias, weights @ curve.biases[at], error)
    return replace(normal_interval(centre, error, level, bias, curve.degrees), estimate=estimate)


def _band_bias(curve: Curve, at: Ints, std_error: Floats) -> float:
    """The allowance over the doses together: the root mean square of their own."""
    if curve.biases is None:
        return curve.bias
    own = [allowance(curve.bias, *pair) for pair in zip(curve.biases[at], std_error, strict=True)]
    return float(np.sqrt(np.mean(np.square(own))))


def pointwise(curve: Curve, level: float) -> list[Interval]:
    """Each dose's own interval."""
    unit = np.eye(len(curve.doses))
    return [
        _interval(curve, unit[i], level) if known else curve.set_at(i, level)
        for i, known in enumerate(curve.has_estimate)
    ]


def contrast(curve: Curve, start: int, end: int, level: float, per: float = 1.0) -> Interval:
    """The curve at index `end` less the curve at `start`, over `per`; NaN if either is unknown."""
    if not (curve.has_estimate[start] and curve.has_estimate[end]):
        return NO_INTERVAL
    unit = np.eye(len(curve.doses))
    return _interval(curve, (unit[end] - unit[start]) / per, level)


def outermost(curve: Curve) -> tuple[int, int] | None:
    """The indices of the lowest and highest doses that have estimates, if there are two."""
    known = np.flatnonzero(curve.has_estimate)
    return (int(known[0]), int(known[-1])) if len(known) > 1 else None


def _errors(curve: Curve, at: Ints, seed: int) -> tuple[Floats, Floats]:
    """Standard errors (k,) at these indices, and draws (k, DRAWS) of the errors over them.

    The draws use the symmetric root of the correlations, and each is used in both orders of the
    doses. So the same seed gives the same critical values in any units and for a mirrored dose.
    """
    covariance = curve.covariance[np.ix_(at, at)]
    std_error = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    scale = np.where(std_error > 0, std_error, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (vectors * np.sqrt(np.where(values > 1e-10, values, 0.0))) @ vectors.T
    return std_error, root @ _normal_draws(len(at), seed)


@lru_cache(maxsize=2)
def _normal_draws(count: int, seed: int) -> Floats:
    normal = np.random.default_rng(seed).standard_normal((count, DRAWS // 2))
    return np.hstack([normal, normal[::-1]])


def uniform_band(curve: Curve, level: float, seed: int) -> Band:
    """The band from the `level` quantile of the largest absolute t over the doses with estimates.

    It allows for bias by widening in the same proportion as the pointwise intervals. A dose with
    no estimate gets its own set. Every dose inside the data has an equal share of the error rate,
    and those with estimates pool theirs.
    """
    at = np.flatnonzero(curve.has_estimate)
    low, high = np.full((2, len(curve.doses)), np.nan)
    each = (1 - level) / max(int(np.count_nonzero(~curve.is_outside)), 1)
    for i in np.flatnonzero(~curve.has_estimate):
        found = curve.set_at(int(i), 1 - each)
        low[i], high[i] = found.low, found.high
    if len(at) == 0 or np.isnan(curve.covariance[at, at]).any():
        return Band(low, high, math.nan)
    std_error, draws = _errors(curve, at, seed)
    pooled = 1 - each * len(at)
    largest = max(critical_value(pooled), float(np.quantile(np.abs(draws).max(axis=0), pooled)))
    if math.isfinite(degrees := min(curve.degrees, curve.band_degrees)):
        largest = float(stdtrit(degrees, ndtr(largest)))
    critical = (
        largest * critical_value(level, _band_bias(curve, at, std_error)) / critical_value(level)
    )
    low[at], high[at] = (curve.middle[at] + sign * critical * std_error for sign in (-1, 1))
    return Band(low, high, critical)


def best_dose(curve: Curve, level: float, seed: int, *, maximize: bool = True) -> BestDose | None:
    """The dose with the best estimate, or None unless two that are not weak can be compared.

    Dose i stays in the set when max_j (centre_j - centre_i) / se(centre_j - centre_i) is within
    the `level` quantile of the same maximum under a flat curve, the least favourable case.
    """
    at = np.flatnonzero(curve.has_estimate & ~curve.is_weak)
    if len(at) < 2:
        return None
    sign = 1.0 if maximize else -1.0
    std_error, draws = _errors(curve, at, seed)
    draws *= std_error[:, None]
    variance = std_error[:, None] ** 2 + std_error**2
    apart = np.maximum(variance - 2 * curve.covariance[np.ix_(at, at)], 1e-14 * variance)
    precision = 1 / np.sqrt(np.maximum(apart, np.finfo(np.float64).tiny))
    centre = sign * curve.middle[at]
    shortfall = ((centre - centre[:, None]) * precision).max(axis=1)
    shortfall *= critical_value(level) / critical_value(
        level, _band_bias(curve, at, std_error), curve.degrees
    )
    # The quantile lies between those of one comparison and of Bonferroni's bound.
    least, most = critical_value(2 * level - 1), critical_value(1 - (1 - level) / len(at))
    kept = shortfall <= least
    for i in np.flatnonzero((shortfall > least) & (shortfall <= most)):
        null = ((draws - draws[i]) * precision[i][:, None]).max(axis=0)
        kept[i] = shortfall[i] <= np.quantile(null, level)
    index = int(np.argmax(np.where(curve.has_estimate, sign * curve.estimate, -np.inf)))
    plausible = curve.is_weak
    plausible[at] = kept
    plausible[index] = True
    largest = float(shortfall.max())
    shown = largest > critical_value(1 - (1 - level) / len(at) ** 2)
    if least < largest and not shown:
        each = (((draws - draws[i]) * precision[i][:, None]).max(axis=0) for i in range(len(at)))
        shown = largest > np.quantile(reduce(np.maximum, each), level)
    return BestDose(index, plausible, bool(shown))

"""The honest interval as its bound M on the second derivative grows (Armstrong and Kolesar 2020).

The bound is on the outcome net of the covariates and of the effect times the treatment. The fit and
its window stay as they are. Everything here reads rows in blocks.
"""

import math
from collections.abc import Sequence

import numpy as np

from rdx.estimators.core.arrays import Floats, group_sums
from rdx.estimators.core.contrast import Loaded
from rdx.estimators.core.estimate import Scalar, stack
from rdx.estimators.core.intervals import anderson_rubin, critical_value
from rdx.estimators.core.rows import Index, added
from rdx.estimators.cutoff.bias.profile import Profile
from rdx.estimators.cutoff.fit import LocalFit, both
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.sensitivity.bounds import Bounds, Violation

# The worst bias is exact but for the few of these segments in which its kernel changes sign.
_SEGMENTS = 500
# The least curvature is looked for within these multiples of the bandwidth.
_REACHES = (1.0, 2.0, math.inf)
_QUARTIC = 5


def honest(
    effect: Scalar, unit_bias: float, level: float, ratio: tuple[Scalar, Scalar] | None = None
) -> Violation:
    """The bounds effect ± M `unit_bias`, with the interval that allows for a bias of that size.

    Given the two jumps of a weak `ratio`, the interval is Anderson and Rubin's.
    """
    value, error, degrees = effect.value, effect.std_error, effect.degrees
    (var_top, shared), (_, var_bottom) = stack(*ratio).covariance if ratio else np.zeros((2, 2))

    def at(size: float) -> Bounds:
        bias = size * unit_bias
        share = bias / error if error > 0 else 0.0
        if ratio is None:
            half = critical_value(level, share, degrees) * error
            return Bounds(value - bias, value + bias, value - half, value + half)
        covariance = var_top, shared, var_bottom
        found = anderson_rubin(ratio[0].value, ratio[1].value, covariance, level, share, degrees)
        return Bounds(value - bias, value + bias, found.low, found.high)

    return Violation(at, error / unit_bias if unit_bias else 0.0)


def unit_bias(fit: LocalFit) -> float:
    """The largest bias of a fit's jump when |f''| <= 1 on each side, in each of any two periods.

    For row weights a and distances d, the bias is the integral of f''(s) w(s), with w(s) the sum
    of a max(d - s, 0). The integral of w beyond s is half the sum of a max(d - s, 0)².
    """
    sample = fit.sample
    reach = min(max(both(fit.h)) * fit.kernel.reach, float(np.nanmax(sample.distance)))

    def sums(own: Loaded) -> list[Floats]:
        rows, a = own.block.rows, own.loadings * own.block.root
        d = sample.distance[rows] / reach
        group = sample.side[rows] + (0 if sample.after is None else 2 * sample.after[rows])
        place = np.minimum((d * _SEGMENTS).astype(np.int64), _SEGMENTS - 1) + _SEGMENTS * group
        return [group_sums(values, place, 4 * _SEGMENTS) for values in (a, a * d, a * d * d)]

    totals = np.reshape(added(fit.contrast.blocks.map(sums)), (3, 4, _SEGMENTS))
    zeroth, first, second = np.cumsum(totals[..., ::-1], axis=-1)[..., ::-1]
    s = np.arange(_SEGMENTS) / _SEGMENTS
    beyond = (second - 2 * s * first + s * s * zeroth) / 2
    return float(np.abs(np.diff(beyond, append=0)).sum()) * reach**2


def least_shown(profiles: Sequence[Profile], h: float, level: float) -> float:
    """A lower confidence limit for M, in the manner of Kolesar and Rothe (2018).

    A quadratic's second derivative is a weighted mean of f'', with no negative weight. So M is at
    least its size. The limit holds for both sides and several windows at once.
    """
    critical, least = critical_value(1 - (1 - level) / (len(profiles) * len(_REACHES))), 0.0
    for side in profiles:
        for count in {int(np.sum(side.distance <= k * h)) for k in _REACHES}:
            if count < 3 or not side.variance[:count].min() > 0:
                continue
            unit, error = side.distance[count - 1], np.sqrt(side.variance[:count])
            weights = np.linalg.pinv(np.vander(side.distance[:count] / unit, 3) / error[:, None])[0]
            shown = abs(weights @ (side.mean[:count] / error)) - critical * np.linalg.norm(weights)
            least = max(least, float(2 * shown / unit**2))
    return least


def rule_of_thumb(sample: Sample, values: Floats) -> float:
    """The largest second derivative of a quartic on each whole side; NaN if none can be fitted."""
    spans = list(zip(sample.starts, sample.ends, strict=True))

    def sums(block: Index) -> list[Floats]:
        weights, found = sample.sampling.weights, []
        distance, side, own = sample.distance[block], sample.side[block], values[block]
        for chosen, span in zip((side, ~side), spans, strict=True):
            rows = np.flatnonzero(chosen & np.isfinite(distance))
            weight = None if weights is None else weights[block][rows]
            found.append(_products(distance.take(rows), own.take(rows), weight, span))
        return found

    return _largest(added(sample.rows.map(sums)), spans)


def rule_of_thumb_in_bins(profiles: Sequence[Profile]) -> float:
    """The same from an outcome's bins, which are net of periods and fixed effects."""
    spans = [(float(side.distance[0]), float(side.distance[-1])) for side in profiles]
    pairs = zip(profiles, spans, strict=True)
    return _largest([_products(s.distance, s.mean, s.weight, span) for s, span in pairs], spans)


def _products(
    d: Floats, values: Floats, weight: Floats | None, span: tuple[float, float]
) -> Floats:
    """The normal equations of a quartic, with the `span` of distances mapped to -1 and 1."""
    columns = np.ones((_QUARTIC + 1, len(d)))
    columns[1], columns[-1] = (2 * d - sum(span)) / (span[1] - span[0] or 1.0), values
    for power in range(2, _QUARTIC):
        np.multiply(columns[power - 1], columns[1], out=columns[power])
    return np.asarray((columns if weight is None else columns * weight)[:-1] @ columns.T)


def _largest(products: Sequence[Floats], spans: Sequence[tuple[float, float]]) -> float:
    largest = 0.0
    for own, (low, high) in zip(products, spans, strict=True):
        coefficients, _, rank, _ = np.linalg.lstsq(own[:, :-1], own[:, -1], rcond=1e-12)
        if rank < _QUARTIC:
            return math.nan
        c, b, a = (coefficients[2:] * (2, 6, 12)).tolist()
        places = -1, 1, min(max(-b / (2 * a), -1), 1) if a else 0
        second = max(abs(c + u * (b + u * a)) for u in places)
        largest = max(largest, second * (2 / (high - low)) ** 2)
    return largest

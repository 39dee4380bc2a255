"""The automatic bandwidths, and the whole fit at them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rdx.estimators.continuous_rd.bias import NetShape, bins_within
from rdx.estimators.continuous_rd.model import Shape
from rdx.estimators.continuous_rd.rank_gmm import RankFit, fit_curve, require_shape
from rdx.estimators.continuous_rd.spread import SpreadFit, fit_spread
from rdx.estimators.continuous_rd.window import FEWEST_CLUSTERS, DoseSample, Window
from rdx.estimators.core.arrays import Floats, Ints, compact
from rdx.estimators.core.estimate import Vector
from rdx.estimators.core.lazy import over_runs
from rdx.estimators.core.order import quantile

_WANTED_ROWS = 50
"""On each side of an automatic window."""

# h = g (least + _BIAS_WEIGHT excess)^(-1/5), where excess is the pilot's squared bias in standard
# errors, less `noise` times what chance alone would show. A weight of 4 would minimise the mean
# squared error; 6 keeps the bias at the worst dose near the half standard error allowed for.
_BIAS_WEIGHT = 6.0
_CURVE_LEAST, _CURVE_NOISE = 32 / 7, 1.0
# The spread's least is 1, and its own pilot is this many times as wide as the curve's.
_SPREAD_START, _SPREAD_NOISE = 1.25, 2.0
# The moments by rank have little smoothing bias, so the curve bears a wider window than a jump.
_WIDER = 1.25


@dataclass(frozen=True)
class TunedFit:
    """The fit, and how its bandwidths came about."""

    fit: RankFit
    spread: SpreadFit | None
    pilot_bandwidth: float | None
    widened_from: float | None
    """The rule's bandwidth, if that held too few rows or distinct values of x."""
    net_shape: NetShape | None
    """None if the bias is assumed, not estimated."""


def fit_tuned(
    sample: DoseSample,
    shape: Shape,
    bandwidth: float | None,
    spread_bandwidth: float | None,
    *,
    estimate_bias: bool = True,
) -> TunedFit:
    """Fit at the given bandwidths, choosing those that are None.

    The spread takes a given `bandwidth` too, unless it has its own. Otherwise it keeps a
    wide window until the data show that to be biased.
    """
    if bandwidth is not None:
        window = Window(sample, bandwidth)
        spread = _spread_at(window, shape, spread_bandwidth)
        fit = fit_curve(window, shape, spread)
        net = None
        if estimate_bias:
            net = NetShape(
                fit, bins_within(sample, max(pilot_bandwidth(sample.x), 1.5 * bandwidth))
            )
        return TunedFit(fit, spread, None, None, net)
    least = least_bandwidth(sample)
    pilot = Window(sample, max(pilot_bandwidth(sample.x), least))
    spread = _spread_at(pilot, shape, spread_bandwidth or _SPREAD_START * pilot.h)
    if spread is not None and spread_bandwidth is None:
        excess = _excess(spread.error, spread.correction, _SPREAD_NOISE)
        if excess > 0:
            h = spread.bandwidth * (1 + _BIAS_WEIGHT * excess) ** -0.2
            spread = _spread_at(pilot, shape, max(h, least))
    rough = fit_curve(pilot, shape, spread)
    excess = _excess(*rough.as_pilot(), _CURVE_NOISE)
    g, h = pilot.h, pilot.h * (_CURVE_LEAST + _BIAS_WEIGHT * excess) ** -0.2
    bins = bins_within(sample, g) if estimate_bias else None
    if bins is not None:
        h = min(h, _WIDER * NetShape(rough, bins).bandwidth())
    del pilot, rough
    fit = fit_curve(Window(sample, max(h, least)), shape, spread)
    net = None if bins is None else NetShape(fit, bins)
    return TunedFit(fit, spread, g, h if h < least else None, net)


def pilot_bandwidth(x: Floats) -> float:
    """g = 3.5 min(sd, IQR / 1.349) n^(-1/7), and no more than the farthest x."""
    deviation, between = float(x.std()), quantile(x, 0.75) - quantile(x, 0.25)
    spread = min(deviation, between / 1.349) or deviation
    return float(min(3.5 * spread * len(x) ** (-1 / 7), max(x.max(), -x.min())))


def least_bandwidth(sample: DoseSample) -> float:
    """The least that gives each side enough rows and distinct x, and holds enough clusters."""
    rows, cells = sample.around_cutoff, sample.sampling.cells
    sides = (over_runs(np.compress, side, rows.distance) for side in (rows.side, ~rows.side))
    reaches = [_reach(side, _WANTED_ROWS) for side in sides]
    if cells is not None:
        reaches.append(_reach(over_runs(_nearest, cells, rows.distance), FEWEST_CLUSTERS))
    return max(rows.reach, *reaches)


def _nearest(cells: Ints, distance: Floats) -> Floats:
    """Each cluster's least distance."""
    codes, count = compact(cells - cells.min())
    nearest = np.full(count, np.inf)
    np.minimum.at(nearest, codes, distance)
    return nearest


def _reach(distances: Iterable[Floats], count: int) -> float:
    """A bandwidth that gives real weight to the `count` nearest, or to all if there are fewer."""
    nearest = np.empty(0)
    for own in distances:
        nearest = np.append(nearest, own)
        nearest = np.partition(nearest, count - 1)[:count] if len(nearest) > count else nearest
    return 1.05 * float(nearest.max())


def _spread_at(window: Window, shape: Shape, h: float | None) -> SpreadFit | None:
    if not shape.interaction:
        return None
    window = window if h is None or h == window.h else Window(window.sample, h)
    require_shape(window, shape)
    return fit_spread(window, shape)


def _excess(estimate: Vector, change: Vector, noise: float) -> float:
    """d'V^-1 d for the quadratic correction d, less `noise` times its mean under no bias."""
    errors = estimate.influence
    covariance, change_errors = errors @ errors.T, change.influence - errors
    scale = np.sqrt(np.diag(covariance)) + 1e-150
    units = np.outer(scale, scale)
    inverse = np.linalg.pinv(covariance / units, hermitian=True) / units
    by_chance = np.trace(inverse @ (change_errors @ change_errors.T))
    return max(float(change.value @ inverse @ change.value - noise * by_chance), 0.0)

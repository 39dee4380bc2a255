"""How long the errors last around a cutoff, when the rows have an order in time."""

from dataclasses import replace

import numpy as np

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.projection import Projection
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.core.serial import Persistence, SerialVariance
from rdx.estimators.cutoff.sample import Sample

# The trend is a quartic on each side, as in the pilot fits of Armstrong and Kolesar (2020).
_TREND_DEGREE = 4
# The model is fitted to this many time points nearest the cutoff, which settle it well enough.
_MOST_POINTS = 4000


def with_persistence(sample: Sample, outcome: Floats, treatment: Floats | None) -> Sampling:
    """The sample's sampling. If it is serial, it now has a model of the outcome's errors."""
    sampling = sample.sampling
    if not isinstance(sampling.variance, SerialVariance):
        return sampling
    others = [*sample.adjusters, *([] if treatment is None else [treatment])]
    model = _fitted(sample, outcome, others)[0]
    return replace(sampling, variance=replace(sampling.variance, persistence=model))


def long_run_noise(sample: Sample, outcome: Floats) -> float:
    """The variance of independent rows that would leave a local linear jump as uncertain.

    The jump's window is the median distance from the cutoff.
    """
    model, rows, places = _fitted(sample, outcome, [])
    distance = sample.distance[rows]
    u = np.minimum(distance / (np.median(distance) or distance.max()), 1)
    # The triangular kernel's equivalent kernel at a boundary.
    weights = np.where(sample.side[rows], 1, -1) * (1 - 2 * u) * (1 - u)
    weights = weights if weights.any() else np.ones(len(rows))
    return model.variance(places, weights) / float(weights @ weights)


def _fitted(
    sample: Sample, outcome: Floats, others: list[Floats]
) -> tuple[Persistence, Ints, Ints]:
    """The model, the rows behind it, and their places in time."""
    sampling, variance = sample.sampling, sample.sampling.variance
    assert isinstance(variance, SerialVariance) and sampling.cells is not None
    rows = np.flatnonzero(np.isfinite(sample.distance))
    places = variance.places[sampling.cells[rows]]
    times = np.unique(places)
    if len(times) > _MOST_POINTS:
        middle = int(np.searchsorted(times, places[np.argmin(sample.distance[rows])]))
        start = min(max(middle - _MOST_POINTS // 2, 0), len(times) - _MOST_POINTS)
        times = times[start : start + _MOST_POINTS]
        inside = (places >= times[0]) & (places <= times[-1])
        rows, places = rows[inside], places[inside]
    side, point = sample.side[rows], np.searchsorted(times, places)
    powers = np.vander(sample.distance[rows] / sample.distance[rows].max(), _TREND_DEGREE + 1)
    trend = np.hstack([powers * side[:, None], powers * ~side[:, None]])
    if sample.after is not None:
        trend = np.hstack([trend, trend * sample.after[rows, None]])
    weight = np.ones(len(rows)) if sampling.weights is None else sampling.weights[rows]
    absorbed = [codes[rows] for codes in sampling.absorbed]
    columns = np.column_stack([trend, *(other[rows] for other in others)])
    effects = FixedEffects(absorbed, weight) if absorbed else None
    errors = Projection(columns, effects, weight).residuals(outcome[rows])
    mass = group_sums(weight, point)
    means = group_sums(np.column_stack([errors, trend]) * weight[:, None], point) / mass[:, None]
    sizes = mass**2 / group_sums(weight**2, point)
    return Persistence.fitted(times, means[:, 0], sizes, means[:, 1:]), rows, places

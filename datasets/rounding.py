"""Values that miss a threshold only by a rounding error, as 0.1 + 0.7 misses 0.8."""

from typing import Any

import numpy as np

from rdx.datasets.columns.base import Bools, Floats, Ints

DOUBLE, SINGLE = 1e-12, 1e-6
"""How far some arithmetic in each precision can move a value, as a share of its scale."""
_APART = 100
_CHANCE = 1e-4


def near_misses(
    values: Floats,
    target: float | Floats,
    precision: float = SINGLE,
    *,
    typical: float | None = None,
    counts: Ints | None = None,
) -> Bools:
    """The rows that stand for `target` without being equal to it.

    Being close is not enough, since a dense column has close values of its own. The m rows within
    d of the target must also stand apart: the next lies at D > 100 d, and (d / D)^m, the chance
    of that in a smooth column, is under 1 in 10,000.

    The values may be only the nearest of a column with this `typical_distance`, each with `counts`.
    """
    if typical is None:
        typical = typical_distance(values, target)
    distance, close = close_to(values, target, precision, typical)
    if not close.any():
        return close
    close[close] = distance[close] > 0
    if not len(rows := np.flatnonzero(close)):
        return close
    aims = np.broadcast_to(target, values.shape)[rows]
    scales = np.maximum(np.abs(aims), typical)
    # A threshold such as 60.000001 is meant to miss 60.
    nudged = _is_round(values[rows]) & ~_is_round(aims) & (aims.astype(np.float32) != aims)
    close[rows[nudged & (distance[rows] > DOUBLE * scales)]] = False
    sizes, codes = np.unique(distance[close], return_inverse=True)
    totals = np.cumsum(np.bincount(codes, None if counts is None else counts[close]))
    distance[(distance == 0) | np.isnan(distance)] = np.inf
    beyond = np.min(distance, where=~close, initial=np.max(scales))
    ratios = np.append(sizes[1:], beyond)[: len(sizes)] / sizes
    apart = (ratios > _APART) & (totals * np.log(ratios) > -np.log(_CHANCE))
    return np.asarray(close & (distance <= sizes[apart].max(initial=0)))


def typical_distance(values: Floats, target: float | Floats) -> float:
    """The median distance of about a thousand of the values from the target, or from their own."""
    some = slice(None, None, len(values) // 1000 + 1)
    aims: Any = target
    with np.errstate(invalid="ignore"):
        sample = np.abs(values[some] - (aims[some] if np.ndim(aims) else aims))
    sample = sample[np.isfinite(sample)]
    return float(np.median(sample)) if len(sample) else 0.0


def close_to(
    values: Floats, target: float | Floats, precision: float, typical: float
) -> tuple[Floats, Bools]:
    """Each value's distance from the target, and whether rounding could account for it."""
    with np.errstate(invalid="ignore"):
        distance = values - target
    np.abs(distance, out=distance)
    return distance, distance <= np.minimum(precision * np.maximum(np.abs(target), typical), 0.1)


def _is_round(values: Floats) -> Bools:
    distinct, codes = np.unique(values.astype(np.float64), return_inverse=True)
    return np.array([v.is_integer() or float(f"{v:.5g}") == v for v in distinct.tolist()])[codes]

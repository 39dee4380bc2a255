"""Values that miss a threshold only by a rounding error, as 0.1 + 0.7 misses 0.8."""

import numpy as np

from rdx.datasets.columns.base import Bools, Floats

DOUBLE, SINGLE = 1e-12, 1e-6
"""How far some arithmetic in each precision can move a value, as a share of its scale."""
_APART = 100
_CHANCE = 1e-4


def near_misses(values: Floats, target: float | Floats, precision: float = SINGLE) -> Bools:
    """The rows that stand for `target` without being equal to it.

    Being close is not enough, since a dense column has close values of its own. The m rows within
    d of the target must also stand apart: the next lies at D > 100 d, and (d / D)^m, the chance
    of that in a smooth column, is under 1 in 10,000.
    """
    with np.errstate(invalid="ignore"):
        distance = values - target
    np.abs(distance, out=distance)
    sample = distance[:: len(distance) // 1000 + 1]
    sample = sample[np.isfinite(sample)]
    scale = np.maximum(np.abs(target), np.median(sample) if len(sample) else 0.0)
    close: Bools = distance <= np.minimum(precision * scale, 0.1)
    if not close.any():
        return close
    close[close] = distance[close] > 0
    if not len(rows := np.flatnonzero(close)):
        return close
    aims, scales = (np.broadcast_to(array, values.shape)[rows] for array in (target, scale))
    # A threshold such as 60.000001 is meant to miss 60.
    nudged = _is_round(values[rows]) & ~_is_round(aims) & (aims.astype(np.float32) != aims)
    close[rows[nudged & (distance[rows] > DOUBLE * scales)]] = False
    sizes, counts = np.unique(distance[close], return_counts=True)
    distance[(distance == 0) | np.isnan(distance)] = np.inf
    beyond = np.min(distance, where=~close, initial=np.max(scales))
    ratios = np.append(sizes[1:], beyond)[: len(sizes)] / sizes
    apart = (ratios > _APART) & (np.cumsum(counts) * np.log(ratios) > -np.log(_CHANCE))
    return np.asarray(close & (distance <= sizes[apart].max(initial=0)))


def merged(values: Floats, within: float) -> Floats:
    """The values, with those that differ by at most `within` made the commonest among them."""
    known = np.isfinite(values)
    distinct, codes, counts = np.unique(values[known], return_inverse=True, return_counts=True)
    run = np.cumsum(np.diff(distinct, prepend=distinct[:1]) > within)
    by_use = np.lexsort((-counts, run))
    commonest = by_use[np.diff(run, prepend=-1) > 0]
    result = values.copy()
    result[known] = distinct[commonest][run][codes]
    return result


def _is_round(values: Floats) -> Bools:
    distinct, codes = np.unique(values.astype(np.float64), return_inverse=True)
    return np.array([v.is_integer() or float(f"{v:.5g}") == v for v in distinct.tolist()])[codes]

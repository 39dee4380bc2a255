"""Summaries of a column that may be lazy. Blanks (NaN) are skipped."""

import math
from typing import Any

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.lazy import over_runs

# A quantile of this many evenly spread rows is within 2% of the whole column's, as a rule.
_GUIDE_ROWS = 2**14


def mean_and_deviation(values: Floats, ddof: int = 0) -> tuple[float, float]:
    """As `numpy.nanmean` and `numpy.nanstd`."""
    blank = np.isnan(values)
    count = len(values) - np.count_nonzero(blank)
    mean = float(np.where(blank, 0.0, values).sum() / count)
    left = np.where(blank, 0.0, values - mean)
    return mean, math.sqrt(left @ left / (count - ddof))


def upper_median(values: Floats) -> float:
    """The value of rank n // 2, from 0, among the n that are known."""
    return _around(values, 0.5, upper=True)


def quantile(values: Floats, share: float) -> float:
    """As `numpy.nanquantile`."""
    return _around(values, share, upper=False)


def _around(values: Floats, share: float, *, upper: bool) -> float:
    """A quantile from the distinct values near it, which a guide of a few rows locates."""
    guide = values[:: len(values) // _GUIDE_ROWS + 1]
    guide = guide[~np.isnan(guide)]
    for margin in (0.02, 0.1, None):
        low, high = -np.inf, np.inf
        if margin and len(guide):
            low, high = np.quantile(guide, np.clip([share - margin, share + margin], 0, 1))

        def tally(own: Floats, low: float = low, high: float = high) -> tuple[Any, Any, Floats]:
            inside = np.unique(own.compress((own >= low) & (own <= high)), return_counts=True)
            return np.count_nonzero(own == own), np.count_nonzero(own < low), np.array(inside)

        known, below, parts = zip(*over_runs(tally, values), strict=True)
        distinct, counts = np.hstack(parts)
        place = (sum(known) - 1) * share - sum(below)
        if 0 <= place <= counts.sum() - 1:
            break
    order = np.argsort(distinct, kind="stable")
    ranks = np.searchsorted(
        np.cumsum(counts[order]), [math.floor(place), math.ceil(place)], "right"
    )
    lower, higher = distinct[order[ranks]]
    return float(higher if upper else lower + (higher - lower) * (place % 1))

"""Summaries of a column that may be lazy. Blanks (NaN) are skipped."""

import math
from typing import Any

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.core.lazy import over_runs

# A quantile of this many evenly spread rows is within 2% of the whole column's, as a rule.
_GUIDE_ROWS = 2**14


def mean_and_deviation(values: Floats, ddof: int = 0) -> tuple[float, float]:
    """As `numpy.nanmean` and `numpy.nanstd`."""

    def of_run(own: Floats) -> tuple[int, float, float]:
        own = own.compress(~blank) if (blank := np.isnan(own)).any() else own
        left = own - (mean := own.sum() / max(len(own), 1))
        return len(own), mean, left @ left

    counts, means, squares = np.transpose(list(over_runs(of_run, values)))
    mean = float(counts / counts.sum() @ means)
    return mean, math.sqrt((squares.sum() + counts @ (means - mean) ** 2) / (counts.sum() - ddof))


def upper_median(values: Floats, among: Bools | None = None) -> float:
    """The value of rank n // 2, from 0, of the n that are known, or of those `among` some rows."""
    return _around(values, _known(values, among), 0.5, upper=True)


def quantile(values: Floats, share: float) -> float:
    """As `numpy.nanquantile`."""
    return _around(values, _known(values), share, upper=False)


def greatest(values: Floats, among: Bools) -> float:
    """The greatest known value among some rows; minus infinity if they have none."""

    def of_run(own: Floats, chosen: Bools) -> float:
        step = len(own) // _GUIDE_ROWS + 1
        guide = np.fmax.reduce(own[::step].compress(chosen[::step]), initial=-np.inf)
        return float(own.compress((own > guide) & chosen).max(initial=guide))

    return max(over_runs(of_run, values, among))


def _known(values: Floats, among: Bools | None = None) -> Bools:
    return ~np.isnan(values) if among is None else ~np.isnan(values) & among


def _around(values: Floats, known: Bools, share: float, *, upper: bool) -> float:
    """A quantile from the distinct values near it, which a guide of a few rows locates."""
    step = len(values) // _GUIDE_ROWS + 1
    guide = np.sort(values[::step].compress(known[::step]))
    for margin in (0.02, 0.1, None):
        low, high = -np.inf, np.inf
        if margin and len(guide):
            places = [int(len(guide) * own) for own in (share - margin, share + margin)]
            low, high = guide.take(places, mode="clip")

        def tally(own: Floats, used: Bools, low: float = low, high: float = high) -> list[Any]:
            lower = (own < low) & used
            inside = np.unique(own.compress((own <= high) & (used ^ lower)), return_counts=True)
            return [np.count_nonzero(used), np.count_nonzero(lower), np.array(inside)]

        sizes, below, parts = zip(*over_runs(tally, values, known), strict=True)
        distinct, counts = np.hstack(parts)
        place = (sum(sizes) - 1) * share - sum(below)
        if 0 <= place <= counts.sum() - 1:
            break
    order = np.argsort(distinct, kind="stable")
    ranks = np.searchsorted(
        np.cumsum(counts[order]), [math.floor(place), math.ceil(place)], "right"
    )
    lower, higher = distinct[order[ranks]]
    return float(higher if upper else lower + (higher - lower) * (place % 1))

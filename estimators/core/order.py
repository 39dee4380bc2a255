"""Order statistics of a column that may be lazy. Blanks (NaN) are skipped."""

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.lazy import source_of

# A quantile of this many evenly spread rows is within 0.5% of the whole column's, as a rule.
_GUIDE_ROWS = 2**16


def upper_median(values: Floats) -> float:
    """The value of rank n // 2, from 0, among the n that are known."""
    if (source := source_of(values)) is None:
        known = values[~np.isnan(values)]
        known.partition(len(known) // 2)
        return float(known[len(known) // 2])
    guide = values[:: len(values) // _GUIDE_ROWS + 1]
    guide = guide[~np.isnan(guide)]
    for margin in (0.01, 0.1, None):
        low, high = -np.inf, np.inf
        if margin and len(guide):
            low, high = np.quantile(guide, [0.5 - margin, 0.5 + margin])

        def tally(run: slice, low: float = low, high: float = high) -> tuple[int, int, Floats]:
            own = values[run]
            inside = np.unique(own[(own >= low) & (own <= high)], return_counts=True)
            return int(np.sum(~np.isnan(own))), int(np.sum(own < low)), np.array(inside)

        known_counts, below, parts = zip(*source.map(tally), strict=True)
        distinct, counts = np.hstack(parts)
        if 0 <= (rank := sum(known_counts) // 2 - sum(below)) < counts.sum():
            break
    order = np.argsort(distinct)
    return float(distinct[order[np.searchsorted(np.cumsum(counts[order]), rank, side="right")]])

"""The running variable's known values in order, which no order of the rows can change."""

from functools import cached_property

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, stable_order
from rdx.estimators.core.lazy import in_order, over_runs, places
from rdx.estimators.cutoff.sample import Sample

# The share of the weight, at each end, that may be wild.
OUTER = 0.01


class Scores:
    """A sample's x without its blanks, sorted. It is lazy if the sample is."""

    def __init__(self, sample: Sample) -> None:
        rows, given = places(~np.isnan(sample.x)), (sample.sampling.weights, sample.period)
        others = [own[rows] for own in given if own is not None]
        self.x, *others = in_order(sample.x[rows], *others)
        self._weight = np.ones_like(self.x) if given[0] is None else others[0]
        self._period = np.zeros_like(self.x, np.int64) if given[1] is None else others[-1]

    @cached_property
    def spread(self) -> float:
        """The standard deviation, with the outer hundredths pulled in."""
        weight, total = self._weight, float(self._weight.sum())
        low, high = (self._at_weight(share * total) for share in (OUTER, 1 - OUTER))
        own = np.clip(self.x, low, high) if low < high else self.x
        return float(np.sqrt((own - own @ weight / total) ** 2 @ weight / total))

    def rank(self, value: float, *, after: bool = False) -> int:
        """How many are under a value, or with `after` at most that value."""
        return int(np.searchsorted(self.x, np.nextafter(value, np.inf) if after else value))

    def quantile(self, share: float, start: int = 0, stop: int | None = None) -> float:
        """As `numpy.quantile`, of those with these ranks."""
        place = start + ((len(self.x) if stop is None else stop) - 1 - start) * share
        lower, upper = self.x[int(place)], self.x[int(np.ceil(place))]
        return float(lower + (upper - lower) * (place % 1))

    def distinct(self, low: float, high: float, most: int) -> Floats:
        """The values from `low` to `high`, as far as the first `most`."""
        found: list[float] = []
        place, end = self.rank(low), self.rank(high, after=True)
        while place < end and len(found) < most:
            found.append(float(self.x[place]))
            place = self.rank(found[-1], after=True)
        return np.array(found)

    def counts(self, periods: int) -> Ints:
        """How many each period has."""
        return np.bincount(self._period, minlength=periods)

    def by_period(self, ranks: Ints) -> Floats:
        """The values with these (periods, k) ranks in their periods; 0 in a period with none."""
        found, ranks = np.zeros(ranks.shape), ranks.copy()
        for x, period in over_runs(lambda *own: own, self.x, self._period):
            counts = np.bincount(period, minlength=len(ranks))[:, None]
            here, starts = (ranks >= 0) & (ranks < counts), np.cumsum(counts, axis=0) - counts
            found[here] = x[stable_order(period)[(starts + ranks)[here]]]
            ranks -= counts
        return found

    def _at_weight(self, wanted: float) -> float:
        """The first value at which the weights add up to this."""
        wanted *= 1 - 1e-10  # With equal weights a sum can be just that, but for rounding.
        for x, weight in over_runs(lambda *own: own, self.x, self._weight):
            totals = np.cumsum(weight)
            if totals[-1] >= wanted:
                return float(x[np.searchsorted(totals, wanted)])
            wanted -= totals[-1]
        return float(self.x[-1])

"""The rows around a cutoff, as every local fit takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints, lookup
from rdx.estimators.core.lazy import kept, over_runs
from rdx.estimators.core.order import upper_median
from rdx.estimators.core.rows import Index, Rows, added
from rdx.estimators.core.sampling import INDEPENDENT, Sampling
from rdx.estimators.cutoff.windows import WANTED_VALUES, nearest_values, reach_of


@dataclass(frozen=True)
class Sample:
    """Rows around a cutoff. A row with a blank `x` or no weight takes no part."""

    x: Floats
    """The running variable less the cutoff."""
    side: Bools
    """The rows where x is positive, with or without those at 0. Jumps are to this side."""
    sampling: Sampling = INDEPENDENT
    """Its fixed effects are fitted within each window."""
    adjusters: Sequence[Floats] = ()
    period: Ints | None = None
    """Codes from 0, each with its own intercept."""
    adjuster_scale: Floats | None = None
    """A factor for each period, by which every adjuster is multiplied."""
    after: Bools | None = None
    """The rows of the later of two periods. Every jump is then theirs less the other rows'."""
    step: float = 0.0
    """If x is the middle of an interval in which the exact score lies, that interval's width."""

    @cached_property
    def distance(self) -> Floats:
        """|x|, or NaN for a row that takes no part."""
        distance, weights = np.abs(self.x), self.sampling.weights
        return distance if weights is None else kept(np.where(weights > 0, distance, np.nan))

    @property
    def rows(self) -> Rows:
        """The rows in blocks of whole clusters. A pass takes few of their rows, or few columns."""
        return self.sampling.rows(len(self.x), light=True)

    @property
    def cell_count(self) -> int:
        """One more than the largest code of a cell."""
        return self.sampling.cell_count(len(self.x))

    @cached_property
    def periods(self) -> int:
        """One more than the largest code of a period."""
        return 1 if self.period is None else int(self.period.max()) + 1

    def adjusters_at(self, rows: Index, out: Floats) -> Floats:
        """These rows' adjusters, each times its period's scale, in `out`: (adjusters, rows)."""
        scale: Floats | float = 1.0
        if self.adjuster_scale is not None and self.period is not None and len(out):
            scale = self.adjuster_scale.take(self.period[rows])
        for column, adjuster in zip(out, self.adjusters, strict=True):
            np.multiply(adjuster[rows], scale, out=column)
        return out

    def distances_on(self, side: bool) -> Floats:
        """`distance`, with NaN on the other side too."""
        # A lookup is three times as quick as `where` when the sides are shuffled.
        blank: Floats = np.array([np.nan, 0.0] if side else [0.0, np.nan])
        return self.distance + lookup(blank, self.side)

    @cached_property
    def counts(self) -> tuple[int, int]:
        """The rows that take part on `side`, and on the other."""

        def tally(distance: Floats, side: Bools) -> list[int]:
            return [int(np.count_nonzero(~np.isnan(distance) & own)) for own in (side, ~side)]

        one, other = added(over_runs(tally, self.distance, self.side))
        return one, other

    @cached_property
    def reach(self) -> float:
        """The least bandwidth that holds enough distinct values on both sides."""
        return max(map(reach_of, self._nearest))

    @property
    def starts(self) -> tuple[float, float]:
        """The least distance on `side`, and on the other."""
        return float(self._nearest[0][0]), float(self._nearest[1][0])

    def nearest(self, count: int) -> tuple[Floats, Floats]:
        """So many of the least distinct distances on `side`, and on the other."""
        one, other = (nearest_values(self.distance, count, own) for own in (self.side, ~self.side))
        return one, other

    @cached_property
    def _nearest(self) -> tuple[Floats, Floats]:
        return self.nearest(WANTED_VALUES + 1)

    @property
    def known(self) -> Floats:
        """x, or NaN for a row that takes no part."""
        weights = self.sampling.weights
        return self.x if weights is None else np.where(weights > 0, self.x, np.nan)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The greatest distance on `side`, and on the other."""

        def extremes(x: Floats) -> tuple[float, float]:
            return np.fmax.reduce(x, initial=0.0), -np.fmin.reduce(x, initial=0.0)

        one, other = np.max(list(over_runs(extremes, self.known)), axis=0).tolist()
        return one, other

    @cached_property
    def medians(self) -> tuple[float, float]:
        """The median distance on `side`, and on the other."""
        return upper_median(self.distance, self.side), upper_median(self.distance, ~self.side)

    def only(self, rows: Bools) -> "Sample":
        """The sample in which the other rows take no part."""
        return replace(self, x=np.where(rows, self.x, np.nan))

    def take(self, rows: Ints) -> "Sample":
        """These rows alone. Their codes stay as they are."""
        return replace(
            self,
            x=self.x[rows],
            side=self.side[rows],
            sampling=self.sampling.at(rows),
            adjusters=[column[rows] for column in self.adjusters],
            period=None if self.period is None else self.period[rows],
            after=None if self.after is None else self.after[rows],
        )

    def unadjusted(self) -> "Sample":
        """The sample without its adjusters."""
        plain = replace(self, adjusters=())
        vars(plain)["distance"] = self.distance  # shared, not computed again
        return plain

"""The rows around a cutoff, as every local fit takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.variance import LARGE_SAMPLE, Variance


@dataclass(frozen=True)
class Sample:
    """Rows around a cutoff. A row with a blank `x` or no weight takes no part."""

    x: Floats
    """The running variable less the cutoff."""
    side: Bools
    """The rows where x is positive, with or without those at 0. Jumps are to this side."""
    weight: Floats | None = None
    cluster: Ints | None = None
    """Codes from 0 of the cells that `variance` takes. None makes each row its own."""
    period: Ints | None = None
    """Codes from 0, each with its own intercept."""
    adjusters: Sequence[Floats] = ()
    adjuster_scale: Floats | None = None
    """A factor for each period, by which every adjuster is multiplied."""
    variance: Variance = LARGE_SAMPLE
    absorbed: Sequence[Ints] = ()
    """The codes of fixed effects, which are fitted within each window."""

    @cached_property
    def distance(self) -> Floats:
        """|x|, or NaN for a row that takes no part."""
        distance = np.abs(self.x)
        if self.weight is not None:
            distance[self.weight <= 0] = np.nan
        return distance

    @cached_property
    def cluster_count(self) -> int:
        """One more than the largest cluster code."""
        return len(self.x) if self.cluster is None else int(self.cluster.max()) + 1

    def ways(self, rows: Ints | Bools | slice = slice(None)) -> list[Ints]:
        """These rows' clusters in each way of clustering."""
        if self.cluster is None:
            return []
        return [way[self.cluster[rows]] for way in self.variance.ways] or [self.cluster[rows]]

    def only(self, rows: Bools) -> "Sample":
        """The sample in which the other rows take no part."""
        return replace(self, x=np.where(rows, self.x, np.nan))

    def take(self, rows: Ints) -> "Sample":
        """These rows alone. Their codes stay as they are."""
        return replace(
            self,
            x=self.x[rows],
            side=self.side[rows],
            weight=None if self.weight is None else self.weight[rows],
            cluster=None if self.cluster is None else self.cluster[rows],
            period=None if self.period is None else self.period[rows],
            adjusters=[column[rows] for column in self.adjusters],
            absorbed=[codes[rows] for codes in self.absorbed],
        )

    def unadjusted(self) -> "Sample":
        """The sample without its adjusters."""
        plain = replace(self, adjusters=())
        vars(plain)["distance"] = self.distance  # shared, not computed again
        return plain

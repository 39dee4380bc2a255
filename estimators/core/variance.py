"""From influences to a covariance and its degrees of freedom.

Estimators add up their rows' influences within *cells*, and know nothing more of clusters. A cell
is a row, a cluster, or with two ways of clustering the rows that share both clusters.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.cells import ClusterProducts
from rdx.estimators.core.linalg import eigen_whitener

# The two-way variance is never under this share of the sum of the one-way ones. Without shocks
# the share is a half, so only chance, with few clusters, takes it this low.
_TWO_WAY_FLOOR = 0.25
# With this many effective clusters, t's quantile is within 1.3% of the normal's.
_MANY_CLUSTERS = 100


@dataclass(frozen=True)
class Variance:
    """The sandwich variance, with normal quantiles. `cells` of None means all, in order."""

    ways: tuple[Ints, ...] = ()
    """With two ways of clustering, each cell's cluster in each."""
    anchors: Ints | None = None
    """A row of the data in each cell, if known, by which two fits find the cells they share."""
    clustered: bool = True
    """False where every cell is one row."""

    @property
    def independent(self) -> bool:
        """Whether no two cells share an error, so that sums of products are all that it needs."""
        return not self.ways

    def covariance(self, influence: Floats, cells: Ints | None = None) -> Floats:
        """(k, k), from (k, m) influences.

        Two ways give V1 + V2 - V12 (Cameron, Gelbach and Miller 2011), which can be negative. Its
        eigenvalues relative to V1 + V2 are floored, which no change of units affects.
        """
        both = self._products(influence, cells)
        if not self.ways or not np.isfinite(both).all():
            return both
        own = influence @ influence.T
        whitener = eigen_whitener(both)
        shared, axes = np.linalg.eigh(whitener.T @ own @ whitener)
        root = both @ whitener @ axes
        return np.asarray((root * np.maximum(1 - shared, _TWO_WAY_FLOOR)) @ root.T)

    def std_errors(self, runs: Iterable[Floats], cells: Ints, gradient: Floats) -> Floats:
        """Those of r combinations, (j, r), of estimates with too many influences to hold.

        `runs` gives the (m, j) influences of some of the `cells` after another.
        """
        ways, own = [ClusterProducts(way) for way in self._clusters(cells)], np.zeros(())
        for run in runs:
            own = own + run.T @ run
            for way in ways:
                way.add(run)
        own, *each = (
            np.maximum(np.sum(gradient * (products @ gradient), axis=0), 0)
            for products in (own, *(way.total for way in ways))
        )
        if ways:
            own = np.maximum(sum(each) - own, _TWO_WAY_FLOOR * sum(each))
        return np.asarray(np.sqrt(own))

    def count(self, size: int, cells: Ints | None = None) -> int:
        """G: the independent draws among `size` cells, in the way that has fewest."""
        counts = (int(np.count_nonzero(np.bincount(way))) for way in self._clusters(cells))
        return min(counts, default=size)

    def effective_count(self, squares: Floats, cells: Ints | None = None) -> float:
        """G*: the number of equal clusters whose variance estimate would be as noisy.

        `squares` is each cell's sum of a_i^2, for an estimate that moves by a_i with row i's
        outcome (Carter, Schnepel and Steigerwald 2017). It uses no residual: those of a few
        treated clusters are small just when the error is understated.
        """
        shares = [group_sums(squares, way) for way in self._clusters(cells)] or [squares]
        return min(float(share.sum() ** 2 / (share @ share)) for share in shares)

    def effective_count_with_shocks(self, totals: Floats) -> float:
        """G* when a cluster's rows share a shock (Imbens and Kolesar 2016).

        `totals`, (5, cells), has each cell's sums of 1, a_i, a_i^2, e_i and e_i^2, for loadings a
        and errors e. With the errors' correlation r within clusters, a cluster adds
        (1 - r) sum a_i^2 + r (sum a_i)^2 to the variance. So one large cluster can count for many
        small ones.
        """
        counts = []
        for own in [group_sums(totals.T, way).T for way in self.ways] or [totals]:
            (sizes, loadings, spread, errors, _), squares = own, own[4].sum()
            pairs = float(sizes @ (sizes - 1)) * squares / sizes.sum()
            shared = np.clip((errors @ errors - squares) / pairs, 0, 0.99) if pairs else 0.0
            share = (1 - shared) * spread + shared * loadings**2
            counts.append(float(share.sum() ** 2 / (share @ share)))
        return min(counts)

    def degrees(self, effective_count: float) -> float:
        """The degrees of freedom of the t law that intervals use."""
        return math.inf

    def of_cells(self, cells: Ints) -> Self:
        """The same variance for these cells alone, numbered from 0."""
        anchors = None if self.anchors is None else self.anchors[cells]
        return replace(self, ways=tuple(way[cells] for way in self.ways), anchors=anchors)

    def _products(self, influence: Floats, cells: Ints | None) -> Floats:
        """The one-way variance, or the sum of the two."""
        by_way = [group_sums(influence.T, way) for way in self._clusters(cells)]
        totals = np.vstack(by_way) if by_way else influence.T
        return np.asarray(totals.T @ totals)

    def _clusters(self, cells: Ints | None) -> list[Ints]:
        return [way if cells is None else way[cells] for way in self.ways]


class EffectiveClusters(Variance):
    """The sandwich variance with t(G* - 1), which is close to Bell and McCaffrey's (2002) law."""

    def degrees(self, effective_count: float) -> float:
        """G* - 1, and at least 1. Rows that are independent keep the normal law."""
        few = self.clustered and effective_count < _MANY_CLUSTERS
        return max(effective_count - 1, 1.0) if few else math.inf


LARGE_SAMPLE = Variance()
VARIANCES = {"large_sample": Variance, "effective_clusters": EffectiveClusters}
"""By their value of the spec's key `variance`."""

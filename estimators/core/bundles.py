"""What a correlation between fits needs of estimates that keep no influence for each row."""

from dataclasses import dataclass, replace

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.estimate import Scalar, Vector
from rdx.estimators.core.variance import Variance

BUNDLES = 4000
"""Independent rows are dealt into this many, enough to find a correlation to within about 0.02."""


@dataclass(frozen=True)
class Bundled(Variance):
    """An "influence" is here a root of the covariance, and then the sum over each bundle."""

    def covariance(self, influence: Floats, cells: Ints | None = None) -> Floats:
        return super().covariance(influence[:, :-BUNDLES], cells)

    def count(self, size: int, cells: Ints | None = None) -> int:
        return size - BUNDLES


def with_bundles(estimate: Vector, sums: Floats) -> Vector:
    """The estimate with its (k, `BUNDLES`) influences, which leave its covariance as it is."""
    variance = Bundled(anchors=estimate.variance.anchors, clustered=False)
    return replace(estimate, influence=np.hstack([estimate.influence, sums]), variance=variance)


def bundle_sums(values: Floats, anchors: Ints) -> Floats:
    """The sums of `values`, (n,) or (n, k), in the bundles of the data's rows `anchors`."""
    return group_sums(values, anchors % BUNDLES, BUNDLES)


def by_bundle(estimate: Scalar) -> Floats:
    """Each bundle's influence on an estimate from independent rows that have anchors."""
    if isinstance(estimate.variance, Bundled):
        return estimate.influence[-BUNDLES:]
    anchors = estimate.variance.anchors
    assert anchors is not None
    return bundle_sums(
        estimate.influence, anchors if estimate.cells is None else anchors[estimate.cells]
    )

"""The variance of estimates whose cells are too many to hold: only sums of products are kept."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.estimate import Estimate, Scalar
from rdx.estimators.core.lazy import Source
from rdx.estimators.core.linalg import square_root
from rdx.estimators.core.variance import Variance

Influences = Callable[[slice], tuple[Ints, Floats]]
"""From a run of rows to the codes of some of its cells, and their (j, cells) influences."""


@dataclass(frozen=True)
class _Term:
    """j influences that can be computed again, numbered from `first`."""

    first: int
    influences: Influences
    products: Floats
    draws: int


@dataclass(frozen=True, kw_only=True)
class Products(Variance):
    """An estimate's "influence" is here its multiples of some terms, whose codes are its cells.

    So estimates combine as any others do. The products of two terms take a pass over the rows, when
    an estimate first has both.
    """

    source: Source
    inner: Variance
    """The variance of the real cells."""
    terms: list[_Term] = field(default_factory=list)
    crossed: dict[tuple[int, int], Floats] = field(default_factory=dict)

    def estimates(
        self, values: Floats, influences: Influences, products: Floats, draws: int, degrees: float
    ) -> list[Scalar]:
        """j estimates, from their influences and the (j, j) sums of products of those."""
        first = self._count
        self.terms.append(_Term(first, influences, products, draws))
        cells, pairs = first + np.arange(len(values)), zip(values, np.eye(len(values)), strict=True)
        return [Estimate(float(value), unit, cells, self, degrees) for value, unit in pairs]

    def from_influences(
        self, values: Floats, influences: Influences, draws: int, degrees: float
    ) -> list[Scalar]:
        """`estimates`, with a pass for the sums of products."""
        products = np.sum(list(self.source.map(lambda run: (u := influences(run)[1]) @ u.T)), 0)
        return self.estimates(values, influences, products, draws, degrees)

    def covariance(self, influence: Floats, cells: Ints | None = None) -> Floats:
        codes = np.arange(influence.shape[1]) if cells is None else cells
        used = self._used(codes[influence.any(axis=0)])
        every = np.zeros((codes.max() + max(len(term.products) for term in self.terms),) * 2)
        for term in used:
            every[_places(term), _places(term)] = term.products
        for one, other in combinations(used, 2):
            every[_places(one), _places(other)] = both = self._crossed(one, other)
            every[_places(other), _places(one)] = both.T
        own = influence @ every[np.ix_(codes, codes)] @ influence.T
        return self.inner.covariance(square_root(own))

    def count(self, size: int, cells: Ints | None = None) -> int:
        return max(term.draws for term in self._used(np.arange(size) if cells is None else cells))

    def degrees(self, effective_count: float) -> float:
        return self.inner.degrees(effective_count)

    def influences(self, estimate: Scalar) -> Iterator[tuple[Ints, Floats]]:
        """One pass: for each run, the real cells that move an estimate, and their influences."""
        codes = np.arange(len(estimate.influence)) if estimate.cells is None else estimate.cells
        used = self._used(codes[estimate.influence != 0])
        multiples = group_sums(estimate.influence, codes, self._count)

        def of_run(run: slice) -> tuple[Ints, Floats]:
            parts = [(term, *term.influences(run)) for term in used]
            every = np.concatenate([np.empty(0, np.int64), *(own for _, own, _ in parts)])
            values = np.concatenate([[], *(multiples[_places(term)] @ u for term, _, u in parts)])
            cells, place = np.unique(every, return_inverse=True)
            return cells, group_sums(values, place)

        return self.source.map(of_run)

    @property
    def _count(self) -> int:
        return _places(self.terms[-1]).stop if self.terms else 0

    def _used(self, codes: Ints) -> list[_Term]:
        places = np.searchsorted([term.first for term in self.terms], codes, side="right") - 1
        return [self.terms[place] for place in np.unique(places)]

    def _crossed(self, one: _Term, other: _Term) -> Floats:
        def products(run: slice) -> Floats:
            (cells, left), (others, right) = one.influences(run), other.influences(run)
            at = np.minimum(np.searchsorted(others, cells), len(others) - 1)
            shared = np.flatnonzero(others[at] == cells) if len(others) else at[:0]
            return np.asarray(left[:, shared] @ right[:, at[shared]].T)

        if (key := (one.first, other.first)) not in self.crossed:
            self.crossed[key] = np.sum(list(self.source.map(products)), axis=0)
        return self.crossed[key]


def _places(term: _Term) -> slice:
    return slice(term.first, term.first + len(term.products))

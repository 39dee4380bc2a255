"""Fixed effects of any number of levels, removed without making their dummies."""

import math
from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, compact, group_sums, lookup
from rdx.estimators.core.cells import shared_sums
from rdx.estimators.core.hat import SchurInverse
from rdx.estimators.core.lazy import Array, allow, by_runs, in_order, kept, over_runs, source_of
from rdx.estimators.core.linalg import TOLERANCE
from rdx.estimators.core.rows import Index
from rdx.estimators.errors import EstimationError

# Levels beyond the largest factor's whose equations are decomposed, in under a second.
MOST_DIRECT = 1000
_MOST_STEPS = 10_000
# Rows times levels beyond the largest factor's, up to which `own_part` is exact.
_MOST_EXACT = 2e7
# A third of what a design's fits hold at once for a level, and for a pair of levels, as measured.
LEVEL_BYTES, PAIR_BYTES = 40, 50
# Lazy columns that may have more pairs of levels are sorted by the largest factor instead, if the
# others have at most this many levels.
_FEW_PAIRS, _MOST_SORTED = 2**18, 2000


class FixedEffects:
    """Weighted least squares on the dummies of several factors, each given as codes from 0.

    The factor with most levels is removed by its means. What that leaves of the others' normal
    equations, their Schur complement, is solved directly if it is small, and otherwise by
    conjugate gradients. The constant is among the effects.

    The columns may be lazy. What is held then has an entry for each level. Conjugate gradients
    and `hat_entries` also hold the pairs of levels that share a row.
    """

    def __init__(self, factors: Sequence[Ints], weights: Floats | None = None) -> None:
        coded = list(map(compact, factors))
        self._order = sorted(range(len(coded)), key=lambda i: -coded[i][1])
        coded = [coded[i] for i in self._order]
        self.factors, self.levels = [kept(own) for own, _ in coded], [count for _, count in coded]
        allow(factors[0], LEVEL_BYTES * sum(self.levels))
        self.weights = np.ones_like(factors[0], np.float64) if weights is None else weights
        self._mass = [
            group_sums(self.weights, *pair) for pair in zip(self.factors, self.levels, strict=True)
        ]

    def residuals(self, values: Floats) -> Floats:
        """Values, (n,) or (n, k), less their fitted effects."""
        if values.ndim > 1:
            left = np.empty(values.shape, order="F")
            for j in range(values.shape[1]):
                left[:, j] = self.residuals(values[:, j])
            return left
        within = self._within(values)
        if len(self.factors) == 1:
            return kept(within)
        return kept(within - self._within(reduce(np.add, self._other_parts(values, within))))

    def parts(self, values: Floats) -> list[Floats]:
        """Each factor's part of the (n,) values' fit, in the order given to the constructor.

        Only their sum is unique: a constant can pass from one part to another.
        """
        others = self._other_parts(values, self._within(values)) if self.factors[1:] else []
        rest = values - sum(others)
        parts = [rest - self._within(rest), *others]
        return [parts[self._order.index(i)] for i in range(len(parts))]

    @cached_property
    def rank(self) -> int:
        """The degrees of freedom used; an upper bound if three or more factors are large."""
        if len(self.factors) == 1:
            return self.levels[0]
        if self.further_levels <= MOST_DIRECT:
            return self.levels[0] + int(self._whitener.shape[1])
        from scipy.sparse import block_array
        from scipy.sparse.csgraph import connected_components

        links = self._crossed(0, 1)
        islands = connected_components(block_array([[None, links], [links.T, None]]))[0]
        return int(sum(self.levels) - islands - (len(self.levels) - 2))

    def rank_beyond(self, clusters: Sequence[Ints]) -> int:
        """`rank` less the levels of factors nested in any of `clusters`, but for the constant.

        A clustered variance already allows for those, so its small-sample factor leaves them out.
        """
        nested = [f for f in self.factors if any(_nested(f, way) for way in clusters)]
        return self.rank - (FixedEffects(nested).rank - 1 if nested else 0)

    @cached_property
    def singletons(self) -> int:
        """The rows that are alone in a level, or become so without those. They add nothing."""
        left = np.ones_like(self.weights, np.bool_)
        for _ in range(100):
            alone = left & reduce(
                np.logical_or, (lookup(np.bincount(f, left) == 1, f) for f in self.factors)
            )
            if not alone.any():
                break
            left = kept(left & ~alone)
        return int(np.count_nonzero(~left))

    @cached_property
    def leverage(self) -> Floats:
        """Each row's weight in its own fit. Unless `exact`, it is approximated by `own_part`."""
        if not self.exact:
            return np.clip(self.own_part(np.ones_like(self.weights), None), 0.0, 1.0)

        def diagonal(means: Any, weights: Floats, *factors: Ints) -> Floats:
            rows = np.arange(len(weights))
            return np.clip(self._entries(rows, rows, means, weights, *factors), 0.0, 1.0)

        if self._sorted is None:
            return by_runs(partial(diagonal, self._means), self.weights, *self.factors)
        rows, *columns = self._sorted
        found = by_runs(lambda *own: diagonal(self._scaled(-1, self._pairs(*own)), *own), *columns)
        return in_order(rows, found)[1]

    @property
    def further_levels(self) -> int:
        """The levels of all factors but the largest, on which the cost of exact work depends."""
        return sum(self.levels[1:])

    @cached_property
    def exact(self) -> bool:
        """Whether the levels are few enough, or fall into small enough groups, for `hat_entries`.

        The limit is about 7,000 connected levels besides those of the largest factor.
        """
        return len(self.factors) == 1 or self._schur_inverse is not None

    def hat_entries(self, i: Ints, j: Ints, run: Index = slice(None)) -> Floats:
        """The entries of the hat matrix of root-weighted rows, for these pairs of a run's rows."""
        columns = (own[run] for own in (self.weights, *self.factors))
        return self._entries(i, j, self._means, *columns)

    def _entries(self, i: Ints, j: Ints, means: Any, weights: Floats, *factors: Ints) -> Floats:
        first, *rest = factors
        found = (first[i] == first[j]) / self._mass[0][first[i]]
        if len(self.factors) > 1:
            assert self._schur_inverse is not None, "the entries need `exact`"
            # Rows that share all their levels share their entries.
            cell = first
            for codes, levels in zip(rest, self.levels[1:], strict=True):
                cell = np.unique(cell * levels + codes, return_inverse=True)[1]
            _, once, again = np.unique(cell[i] * len(cell) + cell[j], True, True)
            others = np.array(rest) + np.cumsum([0, *self.levels[1:-1]])[:, None]
            found += self._schur_inverse.products(means, first, others, i[once], j[once])[again]
        return np.asarray(found * np.sqrt(weights[i] * weights[j]))

    def own_part(self, values: Floats, clusters: Ints | None) -> Floats:
        """What each row's own cluster, or the row alone, adds to its fitted value.

        It is exact unless several factors are large. Then each factor is taken alone, which is
        right if they are balanced.
        """
        weighted = self.weights * values

        def own(terms: Floats, codes: Ints | None = None) -> Floats:
            return terms if clusters is None else shared_sums(terms, clusters, codes)

        pairs = zip(self.factors, self._mass, strict=True)
        parts = (own(weighted, codes) / lookup(mass, codes) for codes, mass in pairs)
        total, others = next(parts), self.further_levels
        if others > MOST_DIRECT or others * len(values) > _MOST_EXACT:
            constant = own(weighted) / self.weights.sum()
            return sum((part - constant for part in parts), total)
        for column in map(self._fitted, self._whitener.T if others else ()):
            total = kept(total + column * own(column * weighted))
        return total

    def _fitted(self, effects: Floats) -> Floats:
        """The other factors' `effects` on each row, less their means in the largest factor."""
        return self._within(reduce(np.add, self._on_rows(effects)))

    def _on_rows(self, effects: Floats) -> list[Floats]:
        parts = np.split(effects, np.cumsum(self.levels[1:-1], dtype=np.int64))
        return [lookup(part, codes) for part, codes in zip(parts, self.factors[1:], strict=True)]

    def _other_parts(self, values: Floats, within: Floats) -> list[Floats]:
        """The fitted part of each factor but the largest, given the values `within` that one."""
        weighted = self.weights * within
        sums = np.concatenate([group_sums(weighted, codes) for codes in self.factors[1:]])
        floor = 1e-12 * math.sqrt((heavy := self.weights * values) @ heavy)
        return self._on_rows(self._solve(sums, floor))

    def _within(self, values: Floats) -> Floats:
        codes = self.factors[0]
        return values - lookup(
            group_sums(self.weights * values, codes, self.levels[0]) / self._mass[0], codes
        )

    def _crossed(self, i: int, j: int) -> Any:
        """The weight of each pair of two factors' levels."""
        from scipy.sparse import csr_array

        shape = self.levels[i], self.levels[j]

        def pairs(weights: Floats, one: Ints, other: Ints) -> Any:
            return csr_array((weights, (one, other)), shape)

        def with_waiting() -> Any:
            columns = zip(*((own.data, own.row, own.col) for own in waiting), strict=True)
            data, *places = map(np.concatenate, columns)
            return total + csr_array((data, places), shape)

        runs = over_runs(pairs, self.weights, self.factors[i], self.factors[j])
        total, waiting = next(runs), []
        for run in runs:
            waiting.append(run.tocoo())
            if 4 * sum(own.nnz for own in waiting) > total.nnz:
                total, waiting = with_waiting(), []
                allow(self.weights, PAIR_BYTES * total.nnz)
        return with_waiting() if waiting else total

    @cached_property
    def _own(self) -> Any:
        """The other factors' products with themselves."""
        from scipy.sparse import block_array, diags_array

        rest, count = range(1, len(self.factors)), self._mass
        own = [
            [diags_array(count[i]) if i == j else self._crossed(i, j) for j in rest] for i in rest
        ]
        return block_array(own, format="csr")

    @cached_property
    def _shared(self) -> Any:
        """Their products with the largest factor scaled to 1."""
        return self._scaled(-0.5, [self._crossed(0, j) for j in range(1, len(self.factors))])

    @cached_property
    def _means(self) -> Any:
        """Their dummies' means in each level of the largest factor; None if there are no others."""
        return self._scaled(-0.5, [self._shared]) if self.factors[1:] else None

    def _scaled(self, power: float, crossed: list[Any]) -> Any:
        from scipy.sparse import block_array, diags_array

        return (diags_array(self._mass[0] ** power) @ block_array([crossed], format="csr")).tocsr()

    def _pairs(self, weights: Floats, first: Ints, *rest: Ints) -> list[Any]:
        """`_crossed` of the largest factor with each other one, in some of the rows."""
        from scipy.sparse import csr_array

        pairs = zip(rest, self.levels[1:], strict=True)
        return [csr_array((weights, (first, own)), (self.levels[0], size)) for own, size in pairs]

    @cached_property
    def _sorted(self) -> list[Array] | None:
        """The rows, weights and factors with a level's rows in one run, to spare the pairs."""
        pairs = sum(min(len(self.weights), self.levels[0] * own) for own in self.levels[1:])
        source = source_of(self.weights)
        if source is None or pairs <= _FEW_PAIRS or self.further_levels > _MOST_SORTED:
            return None
        return source.in_order([source.numbering, self.weights, *self.factors], [2])

    @cached_property
    def _removed(self) -> Any:
        """What the largest factor takes from `_own`."""
        if self._sorted is None:
            return self._shared.T @ self._shared

        def of_run(*columns: Array) -> Any:
            return (shared := self._scaled(-0.5, self._pairs(*columns))).T @ shared

        return sum(over_runs(of_run, *self._sorted[1:]))

    @cached_property
    def _schur_inverse(self) -> SchurInverse | None:
        from scipy.sparse import block_array

        if self._sorted is None:
            links = block_array([[self._own, self._shared.T], [self._shared, None]])
        else:
            links = self._own + self._removed
        return SchurInverse.of(self._own, links, lambda: self._removed)

    @cached_property
    def _whitener(self) -> Floats:
        schur = (self._own - self._removed).toarray()
        scale = np.concatenate(self._mass[1:]) ** -0.5
        values, vectors = np.linalg.eigh(schur * np.outer(scale, scale))
        used = values > 100 * TOLERANCE  # Before the largest factor is removed, they are about 1.
        return np.asarray(scale[:, None] * vectors[:, used] / np.sqrt(values[used]))

    def _solve(self, sums: Floats, floor: float) -> Floats:
        if len(sums) <= MOST_DIRECT:
            return np.asarray(self._whitener @ (self._whitener.T @ sums))
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import LinearOperator, cg

        own, shared = self._own, self._shared
        schur = LinearOperator(own.shape, lambda x: own @ x - shared.T @ (shared @ x))
        jacobi = diags_array(1 / np.concatenate(self._mass[1:]))
        effects, failed = cg(schur, sums, rtol=1e-11, atol=floor, maxiter=_MOST_STEPS, M=jacobi)
        if failed:
            raise EstimationError(
                "The fixed effects {absorb} are too weakly connected to be told apart. Remove one "
                "of them, or use coarser levels."
            )
        return np.asarray(effects)


def _nested(inner: Ints, outer: Ints) -> bool:
    """Whether each level of `inner` lies within one of `outer`."""
    of_level = np.empty(inner.max() + 1, dtype=np.int64)
    for levels, within in over_runs(lambda *both: both, inner, outer):
        of_level[levels] = within
    return bool(np.array_equal(lookup(of_level, inner), outer))

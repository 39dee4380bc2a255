"""Fixed effects of any number of levels, removed without making their dummies."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints, compact, group_sums
from rdx.estimators.core.hat import SchurInverse
from rdx.estimators.core.linalg import TOLERANCE
from rdx.estimators.errors import EstimationError

# Levels beyond the largest factor's whose equations are decomposed, in under a second.
_MOST_DIRECT = 1000
_MOST_STEPS = 10_000
# Rows times levels beyond the largest factor's, up to which `own_part` is exact.
_MOST_EXACT = 2e7


class FixedEffects:
    """Weighted least squares on the dummies of several factors, each given as codes from 0.

    The factor with most levels is removed by its means. What that leaves of the others' normal
    equations, their Schur complement, is solved directly if it is small, and otherwise by
    conjugate gradients. The constant is among the effects.
    """

    def __init__(self, factors: Sequence[Ints], weights: Floats | None = None) -> None:
        coded = list(map(compact, factors))
        self._order = sorted(range(len(coded)), key=lambda i: -coded[i][1])
        coded = [coded[i] for i in self._order]
        self.factors, self._levels = [codes for codes, _ in coded], [count for _, count in coded]
        self.weights = np.ones(len(factors[0])) if weights is None else weights
        self._mass = [group_sums(self.weights, codes) for codes in self.factors]

    def residuals(self, values: Floats) -> Floats:
        """Values, (n,) or (n, k), less their fitted effects."""
        if values.ndim > 1:
            left = np.empty(values.shape, order="F")
            for j in range(values.shape[1]):
                left[:, j] = self.residuals(values[:, j])
            return left
        within = self._within(values)
        if len(self.factors) == 1:
            return within
        return within - self._within(np.asarray(sum(self._other_parts(values, within))))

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
            return self._levels[0]
        if self.further_levels <= _MOST_DIRECT:
            return self._levels[0] + int(self._whitener.shape[1])
        from scipy.sparse import block_array
        from scipy.sparse.csgraph import connected_components

        links = self._crossed(0, 1)
        islands = connected_components(block_array([[None, links], [links.T, None]]))[0]
        return int(sum(self._levels) - islands - (len(self._levels) - 2))

    def rank_beyond(self, clusters: Sequence[Ints]) -> int:
        """`rank` less the levels of factors nested in any of `clusters`, but for the constant.

        A clustered variance already allows for those, so its small-sample factor leaves them out.
        """
        nested = [f for f in self.factors if any(_nested(f, way) for way in clusters)]
        return self.rank - (FixedEffects(nested).rank - 1 if nested else 0)

    @cached_property
    def singletons(self) -> int:
        """The rows that are alone in a level, or become so without those. They add nothing."""
        kept = np.ones(len(self.weights), dtype=np.bool_)
        for _ in range(100):
            alone = [kept & (np.bincount(f, kept)[f] == 1) for f in self.factors]
            if not np.any(alone):
                break
            kept &= ~np.any(alone, axis=0)
        return int(np.count_nonzero(~kept))

    @cached_property
    def leverage(self) -> Floats:
        """Each row's weight in its own fit. Unless `exact`, it is approximated by `own_part`."""
        rows = np.arange(len(self.weights))
        if not self.exact:
            return np.clip(self.own_part(np.ones(len(rows)), None), 0.0, 1.0)
        return np.clip(self.hat_entries(rows, rows), 0.0, 1.0)

    @property
    def further_levels(self) -> int:
        """The levels of all factors but the largest, on which the cost of exact work depends."""
        return sum(self._levels[1:])

    @property
    def exact(self) -> bool:
        """Whether the levels are few enough, or fall into small enough groups, for `hat_entries`.

        The limit is about 7,000 connected levels besides those of the largest factor.
        """
        return len(self.factors) == 1 or self._schur_inverse is not None

    def hat_entries(self, i: Ints, j: Ints) -> Floats:
        """The entries for these pairs of rows of the hat matrix of root-weighted rows."""
        first = self.factors[0]
        found = (first[i] == first[j]) / self._mass[0][first[i]]
        if len(self.factors) > 1:
            assert self._schur_inverse is not None, "the entries need `exact`"
            # Rows that share all their levels share their entries.
            cell = first
            for codes, levels in zip(self.factors[1:], self._levels[1:], strict=True):
                cell = np.unique(cell * levels + codes, return_inverse=True)[1]
            _, once, again = np.unique(cell[i] * len(cell) + cell[j], True, True)
            others = np.array(self.factors[1:]) + np.cumsum([0, *self._levels[1:-1]])[:, None]
            found += self._schur_inverse.products(first, others, i[once], j[once])[again]
        return np.asarray(found * np.sqrt(self.weights[i] * self.weights[j]))

    def own_part(self, values: Floats, clusters: Ints | None) -> Floats:
        """What each row's own cluster, or the row alone, adds to its fitted value.

        It is exact unless several factors are large. Then each factor is taken alone, which is
        right if they are balanced.
        """
        weighted = self.weights * values

        def own(terms: Floats, codes: Ints | None = None) -> Floats:
            if clusters is None:
                return terms
            if codes is None:
                return group_sums(terms, clusters)[clusters]
            both = np.unique(clusters * (codes.max() + 1) + codes, return_inverse=True)[1]
            return group_sums(terms, both)[both]

        parts = (own(weighted, f) / m[f] for f, m in zip(self.factors, self._mass, strict=True))
        total, others = next(parts), self.further_levels
        if others > _MOST_DIRECT or others * len(values) > _MOST_EXACT:
            constant = own(weighted) / self.weights.sum()
            return np.asarray(total + sum(part - constant for part in parts))
        for column in map(self._fitted, self._whitener.T if others else ()):
            total += column * own(column * weighted)
        return np.asarray(total)

    def _fitted(self, effects: Floats) -> Floats:
        """The other factors' `effects` on each row, less their means in the largest factor."""
        return self._within(np.asarray(sum(self._on_rows(effects))))

    def _on_rows(self, effects: Floats) -> list[Floats]:
        parts = np.split(effects, np.cumsum(self._levels[1:-1], dtype=np.int64))
        return [part[codes] for part, codes in zip(parts, self.factors[1:], strict=True)]

    def _other_parts(self, values: Floats, within: Floats) -> list[Floats]:
        """The fitted part of each factor but the largest, given the values `within` that one."""
        weighted = self.weights * within
        sums = np.concatenate([group_sums(weighted, codes) for codes in self.factors[1:]])
        floor = 1e-12 * float(np.linalg.norm(self.weights * values))
        return self._on_rows(self._solve(sums, floor))

    def _within(self, values: Floats) -> Floats:
        codes = self.factors[0]
        return values - (group_sums(self.weights * values, codes) / self._mass[0])[codes]

    def _crossed(self, i: int, j: int) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.weights, (self.factors[i], self.factors[j])))

    @cached_property
    def _blocks(self) -> tuple[Any, Any]:
        """The other factors' products with themselves, and with the largest one scaled to 1."""
        from scipy.sparse import block_array, diags_array

        rest, count = range(1, len(self.factors)), self._mass
        own = [
            [diags_array(count[i]) if i == j else self._crossed(i, j) for j in rest] for i in rest
        ]
        shared = block_array([[self._crossed(0, j) for j in rest]], format="csr")
        return block_array(own, format="csr"), diags_array(count[0] ** -0.5) @ shared

    @cached_property
    def _schur_inverse(self) -> SchurInverse | None:
        return SchurInverse.of(*self._blocks, self._mass[0])

    @cached_property
    def _whitener(self) -> Floats:
        own, shared = self._blocks
        scale = np.concatenate(self._mass[1:]) ** -0.5
        schur = (own - shared.T @ shared).toarray() * np.outer(scale, scale)
        values, vectors = np.linalg.eigh(schur)
        kept = values > 100 * TOLERANCE  # Before the largest factor is removed, they are about 1.
        return np.asarray(scale[:, None] * vectors[:, kept] / np.sqrt(values[kept]))

    def _solve(self, sums: Floats, floor: float) -> Floats:
        if len(sums) <= _MOST_DIRECT:
            return np.asarray(self._whitener @ (self._whitener.T @ sums))
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import LinearOperator, cg

        own, shared = self._blocks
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
    of_level[inner] = outer
    return bool(np.array_equal(of_level[inner], outer))

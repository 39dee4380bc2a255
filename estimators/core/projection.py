"""`LeastSquares` for estimators that need each row's fit and leverage."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.cells import unsplit
from rdx.estimators.core.lazy import Source, allow, joined, stacked
from rdx.estimators.core.least_squares import Block, LeastSquares
from rdx.estimators.core.rows import Blocks, Index, added
from rdx.estimators.core.sums import weighted


def side_by_side(parts: Sequence[Floats], n: int) -> Floats:
    """Arrays of n rows as one, with each column contiguous, which makes its sums quick."""
    return np.vstack([np.empty((0, n)), *(np.ascontiguousarray(part.T) for part in parts)]).T


class Projection:
    """The weighted regression on a constant, `columns` (n, k) and `effects`.

    If the rows are in a `source`, what is given for each row is a lazy column.
    """

    def __init__(
        self,
        columns: Floats,
        effects: FixedEffects | None = None,
        weights: Floats | None = None,
        source: Source | None = None,
    ) -> None:
        self._effects, self._source, self._n = effects, source, (n := len(columns))
        self._weights = weights = None if weights is None else weights / weights.mean()
        self._runs: Blocks[Any] = source.rows if source else Blocks([slice(0, n)])

        def block(run: Any) -> Block:
            rows, own = (
                np.arange(run.start, run.stop),
                np.array(columns[run].T, np.float64, order="C"),
            )
            share = np.full(len(rows), 1 / n) if weights is None else weights[run] / n
            return Block(rows, own, share, None, run)

        design = LeastSquares(self._runs.made(block), effects=effects)
        self.kept, self.rank = design.kept, design.rank
        """The columns that add to those before them, and the number of coefficients fitted."""
        self._inverse = design.inverse
        basis = design.blocks.made(lambda b: np.divide(b.columns, b.root, out=b.columns))
        self.basis: Floats = stacked(joined(basis, list), n) if source else basis.items[0].T
        """B: the kept columns in order, less the effects, with a weighted mean of B'B of I."""

    def coefficients(self, values: Floats) -> Floats:
        """Those of the columns, (k,) or (k, m), with 0 for a column that was left out."""
        found = np.zeros((len(self.kept), *values.shape[1:]))
        found[self.kept] = self._inverse.T @ self._coordinates(self._centred(values))
        return found

    def residuals(self, values: Floats) -> Floats:
        """Values, (n,) or (n, m), less their fit."""
        left = self._centred(values)
        left = left if self._effects is None else self._effects.residuals(left)
        coordinates = self._coordinates(left)

        def of_run(run: slice) -> Floats:
            own = np.require(left[run], requirements="W")
            own -= self.basis[run] @ coordinates
            return own

        return self._by_row(of_run)

    @cached_property
    def leverage(self) -> Floats:
        """Each row's weight in its own fit."""

        def of_columns(run: slice) -> Floats:
            own = np.einsum("ij,ij->i", *[self.basis[run]] * 2) + (self._effects is None)
            return weighted(own / self._n, self._weights, run)

        own = self._by_row(of_columns)
        return own if self._effects is None else own + self._effects.leverage

    @property
    def exact(self) -> bool:
        """Whether `leverage` is exact, and `hat_entries` can be had."""
        return self._effects is None or self._effects.exact

    def hat_entries(self, i: Ints, j: Ints, run: Index = slice(None)) -> Floats:
        """The entries of the hat matrix of root-weighted rows, for these pairs of a run's rows."""
        found = np.full(len(i), float(self._effects is None))
        for column in self.basis[run].T:
            found += column[i] * column[j]
        found /= self._n
        if self._weights is not None:
            found *= np.sqrt(self._weights[run][i] * self._weights[run][j])
        return found if self._effects is None else found + self._effects.hat_entries(i, j, run)

    def own_part(self, values: Floats, clusters: Ints) -> Floats:
        """What each row's own cluster adds to its fitted value."""

        def columns(run: slice) -> list[Floats | float]:
            return [float(self._effects is None), *self.basis[run].T]

        def sums(run: slice, codes: Ints, count: int | None = None) -> Iterator[Floats]:
            heavy = weighted(values[run] / self._n, self._weights, run)
            return (group_sums(column * heavy, codes, count) for column in columns(run))

        held = None
        if not unsplit(clusters):
            count = int(clusters.max()) + 1
            allow(clusters, 8 * count * (self.basis.shape[1] + 1))
            held = added(self._runs.map(lambda run: list(sums(run, clusters[run], count))))

        def of_columns(run: slice) -> Floats:
            codes = clusters[run]
            codes = codes if held else codes - codes.min()
            pairs = zip(columns(run), held or sums(run, codes), strict=True)
            return np.asarray(sum(column * own[codes] for column, own in pairs))

        own = self._by_row(of_columns)
        return own if self._effects is None else own + self._effects.own_part(values, clusters)

    def _by_row(self, values: Callable[[slice], Floats]) -> Floats:
        return self._source.keep(values) if self._source else values(slice(None))

    def _coordinates(self, values: Floats) -> Floats:
        parts = self._runs.map(
            lambda run: self.basis[run].T @ weighted(values[run], self._weights, run)
        )
        return np.asarray(sum(parts) / self._n)

    def _centred(self, values: Floats) -> Floats:
        sums = self._runs.map(lambda run: weighted(values[run], self._weights, run).sum(axis=0))
        mean: Floats = np.asarray(sum(sums) / self._n)
        return values - mean

"""A panel replayed under other cutoffs.

A row whose assignment changes has the effects added to its outcome, its treatment and its next
state, of which being assessed at all is part. Backwards in time, V_t is the least-squares fit, on
period t's state, of the row's own totals plus the discounted V_(t+1) at its next state. Forwards,
the same projections carry each row's weight in the new population. A row's influence is its weight
times its residual from V_t.

Both recursions need only the sums of products of each row's state with its next, in which the two
totals are the states of one more period. Rows between two neighbouring cutoffs form a *band*, which
the same cutoffs reassign. So one pass over the rows serves every cutoff.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.lazy import allow
from rdx.estimators.cutoff.moves.basis import Basis
from rdx.estimators.cutoff.moves.entries import Entries, matrix, scaled, taken
from rdx.estimators.cutoff.moves.paths import Paths

# A sum of products is a value and two places, and is copied a few times.
_ENTRY_BYTES = 24


class Replay:
    """The changes in an average unit's two discounted totals at c cutoffs.

    Each result has the outcome at every cutoff, and then the treatment. `effects`, (bins, 4 + k),
    is what reassigning a row adds to the totals, the next x, the next covariates, and the chance of
    not being assessed next.
    """

    def __init__(
        self, paths: Paths, basis: Basis, cutoffs: Floats, effects: Floats, *, inclusive: bool
    ) -> None:
        self._paths, self._basis, self._effects = paths, basis, effects
        every = np.append(0.0, cutoffs)
        self._edges = np.unique(every if inclusive else np.nextafter(every, np.inf))
        past = np.arange(len(self._edges) + 1)[:, None] > np.unique(every, return_inverse=True)[1]
        self._changed = (past != past[:, :1]).astype(np.float64)
        """(bands, 1 + c). The present rule comes first."""
        self._width = width = basis.width(len(paths.covariates))
        self._end, self._size = basis.periods * width, (basis.periods + 1) * width
        allow(paths.x, 8 * self._size * (width + 3 * len(every)))

        gram, entering, self._population, moves = paths.total(self._sums)
        whiteners, ranks = basis.whiteners(gram[: self._end, : self._end])
        self._correction = np.sqrt(basis.rows / np.maximum(basis.rows - ranks, 1))
        self._whiteners = [*whiteners, np.eye(width)]
        moves, periods = moves.tocoo(), range(basis.periods + 1)
        band, start = np.divmod(moves.row, self._size)
        arriving = np.repeat(entering[:, None] / self._population, len(every), axis=1)
        self._mass = self._solved((moves.data, band, moves.col, start), arriving, periods)
        self._totals = self._mass[self._end : self._end + 2]
        self.change = (self._totals[:, 1:] - self._totals[:, :1]).ravel()
        worth = np.zeros((self._size, 2 * len(every)))
        worth[self._end : self._end + 2] = np.repeat(np.eye(2), len(every), axis=1)
        self._value = self._solved((moves.data, band, start, moves.col), worth, periods[::-1])

    def gradients(self, wanted: Sequence[int]) -> Floats:
        """(wanted, bins, 2c): the changes' derivatives in these columns of the effects."""

        def sums(part: Paths) -> list[Floats]:
            rows, band = self._reassigned(part)
            state = matrix(taken(self._state(part), rows), self._size)
            mass = state @ self._mass * self._changed[band] * part.weight[rows, None]
            by_bin = matrix([(part.bins[rows], 1.0)], len(self._effects)).T
            slopes, both = self._added(part, rows)[1], np.tile(mass, 2)
            return [by_bin @ (matrix(slopes[j], self._size) @ self._value * both) for j in wanted]

        found = np.array(self._paths.total(sums, len(self.change)))
        return found.reshape(*found.shape[:2], 2, -1)[..., 1:].reshape(*found.shape[:2], -1)

    def influence(self, part: Paths) -> Floats:
        """(rows, 2c), for a block, with the effects taken as known."""
        layout, shape = part.layout, (-1, *self._totals.shape)
        state, (rows, band) = matrix(self._state(part), self._size), self._reassigned(part)
        value = (state @ self._value).reshape(shape)
        left = np.column_stack(part.totals)[:, :, None] - value
        if layout.continues.any():
            left[:-1] += layout.carry(part.discount)[:-1, None, None] * value[1:]
        gain = matrix(self._added(part, rows)[0], self._size) @ self._value
        left[rows] += self._changed[band, None] * gain.reshape(shape)
        mass = state @ self._mass * (part.weight * self._correction[layout.period])[:, None]
        left *= mass[:, None]
        first = layout.first if layout.continues.any() else slice(None)
        share = part.weight[first, None, None] / self._population
        left[first] += share * (value[first] - self._totals)
        return np.asarray(left[..., 1:] - left[..., :1]).reshape(len(left), -1)

    def _state(self, part: Paths) -> Entries:
        return self._basis.at(part.layout.period, part.x, part.last_known, part.covariates)

    def _reassigned(self, part: Paths) -> tuple[Ints, Ints]:
        """The rows that some cutoff reassigns, and their bands."""
        rows = np.flatnonzero((part.score >= self._edges[0]) & (part.score < self._edges[-1]))
        return rows, np.searchsorted(self._edges, part.score[rows], "right")

    def _added(self, part: Paths, rows: Ints) -> tuple[Entries, list[Entries]]:
        """What reassigning these rows adds to their next states, and its slope in each effect."""
        effects, later = self._effects[part.bins[rows]].T, np.minimum(rows + 1, len(part.x) - 1)
        totals = [[(np.full(len(rows), self._end + q), 1.0)] for q in (0, 1)]
        own = [*scaled(totals[0], effects[0]), *scaled(totals[1], effects[1])]
        if self._basis.periods == 1:
            return own, [*totals]
        period, last, x = part.layout.period[later], part.x[rows], part.x[later]
        carry, moved_x = part.layout.carry(part.discount)[rows], part.onward[rows] + effects[2]
        seen, moved, blank = (
            scaled(self._basis.at(period, at, last, list(effects[3:-1])), carry)
            for at in (x, moved_x, np.full(len(rows), np.nan))
        )
        # The next row's weight on being assessed, whose mean is the chance of it.
        assessed = ~np.isnan(x) - effects[-1]
        own += [*scaled(moved[:2], assessed), *scaled(blank[:2], 1 - assessed)]
        own += [*scaled(seen[:2], -1.0), *moved[2:]]
        in_x = [(moved[1][0], carry * assessed * ~np.isnan(moved_x))]
        in_covariates = [[(columns, carry)] for columns, _ in moved[2:]]
        return own, [*totals, in_x, *in_covariates, [*blank[:2], *scaled(moved[:2], -1.0)]]

    def _sums(self, part: Paths) -> list[Any]:
        """The states' products, those of units' first rows, and those with the next states.

        The last are (1 + bands) matrices on top of each other: the present rule's, and what
        reassigning each band adds to them.
        """
        size, layout, state = self._size, part.layout, self._state(part)
        height, entering = size * (1 + len(self._changed)), part.weight * ~layout.follows
        weighted, plain = scaled(state, part.weight), matrix(state, size)
        onward = [(np.full(len(part.x), self._end + q), own) for q, own in enumerate(part.totals)]
        if layout.continues.any():
            later = np.minimum(np.arange(len(part.x)) + 1, len(part.x) - 1)
            onward += scaled(taken(state, later), layout.carry(part.discount))
        present = matrix(weighted, height).T.tocsr()
        rows, band = self._reassigned(part)
        banded = [(columns + (1 + band) * size, own) for columns, own in taken(weighted, rows)]
        moves = matrix(banded, height).T.tocsr() @ matrix(self._added(part, rows)[0], size)
        moves += present @ matrix(onward, size)
        return [present[:size] @ plain, plain.T @ entering, entering.sum(), moves]

    def _solved(self, moves: tuple[Any, ...], own: Floats, periods: Sequence[int]) -> Floats:
        """Each period's coefficients in turn, from its `own` sums and the others' coefficients.

        `moves` has the sums' values, their bands, and their coordinates in each of two periods.
        """
        from scipy.sparse import csr_array

        (values, band, near, far), width = moves, self._width
        allow(self._paths.x, _ENTRY_BYTES * len(values))
        changed = np.vstack([np.ones(self._changed.shape[1]), self._changed])
        changed, bands = np.tile(changed, own.shape[1] // changed.shape[1]), len(changed)
        by_state = csr_array((values, (near * bands + band, far)), (bands * self._size, self._size))
        found = np.zeros(own.shape)
        for period in periods:
            rows = slice(period * width, (period + 1) * width)
            sums = (by_state[bands * rows.start : bands * rows.stop] @ found).reshape(
                width, bands, -1
            )
            whitener = self._whiteners[period]
            found[rows] = whitener @ (whitener.T @ (own[rows] + (sums * changed).sum(axis=1)))
        return found

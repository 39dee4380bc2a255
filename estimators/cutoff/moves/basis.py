"""Each period's functions of the state: a broken line in x, covariates, and a blank's last x.

A row lies on one piece of the line, so it has only that piece's level and slope, and its
covariates. Sums over rows are taken in those sparse coordinates, for all periods at once.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.core.linalg import eigen_whitener
from rdx.estimators.cutoff.moves.paths import Paths
from rdx.estimators.cutoff.moves.scores import Scores

# A piece of the broken line has enough rows for its slope, and 12 pieces follow any smooth value.
_ROWS_PER_KNOT = 60
_MOST_KNOTS = 12
# With those below and above the period's range, where the line is flat, and the one for a blank.
_PIECES = _MOST_KNOTS + 4
_BLANK = _PIECES - 1


class Basis:
    """The knots of every period. `scale` takes a score to the paths' x."""

    def __init__(self, paths: Paths, scores: Scores, scale: Callable[[Floats], Floats]) -> None:
        self.periods = periods = len(paths.layout.times)
        known = scores.counts(periods)[:, None]
        self._counts = counts = np.minimum(known // _ROWS_PER_KNOT, _MOST_KNOTS) + 1
        steps = np.maximum(np.arange(_PIECES) - 1, 0)
        ranks, left = np.divmod((known - 1) * np.minimum(steps, counts), counts)
        lower, upper = np.hsplit(scale(scores.by_period(np.hstack([ranks, ranks + (left > 0)]))), 2)
        self._nodes = np.where(steps <= counts, lower + (upper - lower) * left / counts, np.inf)
        """(periods, pieces): where each piece starts."""
        [self.rows] = paths.total(lambda own: [np.bincount(own.layout.period, None, periods)])
        self._covariates = len(paths.covariates)

    @staticmethod
    def width(columns: int) -> int:
        """The coordinates of a period, with so many columns beside x."""
        return 2 * _PIECES + columns

    def at(
        self, period: Ints, x: Floats, last: Floats, columns: Sequence[Floats]
    ) -> list[tuple[Any, Any]]:
        """The entries of some states: the piece's level, its slope, and then the `columns`.

        Those are the covariates, and any others that a regression needs.
        """
        nodes, blank, place = self._nodes.ravel(), np.isnan(x), period * _PIECES
        for step in (8, 4, 2, 1):
            place += step * (nodes[step:].take(place) < x)
        along = x - nodes.take(place)
        if blank.any():
            place, along = place + _BLANK * blank, np.where(blank, last, along)
        start = period * self.width(len(columns))
        level = start + 2 * (place % _PIECES)
        others = [(start + self.width(j), own) for j, own in enumerate(columns)]
        return [(level, 1.0), (level + 1, along), *others]

    def whiteners(self, gram: Any) -> tuple[Floats, Ints]:
        """From the coordinates' sparse products, each period's W and rank. W W' inverts them.

        Multiplying that out would lose digits where two knots are close.
        """
        gram, width = gram.tocoo(), gram.shape[0] // self.periods
        found, ranks = np.zeros((self.periods, width, width)), np.zeros(self.periods, np.int64)
        np.add.at(found, (*np.divmod(gram.row, width), gram.col % width), gram.data)
        for period, own in enumerate(found):
            functions = self._functions(period, width)
            whitener = functions @ eigen_whitener(functions.T @ own @ functions)
            ranks[period] = whitener.shape[1]
            own[:] = np.pad(whitener, ((0, 0), (0, width - ranks[period])))
        return found, ranks

    def _functions(self, period: int, width: int) -> Floats:
        """The coordinates of 1, being blank, each hinge, a blank's last x, and each column."""
        count, start = int(self._counts[period, 0]), self.width(0)
        nodes, pieces = self._nodes[period, : count + 2, None], np.arange(count + 2)[:, None]
        line = np.zeros((_PIECES, 2, count + 3))
        line[:, 0, 0] = line[_BLANK, 0, 1] = 1
        line[: count + 2, 0, 2:-1] = np.maximum(nodes - nodes[1:-1].T, 0)
        line[: count + 2, 1, 2:-1] = (pieces > np.arange(count)) & (pieces <= count)
        thick = self.rows[period] >= 4 * (count + self._covariates + 3)
        line[_BLANK, 1, -1] = thick
        functions = np.zeros((width, count + 3 + width - start))
        functions[:start, : count + 3] = line.reshape(start, -1)
        used = thick | (np.arange(width - start) >= self._covariates)
        functions[start:, count + 3 :] = np.diag(used)
        return functions

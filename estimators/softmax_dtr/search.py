"""A forward search for the shapes that explain a target, in the manner of Friedman's MARS.

The model is y = sum over a of z_a g_a(x) + noise. For a blip, z_a is 1{A = a} - p_a and y is the
outcome's residual on the history; for a plain regression z is 1. A candidate is a parent times a
factor. It enters if its robust score test passes, allowing for the number of its like that were
tried, so a plain product needs less evidence than a product of two thresholds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rdx.estimators.core.arrays import Floats, Ints, group_sums
from rdx.estimators.core.search import Selection, pair_scores
from rdx.estimators.core.wald import wald
from rdx.estimators.softmax_dtr.shapes import Factor, Kind, Shape, knots_at, values_of

# The most promising inputs that a search keeps: its cost grows with the square of their number.
_COLUMNS = 8
# The most factors in a shape, and the best-scoring candidates that get the costlier robust test.
_DEPTH, _TRIED = 3, 3
# The quantiles at which steps, hinges, and the first factor of a product are tried.
_STEPS, _HINGES, _QUARTILES = (np.arange(1, count) / count for count in (16, 8, 4))
# About how many independent tries a column's steps and hinges amount to.
_CUTS = 12.0
# A shape needs this many rows for each action, or its robust test has too few residuals.
_FEWEST_ROWS = 15


@dataclass(frozen=True)
class Found:
    """A shape, with the p-value that allows for the search."""

    shape: Shape
    p_value: float
    share: float
    """Of the sum of squares that was left, what it explains."""


class Search:
    """Over (d, m) `inputs`, given (K, m) multipliers `z`, beyond (k, m) terms in `base`."""

    def __init__(
        self,
        inputs: Floats,
        z: Floats,
        target: Floats,
        weights: Floats,
        base: Floats,
        cells: Ints | None = None,
    ) -> None:
        self._inputs, self._cells, self._base = inputs, cells, base
        root = np.sqrt(weights)
        # K centred indicators sum to 0. Screening by all of them favours no baseline.
        self._z, self._screens = z[len(z) > 1 :] * root, z[len(z) == 2 :] * root
        self._target = target * root
        self._ordered = np.sort(inputs, axis=1)
        self._varying = np.flatnonzero(self._ordered[:, -1] > self._ordered[:, 0]).tolist()
        self._fit = Selection(self._target, self._lifted(base))
        self.shapes: list[Shape] = []
        self._parents: list[Shape] = []
        self._tries = np.empty(0)
        self._products = np.empty((len(self._screens), 0, len(root)))
        self._room = np.empty((len(self._screens), 0, len(self._factors)))
        self._shares = np.empty((0, len(self._factors)))
        pairs = [f for j in self._columns for f in self._factors_of(j, _QUARTILES, _QUARTILES)]
        tries = [1.0, *(self._tries_of(f) / 2 for f in pairs)]
        self._add_parents([(), *((f,) for f in pairs)], tries)

    def run(self, size: float, most: int) -> list[Shape]:
        """Add up to `most` shapes with p-values under `size`; drop those that are then idle."""
        while len(self.shapes) < most and (found := self.best(size)):
            self._add(found.shape)
        for shape in [*self.shapes[:-1]]:
            others = [other for other in self.shapes if other != shape]
            terms = np.vstack([self._base, values_of(others, self._inputs)])
            if self._test(shape, Selection(self._target, self._lifted(terms)))[0] > 0.01:
                self.shapes = others
        return self.shapes

    def best(self, size: float = 1.0) -> Found | None:
        """The next shape, if one has a p-value under `size`."""
        left = self._fit.left
        if not self._factors or left @ left <= 1e-16 * (self._target @ self._target):
            return None
        sums = (self._products * left) @ self._values.T
        gains = np.mean(sums**2 / np.where(self._room > 0, self._room, np.inf), axis=0)
        tries = 3 * np.outer(self._tries, [self._tries_of(f) for f in self._factors])
        scores = gains * len(self._z) / np.mean(left**2) - 2 * np.log(tries)
        # Of two mirrored shapes that add the same, the one on fewer rows is taken, in any signs.
        scores = (scores - 1e-3 * self._shares).round(8)
        scores[gains == 0] = -np.inf
        for place in np.argsort(-scores, axis=None, kind="stable")[:_TRIED].tolist():
            i, j = divmod(place, len(self._factors))
            if scores[i, j] < -2 * np.log(size) - 10:
                break
            shape = (*self._parents[i], self._factors[j])
            if self._test(shape, self._fit)[0] * tries[i, j] > 5 * size:
                continue
            shape = self._polished(shape)
            p_value, share = self._test(shape, self._fit)
            if p_value * tries[i, j] < size:
                return Found(shape, p_value * float(tries[i, j]), share)
        return None

    @cached_property
    def _columns(self) -> list[int]:
        """The inputs that do most alone, or in a product with another."""
        if len(self._varying) <= _COLUMNS:
            return self._varying
        factors = [f for j in self._varying for f in self._factors_of(j, _QUARTILES, None)]
        factors = [factor for factor in factors if factor.kind != "below"]
        values = values_of([(factor,) for factor in factors], self._inputs)
        values -= values.mean(axis=1, keepdims=True)
        values = np.vstack([values, np.ones(values.shape[1])])
        scores = pair_scores(values, self._screens * self._fit.left).mean(axis=0)
        costs = 2 * np.log([*map(self._tries_of, factors), 1.0])
        best = np.full(len(self._inputs), -np.inf)
        own = (scores - costs - costs[:, None]).max(axis=1)[:-1]
        np.maximum.at(best, [factor.column for factor in factors], own)
        return sorted(np.argsort(-best.round(6), kind="stable")[:_COLUMNS].tolist())

    @cached_property
    def _factors(self) -> list[Factor]:
        return [f for j in self._columns for f in self._factors_of(j, _STEPS, _HINGES)]

    @cached_property
    def _values(self) -> Floats:
        return values_of([(factor,) for factor in self._factors], self._inputs)

    @cached_property
    def _squares(self) -> Floats:
        return self._values**2

    @cached_property
    def _present(self) -> NDArray[np.float32]:
        return np.asarray(self._values != 0, dtype=np.float32)

    @cached_property
    def _binary(self) -> list[bool]:
        return [bool(np.all((x == x[0]) | (x == x[-1]))) for x in self._ordered]

    def _factors_of(self, j: int, steps: Floats, hinges: Floats | None) -> list[Factor]:
        x = self._ordered[j]
        factors = [Factor(j, "centred", float(x.mean()))]
        kinds: list[tuple[Kind, Floats]] = [("above", steps), ("below", steps)]
        if hinges is not None and not self._binary[j]:
            kinds += [("past", hinges), ("short", hinges)]
        return factors + [
            Factor(j, k, knot) for k, at in kinds for knot in knots_at(x, at).tolist()
        ]

    def _tries_of(self, factor: Factor) -> float:
        plain = factor.kind == "centred" or self._binary[factor.column]
        return len(self._varying) * (1.0 if plain else _CUTS)

    def _add_parents(self, parents: Sequence[Shape], tries: Sequence[float]) -> None:
        """Keep, for every candidate, its sum of squares beyond the model; 0 if it is too rare."""
        values = values_of(parents, self._inputs)
        products = values * self._screens[:, None]
        room = products**2 @ self._squares.T
        floor = 1e-6 * room
        for q in self._fit.basis:
            room -= ((products * q) @ self._values.T) ** 2
        rows = (values != 0).astype(np.float32) @ self._present.T
        room[(room <= floor) | (rows < _FEWEST_ROWS * (len(self._z) + 1))] = 0
        self._parents += parents
        self._shares = np.vstack([self._shares, rows / len(self._target)])
        self._tries = np.append(self._tries, tries)
        self._products = np.concatenate([self._products, products], axis=1)
        self._room = np.concatenate([self._room, room], axis=1)

    def _add(self, shape: Shape) -> None:
        added = self._fit.add(self._lifted(values_of([shape], self._inputs)))
        for q in added:
            room = self._room - ((self._products * q) @ self._values.T) ** 2
            self._room = np.where(room > 1e-6 * self._room, room, 0)
        self.shapes.append(shape)
        parts = dict.fromkeys([shape, *((factor,) for factor in shape)])
        fresh = [part for part in parts if len(part) < _DEPTH and part not in self._parents]
        self._add_parents(fresh, [2.0 * len(self.shapes)] * len(fresh))

    def _polished(self, shape: Shape) -> Shape:
        """The shape with each step moved to the best place near its own, coarsely and finely."""
        for reach in (1 / 4, 1 / 40):
            for i, (j, kind, knot) in enumerate(shape):
                if kind not in ("above", "below") or self._binary[j]:
                    continue
                x = self._ordered[j]
                near = np.searchsorted(x, knot) / len(x) + np.linspace(-reach, reach, 21)
                knots = [knot, *knots_at(x, near.clip(0.03, 0.97)).tolist()]
                moved = [(*shape[:i], Factor(j, kind, k), *shape[i + 1 :]) for k in knots]
                columns = values_of(moved, self._inputs) * self._screens[:, None]
                whole = np.sum(columns**2, axis=2)
                room = whole - np.sum((columns @ self._fit.basis.T) ** 2, axis=2)
                room = np.where(room > 1e-6 * whole, room, np.inf)
                gains = np.sum((columns @ self._fit.left) ** 2 / room, axis=0)
                shape = moved[int(np.argmax(gains >= gains.max() * (1 - 1e-9)))]
        return shape

    def _test(self, shape: Shape, fit: Selection) -> tuple[float, float]:
        """The score test's p-value, and the share of what `fit` leaves that the shape explains."""
        left = fit.left
        scores = fit.directions(self._lifted(values_of([shape], self._inputs))) * left
        sums = scores.sum(axis=1)
        if self._cells is not None:
            scores = group_sums(scores.T, self._cells).T
        return wald(sums, scores @ scores.T).p_value, float(sums @ sums / (left @ left + 1e-300))

    def _lifted(self, terms: Floats) -> Floats:
        return np.asarray(self._z[:, None] * terms).reshape(-1, terms.shape[1])

"""Weighted least squares over blocks of rows: the one regression behind the designs' fits.

With weights w, regressors X less their intercepts, and X'WX = L L', the rows of
Q = L^-1 X' W^(1/2) are orthonormal. An outcome y has the coordinates c = Q W^(1/2) y, the
coefficients L'^-1 c and the root-weighted residuals W^(1/2) y - Q'c. Only X'WX, c and the
intercepts are kept, and each is a sum over blocks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Bools, Floats, Ints, bin_sums
from rdx.estimators.core.lazy import Array, joined, runs_of, stacked
from rdx.estimators.core.linalg import gram_of, independent_columns, inverse_root
from rdx.estimators.core.rows import Blocks, added

# Fixed effects are solved for to about eleven digits, so a column must keep this much more of its
# sum of squares than one that is only centred.
_SOLVER_NOISE = 1e8
# A pivot this small, relative to its column, costs X'WX about six digits.
_ILL_CONDITIONED = 500


@dataclass(frozen=True)
class Block:
    """m rows of a regression."""

    rows: Ints
    """Where they are in the sample."""
    columns: Floats
    """(k, m): the regressors, which the fit overwrites with Q."""
    weight: Floats
    group: Ints | None = None
    """Codes from 0, each with its own intercept. None is one intercept for all rows."""
    run: slice = field(default_factory=lambda: slice(None))
    """Where they are among the rows of the fit's fixed effects."""

    @cached_property
    def root(self) -> Floats:
        """The weights' square roots."""
        return np.sqrt(self.weight)

    def sums(self, values: Floats, groups: int) -> Floats:
        """(j, groups): the weighted sums of (j, m) values within each group."""
        if self.group is None:
            return np.asarray(values @ self.weight)[:, None]
        # With more columns than groups, one matrix product is quicker than a sum for each.
        if groups > len(values):
            sums = [bin_sums(own * self.weight, self.group, groups) for own in values]
            return np.reshape(sums, (len(values), groups))
        member = np.zeros((len(self.weight), groups))
        member[np.arange(len(self.weight)), self.group] = self.weight
        return np.asarray(values @ member)

    def spread(self, by_group: Floats) -> Floats:
        """Each row's entries of a (..., groups) array, in a shape that broadcasts over rows."""
        return by_group if self.group is None else by_group.take(self.group, axis=-1)


Outcomes = Callable[[Block], Floats]
"""From a block to the (j, m) values of j outcomes on its rows."""


@dataclass(frozen=True)
class _Moments:
    """The regressors' means in each group, and their weighted products about those means."""

    rows: int
    mass: Floats
    means: Floats
    gram: Floats
    squared_weights: float

    @classmethod
    def of(cls, block: Block, groups: int) -> "_Moments":
        mass = np.atleast_1d(block.weight.sum())
        if block.group is not None:
            mass = bin_sums(block.weight, block.group, groups)
        means = _ratio(block.sums(block.columns, groups), mass)
        centred = block.columns - block.spread(means)
        centred *= block.root
        squares = float(block.weight @ block.weight)
        return cls(len(block.weight), mass, means, gram_of(centred), squares)

    def joined(self, other: "_Moments") -> "_Moments":
        """The update of Chan, Golub and LeVeque (1983), which loses no digits to a large mean."""
        mass, gap = self.mass + other.mass, other.means - self.means
        share = _ratio(other.mass, mass)
        return _Moments(
            self.rows + other.rows,
            mass,
            self.means + gap * share,
            self.gram + other.gram + (gap * (self.mass * share)) @ gap.T,
            self.squared_weights + other.squared_weights,
        )


class LeastSquares:
    """The regression on each block's columns, and on an intercept for each of `groups`.

    `effects` take the place of those intercepts, and have all the blocks' rows end to end.
    A column that adds nothing to those before it is left out.

    Raises `numpy.linalg.LinAlgError` if what remains is too nearly collinear to factorise.
    """

    def __init__(
        self, blocks: Blocks[Block], groups: int = 1, effects: FixedEffects | None = None
    ) -> None:
        self.effects, self._groups = effects, groups
        moments = reduce(_Moments.joined, blocks.map(lambda block: _Moments.of(block, groups)))
        size = np.diag(moments.gram) + moments.means**2 @ moments.mass
        self.rows, self.mass, self.means = moments.rows, moments.mass, moments.means
        self.effective_rows = float(self.mass.sum() ** 2 / (moments.squared_weights or 1.0))
        """The number of equally weighted rows that would be as informative (Kish)."""
        gram = moments.gram
        if effects is not None:
            size = size + _SOLVER_NOISE * np.diag(gram)
            within = self._absorbed(blocks, lambda b: b.columns)
            blocks = blocks.made(lambda b: replace(b, columns=within(b)))
            [gram] = added(blocks.map(lambda b: [(b.columns * b.weight) @ b.columns.T]))
        kept = independent_columns(gram, size)
        self.kept: Bools = kept
        """Which columns add to those before them."""
        gram = gram[np.ix_(kept, kept)]
        self.inverse = inverse = inverse_root(gram)
        """L^-1, for the columns kept."""
        means = self.means[kept] * (effects is None)

        def orthonormal(block: Block) -> Block:
            columns = block.columns if kept.all() else block.columns[kept]
            columns -= block.spread(means)
            columns *= block.root
            columns[:] = inverse @ columns  # in place, so that X and Q are not both held
            return _with_columns(block, columns)

        self.blocks = blocks.made(orthonormal)
        """The blocks, whose columns are now Q."""
        # After a small pivot, a second factorisation restores the digits that X'WX lost.
        if np.max(np.diag(inverse) * np.sqrt(np.diag(gram)), initial=0) > _ILL_CONDITIONED:
            again = inverse_root(sum(self.blocks.map(lambda b: b.columns @ b.columns.T), 0 * gram))
            self.blocks = self.blocks.made(lambda b: _with_columns(b, again @ b.columns))
            self.inverse = again @ inverse

    @property
    def intercepts(self) -> int:
        """The degrees of freedom that the intercepts or fixed effects use."""
        return int(np.count_nonzero(self.mass)) if self.effects is None else self.effects.rank

    @property
    def rank(self) -> int:
        """The number of coefficients fitted."""
        return len(self.inverse) + self.intercepts

    def regress(self, outcomes: Outcomes) -> "Regression":
        """The fit of some outcomes, from one pass."""
        if self.effects is not None:
            within = self._absorbed(self.blocks, outcomes)
            [found] = added(self.blocks.map(lambda b: [(within(b) * b.root) @ b.columns.T]))
            return Regression(self, within, np.zeros((len(found), 1)), found)
        groups = self._groups

        def sums(block: Block) -> tuple[Floats, Floats, Floats]:
            values = outcomes(block)
            # Q sums to 0 over all blocks, but for rounding, which a large mean would magnify.
            totals, q = block.columns @ block.root, block.columns
            left, right = (
                (values * block.root, q) if len(values) < len(q) else (values, q * block.root)
            )
            return block.sums(values, groups), left @ right.T, totals

        by_group, products, totals = added(self.blocks.map(sums))
        mean = by_group.sum(axis=1) / self.mass.sum()
        coordinates = products - np.outer(mean, totals)
        return Regression(self, outcomes, _ratio(by_group, self.mass), coordinates)

    def _absorbed(self, blocks: Blocks[Block], values: Outcomes) -> Outcomes:
        assert self.effects is not None
        columns = joined(blocks, lambda block: list(values(block)))
        within = stacked([self.effects.residuals(own - own.mean()) for own in columns], self.rows)
        return lambda block: within[block.run].T


def absorbing(blocks: Blocks[Block], factors: Sequence[Ints], groups: int = 1) -> LeastSquares:
    """The regression with a fixed effect for each of `factors`, which have all the sample's rows.

    The blocks are stored if they are lazy, since the effects take many passes.
    """
    if not factors:
        return LeastSquares(blocks, groups)

    def parts(own: Block) -> list[Array]:
        return [own.rows, own.weight, *(codes[own.rows] for codes in factors), *own.columns]

    rows, weight, *rest = joined(blocks, parts)
    effects, columns = FixedEffects(rest[: len(factors)], weight), rest[len(factors) :]

    def block(run: slice) -> Block:
        return Block(rows[run], np.array([own[run] for own in columns]), weight[run], None, run)

    return LeastSquares(runs_of(rows, blocks).made(block), effects=effects)


@dataclass(frozen=True)
class Regression:
    """The fit of j outcomes."""

    design: LeastSquares
    outcomes: Outcomes
    means: Floats
    """(j, groups)."""
    coordinates: Floats
    """(j, k): c."""

    @property
    def coefficients(self) -> Floats:
        """(j, columns), with 0 for a column that was left out."""
        found = np.zeros((len(self.coordinates), len(self.design.kept)))
        found[:, self.design.kept] = self.coordinates @ self.design.inverse
        return found

    @property
    def intercepts(self) -> Floats:
        """(j, groups), of a fit without fixed effects."""
        return np.asarray(self.means - self.coefficients @ self.design.means)

    def residuals(self, block: Block) -> Floats:
        """(j, m): the residuals on one of the design's blocks, times the roots of their weights."""
        left = self.outcomes(block) - (
            self.means if self.design.effects else block.spread(self.means)
        )
        left *= block.root
        left -= self.coordinates @ block.columns
        return np.asarray(left)


def _with_columns(block: Block, columns: Floats) -> Block:
    changed = replace(block, columns=columns)
    vars(changed)["root"] = block.root  # shared, not computed again
    return changed


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(top / np.where(bottom > 0, bottom, 1))

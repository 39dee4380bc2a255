"""A shallow decision tree that maximises doubly robust scores (Athey and Wager 2021).

To depth 2 the search is exhaustive over a grid of cuts, from histograms. A deeper tree picks each
split as the root of the best depth-2 tree below it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.softmax_dtr.held_out import HeldOut, held_out
from rdx.estimators.softmax_dtr.passes import Induction
from rdx.estimators.softmax_dtr.policies import Fixed
from rdx.estimators.softmax_dtr.ranking import action_scores
from rdx.estimators.softmax_dtr.shapes import knots_at
from rdx.estimators.softmax_dtr.weighting import of_taken

# A column is cut at this many quantiles. Pairs of cuts are tried on the coarse grid, whose cost
# grows with its square, and each cut is then moved on the fine one.
_FINE, _COARSE = 256, 32
# A leaf has at least this many units and this share of them: a smaller one is noise, or no use.
_LEAF_UNITS, _LEAF_SHARE = 10, 0.01


@dataclass(frozen=True)
class Node:
    """A leaf with its action, or a split of the units by whether an input is above a cut."""

    action: int = 0
    column: int = -1
    cut: int = 0
    """The place of the cut among the column's."""
    branches: tuple["Node", ...] = ()
    """For the units at or below the cut, and those above it."""

    def actions(self, codes: Ints) -> Ints:
        """(m,), from (d, m) counts of the cuts that each input is above."""
        if not self.branches:
            return np.full(codes.shape[1], self.action)
        below, above = (branch.actions(codes) for branch in self.branches)
        return np.where(codes[self.column] > self.cut, above, below)


@dataclass(frozen=True)
class StageTree:
    """A stage's tree, each input's cuts, and the (d, m) counts of the cuts below each value."""

    root: Node
    cuts: Sequence[Floats]
    codes: Ints


def fit_trees(induction: Induction, depth: int) -> tuple[list[StageTree], HeldOut]:
    """Each stage's tree, from the last back, and the value of trees grown without each fold."""
    count = int(induction.splits.judging.max()) + 1
    outcomes = np.tile(induction.start.outcome, (count + 1, 1))
    trees: list[StageTree] = []
    rules: list[list[Bools]] = [[] for _ in range(count)]
    for _, own in sorted(induction.equations.items(), reverse=True):
        rows, inputs, searched = (
            own.stage.rows,
            own.stage.inputs,
            induction.splits.searched(own.stage),
        )
        assert inputs is not None
        cuts = [_cuts(np.sort(x[searched])) for x in inputs]
        codes = np.array(
            [np.searchsorted(*pair) for pair in zip(cuts, inputs, strict=True)], np.int64
        )
        codes, folds = codes.reshape(inputs.shape), induction.splits.judging[rows]
        fallback = Fixed(()).given(own.allowed)
        for fold, left in enumerate(own.smoother.residuals(outcomes[:, rows])):
            psi, training = own.solver @ left, folds != fold
            blips, residuals = own.model.blips(psi), left - psi @ own.regressors
            scores = action_scores(own, blips, residuals)
            rewards = np.where(own.allowed, scores, (scores * fallback).sum(axis=0))
            rewards = ((rewards - rewards[0]) * own.weights)[:, training]
            least = max(_LEAF_UNITS, _LEAF_SHARE * training.sum())
            root = grow(codes[:, training], rewards, depth, least)
            given = Fixed((), choices=root.actions(codes)).given(own.allowed)
            outcomes[fold, rows] += (scores * given).sum(axis=0) - of_taken(own, blips) - residuals
            if fold < count:
                rules[fold].insert(0, given)
        trees.insert(0, StageTree(root, cuts, codes))
    return trees, held_out(induction, rules)


def grow(codes: Ints, rewards: Floats, depth: int, least: float) -> Node:
    """The tree for (d, m) `codes` and (K, m) `rewards`, with `least` units in a leaf or more."""
    leaf = Node(int(rewards.sum(axis=1).argmax()))
    if depth == 0 or len(codes) == 0 or codes.shape[1] < 2 * least:
        return leaf
    search = _best_split if depth == 1 else _best_root
    if (split := search(codes, rewards, least)) is None:
        return leaf
    column, cut = split
    above = codes[column] > cut
    branches = tuple(
        grow(codes[:, own], rewards[:, own], depth - 1, least) for own in (~above, above)
    )
    if branches[0] == branches[1]:
        return branches[0]
    node = Node(0, column, cut, branches)
    if depth == 1:
        return node
    worth = np.array([rewards[own.actions(codes), np.arange(len(above))] for own in branches])
    totals = np.cumsum(np.bincount(codes[column], worth[0] - worth[1]))
    sizes = np.cumsum(np.bincount(codes[column]))
    totals[(sizes < least) | (sizes > len(above) - least)] = -np.inf
    if totals.max() > totals[cut]:
        node = replace(node, cut=int(totals.argmax()))
    return _pruned(node, codes)


def _pruned(node: Node, codes: Ints) -> Node:
    """The tree without the splits that send all of their units one way, or change nothing."""
    if not node.branches:
        return node
    above = codes[node.column] > node.cut
    if above.all() or not above.any():
        return _pruned(node.branches[int(above.all())], codes)
    for branch in node.branches:
        if np.array_equal(branch.actions(codes), node.actions(codes)):
            return _pruned(branch, codes)
    pairs = zip(node.branches, (~above, above), strict=True)
    return replace(node, branches=tuple(_pruned(x, codes[:, own]) for x, own in pairs))


def _histograms(places: Ints, rewards: Floats, size: int) -> Floats:
    """(K + 1, size): the sums of each action's rewards in each place, and last the counts."""
    return np.array([np.bincount(places, own, size) for own in (*rewards, None)], dtype=np.float64)


def _split_worth(sums: Floats, least: float) -> Floats:
    """What each cut along the last axis earns, from (K + 1, ...) cumulative `_histograms`."""
    rest = sums[..., -1:] - sums
    worth = sums[:-1].max(axis=0) + rest[:-1].max(axis=0)
    return np.where((sums[-1] >= least) & (rest[-1] >= least), worth, -np.inf)


def _best_split(codes: Ints, rewards: Floats, least: float) -> tuple[int, int] | None:
    size = int(codes.max()) + 1
    sums = np.stack([_histograms(own, rewards, size) for own in codes], axis=1)
    worth = _split_worth(np.cumsum(sums, axis=-1), least)
    return divmod(int(worth.argmax()), size) if np.isfinite(worth.max()) else None


def _best_root(codes: Ints, rewards: Floats, least: float) -> tuple[int, int] | None:
    """The first split of the best tree of depth 2 on the coarse grid."""
    lowest = codes.min(axis=1)
    steps = (codes.max(axis=1) - lowest) // _COARSE + 1
    coarse = (codes - lowest[:, None]) // steps[:, None]
    sizes = (coarse.max(axis=1) + 1).tolist()
    # For each cut of each column, the most that the units below it and above it can earn.
    sides, fits = [], []
    for own, size in zip(coarse, sizes, strict=True):
        below = np.cumsum(_histograms(own, rewards, size), axis=1)
        sides.append(np.array([below[:-1].max(axis=0), (below[:, -1:] - below)[:-1].max(axis=0)]))
        fits.append((below[-1] >= least) & (below[-1, -1] - below[-1] >= least))
    for j, rows in enumerate(sizes):
        for k in range(j + 1):
            sums = _histograms(coarse[j] * sizes[k] + coarse[k], rewards, rows * sizes[k])
            sums = sums.reshape(-1, rows, sizes[k]).cumsum(axis=1).cumsum(axis=2)
            for first, below in ((j, sums), (k, sums.swapaxes(1, 2))):
                for side, part in zip(sides[first], (below, below[:, -1:] - below), strict=True):
                    np.maximum(side, _split_worth(part, least).max(axis=1), out=side)
    worth = [np.where(ok, own.sum(axis=0), -np.inf) for ok, own in zip(fits, sides, strict=True)]
    column = int(np.argmax([own.max() for own in worth]))
    if not np.isfinite(worth[column].max()):
        return None
    return column, int(lowest[column] + (worth[column].argmax() + 1) * steps[column] - 1)


def _cuts(ordered: Floats) -> Floats:
    """Cuts at quantiles, each with the fewest digits that leave it between the same two values."""
    knots = knots_at(ordered, np.arange(1, _FINE) / _FINE)
    after = np.searchsorted(ordered, knots)
    return np.array(
        [
            next(x for x in (float(f"{knot:.{d}g}") for d in range(1, 18)) if low < x < high)
            for knot, low, high in zip(knots, ordered[after - 1], ordered[after], strict=True)
        ]
    )

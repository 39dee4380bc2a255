"""What a regime is fitted to, and the settings of the fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints, group_sums
from rdx.estimators.core.estimate import Estimate, V
from rdx.estimators.core.sampling import INDEPENDENT, Sampling, small_sample_factor
from rdx.estimators.softmax_dtr.standardizing import Columns, Runs, cross_products, unit_blocks


@dataclass(frozen=True)
class Stage:
    """One decision, on the m units that had two or more actions to choose from."""

    rows: Ints | slice
    """Where those units are among all n."""
    action: Ints
    """(m,) codes from 0, which is the baseline."""
    available: Bools
    """(K, m)."""
    terms: Floats
    """(k, m): a row of ones, then the blip's terms."""
    history: Columns
    """What the nuisances may depend on. With an intercept, it spans `terms`."""
    propensity: Floats | None = None
    """(K, m), if known."""
    inputs: Floats | None = None
    """(c, m): the columns that a flexible blip may use."""

    @cached_property
    def taken(self) -> Bools:
        """(K, m): 1{A = a}."""
        return np.equal(np.arange(len(self.available))[:, None], self.action)

    def spread(self, columns: Runs, units: slice) -> Floats:
        """The stage's `columns` for a run of all n units, with 0 for those that had no choice."""
        if isinstance(self.rows, slice):
            return columns(units)
        own = slice(*np.searchsorted(self.rows, (units.start, units.stop)))
        values = columns(own)
        spread = np.zeros((len(values), units.stop - units.start))
        spread[:, self.rows[own] - units.start] = values
        return spread

    def places(self, units: slice) -> Ints | slice:
        """Where a run of the stage's units is among all n."""
        return units if isinstance(self.rows, slice) else self.rows[units]


@dataclass(frozen=True)
class Problem:
    """The stages in order of time, and an outcome of which more is better."""

    outcome: Floats
    stages: Sequence[Stage]
    weights: Floats
    """(n,), with mean 1."""
    sampling: Sampling = INDEPENDENT
    """Its cells have no holes. `weights` has its weights, times any for dropout."""
    counts: Floats | None = None
    """(n,): the sampling weights over their least, which is how many units each stands for."""
    bounded: bool = False
    """Whether the outcome is a risk or a restricted mean, whose blips are seldom linear."""

    @cached_property
    def groups(self) -> int:
        """G, the number of independent draws: clusters, or else units."""
        return self.sampling.draws(len(self.outcome))

    @cached_property
    def effective_clusters(self) -> float:
        """G*: the fewest that the mean, or the comparison of an action with the rest, rests on."""
        if self.sampling.cells is None:
            return math.inf
        squares = [group_sums(self.weights**2, self.sampling.cells)]
        for stage in self.stages:
            weights, cells = self.weights[stage.rows], self.sampling.cells[stage.rows]
            for taken, available in zip(stage.taken, stage.available, strict=True):
                if taken.any():
                    surprise = available * (taken - taken.sum() / available.sum())
                    squares.append(group_sums((weights * surprise) ** 2, cells))
        return min(
            self.sampling.variance.effective_count(own, np.arange(len(own)))
            for own in squares
            if own.any()
        )

    @property
    def degrees(self) -> float:
        """The degrees of freedom of a t reference, which only clusters get."""
        if self.sampling.cells is None:
            return math.inf
        return min(self.groups - 1, self.sampling.variance.degrees(self.effective_clusters))

    def estimate(self, value: V, influence: Floats) -> Estimate[V]:
        """An estimate with (n,) or (q, n) influences, which are scaled by sqrt(G / (G - 1))."""
        if (cells := self.sampling.cells) is not None:
            influence = group_sums(influence.T, cells).T
        influence = influence * math.sqrt(small_sample_factor(self.groups))
        return Estimate(value, influence, None, self.sampling.variance, self.degrees)

    def covariance(self, influence: Runs) -> Floats:
        """That of an `estimate` with these (q, n) influences, which are not held."""
        count, cells = len(self.outcome), self.sampling.cells
        if cells is None:
            return cross_products(influence, count) * small_sample_factor(self.groups)
        sums = np.zeros((len(influence(slice(0, 1))), self.sampling.cell_count(count)))
        for units in unit_blocks(count, len(sums)):
            for total, own in zip(sums, influence(units), strict=True):
                np.add.at(total, cells[units], own)
        return self.sampling.variance.covariance(sums) * small_sample_factor(self.groups)


@dataclass(frozen=True)
class Trees:
    """The shape of a random forest."""

    count: int = 100
    min_leaf: int = 10
    max_depth: int | None = None
    column_share: float = 0.5


@dataclass(frozen=True)
class Settings:
    """How the nuisances are learned, and how the maximum is smoothed."""

    learner: Literal["ridge", "linear", "forest"] = "ridge"
    blip_form: Literal["auto", "linear", "flexible"] = "linear"
    folds: int = 1
    beta: float | None = None
    """The softmax's inverse temperature; None sets it from the blips' standard errors."""
    trim: float = 0.0
    leverage: bool = True
    """Whether residuals are divided by 1 - h in the standard errors."""
    regress_terms: bool = False
    """Whether a forest learns E[phi | H] directly, and not by way of the propensities."""
    trees: Trees = Trees()
    seed: int = 0
    jobs: int = 1


def frequency_ranks(codes: Ints, outcome: Floats, count: int) -> Ints:
    """A numbering of `count` categories that owes nothing to their names: (count,), from 0.

    The commonest is first, and the outcome's mean settles equal counts.
    """
    order = np.lexsort((np.bincount(codes, outcome, count), -np.bincount(codes, minlength=count)))
    return np.argsort(order)

"""Each unit's influence on a stage's coefficients, through its own error and the later stages'.

The (q, n) influences are never held. Each is a few small matrices, which multiply arrays that the
stages' equations hold already.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.softmax_dtr.blip import BlipModel
from rdx.estimators.softmax_dtr.nuisances import Equation
from rdx.estimators.softmax_dtr.problem import Problem, Stage
from rdx.estimators.softmax_dtr.standardizing import Runs, unit_blocks


@dataclass(frozen=True, eq=False)
class Noise:
    """What each unit adds to some sums at a stage: its (s,) `factors` times its error."""

    stage: Stage
    factors: Runs
    errors: Floats
    """(m,)."""

    def times(self, loads: Floats, units: slice) -> Floats:
        """(r, units): the (r, s) `loads` times the noise, for a run of all n units."""
        return self.stage.spread(lambda u: loads @ self.factors(u) * self.errors[u], units)


@dataclass(frozen=True)
class Influence:
    """(r, n): the sum of some noises, each times its (r, s) loads."""

    loads: Mapping[Noise, Floats]

    @staticmethod
    def of(terms: Iterable[tuple[Floats, "Influence"]]) -> "Influence":
        """The sum of these matrices times these influences."""
        total: dict[Noise, Floats] = {}
        for matrix, influence in terms:
            for noise, loads in influence.loads.items():
                total[noise] = total.get(noise, 0.0) + matrix @ loads
        return Influence(total)

    def at(self, units: slice) -> Floats:
        """(r, units)."""
        first, *others = (noise.times(loads, units) for noise, loads in self.loads.items())
        for other in others:
            first += other
        return first


@dataclass(frozen=True)
class Link:
    """How a pseudo-outcome R rests on one fit's psi: D = dR/dpsi is the `slopes`, lifted."""

    stage: Stage
    model: BlipModel
    influence: Influence
    """U, that on psi."""
    slopes: Floats
    """(K - 1, m): dR/du(a), but for the baseline. At the first stage it has no columns."""
    mean_slopes: Floats
    """(q,): the mean of D."""

    def pull(self, noise: Noise, count: int) -> Floats:
        """(s, q): the slopes in psi of the sums of R times an earlier stage's factors."""

        def lifted(units: slice) -> Floats:
            return self.model.lift(self.slopes[:, units], self.model.terms.at(units))

        parts = (
            noise.stage.spread(noise.factors, units) @ self.stage.spread(lifted, units).T
            for units in unit_blocks(count, 3 * len(self.mean_slopes))
        )
        return np.asarray(sum(parts))


@dataclass(frozen=True)
class Future:
    """The outcome had the later stages followed a plan, and how it rests on their estimates."""

    outcome: Floats
    """(n,): the pseudo-outcome R."""
    later: tuple[Link, ...] = ()

    def influence(self, noise: Noise, loads: Floats) -> Influence:
        """That on `loads @ noise.factors @ R`, of the noise and through later estimates."""
        pulls = ((loads @ own.pull(noise, len(self.outcome)), own.influence) for own in self.later)
        return Influence({noise: loads, **Influence.of(pulls).loads})


@dataclass(frozen=True)
class Solution:
    """A stage's coefficients psi (q,), on the standardised terms of its `model`."""

    problem: Problem
    model: BlipModel
    psi: Floats
    influence: Influence
    errors: Floats
    """(m,): the residuals over 1 - h."""

    @cached_property
    def covariance(self) -> Floats:
        """(q, q)."""
        return self.problem.covariance(self.influence.at)

    def target(self, own: Equation) -> Floats:
        """(m,): R~, the outcome net of the history, if this solves that equation."""
        left = self.errors / own.inflation
        left += self.psi @ own.regressors
        return left

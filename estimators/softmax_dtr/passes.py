"""Backward induction from the last stage to the first, with the influence of every unit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rdx.estimators.arrays import Floats
from rdx.estimators.inference.estimate import Scalar
from rdx.estimators.softmax_dtr.nuisances import Equation, equation, split
from rdx.estimators.softmax_dtr.policies import Choice, Policy, Smoothing
from rdx.estimators.softmax_dtr.problem import Problem, Settings

Plan = tuple[Policy, ...]
"""A policy for each stage, in order of time."""


@dataclass(frozen=True)
class Future:
    """The outcome had the later stages followed a plan, and how it rests on their estimates."""

    outcome: Floats
    """(n,): the pseudo-outcome R."""
    later: tuple[tuple[Floats, Floats], ...] = ()
    """For each later stage, the influences U on its psi and the slopes D = dR/dpsi: (q, n)."""

    def inherited(self, functionals: Floats, rows: slice | np.ndarray) -> Floats:
        """(r, n): the influences, through later estimates, on `functionals @ R[rows]`."""
        total = np.zeros((len(functionals), len(self.outcome)))
        for influence, slopes in self.later:
            total += (functionals @ slopes[:, rows].T) @ influence
        return total


@dataclass(frozen=True)
class Solution:
    """A stage's coefficients psi (q,), on the standardised terms."""

    psi: Floats
    covariance: Floats
    influence: Floats
    """(q, n)."""
    residuals: Floats
    """(m,)."""


@dataclass(frozen=True)
class Step:
    """What a pass keeps of a stage: psi (q,), its covariance, and what any softmax did."""

    psi: Floats
    covariance: Floats
    smoothing: Smoothing | None


@dataclass(frozen=True)
class Pass:
    """A plan's value, and what each stage did."""

    estimate: Scalar
    steps: Sequence[Step]


class Induction:
    """Runs plans on one problem. The first plan to reach a stage tunes its learner for all."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self._settings = problem, settings
        self.equations: dict[int, Equation] = {}
        """By stage, from 0."""
        self._splits = split(problem, settings)
        self._centre = float(problem.outcome.mean())
        self.start = Future(problem.outcome - self._centre)

    def run(self, plans: Sequence[Plan]) -> list[Pass]:
        """Each plan's pass. Plans that end alike share the work of their last stages."""
        passes = dict(self._descend(len(self.problem.stages) - 1, self.start, plans, ()))
        return [passes[plan] for plan in plans]

    def observed(self) -> Pass:
        """The mean outcome under the actions that were taken."""
        return self._value(self.start, ())

    def solve(self, number: int, future: Future) -> Solution:
        """psi = M^-1 Z~ W R~, with influences M^-1 Z~ W (diag(e / (1 - h)) + D'U)."""
        if number not in self.equations:
            self.equations[number] = equation(
                self.problem, number, future.outcome, self._settings, self._splits
            )
        own = self.equations[number]
        left = own.smoother.residuals(future.outcome[None, own.stage.rows])[0]
        psi = own.solver @ left
        left -= psi @ own.regressors
        influence = future.inherited(own.solver, own.stage.rows)
        influence[:, own.stage.rows] += own.solver * (left * own.inflation)
        return Solution(psi, self.problem.estimate(psi, influence).covariance, influence, left)

    def follow(
        self, number: int, future: Future, solution: Solution, policy: Policy
    ) -> tuple[Future, Choice]:
        """Swap the blip of the action taken for the policy's worth: R - u(A) + g - O."""
        own = self.equations[number]
        rows, taken, u = own.stage.rows, own.stage.taken, own.model.blips(solution.psi)
        choice = policy.choose(own, u, solution.covariance, self.problem.groups)
        outcome = future.outcome.copy()
        outcome[rows] += choice.worth - (u * taken).sum(axis=0)
        slopes = own.model.lift(np.subtract(choice.slopes, taken, dtype=np.float64))
        if not isinstance(rows, slice):
            slopes, known = np.zeros(solution.influence.shape), slopes
            slopes[:, rows] = known
        return Future(outcome, (*future.later, (solution.influence, slopes))), choice

    def _descend(
        self, number: int, future: Future, plans: Sequence[Plan], steps: tuple[Step, ...]
    ) -> Iterator[tuple[Plan, Pass]]:
        if number < 0:
            yield plans[0], self._value(future, steps)
            return
        solution = self.solve(number, future)
        for policy in dict.fromkeys(plan[number] for plan in plans):
            earlier, choice = self.follow(number, future, solution, policy)
            step = Step(solution.psi, solution.covariance, choice.smoothing)
            alike = [plan for plan in plans if plan[number] == policy]
            yield from self._descend(number - 1, earlier, alike, (step, *steps))

    def _value(self, future: Future, steps: Sequence[Step]) -> Pass:
        """V = mean(R), with influences w (R - V) / n + mean(D)'U."""
        shares = self.problem.weights / len(future.outcome)
        value = float(shares @ future.outcome)
        influence = future.inherited(shares[None], slice(None))[0]
        influence += shares * (future.outcome - value)
        return Pass(self.problem.estimate(value + self._centre, influence), steps)

"""Backward induction from the last stage to the first, with the influence of every unit."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.core.linalg import pseudo_inverse
from rdx.estimators.errors import EstimationError
from rdx.estimators.softmax_dtr.forest import ForestSmoother
from rdx.estimators.softmax_dtr.form import Form, choose_form
from rdx.estimators.softmax_dtr.nuisances import Equation, equation, split
from rdx.estimators.softmax_dtr.policies import Choice, Fixed, Policy, Smoothing
from rdx.estimators.softmax_dtr.problem import Problem, Settings

Plan = tuple[Policy, ...]
"""A policy for each stage, in order of time."""
# Chances are floored here in the terms that target a rule, which trades a little bias for noise.
CHANCE_FLOOR = 0.1
# A targeting term that fewer units than this inform would fit their noise.
_FEWEST_TARGETED = 6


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
    value: Scalar
    """That of following the plan from this stage on, and observed practice before it."""


@dataclass(frozen=True)
class Pass:
    """What each stage did under a plan."""

    steps: Sequence[Step]

    @property
    def estimate(self) -> Scalar:
        """The plan's value."""
        return self.steps[0].value


class Induction:
    """Runs plans on one problem. The first plan to reach a stage tunes its learner for all."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self._settings = problem, settings
        self.equations: dict[int, Equation] = {}
        """By stage, from 0."""
        self.forms: dict[int, Form] = {}
        self.residuals: dict[int, Floats] = {}
        """Those of the first plan, times 1 / (1 - h)."""
        self.splits = split(problem, settings)
        self._centre = float(problem.outcome.mean())
        self.start = Future(problem.outcome - self._centre)
        self._last: Solution | None = None
        """The last stage's, which every plan shares."""

    def run(self, plans: Sequence[Plan]) -> list[Pass]:
        """Each plan's pass. Plans that end alike share the work of their last stages."""
        passes = dict(self._descend(len(self.problem.stages) - 1, self.start, plans, ()))
        return [passes[plan] for plan in plans]

    def observed(self) -> Scalar:
        """The mean outcome under the actions that were taken."""
        return self._value(self.start)

    def held_out_blips(self) -> dict[int, Floats]:
        """By stage, each unit's (K, m) blips from a whole hard pass that leaves out its fold."""
        count = int(self.splits.judging.max()) + 1
        outcomes, found = self.start.outcome[None], {}
        for number, own in sorted(self.equations.items(), reverse=True):
            rows, taken = own.stage.rows, own.stage.taken
            folds, found[number] = self.splits.judging[rows], np.empty(taken.shape)
            residuals = own.smoother.residuals(outcomes[:, rows])
            if number and len(outcomes) == 1:
                outcomes = np.tile(outcomes, (count, 1))
            for fold, left in enumerate(np.broadcast_to(residuals, (count, len(folds)))):
                u = self.forms[number].blips_without(own, left, folds, fold)
                np.copyto(found[number], u, where=folds == fold)
                if number:
                    best = np.where(own.allowed, u, -np.inf).max(axis=0)
                    outcomes[fold, rows] += best - np.einsum("am,am->m", u, taken)
        return found

    def solve(self, number: int, future: Future) -> Solution:
        """psi = M^-1 Z~ W R~, with influences M^-1 Z~ W (diag(e / (1 - h)) + D'U)."""
        if future is self.start and self._last is not None:
            return self._last
        if number in self.equations:
            return self._solved(self.equations[number], future)
        own = equation(self.problem, number, future.outcome, self._settings, self.splits)
        solution, stage = self._solved(own, future), own.stage
        form = Form()
        if (setting := self._settings.blip_form) != "linear":
            judge, judged = self.judging(number, future, own, solution)
            form = choose_form(judge, judged.psi, judged.residuals, self.splits, setting)
        if form.flexible:
            terms = form.terms(stage)
            own = own.with_terms(number, terms, terms[form.kept :])
            solution = self._solved(own, future)
        self.equations[number], self.forms[number] = own, form
        self.residuals[number] = solution.residuals * own.inflation
        if future is self.start:
            self._last = solution
        return solution

    def judging(
        self, number: int, future: Future, own: Equation, solution: Solution
    ) -> tuple[Equation, Solution]:
        """The equation by which a blip's form is chosen and checked: its own, but for forests.

        They flatten both the outcome and the propensity in the tails, which mimics a bent blip.
        """
        if not isinstance(own.smoother, ForestSmoother):
            return own, solution
        settings = replace(self._settings, learner="ridge")
        ridge = equation(self.problem, number, future.outcome, settings, self.splits)
        if (form := self.forms.get(number, Form())).flexible:
            ridge = ridge.with_terms(number, own.stage.terms, own.stage.terms[form.kept :])
        return ridge, self._solved(ridge, future)

    def _solved(self, own: Equation, future: Future) -> Solution:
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
        slopes = np.subtract(choice.slopes, taken, dtype=np.float64)
        later = future.later
        if (wider := self._targeted(number, policy, choice)) is not None:
            refit, moved = self._solved(wider, future), choice.shares - taken
            outcome[rows] += np.einsum("am,am->m", moved, wider.model.blips(refit.psi) - u)
            later, slopes = (*later, self._link(wider, refit, moved)), slopes - moved
        return Future(outcome, (*later, self._link(own, solution, slopes))), choice

    def _targeted(self, number: int, policy: Policy, choice: Choice) -> Equation | None:
        """The equation with the terms 1{rule gives a} / p_a, where the blip's form is in doubt.

        With them a misfit of the blip has no first-order effect on the rule's value, as in
        targeted learning. A linear blip that the data chose or the spec fixed is taken as it is.
        """
        own = self.equations[number]
        doubted = self.problem.bounded and self._settings.blip_form != "linear"
        if not (
            doubted or self.forms[number].flexible or (isinstance(policy, Fixed) and policy.name)
        ):
            return None
        terms = own.model.terms.values
        for term, taken in zip(
            choice.shares / np.maximum(own.propensity, CHANCE_FLOOR), own.stage.taken, strict=True
        ):
            new = _beyond(terms, term)
            if np.abs(new).max() > 1e-6 and _informing(terms, new, taken) >= _FEWEST_TARGETED:
                terms = np.vstack([terms, new / new.std()])
        if len(added := terms[len(own.model.terms.values) :]):
            with suppress(EstimationError):
                return own.with_terms(number, terms, added)
        return None

    @staticmethod
    def _link(own: Equation, solution: Solution, slopes: Floats) -> tuple[Floats, Floats]:
        """An entry of `Future.later`, from the (K, m) slopes in the blips."""
        if isinstance(own.stage.rows, slice):
            return solution.influence, own.model.lift(slopes)
        everyone = np.zeros(solution.influence.shape)
        everyone[:, own.stage.rows] = own.model.lift(slopes)
        return solution.influence, everyone

    def _descend(
        self, number: int, future: Future, plans: Sequence[Plan], steps: tuple[Step, ...]
    ) -> Iterator[tuple[Plan, Pass]]:
        if number < 0:
            yield plans[0], Pass(steps)
            return
        solution = self.solve(number, future)
        for policy in dict.fromkeys(plan[number] for plan in plans):
            earlier, choice = self.follow(number, future, solution, policy)
            step = Step(solution.psi, solution.covariance, choice.smoothing, self._value(earlier))
            del choice  # Its arrays would outlive the earlier stages' work.
            alike = [plan for plan in plans if plan[number] == policy]
            yield from self._descend(number - 1, earlier, alike, (step, *steps))

    def _value(self, future: Future) -> Scalar:
        """V = mean(R), with influences w (R - V) / n + mean(D)'U."""
        shares = self.problem.weights / len(future.outcome)
        value = float(shares @ future.outcome)
        influence = future.inherited(shares[None], slice(None))[0]
        influence += shares * (future.outcome - value)
        return self.problem.estimate(value + self._centre, influence)


def _beyond(terms: Floats, term: Floats) -> Floats:
    """The part of a term that the others do not span."""
    return np.asarray(term - (terms @ term) @ pseudo_inverse(terms @ terms.T)[0] @ terms)


def _informing(terms: Floats, new: Floats, taken: Bools) -> float:
    """In effect, how many units tell a new term from the others: with an action, or without."""
    squares = new**2
    least = min(np.sum(_beyond(terms[:, arm], new[arm]) ** 2) for arm in (taken, ~taken))
    return float(least * squares.sum() / (squares @ squares))

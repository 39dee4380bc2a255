"""Backward induction from the last stage to the first, with the influence of every unit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.softmax_dtr.forest import ForestSmoother
from rdx.estimators.softmax_dtr.form import Form, choose_form
from rdx.estimators.softmax_dtr.influence import Future, Influence, Link, Noise, Solution
from rdx.estimators.softmax_dtr.nuisances import Equation, equation, split
from rdx.estimators.softmax_dtr.policies import Blips, Fixed, Policy, Smoothing
from rdx.estimators.softmax_dtr.problem import Problem, Settings
from rdx.estimators.softmax_dtr.standardizing import unit_blocks
from rdx.estimators.softmax_dtr.targeted import targeted

Plan = tuple[Policy, ...]
"""A policy for each stage, in order of time."""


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

    def run(self, plan: Plan) -> Pass:
        """A plan's pass."""
        future, steps = self.start, []
        for number in reversed(range(len(plan))):
            solution = self.solve(number, future)
            future, smoothing = self.follow(number, future, solution, plan[number])
            steps.append(Step(solution.psi, solution.covariance, smoothing, self._value(future)))
        return Pass(steps[::-1])

    def values(self, plans: Sequence[Plan]) -> list[Scalar]:
        """Only the plans' values. Plans that end alike share the work of their last stages."""
        found = dict(self._descend(len(self.problem.stages) - 1, self.start, plans))
        return [found[plan] for plan in plans]

    def observed(self) -> Scalar:
        """The mean outcome under the actions that were taken."""
        return self._value(self.start)

    def held_out_blips(self) -> dict[int, Floats]:
        """By stage, each unit's (K, m) blips from a whole hard pass that leaves out its fold."""
        found: dict[int, Floats] = {}
        count = int(self.splits.judging.max()) + 1
        outcomes = self.start.outcome[None]  # All folds share it, until a stage sets them apart.
        for number, own in sorted(self.equations.items(), reverse=True):
            form, stage, folds = self.forms[number], own.stage, self.splits.judging[own.stage.rows]
            if found:
                left = own.smoother.residuals(outcomes[:, stage.rows], overwrite=number == 0)
            else:
                left = self.solve(number, self.start).target(own)[None]
            tables = [
                form.without_fold(own, left[k if found else 0], folds, k) for k in range(count)
            ]
            del left
            if number and not found:
                outcomes = np.tile(outcomes, (count, 1))
            found[number] = np.empty(own.allowed.shape)
            for units in unit_blocks(len(folds), 2 * len(own.allowed)):
                for k, table in enumerate(tables):
                    u = table @ form.terms(stage, k, units)
                    held = np.flatnonzero(folds[units] == k)
                    found[number][:, units.start + held] = u.take(held, axis=1)
                    if number:
                        best = np.where(own.allowed[:, units], u, -np.inf).max(axis=0)
                        best -= np.einsum("am,am->m", u[1:], stage.taken[1:, units])
                        outcomes[k, stage.places(units)] += best
        return found

    def solve(self, number: int, future: Future) -> Solution:
        """psi = M^-1 Z~ W R~, with influences M^-1 Z~ W (diag(e / (1 - h)) + D'U)."""
        if future is self.start and self._last is not None:
            return self._last
        if number in self.equations:
            return self._solved(self.equations[number], future)
        own, left = equation(self.problem, number, future.outcome, self._settings, self.splits)
        solution, stage = self._solved(own, future, left), own.stage
        form = Form()
        if (setting := self._settings.blip_form) != "linear":
            judge, judged = self.judging(number, future, own, solution)
            form = choose_form(
                judge, judged.psi, judged.errors / judge.inflation, self.splits, setting
            )
        if form.flexible:
            terms = form.terms(stage)
            del judge, judged, solution, left
            own = own.with_terms(number, terms, terms[form.kept :])
            solution = self._solved(own, future)
        self.equations[number], self.forms[number] = own, form
        self.residuals[number] = solution.errors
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
        ridge = equation(self.problem, number, future.outcome, settings, self.splits)[0]
        if (form := self.forms.get(number, Form())).flexible:
            ridge = ridge.with_terms(number, own.stage.terms, own.stage.terms[form.kept :])
        return ridge, self._solved(ridge, future)

    def _solved(self, own: Equation, future: Future, left: Floats | None = None) -> Solution:
        """`left` is R~, if it is at hand. It is written over."""
        if left is None:
            left = own.smoother.residuals(future.outcome[None, own.stage.rows])[0]
        psi = own.solver @ left
        left -= psi @ own.regressors
        left *= own.inflation
        noise = Noise(own.stage, lambda units: own.solver[:, units], left)
        influence = future.influence(noise, np.eye(len(psi)))
        return Solution(self.problem, own.model, psi, influence, left)

    def follow(
        self, number: int, future: Future, solution: Solution, policy: Policy
    ) -> tuple[Future, Smoothing | None]:
        """Swap the blip of the action taken for the policy's worth: R - u(A) + g - O."""
        own = self.equations[number]
        stage, count = own.stage, len(own.weights)

        def shares(units: slice) -> Floats:
            return policy.choose(Blips(own, units, own.model.terms.at(units), solution)).shares

        wider = targeted(own, future, solution, shares) if self._doubted(number, policy) else None
        shape = len(stage.taken) - 1, count * (number > 0)
        links = [
            Link(stage, fit.model, fit.influence, np.zeros(shape), 0 * fit.psi)
            for fit in ([solution, wider] if wider else [solution])
        ]
        outcome, sums = future.outcome.copy(), []
        for units in unit_blocks(count, 3 * len(solution.psi)):
            f = links[-1].model.terms.at(units)
            fitted = Blips(own, units, f[: len(own.model.terms)], solution)
            choice = policy.choose(fitted)
            # The baseline's blip is 0, so its row is left out.
            u, taken = fitted.u[1:], stage.taken[1:, units].astype(np.float64)
            change = choice.worth - np.einsum("am,am->m", u, taken)
            slopes = [choice.slopes[1:] - taken]
            if wider:
                moved, refitted = choice.shares[1:] - taken, wider.model.table(wider.psi)[1:] @ f
                change += np.einsum("am,am->m", moved, refitted - u)
                slopes = [slopes[0] - moved, moved]
            outcome[stage.places(units)] += change
            for link, slope in zip(links, slopes, strict=True):
                link.mean_slopes[:] += link.model.sums(slope * own.weights[units], f) / len(outcome)
                if number:
                    link.slopes[:, units] = slope
            sums += [choice.smoothing] if choice.smoothing else []
        links = [link for link in links if link.mean_slopes.any() or link.slopes.any()]
        smoothing = Smoothing.mean_of(sums, own.weights.sum()) if sums else None
        return Future(outcome, (*future.later, *links)), smoothing

    def _doubted(self, number: int, policy: Policy) -> bool:
        """Whether the blip's form is in doubt, so that the fit is targeted to the policy.

        A linear blip that the data chose or the spec fixed is taken as it is.
        """
        bounded = self.problem.bounded and self._settings.blip_form != "linear"
        named = isinstance(policy, Fixed) and bool(policy.name)
        return bounded or named or self.forms[number].flexible

    def _descend(
        self, number: int, future: Future, plans: Sequence[Plan]
    ) -> Iterator[tuple[Plan, Scalar]]:
        if number < 0:
            yield plans[0], self._value(future)
            return
        solution = self.solve(number, future)
        for policy in dict.fromkeys(plan[number] for plan in plans):
            alike = [plan for plan in plans if plan[number] == policy]
            yield from self._descend(
                number - 1, self.follow(number, future, solution, policy)[0], alike
            )

    def _value(self, future: Future) -> Scalar:
        """V = mean(R), with influences w (R - V) / n + mean(D)'U."""
        weights, count = self.problem.weights, len(future.outcome)
        value = float(weights @ future.outcome) / count
        later = Influence.of((link.mean_slopes[None], link.influence) for link in future.later)
        influence = np.empty(count)
        for units in unit_blocks(count, 1):
            own = (future.outcome[units] - value) * weights[units] / count
            influence[units] = own + later.at(units)[0] if later.loads else own
        return self.problem.estimate(value + self._centre, influence)

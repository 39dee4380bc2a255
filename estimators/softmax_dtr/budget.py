"""The best rule under a limit on mean spending, over any stages, and its gain on held-out units.

One price, lambda, ties the stages together: backward induction on the outcome less lambda times
spending gives each stage's blips and its part of the budget. Each stage then shares out its part
by those blips. With one stage the part is the whole, and the blips do not depend on the price.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.softmax_dtr.allocation import Steps
from rdx.estimators.softmax_dtr.held_out import held_out
from rdx.estimators.softmax_dtr.passes import Induction
from rdx.estimators.softmax_dtr.policies import Fixed
from rdx.estimators.softmax_dtr.weighting import (
    Valued,
    inverse_propensity,
    of_taken,
    valued,
    widened,
)

# Prices start as these multiples of a typical return, and this many more halve the widest gaps in
# spending. What lies between two prices is interpolated, so more would change little.
_FIRST_PRICES, _MORE_PRICES = (0.0, 0.25, 1.0, 4.0, 64.0), 15
# Spending at random picks among this many fixed regimes at most.
_MOST_FIXED = 32


@dataclass(frozen=True)
class Spending:
    """What a stage's actions take from the budget."""

    by_action: Floats
    """(K, m)."""
    forced: Floats
    """(n,): what is spent on the units that have only one action open to them."""


@dataclass(frozen=True)
class BudgetGain:
    """What the rule for one budget gains over giving everyone the baseline."""

    budget: float
    gain: Scalar
    regime: Valued
    """With `Budgeting.baseline`, it has the gain's representers and residuals."""
    spent: float
    """Less than the budget, if more would not pay."""


class Budgeting:
    """The rules for any budget. A *learner* is the sample less one fold; the last is all of it."""

    def __init__(self, induction: Induction, spending: Sequence[Spending]) -> None:
        self._induction, self._spending = induction, spending
        self._equations = [induction.equations[t] for t in range(len(spending))]
        self._mass = induction.problem.weights / len(induction.problem.weights)
        self._learners = int(induction.splits.judging.max()) + 2

    @cached_property
    def baseline(self) -> Valued:
        """The value of giving everyone the baseline at every stage."""
        return valued(self._induction, self._fixed([0] * len(self._equations)))

    def limits(self) -> tuple[float, float]:
        """The mean spending if every unit took its cheapest actions, and if its dearest."""
        ends = np.zeros(2)
        for own, spending in zip(self._equations, self._spending, strict=True):
            open_to = np.where(own.allowed, spending.by_action, np.nan)
            ends += [own.weights @ end(open_to, axis=0) for end in (np.nanmin, np.nanmax)]
            ends += self._induction.problem.weights @ spending.forced
        return float(ends[0] / len(self._mass)), float(ends[1] / len(self._mass))

    def gains(self, budgets: Sequence[float]) -> Iterator[BudgetGain]:
        """Each budget's gain, on units that trained neither the blips nor the stages' parts."""
        for budget in budgets:
            prices, parts = np.zeros(self._learners), np.full((self._learners, 1), budget)
            if len(self._equations) > 1:
                totals, each = self.path[1].sum(axis=2).T, self.path[1].swapaxes(0, 1)
                found = [
                    along(self.path[0], *own, budget) for own in zip(totals, each, strict=True)
                ]
                prices, parts = np.array([x[0] for x in found]), np.array([x[1] for x in found])
            blips = self._blips(prices)[0]
            rules = [self._rule([u[k] for u in blips], parts[k]) for k in range(self._learners)]
            own = held_out(self._induction, [shares for shares, _ in rules[:-1]])
            gain = own.regime.estimate.less(self.baseline.estimate)
            # The cut is set so that the sample spends the budget, which takes out of the error
            # what chance does to spending, at the return on the last step.
            each_spent = self._spent(own.regime.shares)
            for price, (_, influence) in zip(rules[-1][1], each_spent, strict=True):
                gain = gain.less(self._induction.problem.estimate(0.0, influence), price)
            spent = sum(mean for mean, _ in self._spent(rules[-1][0]))
            yield BudgetGain(budget, widened(gain, own.further), own.regime, min(spent, budget))

    def at_random(self, budgets: Sequence[float]) -> Floats:
        """The gains if the budget goes to units picked at random, on the fixed regimes that gain
        most for their spending. If none gains, it goes on the one that loses least."""
        sizes = [len(own.allowed) for own in self._equations]
        regimes = list(product(*map(range, sizes))) if math.prod(sizes) <= _MOST_FIXED else None
        if regimes is None:
            stages = np.eye(len(sizes), dtype=np.int64)
            regimes = [tuple(a * stages[t]) for t, size in enumerate(sizes) for a in range(size)]
        plans = [self._fixed(regime) for regime in dict.fromkeys(regimes)]
        gains = np.array([valued(self._induction, own).estimate.value for own in plans])
        gains -= self.baseline.estimate.value
        spent = np.array([sum(mean for mean, _ in self._spent(own)) for own in plans])
        if gains.max() <= 0 and (dearer := spent > spent[0]).any():
            j = np.flatnonzero(dearer)[np.argmax(gains[dearer] / (spent[dearer] - spent[0]))]
            return np.asarray(np.interp(budgets, spent[[0, j]], gains[[0, j]]))
        steps = Steps.of(gains[:, None], spent[:, None], np.ones((len(plans), 1), dtype=np.bool_))
        cuts = steps.prices(np.ones(1), np.array(budgets))
        return np.array([gains @ steps.shares(*cut)[:, 0] for cut in cuts])

    @cached_property
    def path(self) -> tuple[Floats, Floats, list[Floats]]:
        """Rising prices (P,); each learner's spending by stage at them (P, learners, T); and for
        each stage the whole sample's coefficients (P, K, k), on the terms in their own units."""
        found = {0.0: self._at_price(0.0)}
        blips = self._blips(np.zeros(self._learners))[0]
        gaps = np.concatenate([np.ptp(own.by_action, axis=0) for own in self._spending])
        gain = max(float(np.ptp(u[-1], axis=0).mean()) for u in blips)
        typical = gain / float(np.median(gaps[gaps > 0])) if gaps.any() else 0.0
        found |= {typical * x: self._at_price(typical * x) for x in _FIRST_PRICES[1:]}
        for _ in range(_MORE_PRICES if typical else 0):
            prices = np.array(sorted(found))
            totals = np.array([found[price][0].sum(axis=1).mean() for price in prices])
            j = int(np.argmax(np.abs(np.diff(totals)) * np.diff(prices) / prices[1:]))
            middle = float(prices[j : j + 2].mean())
            found[middle] = self._at_price(middle)
        spent, coefficients = zip(*(found[price] for price in sorted(found)), strict=True)
        by_stage = [np.array(own) for own in zip(*coefficients, strict=True)]
        return np.array(sorted(found)), np.array(spent), by_stage

    def _at_price(self, price: float) -> tuple[Floats, list[Floats]]:
        blips, coefficients = self._blips(np.full(self._learners, price))
        spent = []
        for k in range(self._learners):
            net = [self._net(t, u[k], price) for t, u in enumerate(blips)]
            shares = [np.arange(len(own))[:, None] == own.argmax(axis=0) for own in net]
            spent.append([mean for mean, _ in self._spent(shares)])
        return np.array(spent), coefficients

    def _blips(self, prices: Floats) -> tuple[list[Floats], list[Floats]]:
        """By stage, the learners' (learners, K, m) blips in the outcome net of later spending at
        their `prices`, and the whole sample's coefficients."""
        outcomes = np.tile(self._induction.start.outcome, (self._learners, 1))
        found = [self._last_blips]
        for t in reversed(range(1, len(self._equations))):
            own = self._equations[t]
            for outcome, u, price in zip(outcomes, found[0][0], prices, strict=True):
                outcome[own.stage.rows] += self._net(t, u, price).max(axis=0) - of_taken(own, u)
                outcome -= price * self._spending[t].forced
            rows = self._equations[t - 1].stage.rows
            found.insert(0, self._learnt(t - 1, outcomes[:, rows]))
        return [own[0] for own in found], [own[1] for own in found]

    @cached_property
    def _last_blips(self) -> tuple[Floats, Floats]:
        rows = self._equations[-1].stage.rows
        return self._learnt(len(self._equations) - 1, self._induction.start.outcome[None, rows])

    def _learnt(self, t: int, outcomes: Floats) -> tuple[Floats, Floats]:
        own, form = self._equations[t], self._induction.forms[t]
        left = np.broadcast_to(own.smoother.residuals(outcomes), (self._learners, len(own.weights)))
        folds, psi = self._induction.splits.judging[own.stage.rows], own.solver @ left[-1]
        blips = [
            form.without_fold(own, x, folds, k) @ form.terms(own.stage, k)
            for k, x in enumerate(left[:-1])
        ]
        return np.array([*blips, own.model.blips(psi)]), own.model.back @ psi

    def _net(self, t: int, blips: Floats, price: float) -> Floats:
        net = blips - price * self._spending[t].by_action
        return np.where(self._equations[t].allowed, net, -np.inf)

    def _rule(self, blips: Sequence[Floats], parts: Floats) -> tuple[list[Floats], list[float]]:
        """By stage, the shares that keep to its part of the budget, and their last return."""
        mass, shares, prices = self._mass, [], []
        for t, (own, spending) in enumerate(zip(self._equations, self._spending, strict=True)):
            steps = Steps.of(blips[t], spending.by_action, own.allowed)
            [cut] = steps.prices(mass[own.stage.rows], parts[t : t + 1] - mass @ spending.forced)
            shares.append(steps.shares(*cut))
            prices.append(cut[0])
            mass = self._onward(t, mass, shares[-1])
        return shares, prices

    def _spent(self, shares: Sequence[Floats | Bools]) -> list[tuple[float, Floats]]:
        """By stage, a regime's mean spending, and each unit's influence on it."""
        mass, found = self._mass, []
        for t, spending in enumerate(self._spending):
            each = spending.forced.copy()
            each[self._equations[t].stage.rows] = (shares[t] * spending.by_action).sum(axis=0)
            found.append((float(mass @ each), mass * (each - mass @ each)))
            mass = self._onward(t, mass, shares[t])
        return found

    def _onward(self, t: int, mass: Floats, shares: Floats | Bools) -> Floats:
        """The units' weights at the next stage, had they followed `shares` at this one."""
        if t == len(self._equations) - 1:
            return mass
        own, onward = self._equations[t], mass.copy()
        onward[own.stage.rows] *= inverse_propensity(own, shares)
        return onward / onward.sum() if onward.any() else mass

    def _fixed(self, actions: Sequence[int]) -> list[Bools]:
        pairs = zip(actions, self._equations, strict=True)
        return [Fixed((int(a),)).given(own.allowed) for a, own in pairs]


def along(prices: Floats, totals: Floats, parts: Floats, budget: float) -> tuple[float, Floats]:
    """The lowest price at which spending is `budget`, and the stages' parts, which sum to it.

    `totals` (P,) and `parts` (P, T) are the spending at rising `prices`. What even a price of 0
    leaves over is shared equally, in case the units turn out to need it.
    """
    if budget >= totals[0]:
        return 0.0, parts[0] + (budget - totals[0]) / parts.shape[1]
    if budget < totals.min():
        return float(prices[totals.argmin()]), parts[totals.argmin()] * budget / totals.min()
    j = int(np.argmax(totals <= budget))
    back = (budget - totals[j]) / (totals[j - 1] - totals[j])
    mix = np.array([back, 1 - back])
    return float(mix @ prices[j - 1 : j + 1]), mix @ parts[j - 1 : j + 1]

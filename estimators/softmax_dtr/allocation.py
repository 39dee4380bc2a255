"""Sharing out a budget at one stage: the multiple-choice knapsack, solved greedily.

Each unit starts on its cheapest action, and can step along the upper convex hull of its actions'
(spending, blip). Taking all units' steps in order of gain per unit of spending is optimal, but for
the last step, which may not fit (Sverdrup, Wu, Athey and Wager 2023).
"""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints, group_sums

# A budget that a sum misses by this share is met, since the gap is rounding error.
_SLACK = 1e-12


@dataclass(frozen=True)
class Steps:
    """Each of m units' K - 1 steps to a dearer and better action."""

    actions: Ints
    """(K, m): the action to start on, and that after each step."""
    returns: Floats
    """(K - 1, m): each step's gain per unit of spending, falling; 0 where there is no step."""
    spending: Floats
    """(K, m): that of `actions`."""

    @classmethod
    def of(cls, blips: Floats, spend: Floats, allowed: Bools) -> "Steps":
        """From each action's blip and spending, and whether it is allowed; all are (K, m)."""
        units, spend = np.arange(blips.shape[1]), np.where(allowed, spend, np.inf)
        actions, returns = [np.where(spend == spend.min(axis=0), blips, -np.inf).argmax(axis=0)], []
        for _ in range(len(blips) - 1):
            gain, extra = blips - blips[actions[-1], units], spend - spend[actions[-1], units]
            rates = np.divide(gain, extra, out=np.zeros(gain.shape), where=extra > 0)
            returns.append(rates.max(axis=0))
            actions.append(np.where(returns[-1] > 0, rates.argmax(axis=0), actions[-1]))
        # Ten digits are kept, so that like units tie whatever rounding has done to their blips.
        digits, powers = np.frexp(np.minimum.accumulate(returns))
        return cls(np.array(actions), np.ldexp(digits.round(10), powers), spend[actions, units])

    def prices(self, mass: Floats, budgets: Floats) -> list[tuple[float, float]]:
        """For each budget, the return at which it runs out, and the share of the steps with just
        that return that it pays for. The budget is a sum over units, weighted by (m,) `mass`."""
        useful = self.returns > 0
        levels, places = np.unique(-self.returns[useful], return_inverse=True)
        costs = np.bincount(places, (np.diff(self.spending, axis=0) * mass)[useful], len(levels))
        totals, left = np.cumsum(costs), np.maximum(budgets - mass @ self.spending[0], 0)
        return [
            (-levels[j], 1 - (totals[j] - money) / costs[j]) if j < len(levels) else (0.0, 0.0)
            for money, j in zip(left, np.searchsorted(totals, left, "right"), strict=True)
        ]

    def shares(self, price: float, share: float) -> Floats:
        """(K, m): each action's chance, if steps that return just the `price` get this `share`."""
        count, units = self.actions.shape
        taken = (self.returns > price) + share * (self.returns == price)
        stopping = -np.diff(taken, axis=0, prepend=1, append=0)
        places = (self.actions * units + np.arange(units)).ravel()
        return group_sums(stopping.ravel(), places, count * units).reshape(count, -1)

    def chosen(self, budget: float, lots: Floats) -> Ints:
        """(m,): actions whose spending sums to at most `budget`. The (m,) `lots` settle ties."""
        steps, units = np.nonzero(self.returns > 0)
        order = np.lexsort((steps, lots[units], -self.returns[steps, units]))
        totals = np.cumsum(np.diff(self.spending, axis=0)[steps, units][order])
        paid = totals <= budget * (1 + _SLACK) - self.spending[0].sum()
        reached = np.bincount(units[order][paid], minlength=len(lots))
        return np.asarray(self.actions[reached, np.arange(len(lots))])

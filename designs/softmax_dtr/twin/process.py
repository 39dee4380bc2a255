"""A twin's units, stage by stage, in Murphy's (2003) terms of regrets.

Each unit carries a level: its mean outcome, net of costs and with more being better, if it is
treated at its best from now on. An action lowers the level by its regret. News moves the level by
something whose mean is exactly 0. So the best regime's value is the mean of the first levels, and
any other regime's is that less its mean regret.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from rdx.designs.shared.twin.means import with_shapes
from rdx.designs.softmax_dtr.prepare.decisions import Decision
from rdx.designs.softmax_dtr.twin.records import Lenders, Pools, Records
from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.softmax_dtr.logit import softmax
from rdx.estimators.softmax_dtr.shapes import Shape

Policy = Callable[[int, Lenders, Bools], Ints]
"""From a stage, the units and their (K, n) options to their actions; -1 is the usual one."""


@dataclass(frozen=True)
class Formula:
    """Linear in some columns, in their products, and in shapes of them."""

    names: Sequence[str]
    shapes: Sequence[Shape] = ()
    products: Sequence[Sequence[str]] = ()
    coefficients: Floats | None = None
    """(k,) or (k, K)."""

    def terms(self, records: Records, lenders: Lenders) -> Floats:
        """(n, k), the constant first."""
        inputs = records.terms(self.names, lenders)
        products = (
            reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), parts)
            for parts in ([records.terms([name], lenders) for name in own] for own in self.products)
        )
        return np.column_stack([np.ones(len(inputs)), with_shapes(inputs, self.shapes), *products])

    def __call__(self, records: Records, lenders: Lenders) -> Floats:
        """(n,) or (K, n) values."""
        assert self.coefficients is not None
        return np.asarray((self.terms(records, lenders) @ self.coefficients).T)

    def chance(self, records: Records, lenders: Lenders) -> Floats:
        """That of the second of a logit's two outcomes."""
        scores = self(records, lenders)
        return np.asarray(softmax(scores, np.ones(scores.shape, np.bool_))[1])


@dataclass(frozen=True)
class Choice:
    """A stage's decision. Arrays over real units end with a blank one."""

    decision: Decision
    takers: Ints
    """For each action, a real unit that took it."""
    passed: Bools
    """The real units that were not eligible, and so can lend what was recorded for them."""
    costs: Floats
    restricted: Sequence[int]
    """The actions that `available` names, in its order."""
    known: Sequence[tuple[int, Floats | float, str | None]]
    """Each action with a known propensity, that or the real units', and then its column."""
    propensity: Formula | None = None
    blips: Formula | None = None

    def options(self, records: Records, lenders: Lenders) -> Bools:
        """(K, n): none for a unit that is not eligible."""
        stage = self.decision.stage
        options = np.tile(records.matches(stage.eligible, lenders), (len(self.takers), 1))
        for a, conditions in zip(self.restricted, stage.available.values(), strict=True):
            options[a] &= records.matches(conditions, lenders)
        return options

    def chances(self, records: Records, lenders: Lenders, options: Bools) -> Floats:
        """(K, n): each action's under observed practice."""
        options = options | ~options.any(axis=0)
        if self.propensity is not None:
            return softmax(self.propensity(records, lenders), options)
        p = np.zeros(options.shape)
        for a, given, name in self.known:
            p[a] = given if name is None else np.asarray(given)[lenders[records.steps[name]]]
        p *= options
        rest = np.setdiff1d(np.arange(len(p)), [a for a, _, _ in self.known])
        p[rest] = np.maximum(1 - p.sum(axis=0), 0)
        p = (p + 1e-300) * options
        return np.asarray(p / p.sum(axis=0))

    def regrets(
        self, records: Records, lenders: Lenders, options: Bools, chances: Floats
    ) -> Floats:
        """(K, n). An action that `trim` bars may be better than the best that it allows."""
        assert self.blips is not None
        blips = self.blips(records, lenders)
        allowed = options & (chances >= np.minimum(records.spec.method.trim, chances.max(axis=0)))
        best = np.where(allowed, blips, -np.inf).max(axis=0)
        return np.where(options, best - blips, 0.0)


@dataclass(frozen=True)
class Passage:
    """From one stage to the next: who ends, and what the rest learn."""

    pools: Pools
    score: Formula
    news: Floats
    """What each real unit's new columns add to the level."""
    ending: tuple[Formula, Pools] | None

    @staticmethod
    def keys(records: Records, choices: Sequence[Choice], t: int, lenders: Lenders) -> Ints:
        """The last action, and the conditions of stage t that are already settled."""
        keys: Ints = np.append(choices[t - 1].decision.recorded.codes, -1)[lenders[2 * t - 1]] + 1
        for rule in choices[t].decision.stage.conditions:
            if records.steps[rule.column] < 2 * t:
                keys = 2 * keys + records.matches([rule], lenders)
        return keys


@dataclass(frozen=True)
class Course:
    """What became of some units."""

    lenders: Lenders
    outcome: Floats
    """The mean outcome times the sign; for a unit that `ended`, the outcome itself."""
    regret: Floats
    ended: Ints
    """The stage before which a unit ended; the number of stages if it did not."""


@dataclass(frozen=True)
class Process:
    """The stages. Arrays run over the real units."""

    records: Records
    choices: Sequence[Choice]
    passages: Sequence[Passage]
    levels: Floats
    final: Floats
    """The outcome times the sign, for those that ended."""
    over: Bools
    """Those that ended before the first stage."""
    bounds: tuple[float, float]
    """Of a level, so that the mean outcome stays within its range."""

    def first_levels(self, lift: float) -> Floats:
        """Each real unit's, when the blips' scale has raised them by `lift`."""
        return np.where(self.over, self.final, np.clip(self.levels + lift, *self.bounds))

    def run(
        self,
        units: Ints,
        rng: np.random.Generator,
        scale: float = 1.0,
        lift: float = 0.0,
        policy: Policy | None = None,
    ) -> Course:
        """Take these real units through the stages, with the blips multiplied by `scale`."""
        records, n, count = self.records, len(units), len(self.choices)
        lenders, level, each = [units], self.first_levels(lift)[units], np.arange(n)
        paid, regret, ended = np.zeros(n), np.zeros(n), np.where(self.over[units], 0, count)
        for t, choice in enumerate(self.choices):
            luck = rng.random((3, n))
            if t:
                lender, moved, ends = self._pass(t, lenders, level, paid, luck)
                level = np.where(ended == count, moved, level)
                lenders.append(np.where(ended == count, lender, -1))
                ended = np.where((ended == count) & ends, t, ended)
            options = choice.options(records, lenders) & (ended == count)
            chances = choice.chances(records, lenders, options)
            action = np.sum(np.cumsum(chances, axis=0)[:-1] <= luck[2], axis=0)
            if policy is not None:
                given = policy(t, lenders, options)
                action = np.where((given >= 0) & options[given, each], given, action)
            lost = scale * choice.regrets(records, lenders, options, chances)[action, each]
            lost = np.where(lost == 0, 0, level - np.clip(level - lost, *self.bounds))
            level, regret = level - lost, regret + lost
            idle = np.where(choice.passed[lenders[-1]] & (ended == count), lenders[-1], -1)
            lenders.append(np.where(options.any(axis=0), choice.takers[action], idle))
            paid += choice.costs[lenders[-1]]
        return Course(lenders, level + paid, regret, ended)

    def _pass(
        self, t: int, lenders: Lenders, level: Floats, paid: Floats, luck: Floats
    ) -> tuple[Ints, Floats, Bools]:
        """Who lends each unit its next columns, its new level, and whether it ends."""
        records, passage, (low, high) = self.records, self.passages[t - 1], self.bounds
        keys, scores = (
            Passage.keys(records, self.choices, t, lenders),
            passage.score(records, lenders),
        )
        pools = passage.pools.pool(keys, scores)
        lender, ends, final = (
            passage.pools.lender(pools, luck[0]),
            np.zeros(len(level), np.bool_),
            level,
        )
        moved = level
        if passage.ending is not None:
            formula, of_ended = passage.ending
            own = of_ended.pool(keys, scores)
            usual = of_ended.summary(self.final, own)[0] - paid
            # Those who go on make up for those who end, which the bounds may limit.
            chance = np.minimum(formula.chance(records, lenders), 0.99)
            bound = np.where(usual < level, high, low)
            if np.isfinite(high):
                chance = np.minimum(
                    chance, np.abs(bound - level) / (np.abs(bound - usual) + 1e-300)
                )
            moved, ends = (level - chance * usual) / (1 - chance), luck[1] < chance
            lender = np.where(ends, of_ended.lender(own, luck[0]), lender)
            final = self.final[lender] - paid
        mean, least, most = passage.pools.summary(passage.news, pools)
        up, down = np.maximum(most - mean, 1e-12), np.maximum(mean - least, 1e-12)
        room = np.clip(np.minimum((high - moved) / up, (moved - low) / down), 0, 1)
        return lender, np.where(ends, final, moved + room * (passage.news[lender] - mean)), ends

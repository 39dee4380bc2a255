"""The twin of a regime's data, and the true values of regimes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from rdx.datasets.table import Table
from rdx.designs.shared.twin.base import Twin, TwinError, View
from rdx.designs.shared.twin.noise import Noise, crossed
from rdx.designs.softmax_dtr.fit.regimes import contrast_name
from rdx.designs.softmax_dtr.prepare.layout import outcome_of, units_of
from rdx.designs.softmax_dtr.prepare.rivals import OBSERVED, Rival
from rdx.designs.softmax_dtr.prepare.survival import events_of
from rdx.designs.softmax_dtr.twin.process import Course, Formula, Policy, Process
from rdx.designs.softmax_dtr.twin.records import Lenders
from rdx.designs.softmax_dtr.twin.survival import Survival
from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.softmax_dtr.fit import Regime
from rdx.reports.findings import Record

_TRUTH_UNITS = 40_000
_RULE_UNITS = 5000
"""For the value of each draw's own rule, whose regrets are small."""


@dataclass(frozen=True, kw_only=True)
class RegimeTwin(Twin):
    """A `Process`, with the outcome's noise and those who are lost. The blips are 1 + shift times
    the fitted ones, and observed practice keeps its value."""

    process: Process
    sign: float
    weights: Floats
    gain: float
    """The best regime's gain over observed practice, at no shift."""
    noise: Noise
    spread: tuple[Formula, float]
    leaving: Sequence[Formula | None]
    """For each stage, the chance of dropping out after its action."""
    survival: Survival | None
    regimes: Mapping[str, Regime]
    contrasts: Sequence[tuple[Rival, Rival]]
    """If there are any, the first is the effect."""

    MODEL: ClassVar[str] = (
        "It keeps the real units' first history, weights and clusters. It draws each action from "
        "known or fitted propensities, borrows the next history from a real unit that came there "
        "the same way, and draws the outcome, dropout and censoring from flexible fits."
    )
    ASSUMES: ClassVar[str] = (
        "the history holds every common cause of actions, dropout and the outcome, that censoring "
        "is at random, and that the best action depends only on the blips' columns"
    )

    @property
    def tested(self) -> Mapping[str, str]:
        return {} if self.contrasts else {"term": "gain", "regime": OBSERVED.name}

    @property
    def effect(self) -> float:
        return self._contrast(*self.contrasts[0]) if self.contrasts else self.usual_regret

    @property
    def usual_regret(self) -> float:
        """The best regime's gain over observed practice."""
        return self._usual[0]

    @property
    def error(self) -> float:
        if not self.contrasts:
            return self._usual[1]
        return float(np.linalg.norm([self._regrets[side.name][1] for side in self.contrasts[0]]))

    def settle(self) -> None:
        """Those of the other regimes too."""
        super().settle()
        self.truth({"term": "gain", "regime": OBSERVED.name})

    def draw(self, n: int, rng: np.random.Generator) -> Table:
        units, blocks = self.rows.pick(n, rng, independent=True)
        course, records = self._run(units, rng), self.process.records
        lenders, mean, count = course.lenders, self.sign * course.outcome, len(self.leaving)
        groupings = crossed(self.rows.ways(units, blocks), self._last_action(lenders))
        scores, ended, event = self.noise.scores(groupings, n, rng), course.ended < count, {}
        if self.survival is None:
            spread = np.maximum(self.spread[0](records, lenders), self.spread[1])
            y = np.where(ended, mean, self.noise.values(mean, spread, scores))
        else:
            y = self.survival.time(mean, ndtr(scores))
            y = y if self.survival.risk else np.where(ended, mean, y)
            lost = self.survival.censoring(rng.random(n))
            happened = (y <= lost) & (y < self.survival.times[-1])
            roles, y = records.spec.columns, np.minimum(y, lost)
            event = {str(roles.event or roles.censored): 1.0 * (happened == bool(roles.event))}
        for t, formula in enumerate(self.leaving):
            if formula is not None:
                left = (rng.random(n) < formula.chance(records, lenders)) & (course.ended > t)
                y = np.where(left, np.nan, y)
                lenders = [
                    np.where(left & (i > 2 * t + 1), -1, own) for i, own in enumerate(lenders)
                ]
        values = {
            records.spec.columns.outcome: y,
            **{name: own + 0 * y for name, own in event.items()},
        }
        return records.table(lenders, blocks, values)

    def truth(self, row: Record) -> float | None:
        if row["term"] == "contrast":
            pair = next(own for own in self.contrasts if contrast_name(*own) == row["regime"])
            return self._contrast(*pair) if all(x.name in self._regrets for x in pair) else None
        if row["term"] not in ("value", "gain"):
            return None
        regret = 0.0 if row["regime"] is None else self._regrets[row["regime"]][0]
        return regret if row["term"] == "gain" else self.sign * (self._best - regret)

    def model_truths(self, advise: Callable[[Table], Mapping[str, Any]]) -> dict[str, float]:
        records = self.process.records

        def policy(t: int, lenders: Lenders, options: Bools) -> Ints:
            table = records.table(lenders, np.arange(len(lenders[0])), {})
            advice, actions = (
                advise(table)[f"stage{t + 1}_action"],
                self.process.choices[t].decision.actions,
            )
            return np.select([advice == label for label in actions], range(len(actions)), -1)

        return {"rule_value": self.sign * (self._best - self._regret(policy, _RULE_UNITS)[0])}

    def views(self, table: Table) -> list[View]:
        spec = self.process.records.spec
        units, views = units_of(spec, table), []
        y = events_of(spec, units)[0] if spec.horizon else outcome_of(spec, units)
        y = np.minimum(y, spec.horizon or np.inf)
        for choice in self.process.choices[:3]:
            own, column = units.locate(name := choice.decision.stage.action)
            codes = own.codes(column, actions := choice.decision.actions)
            views.append(
                View(
                    name,
                    spec.columns.outcome,
                    np.where(codes < 0, np.nan, codes),
                    y,
                    levels=actions,
                )
            )
        for name in self.process.choices[0].decision.stage.history:
            own, column = units.locate(name)
            if own.is_numeric(column) and len(views) < 3:
                views.append(View(name, spec.columns.outcome, own.numbers(column), y))
        return views

    def _contrast(self, first: Rival, second: Rival) -> float:
        return self.sign * (self._regrets[first.name][0] - self._regrets[second.name][0])

    def _shift_for(self, effect: float) -> float:
        if self.contrasts:
            if effect * self.effect < 0 or self.effect == 0:
                raise TwinError(
                    "twin.effect",
                    "this is the first contrast. It is reached by scaling the twin's own, "
                    f"{self.effect:.3g}, so it must be 0 or have the same sign.",
                )
            return effect / self.effect - 1
        if effect < 0 or self.effect <= 0:
            raise TwinError(
                "twin.effect",
                "this is the best regime's gain over observed practice. It is never negative, and "
                f"is reached by scaling the twin's own, {self.effect:.3g}, which must be positive.",
            )
        return effect / self.effect - 1

    def _run(self, units: Ints, rng: np.random.Generator, policy: Policy | None = None) -> Course:
        return self.process.run(units, rng, 1 + self.shift, self.shift * self.gain, policy)

    def _last_action(self, lenders: Lenders) -> Ints:
        return np.asarray(np.append(self.process.choices[-1].decision.action, -1)[lenders[-1]] + 1)

    def _regret(self, policy: Policy | None, count: int = _TRUTH_UNITS) -> tuple[float, float]:
        """A policy's mean regret, by brute force, and its error."""
        rng, real = np.random.default_rng(0), len(self.weights)
        units = np.tile(rng.permutation(real)[:count], max(count // real, 1))
        regret, weights = self._run(units, rng, policy).regret, self.weights[units]
        mean = float(np.average(regret, weights=weights))
        return round(mean, 13), float(np.linalg.norm(weights * (regret - mean)) / weights.sum())

    @cached_property
    def _best(self) -> float:
        return float(
            np.average(self.process.first_levels(self.shift * self.gain), weights=self.weights)
        )

    @cached_property
    def _usual(self) -> tuple[float, float]:
        return self._regret(None)

    @cached_property
    def _regrets(self) -> dict[str, tuple[float, float]]:
        records = self.process.records

        def following(lists: Callable[[int], Sequence[tuple[int, Sequence[Any]]]]) -> Policy:
            def policy(t: int, lenders: Lenders, options: Bools) -> Ints:
                fits = [options[a] & records.matches(when, lenders) for a, when in lists(t)]
                return np.select(fits, [a for a, _ in lists(t)], -1)

            return policy

        def fixed(regime: Regime) -> Policy:
            return following(lambda t: [(a, ()) for a in regime[t]])

        def ruled(name: str) -> Policy:
            spec, choices = records.spec, self.process.choices
            return following(
                lambda t: [
                    (
                        choices[t].decision.place(line.action, "rules"),
                        spec.dated_conditions(line, t),
                    )
                    for line in spec.rules[name][t]
                ]
            )

        policies = {name: fixed(regime) for name, regime in self.regimes.items()}
        policies |= {name: ruled(name) for name in records.spec.rules}
        return {
            OBSERVED.name: self._usual,
            **{name: self._regret(own) for name, own in policies.items()},
        }

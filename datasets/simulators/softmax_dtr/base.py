"""What the regime simulators share: dropout, clusters, and looking up a row's truth."""

import json
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rdx.datasets.conditions import matches
from rdx.datasets.simulators.base import Arrays, Simulator
from rdx.datasets.table import Table

Floats = NDArray[np.float64]
Act = Callable[[Arrays, NDArray[Any]], NDArray[Any]]
"""Gives a stage's actions, from its new columns and the actions that practice would take."""
Policy = Callable[[int, Arrays], NDArray[Any]]
"""Gives the actions, as numbers with NaN for none, at a stage from 0 and the columns so far."""
_TRUTH_UNITS = 40_000


def expit(x: Floats | float) -> Floats:
    """The logistic function."""
    return np.asarray((1 + np.tanh(np.asarray(x) / 2)) / 2)


@dataclass(frozen=True)
class Truths:
    """A process's exact values."""

    optimal: float
    observed: float
    fixed: Mapping[tuple[int, ...], float]
    """By each stage's action."""
    blips: Mapping[tuple[int, str, str], float]
    """By stage, action and feature."""


@dataclass(frozen=True)
class Drawn:
    """One stage of a draw."""

    columns: Arrays
    """What is recorded at the stage."""
    state: Floats
    """The covariate that drives dropout."""
    treated: Floats
    """The action on a scale from -1/2 to 1/2."""


class RegimeSimulator(Simulator):
    """A process in stages, with outcome `y`."""

    dropout: Annotated[float, Field(ge=0, le=0.8)] = 0
    """The share of units that leave. After each stage, the log odds of leaving fall by 0.7 for
    each standard deviation of its state, and by 0.5 from its first action to its last."""
    clusters: Annotated[int, Field(ge=2)] | None = None
    """The number of sites. Each shifts its outcomes (standard deviation 0.5) and the effect of
    the last stage's action (0.3), by amounts that average 0."""

    second_clusters: Annotated[int, Field(ge=2)] | None = None
    """The number of cohorts, crossed with the sites, with shocks of the same sizes."""
    weighted: bool = False
    """Whether units with high outcomes are sampled up to four times as often, and weighted back."""

    @abstractmethod
    def stages(self) -> list[dict[str, Any]]:
        """The spec's `stages`."""

    @abstractmethod
    def process(self, n: int, rng: np.random.Generator, act: Act) -> tuple[Sequence[Drawn], Floats]:
        """The stages and the outcome, before clusters and dropout."""

    @abstractmethod
    def exact(self) -> Truths:
        """The true values."""

    def draw(self, n: int, rng: np.random.Generator) -> Arrays:
        """The columns of `n` units."""
        stages, outcome = self.process(n * (4 if self.weighted else 1), rng, lambda _, usual: usual)
        columns: Arrays = {"id": np.arange(1, n + 1)}
        if self.weighted:
            odds = 1 + 3 * expit(2 * (outcome - outcome.mean()) / outcome.std())
            kept = np.flatnonzero(rng.random(len(odds)) < odds / 4)
            kept = np.resize(kept, n)
            stages = [
                Drawn({x: v[kept] for x, v in s.columns.items()}, s.state[kept], s.treated[kept])
                for s in stages
            ]
            outcome, columns["weight"] = outcome[kept], 1 / odds[kept]
        for name, count in (("site", self.clusters), ("cohort", self.second_clusters)):
            if count is not None:
                codes = np.arange(n) % count if name == "site" else rng.integers(count, size=n)
                shift, slope = rng.normal(size=(2, count))
                outcome = outcome + 0.5 * shift[codes] + 0.3 * slope[codes] * stages[-1].treated
                columns[name] = codes + 1
        present = np.ones(n, dtype=np.bool_)
        for stage, staying in zip(stages, self._staying(stages), strict=True):
            for name, values in stage.columns.items():
                columns[name] = values if present.all() else np.where(present, values, np.nan)
            if self.dropout:
                present &= rng.random(n) < staying
        return {**columns, "y": np.where(present, outcome, np.nan)}

    def spec(self) -> dict[str, Any]:
        """The columns and the stages."""
        roles = {
            "cluster": self.clusters and "site",
            "second_cluster": self.second_clusters and "cohort",
            "weights": self.weighted and "weight",
        }
        named = {role: name for role, name in roles.items() if name}
        return {"columns": {"outcome": "y", "unit": "id", **named}, "stages": self.stages()}

    def value_of(self, policy: Policy) -> float:
        """A rule's value by brute force, against observed practice on the same 40,000 units."""
        return _known(self)[1].observed + self._mean_under(policy) - _usual_mean(self)

    def model_truths(
        self, advise: Callable[[Arrays], Mapping[str, Any]], spec: Mapping[str, Any]
    ) -> dict[str, float]:
        """The value of the rule that a fit printed."""
        if not _same_target(self, spec):
            return {}

        def policy(stage: int, columns: Arrays) -> NDArray[Any]:
            return np.asarray(advise(columns)[f"stage{stage + 1}_action"], dtype=np.float64)

        return {"rule_value": self.value_of(policy)}

    def _mean_under(self, policy: Policy | None) -> float:
        actions = [stage["action"] for stage in self.stages()]
        seen: Arrays = {}

        def act(columns: Arrays, usual: NDArray[Any]) -> NDArray[Any]:
            stage = sum(action in seen for action in actions)
            seen.update(columns)
            given = usual if policy is None else policy(stage, seen)
            seen[actions[stage]] = np.where(np.isnan(given), usual, given).astype(usual.dtype)
            return seen[actions[stage]]

        return float(
            self.valued(self.process(_TRUTH_UNITS, np.random.default_rng(0), act)[1]).mean()
        )

    def valued(self, outcome: Floats) -> Floats:
        """What the process's outcome counts for in a value."""
        return outcome

    def truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        """The truth of a row, unless the spec changes what is estimated."""
        own, exact = _known(self)
        if not _same_target(self, spec):
            return None
        if row["term"] in ("contrast", "risk_ratio"):
            names = row["regime"].split(" vs ")
            if "fitted rule" in names or "fitted tree" in names:
                return None
            second, first = (self._value_of_named(name, spec) for name in names)
            return second - first if row["term"] == "contrast" else second / first
        if row["term"] not in ("value", "gain", "blip"):
            return None
        if row["term"] == "blip":
            written, default = spec["stages"][row["stage"] - 1], own[row["stage"] - 1]
            terms = (
                written["blip"]
                if written["blip"] is not None
                else [[x] for x in written["history"]]
            )
            same = terms == [[name] for name in default.get("blip", default["history"])]
            if not same or any(stage["baseline"] is not None for stage in spec["stages"]):
                return None
            return exact.blips.get((row["stage"], row["action"], row["feature"]))
        if row["regime"] is None:
            return exact.optimal
        other = self._value_of_named(row["regime"], spec)
        sign = 1 if spec["direction"] == "maximize" else -1
        return other if row["term"] == "value" else round(sign * (exact.optimal - other), 10)

    def _value_of_named(self, regime: str, spec: Mapping[str, Any]) -> float:
        exact = _known(self)[1]
        if regime in spec["rules"]:
            return _rule_value(self, json.dumps(spec["rules"][regime]))
        if regime == "observed practice":
            return exact.observed
        return exact.fixed[tuple(int(x.split()[0]) for x in regime.split(", then "))]

    def truths(self) -> dict[str, float]:
        """The values of the best regime, observed practice and the best fixed regime."""
        exact = self.exact()
        return {
            "value of the best regime": exact.optimal,
            "value of observed practice": exact.observed,
            "value of the best fixed regime": min(
                exact.fixed.values(), key=lambda v: abs(v - exact.optimal)
            ),
        }

    def _staying(self, stages: Sequence[Drawn]) -> list[Floats]:
        """The chances of staying after each stage, with their intercept found by bisection."""
        if not self.dropout:
            return [np.ones(1)] * len(stages)
        odds = [0.7 * s.state / (s.state.std() or 1.0) + 0.5 * s.treated for s in stages]
        low, high = -20.0, 20.0
        for _ in range(20):
            middle = (low + high) / 2
            staying = [expit(middle + own) for own in odds]
            too_few = np.prod(staying, axis=0).mean() < 1 - self.dropout
            low, high = (middle, high) if too_few else (low, middle)
        return staying


@lru_cache(maxsize=64)
def _known(simulator: RegimeSimulator) -> tuple[list[dict[str, Any]], Truths]:
    return simulator.stages(), simulator.exact()


@lru_cache(maxsize=64)
def _usual_mean(simulator: RegimeSimulator) -> float:
    return simulator._mean_under(None)


@lru_cache(maxsize=64)
def _rule_value(simulator: RegimeSimulator, rule: str) -> float:
    def policy(stage: int, columns: Arrays) -> NDArray[Any]:
        table, given = Table.from_arrays(columns), np.full(_TRUTH_UNITS, np.nan)
        for line in reversed(json.loads(rule)[stage]):
            when: list[Any] = [SimpleNamespace(**condition) for condition in line["when"]]
            given[matches(table, when)] = float(line["action"])
        return given

    return simulator.value_of(policy)


def _same_target(simulator: RegimeSimulator, spec: Mapping[str, Any]) -> bool:
    def decisions(stages: Sequence[Mapping[str, Any]]) -> list[tuple[Any, ...]]:
        keys = ("action", "eligible", "available", "cost")
        return [tuple(stage.get(key) or None for key in keys) for stage in stages]

    own = simulator.spec()
    changed = (
        spec["direction"] != own.get("direction", "maximize")
        or spec["method"]["trim"]
        or spec["data"]["filter"]
    )
    return (
        not changed
        and spec["columns"]["outcome"] == "y"
        and spec["horizon"] == own.get("horizon")
        and spec.get("measure") != "risk"
        and decisions(own["stages"]) == decisions(spec["stages"])
    )

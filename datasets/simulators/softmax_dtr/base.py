"""What the regime simulators share: dropout, clusters, and looking up a row's truth."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rdx.datasets.simulators.base import Arrays, Simulator

Floats = NDArray[np.float64]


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

    @abstractmethod
    def stages(self) -> list[dict[str, Any]]:
        """The spec's `stages`."""

    @abstractmethod
    def process(self, n: int, rng: np.random.Generator) -> tuple[Sequence[Drawn], Floats]:
        """The stages and the outcome, before clusters and dropout."""

    @abstractmethod
    def exact(self) -> Truths:
        """The true values."""

    def draw(self, n: int, rng: np.random.Generator) -> Arrays:
        """The columns of `n` units."""
        stages, outcome = self.process(n, rng)
        columns: Arrays = {"id": np.arange(1, n + 1)}
        if self.clusters is not None:
            site = np.arange(n) % self.clusters
            shift, slope = rng.normal(size=(2, self.clusters))
            outcome = outcome + 0.5 * shift[site] + 0.3 * slope[site] * stages[-1].treated
            columns["site"] = site + 1
        present = np.ones(n, dtype=np.bool_)
        for stage, staying in zip(stages, self._staying(stages), strict=True):
            for name, values in stage.columns.items():
                columns[name] = values if present.all() else np.where(present, values, np.nan)
            if self.dropout:
                present &= rng.random(n) < staying
        return {**columns, "y": np.where(present, outcome, np.nan)}

    def spec(self) -> dict[str, Any]:
        """The columns and the stages."""
        cluster = {} if self.clusters is None else {"cluster": "site"}
        return {"columns": {"outcome": "y", "unit": "id", **cluster}, "stages": self.stages()}

    def truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        """The truth of a row, unless the spec changes what is estimated."""
        own, exact = _known(self)
        if not _same_target(own, spec):
            return None
        if row["term"] == "blip":
            written, default = spec["stages"][row["stage"] - 1], own[row["stage"] - 1]
            terms = (
                written["blip"]
                if written["blip"] is not None
                else [[x] for x in written["history"]]
            )
            same = terms == [[name] for name in default["blip"]]
            if not same or any(stage["baseline"] is not None for stage in spec["stages"]):
                return None
            return exact.blips.get((row["stage"], row["action"], row["feature"]))
        if row["regime"] is None:
            return exact.optimal
        other = exact.observed
        if row["regime"] != "observed practice":
            other = exact.fixed[tuple(int(x.split()[0]) for x in row["regime"].split(", then "))]
        return other if row["term"] == "value" else round(exact.optimal - other, 10)

    def truths(self) -> dict[str, float]:
        """The values of the best regime, observed practice and the best fixed regime."""
        exact = self.exact()
        return {
            "value of the best regime": exact.optimal,
            "value of observed practice": exact.observed,
            "value of the best fixed regime": max(exact.fixed.values()),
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


def _same_target(own: Sequence[Mapping[str, Any]], spec: Mapping[str, Any]) -> bool:
    def decisions(stages: Sequence[Mapping[str, Any]]) -> list[tuple[Any, ...]]:
        keys = ("action", "eligible", "available", "cost")
        return [tuple(stage.get(key) or None for key in keys) for stage in stages]

    changed = spec["direction"] != "maximize" or spec["method"]["trim"] or spec["data"]["filter"]
    return (
        not changed
        and spec["columns"]["outcome"] == "y"
        and decisions(own) == decisions(spec["stages"])
    )

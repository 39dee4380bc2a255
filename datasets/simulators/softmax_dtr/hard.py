"""Processes that defeat a linear blip, a linear adjustment, or treating a blank as dropout."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from rdx.datasets.simulators.base import Arrays
from rdx.datasets.simulators.softmax_dtr.base import (
    Act,
    Drawn,
    Floats,
    RegimeSimulator,
    Truths,
    expit,
)

_EFFECTS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "product": lambda p, q: 0.2 + 0.2 * p + 0.5 * p * q,
    "threshold": lambda p, q: np.where(np.abs(p) > 0.8, 0.5, -0.4) + 0 * q,
    "corner": lambda p, q: np.where((p > -0.3) & (q < 0.5), 0.5, -0.4),
    "curve": lambda p, q: 0.6 * np.sin(2.5 * p) + 0.1 * q,
    "ring": lambda p, q: 0.5 - 0.25 * (p**2 + q**2),
    "linear": lambda p, q: 0.2 + 0.3 * p + 0 * q,
    "none": lambda p, q: 0 * (p + q),
}


def _normal_grid(points: int) -> tuple[Floats, Floats]:
    """Midpoints from -6 to 6, and their shares of a standard normal."""
    x = (np.arange(points) + 0.5) * 12 / points - 6
    mass = np.exp(-(x**2) / 2)
    return x, mass / mass.sum()


class Shapes(RegimeSimulator):
    """Two stages, each with fresh normal p and q, that add effect(p, q) times an action of -1 or 1.

    The outcome also has p1 + p2 / 2 and N(0, 1) noise.
    """

    name: ClassVar[str] = "shapes"
    effect: Literal["product", "threshold", "corner", "curve", "ring", "linear", "none"] = "product"
    """The shape of each action's effect."""
    useless: Annotated[int, Field(ge=0, le=100)] = 0
    """How many more covariates each stage has, which do nothing."""
    confounding: float = 0
    """The slope in p of the log odds of action 1. At 0 the spec knows the propensities."""

    def stages(self) -> list[dict[str, Any]]:
        """The spec's `stages`."""
        known = {} if self.confounding else {"propensity": {"1": 0.5}}
        return [{"action": f"a{t}", "history": self._names(t), **known} for t in (1, 2)]

    def process(self, n: int, rng: np.random.Generator, act: Act) -> tuple[Sequence[Drawn], Floats]:
        """The stages and the outcome."""
        stages, outcome = [], rng.normal(size=n)
        for t in (1, 2):
            x = rng.normal(size=(2 + self.useless, n))
            columns = dict(zip(self._names(t), x, strict=True))
            a = act(columns, np.where(rng.random(n) < expit(self.confounding * x[0]), 1, -1))
            outcome += x[0] / t + _EFFECTS[self.effect](x[0], x[1]) * a
            stages.append(Drawn({**columns, f"a{t}": a}, x[0], a / 2))
        return stages, outcome

    def exact(self) -> Truths:
        """The true values, by quadrature."""
        x, mass = _normal_grid(1200)
        effect = _EFFECTS[self.effect](x[:, None], x[None])
        mean, usual = float(mass @ effect @ mass), 2 * expit(self.confounding * x) - 1
        fixed: dict[tuple[int, ...], float] = {a: sum(a) * mean for a in product((-1, 1), repeat=2)}
        best, observed = mass @ np.abs(effect) @ mass, (mass * usual) @ effect @ mass
        return Truths(2 * float(best), 2 * float(observed), fixed, {})

    def _names(self, t: int) -> list[str]:
        return [f"p{t}", f"q{t}", *(f"n{t}_{j}" for j in range(1, self.useless + 1))]


class Distorted(RegimeSimulator):
    """One confounded action with no effect, and the covariates of Kang and Schafer (2007).

    The outcome and the log odds are linear in four normal variables, of which only nonlinear
    mixtures are recorded.
    """

    name: ClassVar[str] = "distorted"

    def stages(self) -> list[dict[str, Any]]:
        """The spec's `stages`."""
        return [{"action": "a", "history": ["x1", "x2", "x3", "x4"]}]

    def process(self, n: int, rng: np.random.Generator, act: Act) -> tuple[Sequence[Drawn], Floats]:
        """The stage and the outcome."""
        z = rng.normal(size=(4, n))
        columns = {
            "x1": np.exp(z[0] / 2),
            "x2": z[1] / (1 + np.exp(z[0])) + 10,
            "x3": (z[0] * z[2] / 25 + 0.6) ** 3,
            "x4": (z[1] + z[3] + 20) ** 2,
        }
        usual = rng.random(n) < expit(np.array([-1, 0.5, -0.25, -0.1]) @ z)
        a = act(columns, usual.astype(np.int64))
        outcome = 210 + np.array([27.4, 13.7, 13.7, 13.7]) @ z + rng.normal(size=n)
        return [Drawn({**columns, "a": a}, z[0], a - 0.5)], outcome

    def exact(self) -> Truths:
        """Every regime is worth the same."""
        return Truths(210, 210, {(0,): 210, (1,): 210}, {})


class Mortality(RegimeSimulator):
    """A two-stage trial in which the first action 1 kills more, and suits the survivors better.

    With normal x1 and x2, the chance of death before stage 2 is expit(logit(rate) + x1 / 2), for
    rates of `deaths` and 7 times that. A survivor's score is s = `strength` x1 + 0.3 a1 + a2 (0.2
    + 0.6 x2). A `score` is 3 + s + N(0, 1), and 0 after death. An `event` is death, or happens
    with probability expit(logit(`risk`) - s). A `time` is uniform below 1 after death, and
    otherwise 1 plus an exponential of mean 2 exp(s / 2), counted up to 4.
    """

    name: ClassVar[str] = "mortality"
    outcome: Literal["score", "event", "time"] = "score"
    """What is measured."""
    deaths: Annotated[float, Field(ge=0, le=0.1)] = 0.05
    """The rate of death under the safer action."""
    risk: Annotated[float, Field(gt=0, lt=1)] = 0.2
    """The chance of the event at a score of 0."""
    strength: float = 0.5
    """How much the first covariate matters."""
    censoring: Annotated[float, Field(ge=0)] = 0.13
    """The hazard of censoring a time, multiplied by exp(x1 / 2). The default censors 30%."""

    def stages(self) -> list[dict[str, Any]]:
        """The spec's `stages`."""
        stages: list[dict[str, Any]] = [
            {"action": f"a{t}", "history": [f"x{t}"], "propensity": {"1": 0.5}} for t in (1, 2)
        ]
        value = {"score": {"outcome": 0}}.get(self.outcome, {})
        stages[1]["ended"] = {"when": [{"column": "died", "op": "==", "value": 1}], **value}
        return stages

    def spec(self) -> dict[str, Any]:
        """The columns and the stages, and how the outcome counts."""
        spec = super().spec()
        if self.outcome == "time":
            return {**spec, "columns": {**spec["columns"], "event": "event"}, "horizon": 4.0}
        return {**spec, "direction": "minimize"} if self.outcome == "event" else spec

    def process(self, n: int, rng: np.random.Generator, act: Act) -> tuple[Sequence[Drawn], Floats]:
        """The stages and the outcome."""
        (x1, x2, noise), (u, v), usual = (
            rng.normal(size=(3, n)),
            rng.random((2, n)),
            rng.integers(2, size=(2, n)),
        )
        a1 = act({"x1": x1}, usual[0])
        died = u < self._death(x1, a1)
        a2 = act({"x2": x2}, usual[1])
        s = self._score(x1, a1, x2, a2)
        outcome = {
            "score": np.where(died, 0, 3 + s + noise),
            "event": np.where(died, 1.0, v < self._mean(s)),
            "time": np.where(died, v, 1 - 2 * np.exp(s / 2) * np.log1p(-v)),
        }[self.outcome]
        second = {
            "x2": np.where(died, np.nan, x2),
            "a2": np.where(died, np.nan, a2),
            "died": 1.0 * died,
        }
        return [Drawn({"x1": x1, "a1": a1}, x1, a1 - 0.5), Drawn(second, x2, a2 - 0.5)], outcome

    def draw(self, n: int, rng: np.random.Generator) -> Arrays:
        """The columns of `n` units. The dead have no score, and the censored no later stage."""
        columns = super().draw(n, rng)
        if self.outcome == "score":
            columns["y"] = np.where(columns["died"] == 1, np.nan, columns["y"])
        if self.outcome == "time":
            leaves = rng.exponential(size=n) / (self.censoring * np.exp(columns["x1"] / 2) + 1e-12)
            seen = columns["y"] <= leaves
            columns |= {"event": 1.0 * seen, "y": np.minimum(columns["y"], leaves)}
            for name in ("x2", "a2", "died"):
                columns[name] = np.where(~seen & (leaves < 1), np.nan, columns[name])
        return columns

    def valued(self, outcome: Floats) -> Floats:
        """A time counts up to 4."""
        return np.minimum(outcome, 4) if self.outcome == "time" else outcome

    def exact(self) -> Truths:
        """The true values, by quadrature."""
        x, mass = _normal_grid(300)
        x1, a1, x2, a2 = np.meshgrid(x, [0.0, 1.0], x, [0.0, 1.0], indexing="ij", sparse=True)
        death, dead = self._death(x1, a1), {"score": 0, "event": 1, "time": 0.5}[self.outcome]
        q = death * dead + (1 - death) * self._mean(self._score(x1, a1, x2, a2))
        best = np.min if self.outcome == "event" else np.max
        values = np.einsum("i,iajb,j->ab", mass, q, mass)
        fixed: dict[tuple[int, ...], float] = {a: float(values[a]) for a in np.ndindex(2, 2)}
        optimal = mass @ best(best(q, axis=3) @ mass, axis=1)
        return Truths(float(optimal), float(values.mean()), fixed, {})

    def _death(self, x1: Floats, a1: Floats) -> Floats:
        rate = self.deaths * (1 + 6 * a1)
        odds = rate * np.exp(x1 / 2)
        return np.asarray(odds / (1 - rate + odds))

    def _score(self, x1: Floats, a1: Floats, x2: Floats, a2: Floats) -> Floats:
        return self.strength * x1 + 0.3 * a1 + a2 * (0.2 + 0.6 * x2)

    def _mean(self, s: Floats) -> Floats:
        if self.outcome == "time":
            return np.asarray(1 - 2 * np.exp(s / 2) * np.expm1(-1.5 * np.exp(-s / 2)))
        return 3 + s if self.outcome == "score" else expit(np.log(self.risk / (1 - self.risk)) - s)

"""Ordinary regression discontinuities, from the literature's test curves and harder ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray
from pydantic import Field, model_validator

from rdx.datasets.simulators.base import Arrays, Simulator

Floats = NDArray[np.float64]
Curve = Callable[[Floats], Floats]

_SCORES: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "beta": lambda rng, n: 2 * rng.beta(2, 4, n) - 1,
    "uniform": lambda rng, n: rng.uniform(-1, 1, n),
    "normal": lambda rng, n: rng.normal(0, 0.5, n),
    "lognormal": lambda rng, n: (rng.lognormal(0, 0.8, n) - 1) / 2,
}
_GROUPS = 40
_ROUNDING: dict[str, Curve] = {"down": np.floor, "nearest": np.round, "up": np.ceil}


def _powers(*coefficients: float) -> Curve:
    return lambda x: np.asarray(polyval(x, (0, *coefficients)))


def _spline(x: Floats) -> Floats:
    return np.asarray(3 * np.sign(x) * (x**2 - 2 * np.maximum(np.abs(x) - 0.25, 0) ** 2))


def _wave(x: Floats) -> Floats:
    return np.asarray(np.sin(5 * x + 1) - np.sin(1))


def _hump(x: Floats) -> Floats:
    return np.asarray(0.6 * (np.exp(-(((x + 0.25) / 0.2) ** 2)) - np.exp(-(1.25**2))))


@dataclass(frozen=True)
class _Shape:
    """Each side's curve, which is 0 at the cutoff, with its usual score and noise."""

    below: Curve
    above: Curve
    effect: float
    score: str
    noise: float
    kink: float
    """The slope just above the cutoff less that just below."""


_SHAPES = {
    "lee": _Shape(
        _powers(1.27, 7.18, 20.21, 21.54, 7.33),
        _powers(0.84, -3.00, 7.99, -9.01, 3.56),
        *(0.04, "beta", 0.1295, 0.84 - 1.27),
    ),
    "ludwig_miller": _Shape(
        _powers(2.30, 3.28, 1.45, 0.23, 0.03),
        _powers(18.49, -54.81, 74.30, -45.02, 9.83),
        *(-3.45, "beta", 0.1295, 18.49 - 2.30),
    ),
    "bend": _Shape(lambda x: np.expm1(3 * x), lambda x: -np.expm1(-5 * x), 0.5, "uniform", 0.15, 2),
    "line": _Shape(_powers(1), _powers(1), 0.5, "uniform", 0.5, 0),
    "parabola": _Shape(_powers(0, 3), _powers(0, 4), 0.2, "beta", 0.1295, 0),
    "spline": _Shape(_spline, _spline, 0.5, "uniform", 0.5, 0),
    "wave": _Shape(_wave, _wave, 0.5, "normal", 0.3, 0),
    "hump": _Shape(_hump, _hump, 0.5, "uniform", 0.3, 0),
    "peak": _Shape(_powers(), lambda x: 2 * np.expm1(-((x / 0.15) ** 2)), 0.5, "normal", 0.5, 0),
    "root": _Shape(
        _powers(0.5),
        lambda x: np.sqrt(x + 0.05) - 0.05**0.5,
        *(0.5, "lognormal", 0.2, 0.5 / 0.05**0.5 - 0.5),
    ),
}


class Cutoff(Simulator):
    """Those with a score of 0 or more are treated, and the outcome follows a curve on each side.

    `lee` and `ludwig_miller` are models 1 and 2 of Calonico, Cattaneo and Titiunik (2014).
    """

    name: ClassVar[str] = "cutoff"

    shape: Literal[
        "lee", "ludwig_miller", "bend", "line", "parabola", "spline", "wave", "hump", "peak", "root"
    ] = "bend"
    """The curves. The noise of `bend` grows on the treated side and away from the cutoff."""
    score: Literal["beta", "uniform", "normal", "lognormal"] | None = None
    """The score's distribution; by default the shape's own."""
    step: Annotated[float, Field(ge=0, le=0.25)] = 0.0
    """If not 0, scores are multiples of this."""
    noise: Annotated[float, Field(ge=0)] = 1.0
    """A multiple of the shape's own noise."""
    rate: Annotated[float, Field(gt=0, le=0.3)] | None = None
    """If given, the outcome is an event with this chance just below the cutoff."""
    compliance: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The jump in the chance of treatment. Below 1, those who take it anyway differ."""
    covariates: Annotated[int, Field(ge=0, le=50)] = 0
    """The number of covariates, which bend with the score and explain half of the noise."""
    clusters: Annotated[int, Field(ge=0)] = 0
    """The number of schools. Each has its own typical score, level and effect."""
    second_clusters: Annotated[int, Field(ge=0)] = 0
    """The number of years, crossed with schools. Each has its own level and effect."""
    fixed_effects: bool = False
    """Whether 40 districts differ in level and in typical score."""
    weighted: bool = False
    """Whether units with a larger effect are sampled more often, and given smaller weights."""
    rounded: Literal["down", "nearest", "up"] | None = None
    """With `step`, the rule and the outcome follow the exact score, which is recorded so."""
    persistence: Annotated[float, Field(ge=0, lt=1)] | None = None
    """If given, the score is time, in even steps, and neighbours' errors have this correlation."""
    shared_scores: Annotated[int, Field(ge=0)] = 0
    """The number of schools whose pupils share one score and a shock. The spec names no cluster."""
    periods: Literal["shared", "changing"] | None = None
    """Two periods, with a jump of another cause in both, and treatment in the later one. The
    curves are `shared` by both, or are those of the later period alone."""

    @model_validator(mode="after")
    def _rounding_has_a_step(self) -> Self:
        if self.rounded and not self.step:
            raise ValueError("`rounded` needs a `step`")
        return self

    def draw(self, n: int, rng: np.random.Generator) -> Arrays:
        """`n` units."""
        shape, columns = _SHAPES[self.shape], Arrays()
        x = _SCORES[self.score or shape.score](rng, n)
        if self.persistence is not None:
            x = (np.arange(n) - n // 2) / (n / 2)
        if self.shared_scores:
            columns["school"] = rng.integers(min(self.shared_scores, n), size=n)
            x = x[columns["school"]]
        score = _ROUNDING[self.rounded or "nearest"](x / self.step) * self.step if self.step else x
        x = x if self.rounded else score
        size, past = self.noise * shape.noise, x >= 0
        spread = size * (1 + past + np.abs(x) * 8 / 3 if self.shape == "bend" else 1)
        level = np.where(past, shape.above(np.maximum(x, 0)), shape.below(np.minimum(x, 0)))
        effect, error = np.full(n, shape.effect), rng.standard_normal(n)
        if self.persistence:
            for t in range(1, n):
                error[t] = (
                    self.persistence * error[t - 1] + (1 - self.persistence**2) ** 0.5 * error[t]
                )
        if self.shared_scores:
            error += rng.standard_normal(n)[columns["school"]] / 2
        if self.periods:
            columns["after"] = after = rng.integers(2, size=n)
            level = level * (1 if self.periods == "shared" else after) + size * (past + after)
            past = past & (after == 1)
        treated = past
        if self.compliance < 1:
            keenness = rng.random(n) - 0.5
            treated = keenness > np.where(past, -self.compliance, self.compliance) / 2
            error = 0.8 * error + 2 * keenness
            columns["treated"] = treated.astype(np.int64)
        for index in range(self.covariates):
            own = rng.standard_normal(n)
            columns[f"z{index + 1}"] = own + np.sin(3 * x + index)
            error = error + own / np.sqrt(self.covariates)
        for name, count in (("school", self.clusters), ("year", self.second_clusters)):
            if count:
                columns[name] = group = _groups(x, count, rng, sorting=name == "school")
                level = level + size / 2 * rng.standard_normal(count)[group]
                effect += size / 2 * rng.standard_normal(count)[group]
        if self.fixed_effects:
            columns["district"] = group = _groups(x, _GROUPS, rng, sorting=True)
            level = level + 3 * size * rng.standard_normal(_GROUPS)[group]
        if self.weighted:
            # Half of the population gains more than the average, and 80% of the sample.
            gains = rng.random(n) < 0.8
            columns["weight"] = np.where(gains, 1.0, 4.0)
            effect += np.where(gains, size, -size)
        outcome = level + effect * treated + spread * error
        if self.rate is not None:
            chance = self.rate * (1 + np.tanh(level) / 2 + treated / 2)
            outcome = (rng.random(n) < chance).astype(np.float64)
        return {"score": score, "outcome": outcome, **columns}

    def spec(self) -> dict[str, Any]:
        """The columns that the options add, and the cutoff."""
        roles = {
            "running": "score",
            "outcome": "outcome",
            "treatment": self.compliance < 1 and "treated",
            "covariates": [f"z{index + 1}" for index in range(self.covariates)],
            "cluster": self.clusters and "school",
            "second_cluster" if self.clusters else "cluster": self.second_clusters and "year",
            "absorb": self.fixed_effects and "district",
            "weights": self.weighted and "weight",
            "time": self.persistence is not None and "score",
            "after": self.periods and "after",
        }
        columns = {role: name for role, name in roles.items() if name}
        rounded = {"rounded": self.rounded or "none"} if self.step else {}
        return {"columns": columns, "cutoff": 0, **rounded}

    def truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        """The effect and the two jumps, or in a sharp kink design the change in slope."""
        if spec.get("cutoff", 0) != 0 or spec.get("treated", "at_or_above") != "at_or_above":
            return None
        if spec.get("method", {}).get("derivative"):
            known = row["term"] == "effect" and self.compliance == 1 and self.rate is None
            return _SHAPES[self.shape].kink if known else None
        effect = self.truths()["effect"]
        jumps = {"outcome_jump": effect * self.compliance, "treatment_jump": self.compliance}
        if not spec.get("columns", self.spec()["columns"]).get("treatment"):
            effect *= self.compliance
        return {"effect": effect, **jumps}.get(row["term"])

    def truths(self) -> dict[str, float]:
        """The effect at the cutoff."""
        return {"effect": _SHAPES[self.shape].effect if self.rate is None else self.rate / 2}


def _groups(x: Floats, count: int, rng: np.random.Generator, *, sorting: bool) -> NDArray[np.int64]:
    """Groups of equal size, whose typical scores differ if there is `sorting`."""
    order = np.argsort(sorting * x + 2 * x.std() * rng.standard_normal(len(x)))
    groups = np.empty(len(x), dtype=np.int64)
    groups[order] = np.arange(len(x)) * count // len(x)
    return groups

"""The glucose model of Ghosh and Wager (2025, section 4), with its exact policy effect."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rdx.datasets.simulators.base import Arrays, Simulator, net_benefit

Floats = NDArray[np.float64]

CUTOFF, BASELINE, PERSISTENCE, RELIEF, SHOCK = 110.0, 100.0, 0.9, 0.1, 4.0
START_SD = SHOCK / math.sqrt(1 - PERSISTENCE**2)
STATIC_EFFECT = RELIEF * (CUTOFF - BASELINE)


def _next_mean(z: Floats, treated: Any, push: float) -> Floats:
    excess = z - BASELINE
    relief = RELIEF * treated * np.maximum(excess, 0)
    return np.asarray(BASELINE + push + PERSISTENCE * excess - relief)


class Glucose(Simulator):
    """Patients are treated whenever glucose is 110 or more; health is minus the next glucose.

    Z_(t+1) = 100 + drift (t + 1) + 0.9 (Z_t - 100) - 0.1 A_t max(Z_t - 100, 0) + 4 e. Only
    `drift` and `horizon` change the truth.
    """

    name: ClassVar[str] = "glucose"

    drift: Annotated[float, Field(ge=-2, le=2)] = 0.0
    """0 is the paper's Setting 1, and 1 its Setting 2."""
    horizon: Annotated[int, Field(ge=2, le=500)] = 12
    """The number of periods."""
    unit_effect: Annotated[float, Field(ge=0)] = 0.0
    """The standard deviation of a patient's own level of health."""
    noise: Annotated[float, Field(ge=0)] = 0.0
    """The standard deviation of the error with which health is measured."""
    blank: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of health values left blank, at random."""

    def draw(self, n: int, rng: np.random.Generator) -> Arrays:
        """`n` patients, with a row for each visit."""
        z = rng.standard_normal((self.horizon + 1, n))
        z[0] = BASELINE + START_SD * z[0]
        for t in range(self.horizon):
            z[t + 1] = _next_mean(z[t], z[t] >= CUTOFF, self.drift * (t + 1)) + SHOCK * z[t + 1]
        health = -z[1:]
        if self.unit_effect:
            health += self.unit_effect * rng.standard_normal(n)
        if self.noise:
            health += self.noise * rng.standard_normal(health.shape)
        if self.blank:
            health[rng.random(health.shape) < self.blank] = np.nan
        return {
            "patient": np.repeat(np.arange(1, n + 1), self.horizon),
            "visit": np.tile(np.arange(self.horizon), n),
            "glucose": z[:-1].T.ravel(),
            "health": health.T.ravel(),
        }

    def spec(self) -> dict[str, Any]:
        """The columns and the cutoff."""
        roles = {"unit": "patient", "period": "visit", "running": "glucose", "outcome": "health"}
        return {"columns": roles, "cutoff": CUTOFF}

    def truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        """The policy effect, or the jump, gradient or net benefit that the row estimates."""
        exact = self._exact(row, spec)
        if exact is None:
            return None
        effect = exact.outcome / exact.treatment
        return {
            "policy_effect": effect,
            "net_benefit": net_benefit(spec, effect),
            "outcome_gradient": exact.outcome,
            "treatment_gradient": exact.treatment,
            "outcome_jump": exact.outcome / exact.density,
            "treatment_jump": exact.treatment / exact.density,
        }.get(row["term"])

    def own_truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        """The limits of the `static` and `first_period` baselines."""
        exact = self._exact(row, spec)
        if exact is None or row["term"] != "policy_effect":
            return None
        return {"static": STATIC_EFFECT, "first_period": exact.first_period}.get(row["estimator"])

    def truths(self) -> dict[str, float]:
        """The policy effect at the paper's three discounts, and the static effect."""
        exact = {g: exact_gradients(self.drift, self.horizon, g) for g in (0.5, 0.8, 1.0)}
        effects = {
            f"policy_effect at discount {g:g}": e.outcome / e.treatment for g, e in exact.items()
        }
        return {**effects, "static effect": STATIC_EFFECT}

    def _exact(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> "Gradients | None":
        method, discount, periods = spec.get("method", {}), row["discount"], self.horizon
        if spec.get("cutoff", CUTOFF) != CUTOFF or "below" in spec.get("treated", ""):
            return None
        if method.get("horizon") == "infinite":
            periods = math.ceil(math.log(1e-9) / math.log(discount))
            if periods > 2500 or (self.drift and periods > 200):
                return None
        equal = method.get("period_weights") == "equal"
        return exact_gradients(self.drift, periods, discount, equal)


@dataclass(frozen=True)
class Gradients:
    """Sums over periods of the weighted density at the cutoff, alone and times each jump."""

    outcome: float
    treatment: float
    density: float
    first_period: float
    """The ratio of the two jumps in period 0."""


@lru_cache(maxsize=128)
def exact_gradients(drift: float, periods: int, discount: float, equal: bool = False) -> Gradients:
    """Corollary 3 by quadrature: values backwards in time, and the density forwards.

    Glucose is a Markov chain on the line, integrated on Gauss-Legendre panels that meet at the
    cutoff. With a drift, every patient is in time so far from the cutoff that later periods are
    alike on both sides of it; the chain is then stopped at the grid's edge, which changes nothing.
    """
    nodes, weights = np.polynomial.legendre.leggauss(10)
    width, reach = 10.0, 100 + 10 * math.ceil(abs(drift) * min(periods, 16))
    centres = CUTOFF + np.arange(-reach + width / 2, reach, width)
    grid = (centres[:, None] + nodes * width / 2).ravel()
    mass = np.tile(weights * width / 2, len(centres))
    # The last two states are the cutoff itself, treated and not.
    states, treated = np.append(grid, [CUTOFF, CUTOFF]), np.append(grid >= CUTOFF, [True, False])

    @lru_cache(maxsize=1)
    def step(push: float) -> tuple[Floats, Floats, Floats]:
        mean = _next_mean(states, treated, push)
        landing = np.clip(mean, grid[0] + 7 * SHOCK, grid[-1] - 7 * SHOCK)
        moves = _normal(grid, landing[:, None], SHOCK) * mass
        return mean, moves, _normal(np.array(CUTOFF), mean[:-2], SHOCK)

    values, jumps = np.zeros((len(grid), 2)), np.empty((periods, 2))
    for t in reversed(range(periods)):
        mean, moves, _ = step(drift * (t + 1))
        q = np.column_stack([BASELINE - mean, treated]) + discount * (moves @ values)
        values, jumps[t] = q[:-2], q[-2] - q[-1]

    share, density = _normal(grid, BASELINE, START_SD) * mass, np.empty(periods)
    density[0] = _normal(np.array(CUTOFF), BASELINE, START_SD)
    for t in range(periods - 1):
        _, moves, at_cutoff = step(drift * (t + 1))
        density[t + 1], share = share @ at_cutoff, share @ moves[:-2]
    density *= 1.0 if equal else discount ** np.arange(periods)
    outcome, treatment = (density @ jumps).tolist()
    return Gradients(outcome, treatment, float(density.sum()), float(jumps[0, 0] / jumps[0, 1]))


def _normal(at: Floats, mean: Floats | float, sd: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((at - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi)))

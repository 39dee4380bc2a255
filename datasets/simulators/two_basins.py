"""A panel whose running variable has two resting places, so that the effect's ratio is skewed."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rdx.datasets.simulators.base import Arrays, Simulator, net_benefit

Floats = NDArray[np.float64]
SHOCK, NOISE = 0.6, 0.5


def _next_mean(x: Floats, treated: Any) -> Floats:
    return np.asarray(1.3 * np.tanh(1.5 * x) - 0.8 * treated)


def _reward(next_x: Floats) -> Floats:
    return np.asarray(-np.logaddexp(0, 2 * next_x))


class TwoBasins(Simulator):
    """Units are treated when x is 0 or more, which pushes them towards the better basin.

    x starts standard normal. Next x = 1.3 tanh(1.5 x) - 0.8 treated + 0.6 e, and the outcome is
    -log(1 + exp(2 next x)) + 0.5 e. The options that add groups and weights leave the truth alone.
    """

    name: ClassVar[str] = "two_basins"

    horizon: Annotated[int, Field(ge=2, le=200)] = 8
    """The number of periods."""
    clusters: Annotated[int, Field(ge=0)] = 0
    """The number of clinics, and of cohorts crossed with them. Each has a level and an effect."""
    weighted: bool = False
    """Whether units with a larger effect are sampled more often, and given smaller weights."""

    def draw(self, n: int, rng: np.random.Generator) -> Arrays:
        """`n` units, with a row for each period."""
        x = rng.standard_normal((self.horizon + 1, n))
        for t in range(self.horizon):
            x[t + 1] = _next_mean(x[t], x[t] >= 0) + SHOCK * x[t + 1]
        outcome = _reward(x[1:]) + NOISE * rng.standard_normal((self.horizon, n))
        by_unit: Arrays = {"unit": np.arange(1, n + 1)}
        for name in ("clinic", "cohort") if self.clusters else ():
            by_unit[name] = rng.integers(self.clusters, size=n)
            level, effect = rng.standard_normal((2, self.clusters))[:, by_unit[name]]
            outcome += NOISE * level + 2 * NOISE * effect * (x[:-1] >= 0)
        if self.weighted:
            gains = rng.random(n) < 0.8
            by_unit["weight"] = np.where(gains, 1.0, 4.0)
            outcome += np.where(gains, 1, -1) * (x[:-1] >= 0)
        return {
            **{name: np.repeat(values, self.horizon) for name, values in by_unit.items()},
            "period": np.tile(np.arange(self.horizon), n),
            "x": x[:-1].T.ravel(),
            "y": outcome.T.ravel(),
        }

    def spec(self) -> dict[str, Any]:
        """The columns and the cutoff."""
        roles = {"unit": "unit", "period": "period", "running": "x", "outcome": "y"}
        roles |= {"cluster": "clinic", "second_cluster": "cohort"} if self.clusters else {}
        return {"columns": roles | ({"weights": "weight"} if self.weighted else {}), "cutoff": 0}

    def truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        """The policy effect over a finite horizon, and its gradients."""
        method = spec.get("method", {})
        usual = spec.get("cutoff", 0) == 0 and "below" not in spec.get("treated", "")
        if not usual or "infinite" in method.values() or "equal" in method.values():
            return None
        outcome, treatment = _gradients(self.horizon, row["discount"])
        return {
            "policy_effect": outcome / treatment,
            "net_benefit": net_benefit(spec, outcome / treatment),
            "outcome_gradient": outcome,
            "treatment_gradient": treatment,
        }.get(row["term"])

    def truths(self) -> dict[str, float]:
        """The policy effect at two discounts."""
        exact = {g: _gradients(self.horizon, g) for g in (0.9, 1.0)}
        return {f"policy_effect at discount {g:g}": y / a for g, (y, a) in exact.items()}


@lru_cache(maxsize=64)
def _gradients(periods: int, discount: float) -> tuple[float, float]:
    """The sums over periods of the discounted density at the cutoff times each jump."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    grid = (np.arange(-6.5, 7)[:, None] + nodes / 2).ravel()
    mass = np.tile(weights / 2, 14)
    # The last two states are the cutoff itself, treated and not.
    treated = np.append(grid >= 0, [True, False])
    mean = _next_mean(np.append(grid, [0, 0]), treated)
    moves = _normal(grid - mean[:, None], SHOCK) * mass
    now = np.column_stack([moves @ _reward(grid), treated])
    values, jumps = np.zeros((len(grid), 2)), np.empty((periods, 2))
    for t in reversed(range(periods)):
        q = now + discount * moves @ values
        values, jumps[t] = q[:-2], q[-2] - q[-1]
    share, density = _normal(grid, 1.0) * mass, [float(_normal(np.zeros(1), 1.0)[0])]
    for _ in range(periods - 1):
        density.append(float(share @ _normal(mean[:-2], SHOCK)))
        share = share @ moves[:-2]
    outcome, treatment = (discount ** np.arange(periods) * density @ jumps).tolist()
    return outcome, treatment


def _normal(z: Floats, sd: float) -> Floats:
    return np.asarray(np.exp(-0.5 * (z / sd) ** 2) / (sd * np.sqrt(2 * np.pi)))

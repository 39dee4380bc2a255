"""Panels whose totals under any cutoff are known by replaying them with the same shocks."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rdx.datasets.simulators.base import Arrays, Simulator, net_benefit

Floats = NDArray[np.float64]
_UNITS = 200_000


class Steering(Simulator):
    """Units are treated when x is 0 or more, which lowers their next x. x starts standard normal.

    Truths are means over 200,000 units, and are right to about 1%.
    """

    name: ClassVar[str] = "steering"

    process: Literal["basins", "varying", "interior", "covariate", "types", "sharp"] = "varying"
    """`basins` has the dynamics of `two_basins`. In `varying` the effects and the noise change
    with x, and in `interior` the best cutoff at a cost of 0.8 is near 0.2. `covariate` has a
    second state that treatment moves. `types` hides a lasting difference between units, and in
    `sharp` the effect fades within 0.4 of the cutoff."""
    horizon: Annotated[int, Field(ge=2, le=40)] = 8
    """The number of periods."""
    compliance: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of those assigned treatment who take it."""
    leaving: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The chance that a treated unit is never assessed again. Its outcomes are still recorded."""

    def draw(self, n: int, rng: np.random.Generator) -> Arrays:
        """`n` units, with a row for each period."""
        paths = {name: np.array(rows).T.ravel() for name, rows in self.paths(n, rng, 0.0).items()}
        unit, period = np.divmod(np.arange(n * self.horizon), self.horizon)
        return {"unit": unit + 1, "period": period, **paths}

    def paths(self, n: int, rng: np.random.Generator, cutoff: float) -> dict[str, list[Floats]]:
        """Each period's columns under a cutoff."""
        x, z, kind = rng.standard_normal((3, n))
        columns: dict[str, list[Floats]] = {"x": [], "z": [], "treated": [], "y": []}
        left = np.zeros(n, np.bool_)
        for _ in range(self.horizon):
            shock, noise, other = rng.standard_normal((3, n))
            a = 1.0 * (x >= cutoff) * (rng.random(n) < self.compliance) * ~left
            after, y = 0.75 * x + 0.2 - 0.5 * a + 0.7 * shock, a - x / 2
            if self.process == "basins":
                after = 1.3 * np.tanh(1.5 * x) - 0.8 * a + 0.6 * shock
                y = -np.logaddexp(0, 2 * after)
            elif self.process == "varying":
                after += 0.3 * np.sin(x) - 0.2 * a * x + 0.2 * np.tanh(x) * shock
                y = a * (1 + 0.5 * x) - np.logaddexp(0, x)
            elif self.process == "interior":
                y = a * (0.6 + 1.6 * x) - x / 2 - 0.1 * x**2
            elif self.process == "covariate":
                after, y = after + 0.3 * z, y - z / 2
            elif self.process == "types":
                after += 0.5 * kind - 0.35 * x
            else:
                y = 2 * a * np.exp(-((x / 0.3) ** 2)) - x / 4
            seen = np.where(left, np.nan, x)
            if self.leaving:
                left = left | (a * rng.random(n) > 1 - self.leaving)
            for name, values in zip(columns, (seen, z, a, y + noise / 2), strict=True):
                columns[name].append(values)
            x, z = after, 0.6 * z - 0.4 * a + 0.15 + 0.6 * other
        return columns

    def spec(self) -> dict[str, Any]:
        """The columns and the cutoff."""
        roles = {"unit": "unit", "period": "period", "running": "x", "outcome": "y"}
        roles |= {"covariates": "z"} if self.process == "covariate" else {}
        roles |= {"treatment": "treated"} if self.compliance < 1 else {}
        return {"columns": roles, "cutoff": 0}

    def truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        """The policy effect, or the change at the candidate cutoff in a row's `dose`."""
        method = spec.get("method", {})
        usual = spec.get("cutoff", 0) == 0 and "below" not in spec.get("treated", "")
        if not usual or "infinite" in method.values() or "equal" in method.values():
            return None
        discount = row.get("discount") or spec["discount"][0]
        if "dose" not in row:
            outcome, count = _totals(self, -0.08, discount) - _totals(self, 0.08, discount)
            effect = outcome / count
            effects = {"policy_effect": effect, "net_benefit": net_benefit(spec, effect)}
            return effects.get(row["term"])
        outcome, count = _totals(self, row["dose"], discount) - _totals(self, 0.0, discount)
        changes = {
            "outcome": outcome,
            "treatments": count,
            "net_benefit": net_benefit(spec, outcome, count),
        }
        return changes.get(row["term"])

    def truths(self) -> dict[str, float]:
        """The undiscounted policy effect."""
        return {"policy_effect": self.truth({"term": "policy_effect", "discount": 1.0}, {}) or 0.0}


@lru_cache(maxsize=512)
def _totals(process: Steering, cutoff: float, discount: float) -> Floats:
    paths = process.paths(_UNITS, np.random.default_rng(0), cutoff)
    means = np.array([[rows.mean() for rows in paths[name]] for name in ("y", "treated")])
    return np.asarray(means @ discount ** np.arange(process.horizon))

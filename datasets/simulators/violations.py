"""Breaking one of a design's assumptions by a known amount, in any simulator's draw.

Each changes the drawn columns and leaves the true effect as it was. Sizes are those of
docs/sensitivity.md, and each violation takes about the worst form that its size allows.
"""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

Arrays = dict[str, NDArray[Any]]
Floats = NDArray[np.float64]
Keys = Mapping[str, Any]

UNSEEN = 0.2
"""The share of outcomes that `dropout` leaves blank."""


class Violation(BaseModel):
    """The sizes by which assumptions fail."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    confounding: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    """A hidden cause of the first instrument, or of the last action, and of the outcome."""
    direct_effect: float = 0.0
    """Added to the outcome for each unit of the first instrument, or for crossing the cutoff."""
    curvature: float = 0.0
    """A second derivative that is added with opposite signs on the two sides; in a panel, to the
    first period's outcome alone."""
    sorting: Annotated[float, Field(ge=0, le=0.8)] = 0.0
    """The share of the treated side that sorted there, and has the highest outcomes. As large a
    share of the other side is left out of the draw."""
    dropout: float = 0.0
    """A fifth of the outcomes is left blank. They are this much lower than the rest after the
    last action or the treated side, and as much higher otherwise."""

    def misfit(self, spec: Keys) -> str | None:
        """What is wrong, if the design of these spec keys has no such assumption."""
        roles = spec["columns"]
        instruments, cutoff, panel = "instruments" in roles, "running" in roles, "period" in roles
        regime = "stages" in spec and not spec.get("horizon")
        applies = {
            "confounding": instruments or (regime and not spec["stages"][-1].get("propensity")),
            "direct_effect": roles.get("instruments", ["judge"]) != ["judge"]
            or (cutoff and "treatment" in roles and not panel),
            "curvature": cutoff,
            "sorting": cutoff and not panel and roles.get("treatment") != "dose",
            "dropout": panel or regime,
        }
        wrong = [name for name, size in self if size and not applies[name]]
        return f"this process has no assumption `{wrong[0]}` to break" if wrong else None

    def broken(self, columns: Arrays, spec: Keys, rng: np.random.Generator) -> Arrays:
        """The draw of a process with these spec keys, with each violation in turn."""
        for name, size in self:
            if size:
                columns = _BREAKS[name](columns, spec, size, rng)
        return columns


def _added(columns: Arrays, spec: Keys, term: NDArray[Any]) -> Arrays:
    name = spec["columns"]["outcome"]
    return {**columns, name: columns[name] + term}


def _distance(columns: Arrays, spec: Keys) -> Floats:
    return np.asarray(columns[spec["columns"]["running"]] - spec["cutoff"], dtype=np.float64)


def _residuals(values: Floats, *regressors: Floats) -> Floats:
    design = np.column_stack([np.ones(len(values)), *regressors])
    return np.asarray(values - design @ np.linalg.lstsq(design, values)[0])


def _direct_effect(columns: Arrays, spec: Keys, size: float, _: np.random.Generator) -> Arrays:
    if "instruments" not in spec["columns"]:
        return _added(columns, spec, size * (_distance(columns, spec) >= 0))
    z = columns[spec["columns"]["instruments"][0]]
    return _added(columns, spec, size * (z - z.mean()))


def _curvature(columns: Arrays, spec: Keys, size: float, _: np.random.Generator) -> Arrays:
    """Treatment moves a later period's score, so a bend in that would change the true effect."""
    x, period = np.nan_to_num(_distance(columns, spec)), columns.get(spec["columns"].get("period"))
    bend = -size / 2 * x * np.abs(x)
    return _added(columns, spec, bend if period is None else bend * (period == period.min()))


def _sorting(columns: Arrays, spec: Keys, size: float, rng: np.random.Generator) -> Arrays:
    past = _distance(columns, spec) >= 0
    chosen, lift = rng.random(len(past)) < size, np.ptp(columns[spec["columns"]["outcome"]])
    columns = _added(columns, spec, lift * (chosen & past))
    return {name: values[past | ~chosen] for name, values in columns.items()}


def _dropout(columns: Arrays, spec: Keys, size: float, rng: np.random.Generator) -> Arrays:
    """The seen outcomes rise by as much in all as the unseen ones fall."""
    if "stages" in spec:
        action = columns[spec["stages"][-1]["action"]]
        raised = action == np.nanmax(action)
    else:
        raised = _nearest_side(_distance(columns, spec), columns[spec["columns"]["unit"]])
    shift = np.where(raised, size, -size) * UNSEEN
    return _added(columns, spec, np.where(rng.random(len(shift)) < UNSEEN, np.nan, shift))


def _nearest_side(x: Floats, unit: NDArray[Any]) -> NDArray[np.bool_]:
    """For rows in panel order, the side on which the unit has so far come nearest the cutoff."""
    nearest, follows = x.copy(), np.flatnonzero(unit[1:] == unit[:-1]) + 1
    while len(moved := follows[np.abs(nearest[follows - 1]) < np.abs(nearest[follows])]):
        nearest[moved] = nearest[moved - 1]
    return nearest >= 0


def _confounding(columns: Arrays, spec: Keys, size: float, rng: np.random.Generator) -> Arrays:
    hidden = _of_last_action if "stages" in spec else _of_instrument
    return _added(columns, spec, hidden(columns, spec, size, rng))


def _of_instrument(columns: Arrays, spec: Keys, size: float, rng: np.random.Generator) -> Floats:
    """b (sqrt(r) z + sqrt(1 - r) noise), for the instrument z net of the covariates."""
    roles = spec["columns"]
    controls = [columns[name] for name in roles.get("covariates", [])]
    for name in roles.get("absorb", []):
        controls += [1.0 * (columns[name] == level) for level in np.unique(columns[name])[1:]]
    y, a, z = (
        columns[name] for name in (roles["outcome"], roles["treatment"], roles["instruments"][0])
    )
    if z.dtype == object:
        codes = np.unique(z, return_inverse=True)[1]
        z = (np.bincount(codes, a) / np.bincount(codes))[codes]
    y, a, z = (_residuals(own, *controls) for own in (y, a, z))
    error = y - a * (z @ y) / (z @ a)
    cause = np.sqrt(size) * z / z.std() + np.sqrt(1 - size) * rng.standard_normal(len(z))
    return np.asarray(np.sqrt(size) / (1 - size) * error.std() * cause)


def _of_last_action(columns: Arrays, spec: Keys, size: float, rng: np.random.Generator) -> Floats:
    """A fair coin U = ±1 moves the chance p of the highest action to p + U k p (1 - p).

    It adds to the outcome a multiple of what it adds to the weights 1 / p and 1 / (1 - p), which
    is the worst case for that action's effect. p is a logit's, and the noise a linear fit's.
    """
    stages, y = spec["stages"], columns[spec["columns"]["outcome"]]
    names = [name for stage in stages for name in (*stage["history"], stage["action"])]
    *history, action = (np.nan_to_num(columns[name][np.isfinite(y)]) for name in names)
    took, design = action == action.max(), np.column_stack([np.ones(len(action)), *history])
    log_odds = np.zeros(len(took))
    for _ in range(8):
        p = np.clip((1 + np.tanh(log_odds / 2)) / 2, 0.01, 0.99)
        root = np.sqrt(p * (1 - p))
        log_odds = (
            design @ np.linalg.lstsq(design * root[:, None], root * log_odds + (took - p) / root)[0]
        )
    low, high, short = 0.0, 1.0, np.mean(1 / (p * (1 - p)))
    for _ in range(30):
        moved = p + np.array([[1], [-1]]) * (k := (low + high) / 2) * p * (1 - p)
        low, high = (k, high) if 1 - short / np.mean(1 / (moved * (1 - moved))) < size else (low, k)
    up, down = np.where(took, moved, 1 - moved)
    coin = np.where(rng.random(len(p)) < up / (up + down), 1.0, -1.0)
    effect, mean = np.abs(1 / up - 1 / down), (up - down) / (up + down)
    noise = _residuals(y[np.isfinite(y)], *history, *(design.T * took)).var()
    term = np.zeros(len(y))
    scale = np.sqrt(size / (1 - size) * noise / np.mean(effect**2 * (1 - mean**2)))
    term[np.isfinite(y)] = scale * effect * coin
    return term


_BREAKS: dict[str, Callable[[Arrays, Keys, float, np.random.Generator], Arrays]] = {
    "confounding": _confounding,
    "direct_effect": _direct_effect,
    "curvature": _curvature,
    "sorting": _sorting,
    "dropout": _dropout,
}

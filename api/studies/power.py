"""A twin study's power, and the effect and the size at which it reaches 80%."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from rdx.api.studies.cells import Cell
from rdx.reports.findings import Record
from rdx.reports.study import TARGET_POWER, TWIN_KEYS

_NEAREST = 3
_INFORMATIVE = (0.15, 0.99)


def power_records(
    twin: Mapping[str, Any],
    coverage: Sequence[Record],
    cells: Sequence[Cell],
    columns: Mapping[str, str],
) -> dict[str, list[Record]]:
    """The tables `power` and `planning`. `columns` names the column of each key of the grid."""
    others = [column for key, column in columns.items() if key not in TWIN_KEYS]
    power: list[Record] = []
    for record in coverage:
        own = twin["cells"][record["cell"]]
        tested = all(record.get(key) == value for key, value in own["tested"].items())
        if tested and record["intervals"] and record.get("position") is None:
            critical = float(ndtri((1 + cells[record["cell"]].spec["level"]) / 2))
            power.append({**record, "n": own["n"], "effect": own["effect"], "critical": critical})

    def grouped(records: Sequence[Record], by: Callable[[Record], Hashable]) -> list[list[Record]]:
        groups: dict[Hashable, list[Record]] = {}
        for record in records:
            groups.setdefault((*(record[c] for c in others), by(record)), []).append(record)
        return list(groups.values())

    planning: list[Record] = []
    for group in grouped(power, lambda r: r["n"]):
        for sign in sorted({math.copysign(1, r["effect"]) for r in group if r["effect"]}) or [1.0]:
            own = [r for r in group if sign * r["effect"] >= 0]
            value, error, beyond = _reached(own, [abs(r["effect"]) for r in own])
            found = {"n": own[0]["n"], "effect": sign * value, "mcse": error}
            planning.append(_plan(own[0], others, "effect", found, beyond))
    for group in grouped([r for r in power if r["effect"]], lambda r: r["effect"]):
        root, error, beyond = _reached(group, [math.sqrt(r["n"]) for r in group])
        n = math.ceil(root**2) if math.isfinite(root) else math.nan
        found = {"n": n, "effect": group[0]["effect"], "mcse": 2 * root * error}
        planning.append(_plan(group[0], others, "n", found, beyond))
    return {"power": power, "planning": planning}


def _plan(first: Record, others: Sequence[str], solved: str, found: Record, beyond: bool) -> Record:
    return {**{c: first[c] for c in others}, "solved_for": solved, **found, "extrapolated": beyond}


def _reached(records: Sequence[Record], sizes: Sequence[float]) -> tuple[float, float, bool]:
    """The size at which power is 80%, its Monte Carlo error, and whether the cells all lie to one
    side of it. A size is an effect, or the root of n.

    For a normal estimate the probit of power is a line in either. So a line is fitted to the cells
    nearest 80%. With only one cell it starts from the test's critical value at size 0, and with
    none it comes from the intervals' width and the estimates' spread.
    """
    size, target = np.array(sizes), float(ndtri(TARGET_POWER))
    power, runs = np.array([(r["power"], r["intervals"]) for r in records]).T
    beyond = not power.min() <= TARGET_POWER <= power.max()
    usable = np.flatnonzero((power >= _INFORMATIVE[0]) & (power <= _INFORMATIVE[1]) & (size > 0))
    if len(usable):
        usable = usable[np.argsort(np.abs(ndtri(power[usable]) - target))[:_NEAREST]]
        size, power, z = size[usable], power[usable], ndtri(power[usable])
        errors = np.sqrt(2 * np.pi * power * (1 - power) / runs[usable]) * np.exp(z**2 / 2)
        start = -records[0]["critical"]
        slope = float(np.average((z - start) / size, weights=(size / errors) ** 2))
        if np.ptp(z) > 3 * errors.max() and (line := np.polyfit(size, z, 1, w=1 / errors))[0] > 0:
            slope, start = line
        if slope <= 0:
            return math.nan, math.nan, True
        value = (target - start) / slope
        # Cells share their random numbers, so several are taken to be no more precise than one.
        return (
            value,
            float(errors.min() / slope * max(1, value / size.max())),
            beyond or len(usable) < 2,
        )
    near = int(np.argmin(np.abs(power - TARGET_POWER) - 1e-9 * size * np.sign(0.5 - power)))
    own = records[near]
    detectable = own["median_width"] / 2 + target * own["sd"]
    error = math.hypot(own["median_width_mcse"] / 2, target * own["sd_mcse"])
    scale = size[near] / abs(own["effect"]) if own["effect"] else 1.0
    known = math.isfinite(detectable)
    return (detectable * scale, error * scale, True) if known else (math.nan, math.nan, True)

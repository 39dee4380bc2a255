"""The true values of what a dose design reports, given the true curve."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

TrueCurve = Callable[[NDArray[np.float64]], NDArray[np.float64]]


def dose_truth(
    row: Mapping[str, Any],
    spec: Mapping[str, Any],
    mean: TrueCurve,
    slope: TrueCurve,
    *,
    straight: bool = False,
) -> float | None:
    """The truth of a row of the curve, an average slope, a contrast or the best dose.

    Any other row has none, nor has a slope that does not say which doses it spans, unless the
    curve is `straight`.
    """
    term = row["term"]
    if term in ("mean", "slope"):
        return float((mean if term == "mean" else slope)(np.array([row["dose"]], np.float64))[0])
    start, end = row.get("dose_from"), row.get("dose_to")
    if start is None or end is None:
        return float(slope(np.ones(1))[0]) if straight and term == "average_slope" else None
    if term == "best_dose":
        return _best_dose(_compared_doses(row, spec), mean, spec["direction"])
    if term not in ("average_slope", "contrast"):
        return None
    first, last = mean(np.array([start, end], np.float64))
    return float((last - first) / (end - start if term == "average_slope" else 1.0))


def _compared_doses(row: Mapping[str, Any], spec: Mapping[str, Any]) -> NDArray[np.float64]:
    if isinstance(spec["doses"], list):
        listed = np.array(spec["doses"], np.float64)
        return listed[(listed >= float(row["dose_from"])) & (listed <= float(row["dose_to"]))]
    doses = np.linspace(row["dose_from"], row["dose_to"], row["dose_count"], dtype=np.float64)
    # The set's ends are among these doses, and rounding must not put the truth just outside it.
    for end in (row["conf_low"], row["conf_high"]):
        doses[np.abs(doses - end) < 1e-9 * (doses[-1] - doses[0])] = end
    return doses


def _best_dose(doses: NDArray[np.float64], mean: TrueCurve, direction: str) -> float | None:
    value = mean(doses) * (1.0 if direction == "maximize" else -1.0)
    best = np.flatnonzero(value == value.max())
    return float(doses[best[0]]) if len(best) == 1 else None

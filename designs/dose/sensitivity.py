"""The rows of a dose curve that are weighed: the average slope, and the spec's contrasts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rdx.designs.shared.evidence import Evidence
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.curves import Curve
from rdx.estimators.core.estimate import Scalar
from rdx.reports.findings import Record


@dataclass(frozen=True)
class DoseTarget:
    """A row of the estimates that compares the curve at two doses."""

    row: Record
    estimate: Scalar | None
    """None if the row has no number."""
    gradient: Floats
    """In the curve's parameters."""
    per_slope: float
    """How far it moves if the curve's slope rises by 1 everywhere."""


def dose_targets(
    findings: Evidence, estimator: str, curve_at: Callable[[Floats], Curve]
) -> list[DoseTarget]:
    """The first average slope and the contrasts of an estimator, whose curve `curve_at` gives."""
    head, *others = (row for row in findings.estimates if row["estimator"] == estimator)
    rows = [head, *(row for row in others if row["term"] == "contrast")]
    doses = np.unique([(row["dose_from"], row["dose_to"]) for row in rows])
    curve, targets = curve_at(doses), []
    assert curve.source is not None
    for row in rows:
        start, end = np.searchsorted(doses, (row["dose_from"], row["dose_to"])).tolist()
        per_slope = 1.0 if row is head else row["dose_to"] - row["dose_from"]
        scale = per_slope / (row["dose_to"] - row["dose_from"])
        gradient, estimate = scale * (curve.source[1][end] - curve.source[1][start]), None
        if np.isfinite(row["estimate"]):
            share = curve.slope_between(start, end).relative_bias
            estimate = curve.source[0].combined(gradient, row["estimate"]).with_relative_bias(share)
        targets.append(DoseTarget(row, estimate, gradient, per_slope))
    return targets

"""What would overturn a policy effect: curvature, or outcomes that were not seen."""

import numpy as np

from rdx.configs.sensitivity import Sensitivity
from rdx.designs.cutoff.sensitivity import NO_SORTING_BOUNDS, as_reported, weigh_curvature
from rdx.designs.dynamic_threshold.fit import Estimation, Fitted
from rdx.designs.shared.sensitivity import Weighed, multiples, reported
from rdx.estimators.sensitivity.bounds import anchored, shifted
from rdx.estimators.sensitivity.panels import unseen_reach
from rdx.reports.findings import Record


def weigh(estimation: Estimation, fitted: Fitted, row: Record, _: Sensitivity) -> list[Weighed]:
    """The assumptions behind one discount's first row."""
    return [
        weigh_curvature(fitted.main, row, estimation.spec.level),
        _dropout(estimation, fitted, row),
        Weighed("sorting", row, note=NO_SORTING_BOUNDS),
    ]


def _dropout(estimation: Estimation, fitted: Fitted, row: Record) -> Weighed:
    spec, counts, panel = estimation.spec, estimation.prepared.counts, fitted.panel
    reason = None
    if spec.method.missing_outcome in ("zero", "drop_unit"):
        reason = "Blank outcomes are weighed only under `method.missing_outcome: reweight`."
    elif panel is None:
        reason = "With one period, a row whose outcome is blank is dropped."
    elif not (counts["blank_outcomes"] or counts["missed_periods"]):
        reason = "No outcome is blank, and no unit misses a period between its first and last."
    if reason or panel is None:
        return Weighed("dropout", row, note=reason or "")
    ratio = as_reported(fitted.main.main, row)
    reach = unseen_reach(panel, fitted.horizon, ratio)
    violation = anchored(shifted(ratio.effect, reach, spec.level), reported(row))
    outcome = panel.data.outcome
    seen = int(np.count_nonzero(~np.isnan(outcome)))
    mean = float(np.sum(np.nan_to_num(outcome))) / seen
    spread = (float(np.sum(np.nan_to_num(outcome - mean) ** 2)) / seen) ** 0.5
    note = "Periods after a unit's last row are not counted as unseen." * bool(
        counts["early_exits"]
    )
    return Weighed("dropout", row, violation, multiples("outcome_sd", spread), note)

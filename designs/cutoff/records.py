"""What `rd` and `dynamic_threshold` record of a fit, beside its estimates."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyval

from rdx.designs.cutoff.rows import Rows
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.cutoff.bandwidth import Discontinuity
from rdx.estimators.cutoff.binned import binned_means
from rdx.estimators.cutoff.fit import both
from rdx.estimators.errors import EstimationError
from rdx.reports.findings import Record

JUMPS = ("outcome_jump", "treatment_jump")
_CURVE_POINTS = 25


def corrected_effect(
    correct: Callable[[], Scalar], findings: Evidence, h: float, *, needed: bool
) -> Scalar | None:
    """The centre of the `robust` interval. Unless it is `needed`, a failure is a warning."""
    try:
        return correct()
    except EstimationError:
        if needed:
            raise
        findings.warn(
            "robust_unavailable",
            f"The bandwidth of {h:g} holds too few rows for the `robust` interval, which is left "
            "out. Raise `method.bandwidth`.",
        )
        return None


def window_tuning(found: Discontinuity) -> Record:
    """The window, what it holds, and the bias allowed for, in the effect's units."""
    ratio, fit = found.main, found.main.fit
    return {
        "bandwidth": found.h,
        "degree": fit.degree,
        "bias_bound": ratio.bias.bound,
        "rows_treated_side": fit.treated_count,
        "rows_untreated_side": fit.count - fit.treated_count,
        "effective_rows": fit.design.effective_rows,
        "clusters": ratio.outcome.clusters
        if fit.sample.sampling.variance.ways
        else fit.contrast.cell_count,
    }


def picture(rows: Rows, found: Discontinuity) -> dict[str, list[Record]]:
    """The tables `bins` and `lines`."""
    problem, fit, sample = found.problem, found.main.fit, rows.sample
    ends = [
        direction * min(h, float(np.nanmax(sample.distances_on(direction > 0))))
        for direction, h in zip((1, -1), both(fit.h), strict=True)
    ]
    bins: list[Record] = []
    lines: list[Record] = []
    for variable, values in (("outcome", problem.outcome), ("treatment", problem.treatment)):
        if values is None:
            continue
        binned = binned_means(
            fit, values, own_level=bool(rows.covariates or rows.sampling.absorbed)
        )
        running = (rows.origin + rows.sign * binned.x).tolist()
        bins += [
            {"variable": variable, "running": x, "mean": mean, "rows": int(n)}
            for x, mean, n in zip(running, binned.mean.tolist(), binned.rows, strict=True)
        ]
        for side, end, curve in zip(("treated", "untreated"), ends, binned.curves, strict=True):
            x = np.linspace(0, end, 2 if fit.degree < 2 else _CURVE_POINTS)
            points = zip(x.tolist(), np.asarray(polyval(x, curve)).tolist(), strict=True)
            lines += [
                {"variable": variable, "side": side}
                | {"running": rows.origin + rows.sign * at, "fitted": fitted}
                for at, fitted in points
            ]
    return {"bins": bins, "lines": lines}

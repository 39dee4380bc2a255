"""From the fits to the rows of the estimates and the tables."""

import numpy as np

from rdx.designs.cutoff.records import corrected_effect, picture, window_tuning
from rdx.designs.dynamic_threshold.fit import Estimation, Fitted
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.records import estimate_record, interval_fields
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.core.intervals import Interval, normal_interval
from rdx.estimators.dynamic_threshold.gradients import gradients
from rdx.estimators.dynamic_threshold.lags import LagProfile
from rdx.estimators.errors import EstimationError
from rdx.reports.findings import Record


def effect_records(
    estimation: Estimation, fitted: Fitted, findings: Evidence
) -> tuple[list[Record], Scalar]:
    """One discount's rows, and the estimate on which the first one's interval is centred."""
    spec, found, direct = estimation.spec, fitted.main, fitted.direct
    keys = {"discount": fitted.horizon.discount, "bandwidth": found.h}
    headline, rows = spec.method.interval, len(found.main.fit.rows)

    def record(term: str, estimator: str, interval: Interval, n: int = rows) -> Record:
        return estimate_record(term, estimator, estimation.wald_kind, interval, n, **keys)

    corrected = corrected_effect(found.corrected, findings, found.h, needed=headline == "robust")
    intervals = found.intervals(spec.level, corrected)
    records = [
        estimate_record("policy_effect", "dynamic", kind, intervals[kind], rows, **keys)
        for kind in sorted(intervals, key=lambda kind: kind != headline)
    ]
    if direct is not found:
        free = estimation.allowance(direct).interval(direct.main, spec.level)
        records.append(record("policy_effect", "assumption_free", free))
    for name, baseline in estimation.baselines(fitted).items():
        try:
            records.append(record("policy_effect", name, *baseline()))
        except EstimationError:
            findings.warn(
                "baseline_unavailable",
                f"The `{name}` baseline cannot be estimated within the bandwidth and is left "
                "out. The headline is unaffected; a larger `method.bandwidth` may restore it.",
            )
    if spec.cost is not None:
        net = found.intervals(spec.level, corrected, spec.cost)[headline]
        records.append(estimate_record("net_benefit", "dynamic", headline, net, rows, **keys))
    records += [record(term, "dynamic", part) for term, part in _parts(estimation, fitted).items()]
    return records, corrected if corrected and headline == "robust" else found.main.effect


def _parts(estimation: Estimation, fitted: Fitted) -> dict[str, Interval]:
    """The two jumps and the two gradients. A gradient has its jump's bias, in standard errors."""
    found, layout, level = fitted.main, estimation.data.layout, estimation.spec.level
    window = estimation.sides.density_window(found.problem.units)
    first_rows = None if layout is None else layout.first
    slopes = gradients(found.main, window, first_rows, estimation.data.sample)
    biases = estimation.allowance(found).of_jumps(found.main)
    parts = {"gradient": slopes}
    if found.problem.treatment is not None:
        parts = {"jump": (found.main.outcome, found.main.treatment), **parts}
    return {
        f"{variable}_{kind}": estimate.interval(level, bias)
        for kind, pair in parts.items()
        for variable, estimate, bias in zip(("outcome", "treatment"), pair, biases, strict=True)
    }


def tuning(fitted: Fitted) -> Record:
    horizon = fitted.horizon
    return {"discount": horizon.discount, "window": horizon.window, **window_tuning(fitted.main)}


def describe(estimation: Estimation, fitted: Fitted, findings: Evidence) -> None:
    direct = fitted.direct
    findings.tables.update(picture(estimation.prepared.rows, direct))
    if estimation.panel is not None:
        bias = estimation.allowance(direct).of_effect(direct.main)
        lags, level = fitted.lags, estimation.spec.level
        findings.tables["lags"] = _lag_records(lags, bias, level)
        findings.tables["cellini"] = [
            {
                "lag": lag,
                **interval_fields(normal_interval(value, error, level, bias, lags.degrees)),
            }
            for lag, (value, error) in enumerate(np.c_[lags.effects, lags.effect_errors].tolist())
        ]


def _lag_records(lags: LagProfile, bias: float, level: float) -> list[Record]:
    records = []
    for (lag, column), estimate in np.ndenumerate(lags.estimates):
        found = normal_interval(
            float(estimate), float(lags.std_errors[lag, column]), level, bias, lags.degrees
        )
        fields = interval_fields(found)
        records.append({"lag": lag, "variable": ("outcome", "treatment")[column], **fields})
    return records

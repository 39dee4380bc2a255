"""From the fits to the rows of the estimates and the tables."""

import numpy as np

from rdx.designs.dynamic_threshold.fit import Estimation, Fitted
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.records import estimate_record, interval_fields
from rdx.estimators.dynamic_threshold.binned import binned_means
from rdx.estimators.dynamic_threshold.effect import Ratio, intervals, wald_interval
from rdx.estimators.dynamic_threshold.gradients import gradients
from rdx.estimators.dynamic_threshold.lags import LagProfile
from rdx.estimators.errors import EstimationError
from rdx.estimators.inference.estimate import Scalar
from rdx.estimators.inference.intervals import SMOOTHING_BIAS, Interval, normal_interval
from rdx.reports.findings import Record


def effect_records(estimation: Estimation, fitted: Fitted, findings: Evidence) -> list[Record]:
    spec, main = estimation.spec, fitted.main
    keys = {"discount": fitted.horizon.discount, "bandwidth": fitted.h}
    headline, rows = spec.method.interval, len(main.fit.rows)
    wald = estimation.wald_kind

    def record(term: str, estimator: str, jump: Scalar, n: int = rows) -> Record:
        interval = wald_interval(jump, wald, spec.level)
        return estimate_record(term, estimator, wald, interval, n, **keys)

    found, net = _intervals(estimation, fitted, findings)
    records = [
        estimate_record("policy_effect", "dynamic", kind, found[kind], rows, **keys)
        for kind in sorted(found, key=lambda kind: kind != headline)
    ]
    if fitted.direct is not main:
        records.append(record("policy_effect", "assumption_free", fitted.direct.effect))
    for name, baseline in estimation.baselines(fitted).items():
        try:
            records.append(record("policy_effect", name, *baseline()))
        except EstimationError:
            findings.warn(
                "baseline_unavailable",
                f"The `{name}` baseline cannot be estimated within the bandwidth and is left "
                "out. The headline is unaffected; a larger `method.bandwidth` may restore it.",
            )
    if net is not None:
        records.append(estimate_record("net_benefit", "dynamic", headline, net, rows, **keys))

    layout = estimation.data.layout
    units = fitted.problem.units
    first_rows = None if layout is None else layout.first
    slopes = gradients(
        main, estimation.sides.density_window(units), first_rows, estimation.data.sample
    )
    parts = {"outcome_gradient": slopes[0], "treatment_gradient": slopes[1]}
    if fitted.problem.treatment is not None:
        parts = {"outcome_jump": main.outcome, "treatment_jump": main.treatment, **parts}
    return records + [record(term, "dynamic", jump) for term, jump in parts.items()]


def _intervals(
    estimation: Estimation, fitted: Fitted, findings: Evidence
) -> tuple[dict[str, Interval], Interval | None]:
    """The effect's intervals by name, and with a cost the net benefit's headline interval."""
    spec, quadratic = estimation.spec, _quadratic(estimation, fitted, findings)
    found = intervals(fitted.main, quadratic, spec.level)
    if spec.cost is None:
        return found, None
    charged = quadratic and quadratic.charged(spec.cost)
    return found, intervals(fitted.main.charged(spec.cost), charged, spec.level)[
        spec.method.interval
    ]


def _quadratic(estimation: Estimation, fitted: Fitted, findings: Evidence) -> Ratio | None:
    """The refit that the `robust` interval needs."""
    try:
        fit = estimation.smoother.fit(fitted.problem.sample, fitted.h, degree=2)
    except EstimationError:
        if estimation.spec.method.interval == "robust":
            raise
        findings.warn(
            "robust_unavailable",
            f"The bandwidth of {fitted.h:g} holds too few rows for the `robust` interval, which "
            "is left out. Raise `method.bandwidth`.",
        )
        return None
    return fitted.jumps(fitted.problem, fit)


def tuning(fitted: Fitted) -> Record:
    fit = fitted.main.fit
    treated = int(np.count_nonzero(fit.side))
    return {
        "discount": fitted.horizon.discount,
        "bandwidth": fitted.h,
        "window": fitted.horizon.window,
        "rows_treated_side": treated,
        "rows_untreated_side": len(fit.rows) - treated,
        "effective_rows": fit.effective_rows,
        "clusters": len(fit.clusters),
    }


def describe(estimation: Estimation, fitted: Fitted, findings: Evidence) -> None:
    spec, sign, problem = estimation.spec, estimation.prepared.sign, fitted.direct_problem
    fit, h = fitted.direct.fit, fitted.h
    bins, lines = [], []
    for variable, values in (("outcome", problem.outcome), ("treatment", problem.treatment)):
        if values is None:
            continue
        binned = binned_means(fit, values, h)
        bins += [
            {"variable": variable, "running": spec.cutoff + sign * x, "mean": mean, "rows": int(n)}
            for x, mean, n in zip(binned.x.tolist(), binned.mean.tolist(), binned.rows, strict=True)
        ]
        for index, (side, direction) in enumerate((("treated", 1), ("untreated", -1))):
            end = direction * min(h, float(estimation.sides.distance[index].max()))
            lines += [
                {
                    "variable": variable,
                    "side": side,
                    "running": spec.cutoff + sign * x,
                    "fitted": binned.intercepts[index] + binned.slopes[index] * x,
                }
                for x in (0.0, end)
            ]
    findings.tables.update(bins=bins, lines=lines)
    if estimation.panel is not None:
        findings.tables["lags"] = _lag_records(fitted.lags, estimation.wald_kind, spec.level)


def _lag_records(lags: LagProfile, kind: str, level: float) -> list[Record]:
    records = []
    for (lag, column), estimate in np.ndenumerate(lags.estimates):
        bias = SMOOTHING_BIAS if kind == "bias_aware" else 0.0
        found = normal_interval(
            float(estimate), float(lags.std_errors[lag, column]), level, bias, lags.degrees
        )
        fields = interval_fields(found)
        records.append({"lag": lag, "variable": ("outcome", "treatment")[column], **fields})
    return records

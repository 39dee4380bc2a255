"""From fits to the rows of the estimates and the tables."""

import numpy as np

from rdx.api.design import Run
from rdx.api.designs.dynamic_threshold import cautions, checks, summary
from rdx.api.designs.dynamic_threshold.analyst import Analyst, Fitted
from rdx.api.designs.dynamic_threshold.preparing import Prepared
from rdx.api.records import estimate_record, interval_fields
from rdx.configs.designs.dynamic_threshold import DynamicThresholdSpec
from rdx.estimators.dynamic_threshold.binned import binned_means
from rdx.estimators.dynamic_threshold.effect import Ratio, intervals, wald_interval
from rdx.estimators.dynamic_threshold.gradients import gradients
from rdx.estimators.dynamic_threshold.lags import LagProfile
from rdx.estimators.errors import EstimationError
from rdx.estimators.intervals import Interval
from rdx.estimators.local import Jump
from rdx.reports.findings import Findings, Record


def estimate(spec: DynamicThresholdSpec, prepared: Prepared, run: Run) -> Findings:
    """Fit every discount. Checks and descriptive tables are for the first, the headline."""
    analyst, findings = Analyst(spec, prepared), Findings()
    findings.tuning = {"discounts": []}
    if analyst.panel is not None or prepared.counts["rows_merged"]:
        findings.tuning["panel"] = {"period_length": prepared.step, **prepared.counts}
    for discount in spec.discount:
        fitted = analyst.fit(discount)
        findings.estimates += _effect_records(analyst, fitted, findings)
        findings.tuning["discounts"].append(_tuning(fitted))
        cautions.about_fit(analyst, fitted, findings)
        if discount == spec.discount[0]:
            if spec.checks:
                checks.run_checks(analyst, fitted, findings)
            if run.describe:
                _describe(analyst, fitted, findings)
        del fitted
    cautions.about_data(analyst, findings)
    findings.summary = summary.paragraphs(analyst, findings)
    return findings


def _effect_records(analyst: Analyst, fitted: Fitted, findings: Findings) -> list[Record]:
    spec, main = analyst.spec, fitted.main
    keys = {"discount": fitted.horizon.discount, "bandwidth": fitted.h}
    headline, rows = spec.method.interval, len(main.fit.rows)
    wald = analyst.wald_kind

    def record(term: str, estimator: str, jump: Jump, n: int = rows) -> Record:
        interval = wald_interval(jump, wald, spec.level)
        return estimate_record(term, estimator, wald, interval, n, **keys)

    found, net = _intervals(analyst, fitted, findings)
    records = [
        estimate_record("policy_effect", "dynamic", kind, found[kind], rows, **keys)
        for kind in sorted(found, key=lambda kind: kind != headline)
    ]
    if fitted.direct is not main:
        records.append(record("policy_effect", "assumption_free", fitted.direct.effect))
    for name, baseline in analyst.baselines(fitted).items():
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

    layout = analyst.data.layout
    units = fitted.problem.units
    first_rows = None if layout is None else layout.first
    slopes = gradients(main, analyst.sides.density_window(units), first_rows, analyst.data.sample)
    parts = {"outcome_gradient": slopes[0], "treatment_gradient": slopes[1]}
    if fitted.problem.treatment is not None:
        parts = {"outcome_jump": main.outcome, "treatment_jump": main.treatment, **parts}
    return records + [record(term, "dynamic", jump) for term, jump in parts.items()]


def _intervals(
    analyst: Analyst, fitted: Fitted, findings: Findings
) -> tuple[dict[str, Interval], Interval | None]:
    """The effect's intervals by name, and with a cost the net benefit's headline interval."""
    spec, quadratic = analyst.spec, _quadratic(analyst, fitted, findings)
    found = intervals(fitted.main, quadratic, spec.level)
    if spec.cost is None:
        return found, None
    charged = quadratic and quadratic.charged(spec.cost)
    return found, intervals(fitted.main.charged(spec.cost), charged, spec.level)[
        spec.method.interval
    ]


def _quadratic(analyst: Analyst, fitted: Fitted, findings: Findings) -> Ratio | None:
    """The refit that the `robust` interval needs."""
    try:
        fit = analyst.smoother.fit(fitted.problem.sample, fitted.h, degree=2)
    except EstimationError:
        if analyst.spec.method.interval == "robust":
            raise
        findings.warn(
            "robust_unavailable",
            f"The bandwidth of {fitted.h:g} holds too few rows for the `robust` interval, which "
            "is left out. Raise `method.bandwidth`.",
        )
        return None
    return fitted.jumps(fitted.problem, fit)


def _tuning(fitted: Fitted) -> Record:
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


def _describe(analyst: Analyst, fitted: Fitted, findings: Findings) -> None:
    spec, sign, problem = analyst.spec, analyst.prepared.sign, fitted.direct_problem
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
            end = direction * min(h, float(analyst.sides.distance[index].max()))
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
    if analyst.panel is not None:
        findings.tables["lags"] = _lag_records(fitted.lags, analyst.wald_kind, spec.level)


def _lag_records(lags: LagProfile, kind: str, level: float) -> list[Record]:
    records = []
    for (lag, column), estimate in np.ndenumerate(lags.estimates):
        jump = Jump(float(estimate), lags.std_errors[lag, column, None])
        fields = interval_fields(wald_interval(jump, kind, level))
        records.append({"lag": lag, "variable": ("outcome", "treatment")[column], **fields})
    return records

"""The diagnostic checks, weighted and clustered as the headline is."""

from rdx.designs.cutoff import diagnostics
from rdx.designs.cutoff.checks import SIZE, check_balance, check_density
from rdx.designs.dynamic_threshold.fit import Estimation, Fitted
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.cutoff.checks.balance import JumpTest
from rdx.estimators.dynamic_threshold.checks import lost_next_period, previous_outcome
from rdx.reports.numbers import number


def run_checks(estimation: Estimation, fitted: Fitted, findings: Evidence) -> None:
    """Add every check but strength and the Markov test, which bear on validity."""
    spec, rows, found = estimation.spec, estimation.prepared.rows, fitted.main
    sample = found.problem.sample.unadjusted()
    smooth = spec.method.density == "local_polynomial"
    check_density(findings, spec, sample, spec.cutoff, sign=rows.sign, smooth=smooth)
    test = JumpTest(sample, found.smoother, found.h)
    variables = rows.first_levels | rows.covariates
    if estimation.panel is not None:
        previous = previous_outcome(estimation.panel)
        variables[f"previous {spec.columns.outcome}"] = previous
    check_balance(findings, test, variables)
    _attrition(estimation, test, findings)
    diagnostics.check_agreement(rows, estimation.data.treatment, test, findings)
    diagnostics.check_placebos(rows, fitted.direct, findings)
    if estimation.panel is None:
        diagnostics.check_errors_and_rounding(rows, found, findings)
    shown = estimation.shown(found)
    diagnostics.check_sweep(rows, shown, "policy_effect", findings)
    diagnostics.check_donut(rows, shown, findings)


def _attrition(estimation: Estimation, test: JumpTest, findings: Evidence) -> None:
    outcome, counts = estimation.spec.columns.outcome, estimation.prepared.counts
    if estimation.panel is None:
        return
    if not (counts["blank_outcomes"] or counts["missed_periods"] or counts["early_exits"]):
        findings.check("attrition", outcome, False, "Every unit is followed to the panel's end.")
        return
    jump = test(lost_next_period(estimation.panel.layout, estimation.data.outcome))
    if jump is None:
        findings.skip("attrition", outcome, "Too few rows are near the cutoff.")
        return
    seen = (
        f"The share with no {outcome} in the next period changes by "
        f"{number(100 * jump.estimate, 2)} points at the cutoff"
    )
    advice = (
        "Treatment seems to affect who is followed, which biases the estimate unless absence "
        "has a known outcome. Compare `method.missing_outcome: zero` and `drop_unit`."
    )
    diagnostics.judge(
        findings, "attrition", outcome, jump, seen, advice if jump.p_value < SIZE else None
    )

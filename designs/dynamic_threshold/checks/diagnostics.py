"""The diagnostic checks, weighted and clustered as the headline is."""

from rdx.designs.dynamic_threshold.fit import Estimation, Fitted
from rdx.designs.shared.cutoff_checks import SIZE, check_balance, check_density
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.records import interval_fields
from rdx.estimators.balance import JumpTest
from rdx.estimators.dynamic_threshold import sensitivity
from rdx.estimators.dynamic_threshold.effect import wald_interval
from rdx.estimators.inference.intervals import Interval
from rdx.reports.numbers import number, p_phrase, percent


def run_checks(estimation: Estimation, fitted: Fitted, findings: Evidence) -> None:
    """Add every check but strength and the Markov test, which bear on validity."""
    spec, prepared, smoother = estimation.spec, estimation.prepared, estimation.smoother
    sample = fitted.problem.sample.unadjusted()
    check_density(findings, sample, spec.columns.running, spec.cutoff, sign=prepared.sign)
    test = JumpTest(sample, fitted.h, smoother.kernel, smoother.vce)
    variables = dict(prepared.covariates)
    if estimation.panel is not None:
        variables[f"previous {spec.columns.outcome}"] = sensitivity.previous_outcome(
            estimation.panel
        )
    check_balance(findings, test, variables)
    _attrition(estimation, test, findings)
    _agreement(estimation, test, findings)
    _placebos(estimation, fitted, findings)
    _sweep(estimation, fitted, findings)
    _donut(estimation, fitted, findings)


def _judge(
    findings: Evidence, name: str, subject: str, test: Interval, seen: str, advice: str | None
) -> None:
    """Record a test; it warns if there is `advice`."""
    message = f"{seen} ({p_phrase(test.p_value)}).{f' {advice}' if advice else ''}"
    findings.check(name, subject, bool(advice), message, test.estimate, test.p_value)


def _attrition(estimation: Estimation, test: JumpTest, findings: Evidence) -> None:
    outcome, counts = estimation.spec.columns.outcome, estimation.prepared.counts
    if estimation.panel is None:
        return
    if not (counts["blank_outcomes"] or counts["missed_periods"] or counts["early_exits"]):
        findings.check("attrition", outcome, False, "Every unit is followed to the panel's end.")
        return
    jump = test(sensitivity.lost_next_period(estimation.panel))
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
    _judge(findings, "attrition", outcome, jump, seen, advice if jump.p_value < SIZE else None)


def _agreement(estimation: Estimation, test: JumpTest, findings: Evidence) -> None:
    spec, treatment = estimation.spec, estimation.data.treatment
    if treatment is None:
        return
    name = str(spec.columns.treatment)
    share = sensitivity.rule_agreement(estimation.data.sample, treatment)
    if share is None:
        message = f"{name} is not always 0 or 1, so the effect is per unit of it."
        findings.skip("agreement", name, message)
        return
    jump = test(treatment)
    backwards = jump is not None and jump.high < 0
    message = f"{name} follows the rule in {percent(share)} of the rows assessed."
    if backwards:
        message += (
            f" It is lower on the side that `treated: {spec.treated}` names. The effect is still "
            f"per unit of {name}, but the jumps and gradients change sign: check `treated`."
        )
    findings.check("agreement", name, backwards, message, share)


def _placebos(estimation: Estimation, fitted: Fitted, findings: Evidence) -> None:
    spec = estimation.spec
    for treated in (False, True):
        subject = "treated side" if treated else "untreated side"
        x, jump = sensitivity.placebo(
            fitted.direct_problem, estimation.smoother, fitted.h, treated=treated
        )
        if jump is None:
            message = f"The {subject} has too few rows or distinct values for a false cutoff."
            findings.skip("placebo", subject, message)
            continue
        seen = (
            f"At a false cutoff of {number(spec.cutoff + estimation.prepared.sign * x)}, "
            f"{spec.columns.outcome} jumps by {number(jump.estimate, 3)}"
        )
        advice = (
            "A jump where no rule applies suggests another rule, or bends that the fit mistakes "
            "for jumps. Look at the binned plot, and try a smaller `method.bandwidth`."
        )
        _judge(
            findings, "placebo", subject, jump, seen, advice if jump.p_value < SIZE / 2 else None
        )


def _matters(
    estimation: Estimation, fitted: Fitted, other: sensitivity.Refit, tests: int = 1
) -> bool:
    """Whether a refit differs by more than chance, and also leaves the headline's interval."""
    headline = wald_interval(fitted.main.effect, estimation.wald_kind, estimation.spec.level)
    inside = headline.low <= other.effect.value <= headline.high
    return other.difference.p_value < SIZE / tests and not inside


def _sweep(estimation: Estimation, fitted: Fitted, findings: Evidence) -> None:
    refits = {}
    for factor in sensitivity.SWEEP:
        h = factor * fitted.h
        if other := sensitivity.refit(
            fitted.main, fitted.problem, fitted.jumps, estimation.smoother, h
        ):
            refits[h] = other
    kind, level = estimation.wald_kind, estimation.spec.level
    findings.tables["bandwidth_sweep"] = [
        {"bandwidth": h, **interval_fields(wald_interval(r.effect, kind, level)), "n": r.rows}
        for h, r in refits.items()
    ]
    estimates = [other.effect.value for other in refits.values()]
    message = (
        f"With bandwidths from {number(min(refits), 3)} to {number(max(refits), 3)}, the estimate "
        f"runs from {number(min(estimates), 3)} to {number(max(estimates), 3)}"
    )
    moved = any(_matters(estimation, fitted, other, len(refits) - 1) for other in refits.values())
    message += (
        ", further than chance explains. The outcome bends near the cutoff: report the `robust` "
        "interval, and the smaller bandwidths of the sweep beside it."
        if moved
        else ": no more than its uncertainty allows."
    )
    findings.check(
        "bandwidth_sweep", "policy_effect", moved, message, max(estimates) - min(estimates)
    )


def _donut(estimation: Estimation, fitted: Fitted, findings: Evidence) -> None:
    running = estimation.spec.columns.running
    problem, radius = sensitivity.donut(fitted.problem, fitted.h)
    other = sensitivity.refit(fitted.main, problem, fitted.jumps, estimation.smoother, fitted.h)
    if other is None:
        message = "Too few rows are left without those next to the cutoff."
        findings.skip("donut", running, message)
        return
    seen = (
        f"Without the rows within {number(radius, 3)} of the cutoff the estimate is "
        f"{number(other.effect.value, 3)}, a change of {number(other.difference.estimate, 3)}"
    )
    advice = (
        f"The result hangs on the rows nearest the cutoff. Look for heaping or sorting in "
        f"{running}, and report both estimates."
    )
    moved = _matters(estimation, fitted, other)
    if other.difference.p_value < SIZE and not moved:
        seen += " that stays inside the headline's interval"
    _judge(findings, "donut", running, other.difference, seen, advice if moved else None)

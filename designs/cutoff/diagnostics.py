"""The checks of a ratio of jumps: agreement with the rule, false cutoffs, and other windows."""

from dataclasses import replace

from rdx.designs.cutoff.checks import SIZE
from rdx.designs.cutoff.dependence import check_dependence
from rdx.designs.cutoff.rounding import check_rounding
from rdx.designs.cutoff.rows import Rows
from rdx.designs.cutoff.running import running_text, width_text
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.records import interval_fields
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.intervals import SMOOTHING_BIAS, Interval
from rdx.estimators.cutoff.bandwidth import Discontinuity
from rdx.estimators.cutoff.bias.models import net_outcome
from rdx.estimators.cutoff.checks import refits
from rdx.estimators.cutoff.checks.balance import JumpTest
from rdx.estimators.cutoff.fit import both
from rdx.reports.numbers import number, p_phrase, percent


def judge(
    findings: Evidence, name: str, subject: str, test: Interval, seen: str, advice: str | None
) -> None:
    """Record a test; it warns if there is `advice`."""
    message = f"{seen} ({p_phrase(test.p_value)}).{f' {advice}' if advice else ''}"
    findings.check(name, subject, bool(advice), message, test.estimate, test.p_value)


def check_agreement(
    rows: Rows, treatment: Floats | None, test: JumpTest, findings: Evidence
) -> None:
    """How often a fuzzy design's treatment follows the rule."""
    spec = rows.spec
    if treatment is None:
        return
    name = str(spec.columns.treatment)
    later = rows.sample if rows.sample.after is None else rows.sample.only(rows.sample.after)
    share = refits.rule_agreement(later, treatment)
    if share is None:
        message = f"{name} is not always 0 or 1, so the effect is per unit of it."
        findings.skip("agreement", name, message)
        return
    jump = test(treatment)
    backwards = jump is not None and jump.high < 0
    message = f"{name} follows the rule in {percent(share)} of the rows assessed"
    message += "." if rows.sample.after is None else " in the later period."
    if backwards:
        message += (
            f" It is lower on the side that `treated: {spec.treated}` names. The effect is still "
            f"per unit of {name}, but the jumps and gradients change sign: check `treated`."
        )
    findings.check("agreement", name, backwards, message, share)


def check_errors_and_rounding(rows: Rows, found: Discontinuity, findings: Evidence) -> None:
    """Look for what the spec does not declare: errors that rows share, and a rounded score."""
    net, sample = net_outcome(found.problem, found.main), found.problem.sample.unadjusted()
    check_dependence(findings, rows.spec, rows.origin, sample, net, found.h)
    check_rounding(rows, found, net, findings)


def check_level(rows: Rows, found: Discontinuity, findings: Evidence) -> None:
    """In a kink design, test that neither the outcome nor the treatment jumps."""
    problem, columns = found.problem, rows.spec.columns
    level = replace(found.smoother, derivative=0)
    test = JumpTest(problem.sample, level, found.bandwidth.value)
    for name, values in (
        (columns.outcome, problem.outcome),
        (columns.treatment, problem.treatment),
    ):
        if name is None or values is None or (jump := test(values)) is None:
            continue
        advice = (
            "A kink design assumes that only its slope changes. With a jump, the change in slope "
            "also holds any way in which the jump's effect varies, and is not the effect of the "
            "kink. Remove `method.derivative` to estimate the jump."
        )
        seen = f"At the cutoff, {name} jumps by {number(jump.estimate, 3)}"
        judge(
            findings, "jump_at_kink", name, jump, seen, advice if jump.p_value < SIZE / 5 else None
        )


def check_placebos(rows: Rows, found: Discontinuity, findings: Evidence) -> None:
    """The outcome's jump at a false cutoff on each side."""
    spec, change = rows.spec, "changes slope" if found.smoother.derivative else "jumps"
    for treated in (False, True):
        subject = "treated side" if treated else "untreated side"
        x, jump = refits.placebo(
            found.problem, found.smoother, found.bandwidth.value, treated=treated
        )
        if jump is None:
            message = f"The {subject} has too few rows or distinct values for a false cutoff."
            findings.skip("placebo", subject, message)
            continue
        seen = (
            f"At a false cutoff of {running_text(rows.origin, rows.sign * x)}, "
            f"{spec.columns.outcome} {change} by {number(jump.estimate, 3)}"
        )
        advice = (
            "A jump where no rule applies suggests another rule, or curves that the fit mistakes "
            "for jumps. Look at the binned plot, and try a smaller `method.bandwidth`."
        )
        judge(findings, "placebo", subject, jump, seen, advice if jump.p_value < SIZE / 2 else None)


def _matters(rows: Rows, found: Discontinuity, other: refits.Refit, tests: int = 1) -> bool:
    """Whether a refit differs by more than chance, and by more than the estimate's margin."""
    headline = found.main.effect.with_relative_bias(SMOOTHING_BIAS).interval(rows.spec.level)
    inside = headline.low <= other.ratio.effect.value <= headline.high
    return not inside and other.difference.p_value < SIZE / tests


def check_sweep(rows: Rows, found: Discontinuity, term: str, findings: Evidence) -> None:
    """Refit at other bandwidths. A wider window may drift by the bias that it is known to have."""
    others = {
        factor * found.h: other
        for factor in refits.SWEEP
        if (other := refits.refit(found, found.problem, factor))
    }
    intervals = {h: r.ratio.interval(rows.spec.level) for h, r in others.items()}
    findings.tables["bandwidth_sweep"] = [
        {"bandwidth": h, **interval_fields(intervals[h]), "n": other.ratio.fit.count}
        for h, other in others.items()
    ]
    estimates = [interval.estimate for interval in intervals.values()]
    message = (
        f"With bandwidths from {number(min(others), 3)} to "
        f"{width_text(rows.origin, max(others), 3)}, "
        f"the estimate runs from {number(min(estimates), 3)} to {number(max(estimates), 3)}"
    )
    moved = any(
        not (h > found.h and intervals[h].low <= found.main.effect.value <= intervals[h].high)
        and _matters(rows, found, other, len(others) - 1)
        for h, other in others.items()
    )
    message += (
        ", further than chance explains. The outcome curves near the cutoff: report the `robust` "
        "interval, and the smaller bandwidths of the sweep beside it."
        if moved
        else ": no more than its uncertainty allows."
    )
    findings.check("bandwidth_sweep", term, moved, message, max(estimates) - min(estimates))


def check_donut(rows: Rows, found: Discontinuity, findings: Evidence) -> None:
    """Refit without the rows next to the cutoff."""
    running = rows.spec.columns.running
    problem, radius = refits.donut(found.problem, min(both(found.bandwidth.value)))
    other = refits.refit(found, problem)
    if other is None:
        message = "Too few rows are left without those next to the cutoff."
        findings.skip("donut", running, message)
        return
    seen = (
        f"Without the rows within {width_text(rows.origin, radius, 3)} of the cutoff the "
        f"estimate is {number(other.ratio.effect.value, 3)}, a "
        f"change of {number(other.difference.estimate, 3)}"
    )
    advice = (
        f"The result hangs on the rows nearest the cutoff. Look for heaping or sorting in "
        f"{running}, and report both estimates."
    )
    moved = _matters(rows, found, other)
    if other.difference.p_value < SIZE and not moved:
        seen += " that stays inside the headline's interval"
    judge(findings, "donut", running, other.difference, seen, advice if moved else None)

"""Warnings that bear on whether to believe the headline. They are given without checks too."""

from rdx.designs.cutoff.checks import SIZE
from rdx.designs.cutoff.validity import about_window, check_strength
from rdx.designs.dynamic_threshold.fit import Estimation, Fitted
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.dynamic_threshold.markov import hausman
from rdx.estimators.dynamic_threshold.problem import mass_left_out
from rdx.reports.numbers import number, p_phrase, percent

# A lasting effect is understated by this share, which is then worth a warning.
_MOST_LEFT_OUT = 0.05


def about_fit(estimation: Estimation, fitted: Fitted, findings: Evidence) -> None:
    """Warn of a weak denominator, a rejected Markov assumption and a window that is too thin."""
    spec = estimation.spec
    at = "" if estimation.panel is None else f" at discount {fitted.horizon.discount:g}"

    subject = at.removeprefix(" at ") or "first stage"
    check_strength(estimation.shown(fitted.main), spec.level, subject, findings, at)
    if fitted.direct is not fitted.main:
        gap = hausman(fitted.main.main, fitted.direct.main)
        message = (
            f"The Markov estimate differs from the assumption-free one by "
            f"{number(gap.estimate, 3)}{at} ({p_phrase(gap.p_value)})."
        )
        if gap.p_value < SIZE:
            message += (
                f" Treatment seems to act on later periods other than through the next "
                f"{spec.columns.running}. Use `adjust: history`, or add the missing state to "
                "`covariates`."
            )
        findings.check("markov", subject, gap.p_value < SIZE, message, gap.estimate, gap.p_value)
    about_window(estimation.prepared.rows, fitted.direct, findings, at)
    _about_horizon(estimation, fitted, findings)


def _about_horizon(estimation: Estimation, fitted: Fitted, findings: Evidence) -> None:
    discount, window = fitted.horizon.discount, fitted.horizon.window
    if window is None:
        return
    beyond, stopped = mass_left_out(discount, window, estimation.length)
    findings.tuning["discounts"][-1].update(left_out_by_window=beyond, left_out_by_end=stopped)
    if 1 - (1 - beyond) * (1 - stopped) > _MOST_LEFT_OUT:
        findings.warn(
            "short_panel",
            f"At discount {discount:g}, sums over {window} periods leave out {percent(beyond)} of "
            f"the infinite horizon's weight, and the panel's end leaves out {percent(stopped)}. "
            "The estimate misses effects that come later. Use a smaller `discount`, or "
            "`horizon: finite`.",
        )


def about_data(estimation: Estimation, findings: Evidence) -> None:
    """Say how the blanks and absences of a panel were handled."""
    counts, columns = estimation.prepared.counts, estimation.spec.columns
    if estimation.panel is None:
        return
    unknown = {
        "blank_outcomes": "blank values",
        "missed_periods": "missed periods",
        "early_exits": "units that leave early",
    }
    found = ", ".join(f"{counts[key]:,} {words}" for key, words in unknown.items() if counts[key])
    if found and estimation.spec.method.missing_outcome != "zero":
        findings.warn(
            "incomplete_panel",
            f"{columns.outcome} is not always known ({found}). Within a unit's span the known "
            "values are reweighted, which assumes that the rest are missing at random; after it, "
            "the unit counts as average and untreated, so effects after leaving are not counted. "
            "If absence means an outcome of zero, set `method.missing_outcome: zero`.",
        )
    if counts["blank_treatments"]:
        findings.warn(
            "blank_treatments",
            f"{columns.treatment} is blank in {counts['blank_treatments']:,} rows that have a "
            f"{columns.running}. The known values are reweighted, which assumes that these are "
            "missing at random. If a blank means untreated, write 0 there.",
        )
    if counts["blank_covariates"]:
        findings.warn(
            "blank_covariates",
            f"{counts['blank_covariates']:,} rows have a blank covariate. They are kept, with the "
            "covariate's mean and a flag, which costs only precision. Fill them in to regain it.",
        )

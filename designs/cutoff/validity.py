"""Warnings on whether to believe a ratio of jumps. They are given without checks too."""

import math

import numpy as np

from rdx.designs.cutoff.rows import Rows
from rdx.designs.cutoff.running import width_text
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.sampling_checks import check_clusters, check_weights, note_effects
from rdx.estimators.cutoff.bandwidth import Discontinuity
from rdx.estimators.cutoff.ratio import STRONG
from rdx.reports.numbers import between, number

# Independent rows get normal quantiles. With this few, t's would be 15% larger.
_FEW_ROWS = 10


def check_strength(
    found: Discontinuity, level: float, subject: str, findings: Evidence, at: str = ""
) -> None:
    """Test the denominator, unless it is known exactly. `at` names the discount, if any.

    It passes only if the row `treatment_jump`, which allows for bias, excludes zero too.
    """
    strength = found.main.strength
    if math.isinf(strength):
        return
    change = "kink" if found.smoother.derivative else "jump"
    message = f"The {change} in treatment is {number(strength, 3)} standard errors from zero{at}."
    if strength < STRONG:
        message += (
            f" Under {STRONG:.1f}, the ratio is unreliable: trust only the `anderson_rubin` "
            "interval, which may be unbounded. A larger `method.bandwidth`"
            f"{' or a smaller `discount`' if at else ''} may strengthen it."
        )
    part = found.parts[1]
    jump = part.estimate.interval(level)
    if (unclear := jump.low <= 0 <= jump.high) and strength >= STRONG:
        where = "" if part.h == found.h else f", in a window of {number(part.h)} that suits it,"
        message += (
            f" But treatment also curves within the bandwidth, and curvature alone could make a "
            f"{change} of that size: allowing for that, the {change}'s interval{where} is "
            f"{between(jump.low, jump.high)}. Look at the plot of treatment, and try a "
            "smaller `method.bandwidth`."
        )
    findings.check("strength", subject, strength < STRONG or unclear, message, strength)


def check_sampling(rows: Rows, found: Discontinuity, findings: Evidence) -> None:
    """Report the weights, clusters and fixed effects within the window."""
    fit, weights = found.main.fit, rows.sample.sampling.weights
    check_weights(
        findings, rows.spec, None if weights is None else np.where(fit.inside, weights, 0.0)
    )
    check_clusters(findings, rows.spec, rows.sampling, fit.effective_clusters)
    if fit.design.effects is not None:
        note_effects(findings, fit.design.effects)


def about_window(rows: Rows, found: Discontinuity, findings: Evidence, at: str = "") -> None:
    """Warn of a window that is too thin, or in which something does not vary."""
    ratio, fit, columns = found.main, found.main.fit, rows.spec.columns
    if found.bandwidth.widened:
        findings.warn(
            "bandwidth_widened",
            f"{columns.running} takes few distinct values near the cutoff, so the bandwidth{at} "
            f"was widened from {number(found.bandwidth.unlimited, 3)} to "
            f"{width_text(rows.origin, found.h, 3)}. The "
            "result leans on the curve between those values: compare the `robust` interval.",
        )
    size = fit.reach(found.problem.outcome)
    if ratio.effect.std_error * abs(ratio.treatment.value) <= 1e-12 * size:
        findings.warn(
            "no_noise",
            f"Near the cutoff {columns.outcome} is fitted exactly{at}, so the interval has no "
            "width and says nothing of the uncertainty. Check that the outcome is not computed "
            "from another column; if it is a rare event, raise `method.bandwidth`.",
        )
    if rows.sampling.cells is None and (count := fit.effective_clusters) < _FEW_ROWS:
        findings.warn(
            "clusters",
            f"The estimate{at} rests in effect on {count:.0f} independent rows or units, so its "
            "interval may be too short. Raise `method.bandwidth`, and keep `method.vce: cr3`.",
        )
    names = zip(rows.adjuster_names, fit.kept_adjusters, strict=False)
    if dropped := [name for name, kept in names if not kept and name in rows.covariates]:
        findings.warn(
            "columns_dropped",
            f"Left out as constant or collinear near the cutoff: {', '.join(dropped)}. The "
            "estimate is the same without them; remove them from `columns.covariates`.",
        )

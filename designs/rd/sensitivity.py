"""What would overturn an RD: curvature, sorting, or a direct effect of crossing the cutoff."""

import math

from rdx.configs.designs.rd import RdSpec
from rdx.configs.sensitivity import Sensitivity
from rdx.designs.cutoff.checks import DensityJump
from rdx.designs.cutoff.sensitivity import as_reported, weigh_curvature
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.sensitivity import Benchmark, Weighed, multiples, reported, row_of
from rdx.designs.shared.sensitivity_words import bounds_phrase
from rdx.estimators.core.intervals import critical_value
from rdx.estimators.cutoff.bandwidth import Discontinuity
from rdx.estimators.cutoff.ratio import STRONG
from rdx.estimators.sensitivity.bounds import anchored, moved_like
from rdx.estimators.sensitivity.direct import direct_effect
from rdx.estimators.sensitivity.sorting import MOST_SORTED, Trimming
from rdx.reports.findings import Record
from rdx.reports.numbers import confidence_set, percent
from rdx.reports.sensitivity import size_text


def weigh(
    spec: RdSpec,
    found: Discontinuity,
    density: DensityJump | None,
    findings: Evidence,
    _: Sensitivity,
) -> list[Weighed]:
    """Curvature leads, unless the density warns of sorting. That warning gains the bounds."""
    head = row = findings.estimates[0]
    if found.main.strength < STRONG:
        row = row_of(findings, term=head["term"], interval="anderson_rubin") or head
    curvature, sorting = (
        weigh_curvature(found, head, spec.level),
        _sorting(spec, found, density, row),
    )
    direct = _direct_effect(spec, found, row)
    if not (density and density.warns and sorting.violation):
        return [curvature, sorting, direct]
    _extend_warnings(findings, _bounds_sentence(spec, sorting))
    return [sorting, curvature, direct]


def _direct_effect(spec: RdSpec, found: Discontinuity, row: Record) -> Weighed:
    ratio = as_reported(found.main, row)
    if found.problem.treatment is None:
        reason = "In a sharp design, crossing the cutoff is the treatment."
        return Weighed("direct_effect", row, note=reason)
    weak = row["interval"] == "anderson_rubin"
    violation = direct_effect(ratio.effect, ratio.treatment, spec.level, weak=weak)
    marks = multiples("reduced_form", abs(ratio.outcome.value))
    note = "The direct effect is a change in the outcome's slope." * bool(spec.method.derivative)
    return Weighed("direct_effect", row, anchored(violation, reported(row)), marks, note)


def _sorting(
    spec: RdSpec, found: Discontinuity, density: DensityJump | None, row: Record
) -> Weighed:
    """Units are taken to sort to the treated side, unless the density warns of the opposite."""
    obstacles = {
        "Bounds under sorting are known for a jump, and not for a kink.": spec.method.derivative,
        "Bounds under sorting are known for one period, and not for two.": spec.columns.after,
        "The `donut` leaves out the units at the cutoff, which the bounds trim.": spec.donut,
    }
    if reason := next((reason for reason, holds in obstacles.items() if holds), None):
        return Weighed("sorting", row, note=reason)
    treated = not (density and density.warns and density.other > density.side)
    trimming = Trimming(found.problem, as_reported(found.main, row), treated, spec.level)
    marks, note = [], "" if treated else "The excess of units is on the untreated side."
    if density is not None:
        share, error = density.excess(treated)
        most = min(max(share + critical_value(spec.level) * error, 0.0), MOST_SORTED)
        if share <= MOST_SORTED:
            bounds = trimming.at(share := max(share, 0.0), most)
            bounds = moved_like(reported(row), trimming.at(0.0), bounds)
            marks = [Benchmark("density", 1.0, share, bounds)]
        else:
            note += f" The density implies that over {percent(MOST_SORTED)} of that side sorted."
    violation, side = (
        anchored(trimming.violation, reported(row)),
        "treated" if treated else "untreated",
    )
    return Weighed("sorting", row, violation, marks, note.strip(), {"side": side})


def _bounds_sentence(spec: RdSpec, sorting: Weighed) -> str:
    where = f"of the units just on the {sorting.more['side']} side"
    if not sorting.benchmarks:
        return f"If the excess, nearly all {where}, sorted there, the data do not bound the effect."
    [mark] = sorting.benchmarks
    assert mark.bounds is not None
    row = {"bound_low": mark.bounds.low, "bound_high": mark.bounds.high}
    share = size_text("sorting", mark.size)
    text = f"If the excess, {share} {where}, sorted there, {bounds_phrase(row)}"
    if math.isinf(mark.bounds.conf_high - mark.bounds.conf_low):
        return f"{text}."
    return f"{text} ({percent(spec.level)} interval {confidence_set(vars(mark.bounds))})."


def _extend_warnings(findings: Evidence, sentence: str) -> None:
    for check in findings.checks:
        if (check["check"], check["status"]) == ("density", "warn"):
            check["message"] += f" {sentence}"
    for warning in findings.warnings:
        if warning["code"] == "density":
            warning["message"] += f" {sentence}"

"""The finding of a continuous-treatment RD in plain words."""

import math
from collections.abc import Sequence

from rdx.configs.designs.continuous_rd import ContinuousRdSpec
from rdx.designs.continuous_rd.fit import Fits
from rdx.designs.continuous_rd.records import CLUMPS
from rdx.designs.cutoff.checks import SIZE
from rdx.designs.cutoff.running import width_text
from rdx.designs.cutoff.words import rounding_sentence
from rdx.designs.dose.doses import best_dose_sentence, contrast_paragraphs
from rdx.estimators.core.curves import BestDose
from rdx.estimators.core.intervals import WEAK_F
from rdx.reports.findings import Record
from rdx.reports.numbers import between, confidence_set, number, p_phrase, percent


def summary(
    spec: ContinuousRdSpec, fits: Fits, estimates: Sequence[Record], best: BestDose | None
) -> list[str]:
    """The headline, the curve's shape and best dose, and the baselines."""
    outcome, dose, head = spec.columns.outcome, spec.columns.treatment, estimates[0]
    if not fits.dose_jumps:
        return [_no_jump(spec, head)]
    text = (
        f"For units at the cutoff, where {spec.columns.running} is {spec.cutoff:g}, raising {dose} "
        f"from {between(head['dose_from'], head['dose_to'])} changes mean {outcome} by "
        f"{number(head['estimate'])} per unit of {dose}{_interval(spec, head)}."
    )
    width = width_text(spec.cutoff, fits.window.h)
    text += f" The bandwidth is {width}, and holds {len(fits.window.rows):,} rows."
    text += rounding_sentence(spec.rounded, spec.columns.running)
    strength = f"strength {number(fits.strength.value, 3)}, under {WEAK_F:g}"
    if fits.support.clumps:
        text += " This is a straight line." * (head["estimator"] == "straight_line")
        return [text, _clumps(spec, fits, estimates)]
    test = fits.main.test()
    if fits.line_leads:
        text += f" This is a straight line: the data say too little of a curve ({strength})."
    elif fits.strength.value < WEAK_F:
        text = f"Treat this curve with caution: it is weakly identified ({strength}). {text}"
    elif test is not None and test.p_value < 0.01:
        text = f"Treat this curve with caution: it fits badly ({p_phrase(test.p_value)}). {text}"
    model = fits.models[head["estimator"]]
    shape = []
    if model.basis.size > 2:
        first, last = model.curve(fits.doses[[0, -1]], slope=True).estimate
        shape.append(
            f"The curve's slope goes from {number(first, 3)} at the lowest of these doses to "
            f"{number(last, 3)} at the highest."
        )
    if best is not None and test is not None and test.p_value < SIZE:
        shape.append("No best dose is named, because the check `model_fit` rejects this curve.")
    elif best is not None and fits.strength.value >= WEAK_F:
        shape.append(best_dose_sentence(spec, fits.curve(model), best, outcome, dose))
    asked = contrast_paragraphs(estimates, spec.level, outcome, dose)
    return list(filter(None, [text, " ".join(shape), *asked, _baselines(spec, fits, estimates)]))


def _clumps(spec: ContinuousRdSpec, fits: Fits, estimates: Sequence[Record]) -> str:
    assert fits.support.clumps is not None
    low, high = (number(dose, 3) for dose in fits.support.clumps)
    text = (
        f"Near the cutoff, {spec.columns.treatment} forms two clumps, around {low} and {high}, so "
        "the data show one contrast, and no curve or best dose."
    )
    for row in estimates:
        if row.get("contrast") == CLUMPS:
            text += (
                f" Moving from the lower clump to the upper changes mean {spec.columns.outcome} by "
                f"{number(row['estimate'])}{_interval(spec, row)}."
            )
    return text


def _interval(spec: ContinuousRdSpec, row: Record) -> str:
    found = confidence_set(row)
    if row["interval"] == "anderson_rubin":
        return f" ({percent(spec.level)} Anderson-Rubin set: {found})"
    return f" ({percent(spec.level)} interval {found})" if found else ""


def _no_jump(spec: ContinuousRdSpec, head: Record) -> str:
    outcome, dose, found = spec.columns.outcome, spec.columns.treatment, confidence_set(head)
    opening = (
        f"The distribution of {dose} does not visibly jump where {spec.columns.running} crosses "
        f"{spec.cutoff:g}, so these data give no dose-response curve and no best dose."
    )
    if not found:
        return f"{opening} Yet {outcome} jumps in a way that no straight line in {dose} explains."
    return (
        f"{opening} If the effect on {outcome} is a straight line, the {percent(spec.level)} "
        f"Anderson-Rubin set for its slope is {found}."
    )


def _baselines(spec: ContinuousRdSpec, fits: Fits, estimates: Sequence[Record]) -> str:
    slopes = {(r["estimator"], r["interval"]): r for r in estimates if r["term"] == "average_slope"}
    sentences = []
    if fits.paper is not None:
        row = slopes["rank_gmm", "bias_aware"]
        sentences.append(
            f"That is the paper's estimator; the default gives {number(row['estimate'])}"
            f"{_interval(spec, row)}."
        )
    weak = fits.line_strength.value < WEAK_F
    if math.isnan(fits.line_set.low):
        slope = number(slopes[fits.line_name, "anderson_rubin"]["estimate"])
        sentences.append(f"The data reject a straight line; the nearest has slope {slope}.")
    elif not fits.line_leads and (weak or fits.line is not fits.main):
        row = slopes[fits.line_name, "anderson_rubin" if weak else "bias_aware"]
        sentences.append(
            f"A straight line has slope {number(row['estimate'])}{_interval(spec, row)}."
        )
    if fits.wald is not None:
        jump = fits.wald.dose_jump
        weak = jump.estimate**2 < WEAK_F * jump.std_error**2
        row = slopes["2sls", "anderson_rubin" if weak else "bias_aware"]
        sentences.append(
            f"The Wald ratio (2SLS) uses only the jump of {number(jump.estimate, 3)} in mean "
            f"{spec.columns.treatment}{', which is too small to rely on,' if weak else ''} and is "
            f"{number(row['estimate'])}{_interval(spec, row)}."
        )
    return " ".join(sentences)

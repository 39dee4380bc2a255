"""The finding in plain words: the headline, then which curve to believe and why."""

from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.designs.iv_adrf.fit import Fits
from rdx.designs.shared.doses import best_dose_sentence, dose_stretches
from rdx.estimators.inference.curves import BestDose
from rdx.estimators.inference.wald import WaldTest
from rdx.estimators.iv_adrf.choice import rejects
from rdx.estimators.iv_adrf.first_stage import WEAK_F
from rdx.estimators.iv_adrf.linear import TwoStage
from rdx.reports.findings import Record
from rdx.reports.numbers import confidence_set, number, p_phrase, percent

_CURVES = {
    "additive_iv": "the additive IV curve",
    "control_function": "the control-function curve",
}


def _slope(spec: IvAdrfSpec, row: Record) -> str:
    kind = "Anderson-Rubin set" if row["interval"] == "anderson_rubin" else "interval"
    return f"{number(row['estimate'])} ({percent(spec.level)} {kind}: {confidence_set(row)})"


def line_summary(spec: IvAdrfSpec, line: TwoStage, row: Record) -> str:
    """The 2SLS slope, as a headline."""
    outcome, dose = spec.columns.outcome, spec.columns.treatment
    text = (
        f"By two-stage least squares, one more unit of {dose} changes {outcome} by "
        f"{_slope(spec, row)}. This is a weighted average slope, over the doses and units that "
        "the instrument moves."
    )
    if line.f_statistic < WEAK_F:
        text += f" The instrument is weak (first-stage F = {number(line.f_statistic, 3)})."
    return text


def summary(
    spec: IvAdrfSpec, fits: Fits, line: TwoStage, estimates: list[Record], best: BestDose | None
) -> list[str]:
    """The paragraphs of a fit whose first estimate is the headline."""
    leader, columns = estimates[0]["estimator"], spec.columns
    slopes = {r["estimator"]: r for r in reversed(estimates) if r["term"] == "average_slope"}
    paragraphs = [_headline(spec, fits, line, estimates[0])]
    if best is not None:
        curve = fits.curves[leader]
        paragraphs.append(best_dose_sentence(spec, curve, best, columns.outcome, columns.treatment))
    paragraphs.append(_belief(spec, fits, leader, slopes))
    compared = [
        f"{words} gives {_slope(spec, slopes[name])}"
        for name, words in (("2sls", "2SLS"), ("no_confounding", "ignoring hidden confounding"))
        if name in slopes and name != leader
    ]
    if compared:
        paragraphs.append(f"For comparison, {', and '.join(compared)}.")
    if leader != "2sls" and line.f_statistic < WEAK_F:
        paragraphs[-1] += f" The first stage of 2SLS is weak (F = {number(line.f_statistic, 3)})."
    return paragraphs


def _headline(spec: IvAdrfSpec, fits: Fits, line: TwoStage, row: Record) -> str:
    outcome, dose, leader = spec.columns.outcome, spec.columns.treatment, row["estimator"]
    if leader == "2sls":
        rejected = fits.verdict.additive_iv != "weak" and fits.verdict.control_function != "weak"
        opening = (
            "Neither curve is supported" if rejected else "The instrument cannot trace a curve"
        )
        return f"{opening}, so only a slope is reported. {line_summary(spec, line, row)}"
    if not number(row["estimate"]):
        return f"The instrument cannot trace {_CURVES[leader]} of {outcome} against {dose}."
    return (
        f"As {dose} goes from {number(row['dose_from'])} to {number(row['dose_to'])}, mean "
        f"{outcome} changes by {_slope(spec, row)} per unit of {dose}, on {_CURVES[leader]}."
    )


def _belief(spec: IvAdrfSpec, fits: Fits, leader: str, slopes: dict[str, Record]) -> str:
    supported = fits.verdict.estimator
    reasons = [_additive_standing(fits), _control_standing(spec, fits)]
    text = " ".join(reasons[:: -1 if leader == "control_function" else 1])
    if fits.verdict.additive_iv == fits.verdict.control_function == "usable":
        other = "additive_iv" if leader == "control_function" else "control_function"
        return (
            f"The data allow both curves, so any gap between them rests on assumptions: "
            f"{_CURVES[other]} has a slope of {_slope(spec, slopes[other])}. {text} Of the two "
            "tests, the control function's is the harder to pass by chance."
        )
    if supported == leader == "2sls":
        return text
    if supported == leader:
        doubted = rejects(fits.additivity if leader == "additive_iv" else fits.shift)
        doubted |= bool(fits.curves[leader].is_weak.mean() > 0.5)
        return f"Believe {_CURVES[leader]}{', with caution' if doubted else ''}. {text}"
    instead = _CURVES.get(supported, "neither curve")
    return f"The spec chose {_CURVES[leader]}, but the data support {instead}. {text}"


def _tested(test: WaldTest | None, name: str) -> str:
    if test is None:
        return "cannot be tested in these data"
    verb = "narrowly fails" if rejects(test) else "passes"
    return f"{verb} the {name} test ({p_phrase(test.p_value)})"


def _additive_standing(fits: Fits) -> str:
    curve, test, weakness = fits.curves.get("additive_iv"), fits.additivity, ""
    if curve is None or curve.is_outside.all():
        return "There are too few rows or distinct doses for the additive IV curve."
    weak, count = curve.is_weak, int((~curve.is_outside).sum())
    if weak.sum() > count / 2:
        weakness = (
            f"The instrument is too weak for the additive IV curve at {weak.sum()} of {count} "
            "doses, which also leaves its test little power."
        )
    elif weak.any():
        weakness = f"It is not identified at {dose_stretches(fits.doses, weak)}."
    if test is not None and fits.verdict.additive_iv == "rejected":
        rejection = f"The additive IV model fails the additivity test ({p_phrase(test.p_value)})."
        return f"{rejection} {weakness}" if weak.sum() > count / 2 else rejection
    if fits.verdict.additive_iv == "weak":
        return weakness or "The additive IV curve reaches only one of the doses."
    return f"The additive IV model {_tested(test, 'additivity')}. {weakness}".strip()


def _control_standing(spec: IvAdrfSpec, fits: Fits) -> str:
    standing, model, bins = fits.verdict.control_function, "The control function", fits.scores.bins
    if standing == "censored":
        return (
            f"{model} does not hold, since {percent(bins.share[bins.mass].sum())} of rows are at "
            f"an end of the range of {spec.columns.treatment}."
        )
    if standing == "rejected" and fits.shift is not None:
        return (
            f"{model} fails the shift test ({p_phrase(fits.shift.p_value)}): the instrument does "
            "not shift everyone's dose alike."
        )
    if fits.control is None:
        return f"{model} is not identified in these data."
    strength = f"first-stage F = {number(fits.control_f, 3)}"
    if standing == "weak":
        return f"The instrument is too weak for the control function ({strength})."
    return f"{model} {_tested(fits.shift, 'shift')}, with {strength}."

"""The finding in plain words."""

from collections.abc import Sequence

from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.designs.softmax_dtr.fit.stage import StageFit
from rdx.designs.softmax_dtr.prepare.rivals import MAX_REGIMES
from rdx.designs.softmax_dtr.prepare.sample import Sample
from rdx.designs.softmax_dtr.records.estimates import OBSERVED, regime_name
from rdx.designs.softmax_dtr.summary.rule import list_text, rule_text
from rdx.reports.findings import Findings, Record
from rdx.reports.numbers import confidence_set, number, p_phrase, percent
from rdx.reports.text import listed


def summary(
    spec: RegimeSpec, sample: Sample, findings: Findings, stages: Sequence[StageFit]
) -> list[str]:
    """The advice and what it is worth, each stage's rule, and the most that any could give."""
    level = percent(spec.level)
    rows = {(row["term"], row["regime"]): row for row in reversed(findings.estimates)}
    mean = f"the mean of {spec.columns.outcome}"
    if spec.horizon:
        mean += f", counted up to {spec.horizon:g},"
    if any(stage.cost for stage in spec.stages):
        mean = f"{mean.removesuffix(',')}, net of costs,"
    observed = f"It is {number(rows['value', OBSERVED]['estimate'])} under observed practice."
    held_out = _stated(rows["rule_value", None], level)
    fixed = {regime_name(sample, regime): regime for regime in sample.regimes}
    name = max(fixed, key=lambda own: sample.sign * rows["value", own]["estimate"], default=None)
    everyone = "" if name is None else regime_name(sample, fixed[name], spoken=True)
    if name is not None and not _tailoring_pays(rows["gain", name], rows["rule_gain", name]):
        paragraphs = [
            f"Give everyone {everyone}: {mean} would be {_stated(rows['value', name], level)}. "
            f"{observed} The data show no gain from tailoring the actions, and it is at most "
            f"{number(rows['gain', name]['conf_high'])}. The fitted rule, which `rdx predict` "
            f"follows, gives {held_out} on units that did not train it."
        ]
        if all(stage.effect and stage.effect.p_value > 0.05 for stage in stages):
            paragraphs[0] += " The evidence that the actions matter at all is weak."
    else:
        paragraphs = [
            f"Under the rule below, {mean} would be {held_out}, judged on units that did not "
            f"train it. {observed}"
        ]
        if name is not None:
            which = "The fixed" if len(fixed) == 1 else f"The best of the {len(fixed)} fixed"
            paragraphs[0] += (
                f" {which} regime{'s' * (len(fixed) > 1)} gives everyone {everyone}, for "
                f"{number(rows['value', name]['estimate'])}; the rule gains "
                f"{_stated(rows['rule_gain', name], level)} over that."
            )
        elif spec.regimes is None:
            paragraphs[0] += (
                f" There are over {MAX_REGIMES} fixed regimes: list any under `regimes`."
            )
        paragraphs += [_stage_paragraph(stage, sample) for stage in stages]
    if any(warning["code"] == "blanks_by_action" for warning in findings.warnings):
        caution = "Outcomes are blank far more often after one action: if those are deaths, do "
        paragraphs[0] = f"{caution}not follow this advice. {paragraphs[0]}"
    paragraphs += [
        f"Your rule {own} gives {_stated(rows['value', own], level)}. The fitted rule gains "
        f"{_stated(rows['rule_gain', own], level)} over it."
        for own in sample.rules
    ]
    return [*paragraphs, _best_paragraph(sample, findings.estimates, stages, level)]


def _tailoring_pays(best: Record, held_out: Record) -> bool:
    return bool(best["conf_low"] > 0 or held_out["estimate"] > held_out["std_error"] > 0)


def _stated(row: Record, level: str) -> str:
    return f"{number(row['estimate'])} ({level} interval {confidence_set(row)})"


def _best_paragraph(
    sample: Sample, estimates: Sequence[Record], stages: Sequence[StageFit], level: str
) -> str:
    gain = next(row for row in estimates if (row["term"], row["regime"]) == ("gain", OBSERVED))
    lowest = "" if sample.sign > 0 else ", the one that makes it lowest,"
    text = (
        f"The best regime of the fitted form{lowest} would give {_stated(estimates[0], level)}, a "
        f"gain of {_stated(gain, level)} over observed practice"
    )
    if parts := [row for row in estimates if row["term"] == "stage_gain"]:
        shares = [f"{number(row['estimate'], 3)} at stage {row['stage']}" for row in parts]
        text += f": {listed(shares)}"
    form = "linear in the blip's terms"
    if bent := [str(stage.number) for stage in stages if stage.form.shapes]:
        form = f"as fitted, with the bends found at stage{'s' * (len(bent) > 1)} {listed(bent)}"
    return f"{text}. That is the best of all rules only if the effects are {form}."


def _stage_paragraph(stage: StageFit, sample: Sample) -> str:
    advice, decision = stage.advice, stage.sample.decision
    units, total = len(advice.best), len(sample.problem.outcome)
    whom = "" if units == total else f", for the {units:,} of {total:,} units with a choice"
    whom = f" ({decision.stage.action})" * (decision.spoken == decision.actions) + whom
    rule = rule_text(stage, sample.sign)
    if (short := stage.short_list) is not None:
        loss = f"about {number(short.loss, 2)}"
        if short.loss < 1e-3 * sample.problem.outcome.std():
            loss = "next to nothing"
        rule += f". A shorter rule, which gives up {loss}: {list_text(stage, short)}"
    sent = [(stage.share(advice.best == a), label) for a, label in enumerate(decision.spoken)]
    text = (
        f"Stage {stage.number}{whom}: {rule}. "
        f"The rule sends {listed([f'{percent(s)} to {label}' for s, label in sent if s > 0])}; "
        f"{percent(stage.share(advice.best == stage.sample.arrays.action))} were treated so "
        f"already, and {percent(stage.share(advice.near_tie))} are near a tie."
    )
    if stage.effect and stage.effect.p_value > 0.05:
        text += (
            f" The data do not show that this action matters ({p_phrase(stage.effect.p_value)}),"
            " so the rule may be noise."
        )
    elif stage.tailoring and stage.tailoring.p_value > 0.05:
        text += (
            " The data do not show that its effect differs between units "
            f"({p_phrase(stage.tailoring.p_value)})."
        )
    return text

"""The budget curve and the tree in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.designs.softmax_dtr.fit.advice import Verdict
from rdx.designs.softmax_dtr.fit.stage import StageFit
from rdx.designs.softmax_dtr.prepare.rivals import OBSERVED
from rdx.designs.softmax_dtr.prepare.terms import condition_text
from rdx.designs.softmax_dtr.summary.words import measure_name, stated, tested
from rdx.reports.findings import Findings
from rdx.reports.numbers import number, percent
from rdx.reports.text import listed

# The sentence gives this many budgets, evenly spread; the table has all.
_SPOKEN = 3


def budget_paragraph(spec: RegimeSpec, findings: Findings, verdict: Verdict) -> str:
    """The gains at a few budgets, and whether the ranking beats chance."""
    rows, level = findings.tables["budget_curve"], percent(spec.level)
    shown = rows if len(rows) <= _SPOKEN else [rows[0], rows[(len(rows) - 1) // 2], rows[-1]]
    parts = [
        f"{stated(row, level)} at a budget of {number(row['budget'])}, where spending at random "
        f"gains {number(row['random'])}"
        for row in shown
    ]
    text = (
        "Over giving everyone the baseline, and on units that did not train it, the rule fitted "
        f"for each budget gains {'; '.join(parts)}. A budget is the mean spending for each unit."
    )
    if rows[-1]["spent"] < 0.99 * rows[-1]["budget"]:
        text += f" The rule stops at {number(rows[-1]['spent'])}, as it expects no gain from more."
    area = next((row for row in findings.estimates if row["term"] == "autoc"), None)
    if area is None:
        reason = "The blips do not vary" if verdict.tailored else "With an empty `blip` they tie"
        return f"{text} No ranking of the units was tested. {reason}."
    claim = "The data do not show that the blips rank units better than chance"
    if area["conf_low"] > 0:
        claim = "The blips rank units better than chance"
    return f"{text} {claim}: the AUTOC is {tested(area, level)}."


def tree_paragraph(
    spec: RegimeSpec,
    findings: Findings,
    stages: Sequence[StageFit],
    trees: Sequence[Sequence[Mapping[str, Any]]],
    verdict: Verdict,
) -> str:
    """Each stage's tree, and what such trees are worth."""
    rows, level = {(x["term"], x["regime"]): x for x in findings.estimates}, percent(spec.level)
    rules = []
    for stage, lines in zip(stages, trees, strict=True):
        spoken = dict(zip(stage.actions, stage.sample.decision.spoken, strict=True))
        parts = [
            f"{spoken[line['action']]} when {' and '.join(map(condition_text, line['when']))}"
            for line in lines[:-1]
        ]
        last = spoken[lines[-1]["action"]]
        leaves = [x["action"] for x in findings.tables["tree"] if x["stage"] == stage.number]
        rest = [f"otherwise {last}"] * (lines[-1]["action"] in leaves)
        rule = "; ".join(parts + rest) if parts else f"{last} to everyone"
        rules.append(f"{f'At stage {stage.number}, give' if len(stages) > 1 else 'Give'} {rule}.")
    gains = [f"{stated(rows['tree_gain', OBSERVED.name], level)} over observed practice"]
    if verdict.best_fixed is not None:
        best = rows["tree_gain", verdict.best_fixed.name]
        gains.append(f"{stated(best, level)} over the best fixed regime")
    return (
        f"A tree of depth {spec.method.tree_depth} was fitted. {' '.join(rules)} On units that "
        f"did not train it, such a tree makes the {measure_name(spec.as_record())} "
        f"{stated(rows['tree_value', None], level)}, a gain of {listed(gains)}."
    )

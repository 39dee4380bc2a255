"""The finding and the rule in plain words."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.designs.softmax_dtr.fit.stage import Menu, StageFit
from rdx.designs.softmax_dtr.prepare.sample import MAX_REGIMES, Sample
from rdx.designs.softmax_dtr.prepare.terms import Feature, feature_name
from rdx.designs.softmax_dtr.records.estimates import OBSERVED, regime_name
from rdx.estimators.arrays import Floats
from rdx.reports.findings import Record
from rdx.reports.numbers import confidence_set, number, p_phrase, percent
from rdx.reports.text import listed

MAX_CELLS = 16
MAX_MENUS = 6


def summary(
    spec: RegimeSpec, sample: Sample, estimates: Sequence[Record], stages: Sequence[StageFit]
) -> list[str]:
    """The value and the gains, each stage's rule, and what the value is not."""
    level, best = percent(spec.level), estimates[0]
    rows = {(row["term"], row["regime"]): row for row in estimates if row["regime"]}

    net = ", net of costs," if any(stage.cost for stage in spec.stages) else ""
    lowest = "" if sample.sign > 0 else ", the one that makes it lowest,"
    paragraphs = [
        f"Under the best regime{lowest} the mean of {spec.columns.outcome}{net} would be "
        f"{_stated(best, level)}. It is {number(rows['value', OBSERVED]['estimate'])} under "
        f"observed practice, so the gain is {_stated(rows['gain', OBSERVED], level)}."
    ]
    if sample.regimes:
        paragraphs.append(_fixed_paragraph(sample, estimates, level))
    elif spec.regimes is None:
        paragraphs.append(
            f"There are over {MAX_REGIMES} fixed regimes. List any to compare under `regimes`."
        )
    paragraphs += [_stage_paragraph(stage, sample) for stage in stages]
    caveat = (
        "The value is that of the best regime there is. The rule above is an estimate of that "
        "regime, and following it can only do worse."
    )
    if best["interval"] == "bracket" and number(best["soft_end"]) != number(best["hard_end"]):
        caveat += (
            f" The value's estimate lies midway between a cautious one, {number(best['soft_end'])},"
            f" and a hopeful one, {number(best['hard_end'])}."
        )
    return [*paragraphs, caveat]


def _stated(row: Record, level: str) -> str:
    return f"{number(row['estimate'])} ({level} interval {confidence_set(row)})"


def _fixed_paragraph(sample: Sample, estimates: Sequence[Record], level: str) -> str:
    """What tailoring gains over the best of the fixed regimes."""
    best, count = estimates[0], len(sample.regimes)
    values = [row for row in estimates if row["estimator"] == "fixed"]
    gains = [row for row in estimates if row["term"] == "gain"][-count:]
    place = max(range(count), key=lambda i: sample.sign * values[i]["estimate"])
    rival, gain = values[place], gains[place]
    text = (
        f"{'The fixed regime' if count == 1 else f'The best of the {count} fixed regimes'} gives "
        f"everyone {regime_name(sample, sample.regimes[place], spoken=True)}, for a mean of "
        f"{number(rival['estimate'])}."
    )
    if gain["conf_high"] < 0.01 * best["std_error"]:
        return f"{text} Tailoring the actions gains nothing over it: it is the best regime."
    text += f" Tailoring the actions gains {_stated(gain, level)} over it."
    if sample.sign * (rival["estimate"] - best["estimate"]) > 0.01 * best["std_error"]:
        text += (
            " The best regime cannot truly do worse: its estimate is held back for having been "
            "picked from near-ties."
        )
    return text


def _stage_paragraph(stage: StageFit, sample: Sample) -> str:
    advice, decision = stage.advice, stage.sample.decision
    units, total = len(advice.best), len(sample.problem.outcome)
    whom = "" if units == total else f", for the {units:,} of {total:,} units with a choice"
    whom = f" ({decision.stage.action})" * (decision.spoken == decision.actions) + whom
    sent = [(stage.share(advice.best == a), label) for a, label in enumerate(decision.spoken)]
    text = (
        f"Stage {stage.number}{whom}: {rule_text(stage, sample.sign)}. "
        f"This sends {listed([f'{percent(s)} to {label}' for s, label in sent if s > 0])}; "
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


def rule_text(stage: StageFit, sign: float) -> str:
    """The stage's rule, for each set of actions that units had open to them."""
    if len(stage.menus) == 1:
        return _menu_rule(stage, stage.menus[0], sign)
    parts = [
        f"where the options are {listed([stage.actions[a] for a in menu.actions])}, "
        f"{_menu_rule(stage, menu, sign)}"
        for menu in stage.menus[:MAX_MENUS]
    ]
    if len(stage.menus) > MAX_MENUS:
        parts.append("for rarer sets of options, use `rdx predict`")
    return ". ".join([parts[0], *(part[0].upper() + part[1:] for part in parts[1:])])


def _menu_rule(stage: StageFit, menu: Menu, sign: float) -> str:
    labels = [stage.sample.decision.spoken[a] for a in menu.actions]
    table = stage.rule.coefficients[list(menu.actions)]
    table = table - table[0]
    terms = stage.sample.arrays.terms[:, menu.rows]
    best, names = (table @ terms).argmax(axis=0), stage.columns_for(menu)
    if best.min() == best.max():
        return f"give {labels[best[0]]} to everyone" + " like those in the data" * bool(names)
    if all(stage.few_values(name, menu) is not None for name in names) and (
        cells := _cells(stage, menu, names, labels, table, terms)
    ):
        return cells
    varying = np.ptp(terms, axis=1) > 0
    table[:, 0] = table[:, ~varying] @ terms[~varying, 0]
    shown = [0, *np.flatnonzero(varying & table.any(axis=0))]
    features, table = [stage.sample.features[j] for j in shown], table[:, shown]
    if len(shown) == 2:
        return _thresholds(labels, table, feature_name(features[1]), terms[shown[1]])
    scores = [_formula(sign * row, features, terms[shown]) for row in table]
    if len(labels) == 2:
        test = f"{scores[1]} {'>' if sign > 0 else '<'} 0"
        return f"give {labels[1]} rather than {labels[0]} when {test}"
    pairs = "; ".join(f"{score} for {label}" for label, score in zip(labels, scores, strict=True))
    return f"give the action with the {'highest' if sign > 0 else 'lowest'} score: {pairs}"


def _cells(
    stage: StageFit,
    menu: Menu,
    names: Sequence[str],
    labels: Sequence[str],
    table: Floats,
    terms: Floats,
) -> str | None:
    """The combinations of discrete columns that lead to each action, unless they are too many."""
    keys = np.zeros(len(menu.rows), dtype=np.int64)
    for name in names:
        distinct, codes = np.unique(stage.values(name, menu), return_inverse=True)
        _, first, keys = np.unique(keys * len(distinct) + codes, True, True)
        if len(first) > MAX_CELLS:
            return None
    cells: dict[str, list[str]] = {}
    variables = stage.sample.variables
    for row, a in zip(menu.rows[first], (table @ terms[:, first]).argmax(axis=0), strict=True):
        parts = [f"{x} = {variables[x].spelt(variables[x].values[row])}" for x in names]
        cell = " and ".join(parts)
        cells.setdefault(labels[a], []).append(f"({cell})" if len(parts) > 1 else cell)
    return "give " + "; ".join(f"{label} when {' or '.join(own)}" for label, own in cells.items())


def _thresholds(labels: Sequence[str], table: Floats, name: str, x: Floats) -> str:
    """Which of the lines `table` (intercept, slope) is highest along the range of x."""
    low, high = x.min(), x.max()
    crossings = {
        (first[0] - second[0]) / (second[1] - first[1])
        for first in table
        for second in table
        if second[1] > first[1]
    }
    edges = np.array([low, *sorted(c for c in crossings if low < c < high), high])
    best = (table[:, :1] + table[:, 1:] * (edges[1:] + edges[:-1]) / 2).argmax(axis=0)
    runs = [(labels[a], min(own)) for a, own in groupby(range(len(best)), key=best.__getitem__)]
    cuts = [number(edges[start], _digits(edges[start], x.std())) for _, start in runs[1:]]
    if len(runs) == 1:
        return f"give {runs[0][0]} to everyone like those in the data"
    if len(runs) == 2:
        (below, _), (above, _) = runs
        if above == labels[0]:
            return f"give {below} rather than {above} when {name} < {cuts[0]}"
        return f"give {above} rather than {below} when {name} > {cuts[0]}"
    spans = [f"below {cuts[0]}", *map("from {} to {}".format, cuts, cuts[1:]), f"above {cuts[-1]}"]
    parts = [f"{a} when {name} is {span}" for (a, _), span in zip(runs, spans, strict=True)]
    return f"give {'; '.join(parts)}"


def _formula(coefficients: Floats, features: Sequence[Feature], terms: Floats) -> str:
    """Such as `0.98 + 1.02 x - 0.5 [a1=drug]`, with more digits where large terms cancel."""
    largest = np.max(np.abs(coefficients * terms.mean(axis=1)))
    digits = _digits(largest, float(np.std(coefficients @ terms)))
    text = number(coefficients[0], digits)
    for value, feature in zip(coefficients[1:], features[1:], strict=True):
        factors = [feature_name((factor,)) for factor in feature]
        name = " * ".join(
            x if level is None else f"[{x}]" for x, (_, level) in zip(factors, feature, strict=True)
        )
        if value:
            text += f" {'-' if value < 0 else '+'} {number(abs(value), digits)} {name}"
    return text


def _digits(size: float, spread: float) -> int:
    """The significant digits that show a number of this size to a hundredth of `spread`."""
    return 3 + math.ceil(math.log10(abs(size) / spread)) if abs(size) > spread > 0 else 3

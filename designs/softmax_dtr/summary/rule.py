"""A stage's rule in plain words."""

import math
from collections.abc import Sequence
from itertools import groupby, product

import numpy as np

from rdx.designs.softmax_dtr.fit.stage import Menu, StageFit
from rdx.designs.softmax_dtr.prepare.terms import Feature, feature_name, shaped
from rdx.estimators.core.arrays import Floats, Ints
from rdx.estimators.softmax_dtr.decision_list import DecisionList
from rdx.estimators.softmax_dtr.rule import best_action
from rdx.reports.numbers import number
from rdx.reports.text import listed

MAX_CELLS = 64
MAX_MENUS = 6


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


def list_text(stage: StageFit, short: DecisionList) -> str:
    """A decision list as a sentence."""
    labels, parts = stage.sample.decision.spoken, []
    for shape, a in short.lines:
        when = [feature_name((cut,))[1:-1] for cut in shaped(shape, stage.sample.inputs)]
        parts.append(f"{labels[a]} {'when ' + ' and '.join(when) if when else 'if available'}")
    if not parts:
        return f"give {labels[short.default]} to everyone"
    return f"give {'; else '.join(parts)}; otherwise {labels[short.default]}"


def _menu_rule(stage: StageFit, menu: Menu, sign: float) -> str:
    labels = [stage.sample.decision.spoken[a] for a in menu.actions]
    table = stage.rule.coefficients[list(menu.actions)]
    table = table - table[0]
    terms = stage.sample.arrays.terms.take(menu.rows, axis=1)
    best, names = best_action(table @ terms), stage.columns_for(menu)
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
    if len(shown) == 2 and not stage.form.shapes:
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
    variables, best = stage.sample.variables, (table @ terms[:, first]).argmax(axis=0)
    cells = np.array([variables[name].values[menu.rows[first]] for name in names]).T
    phrases = {}
    for a in np.unique(best).tolist():
        boxes = [
            " and ".join(
                f"{names[j]} = {' or '.join(map(variables[names[j]].spelt, own))}"
                for j, own in box.items()
            )
            for box in _cover(cells, best, a)
        ]
        phrases[labels[a]] = " or ".join(
            f"({b})" if len(boxes) > 1 and " and " in b else b for b in boxes
        )
    longest = max(phrases, key=lambda label: len(phrases[label].split()))
    parts = [f"{label} when {words}" for label, words in phrases.items() if label != longest]
    text = f"give {'; '.join(parts)}; otherwise {longest}"
    return text if len(text.split()) <= 80 else None


def _cover(cells: Floats, best: Ints, action: int) -> list[dict[int, list[float]]]:
    """Few and wide boxes, as each column's values, that hold the action's cells and no others."""
    boxes: dict[tuple[bool, ...], dict[int, list[float]]] = {}
    for cell, start in product(cells[best == action], range(cells.shape[1])):
        same, needed = cells == cell, list(range(cells.shape[1]))
        for j in np.roll(needed, start).tolist():
            if np.all(best[same[:, [k for k in needed if k != j]].all(axis=1)] == action):
                needed.remove(j)
        boxes.setdefault(tuple(same[:, needed].all(axis=1)), {j: [cell[j]] for j in needed})
    left, chosen = best == action, list[dict[int, list[float]]]()
    while left.any():
        held = max(boxes, key=lambda own: (np.sum(left & own), -len(boxes[own])))
        left, box = left & ~np.array(held), boxes[held]
        twin = next(
            (other for other in chosen if len(box) == 1 and other.keys() == box.keys()), None
        )
        if twin is None:
            chosen.append(box)
        else:
            twin.update({j: sorted(twin[j] + own) for j, own in box.items()})
    return chosen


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
            f"[{x}]" if isinstance(level, str) else x
            for x, (_, level) in zip(factors, feature, strict=True)
        )
        if value:
            text += f" {'-' if value < 0 else '+'} {number(abs(value), digits)} {name}"
    return text


def _digits(size: float, spread: float) -> int:
    """The significant digits that show a number of this size to a hundredth of `spread`."""
    return 3 + math.ceil(math.log10(abs(size) / spread)) if abs(size) > spread > 0 else 3

"""Which regime `rdx predict` follows: the fitted rule, one that the user names, or a budget."""

import math
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rdx.configs.errors import SpecError
from rdx.configs.stages import split_name
from rdx.designs.softmax_dtr.prepare.rivals import FITTED, TREE
from rdx.estimators.softmax_dtr.budget import along

Stored = Mapping[str, Any]


def following(
    model: Stored, spec: Stored, regime: Any, budget: float | None
) -> tuple[Stored, list[str]]:
    """The model with each stage's `lines` or `budget` set, and what the user should be told."""
    if budget is not None:
        if regime is not None and regime != "fitted":
            raise SpecError(
                "A budget is shared out by the fitted blips. Give a regime or a budget."
            )
        return _with(model, _budgeted(model, spec, budget)), []
    if regime is None:
        return model, _notes(model)
    lists = _lists(model, spec, regime)
    return (model if lists is None else _with(model, [{"lines": own} for own in lists])), []


def _with(model: Stored, changes: Sequence[Stored]) -> Stored:
    return {**model, "stages": [x | own for x, own in zip(model["stages"], changes, strict=True)]}


def _notes(model: Stored) -> list[str]:
    """If the summary put forward a fixed regime, and the fitted rule departs from it, say so."""
    if (advice := model.get("advice")) is None or not advice["departs"]:
        return []
    return [
        f"These recommendations follow the fitted rule, and not the summary's regime, "
        f"{advice['regime']!r} for everyone: the data show no gain from tailoring. To follow the "
        f"summary, add `--regime {shlex.quote(advice['regime'])}`; to keep the rule, "
        "`--regime fitted`."
    ]


def _lists(model: Stored, spec: Stored, regime: Any) -> list[list[Stored]] | None:
    """A decision list for each stage; None for the fitted rule."""
    stages, rules = model["stages"], spec.get("rules") or {}
    name = str(regime).lower() if isinstance(regime, bool) else str(regime)
    if name in rules:
        return [[_dated(model, t, line) for line in own] for t, own in enumerate(rules[name])]
    if name in ("fitted", FITTED.name):
        return None
    if name in ("tree", TREE.name) and "tree" in model:
        return list(model["tree"])
    steps = regime if isinstance(regime, list | tuple) else [name]
    if len(steps) == 1 < len(stages):
        steps = str(steps[0]).split(", then " if ", then " in name else ",")
    if len(steps) == len(stages):
        wanted = [_preference(x, own["actions"]) for x, own in zip(steps, stages, strict=True)]
        if all(wanted):
            return [[{"action": label} for label in own] for own in wanted]
    names = ["fitted", *["tree"] * ("tree" in model), *rules]
    example = ", then ".join(stage["actions"][-1] for stage in stages)
    raise SpecError(
        f"The fit has no regime {name!r}. Give {', '.join(map(repr, names))}, or an action for "
        f"each stage, as in {example!r}. The actions are: "
        f"{'; '.join(', '.join(stage['actions']) for stage in stages)}."
    )


def _preference(step: Any, actions: Sequence[str]) -> list[str]:
    """A stage's actions in order of preference; none if any is not among `actions`."""
    if not isinstance(step, list | tuple):
        step = [step] if str(step).strip() in actions else str(step).split(" or else ")
    labels = [stored_label(str(own).strip(), actions) for own in step]
    return labels if set(labels) <= set(actions) else []


def stored_label(label: str, actions: Sequence[str]) -> str:
    """The stored spelling of an action that a spec or a user wrote, such as `1` for `1.0`."""
    if label in actions:
        return label
    # YAML reads the labels yes, no, on and off as true and false.
    alike = {"true": ("true", "yes", "on", "1"), "false": ("false", "no", "off", "0")}
    for action in actions:
        try:
            same = float(action) == float(label)
        except ValueError:
            same = action.lower() in alike.get(label.lower(), ())
        if same:
            return action
    return label


def _dated(model: Stored, t: int, line: Stored) -> Stored:
    def dated(name: str) -> str:
        return name if model["period"] is None or split_name(name)[1] else f"{name}@{t + 1}"

    stage = model["stages"][t]
    label = stage.get("spellings", {}).get(line["action"], line["action"])
    when = [{**rule, "column": dated(rule["column"])} for rule in line["when"]]
    return {"when": when, "action": stored_label(label, stage["actions"])}


def _budgeted(model: Stored, spec: Stored, budget: float) -> list[Stored]:
    """Each stage's part of the budget, and with several stages its blips at the budget's price."""
    if not (math.isfinite(budget) and budget >= 0):
        raise SpecError("The budget is the mean spending for each unit. Give 0 or more.")
    seed = {"seed": spec["seed"]}
    if len(model["stages"]) == 1:
        return [{"budget": budget, **seed}]
    if (path := model.get("budget_path")) is None:
        raise SpecError(
            "To share a budget between stages, the fit must have priced them. Add `budgets: auto` "
            "to the spec, and fit again."
        )
    prices, spent = np.array(path["prices"]), np.array(path["spent"])
    price, parts = along(prices, spent.sum(axis=1), spent, budget)
    mix = [np.interp(price, prices, unit) for unit in np.eye(len(prices))]
    return [
        {"budget": float(part), "coefficients": np.tensordot(mix, own, 1).tolist(), **seed}
        for part, own in zip(parts, path["coefficients"], strict=True)
    ]

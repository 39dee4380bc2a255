"""The fitted regime as plain data, which `result.json` stores under `model`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rdx.configs.data import Condition
from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.designs.softmax_dtr.fit.stage import StageFit
from rdx.designs.softmax_dtr.prepare.sample import Sample
from rdx.designs.softmax_dtr.prepare.terms import Variable


def stored_model(spec: RegimeSpec, sample: Sample, stages: Sequence[StageFit]) -> dict[str, Any]:
    """All that a recommendation needs. It holds no unit's data and no nuisance."""
    return {
        "direction": spec.direction,
        "unit": list(spec.columns.unit),
        "period": spec.columns.period,
        "periods": list(sample.periods),
        "stages": [_stored_stage(stage, sample.sign) for stage in stages],
    }


def _stored_stage(stage: StageFit, sign: float) -> dict[str, Any]:
    """`coefficients` has a row for each action but the baseline, and `covariance` runs along it."""
    decision, rule = stage.sample.decision, stage.rule
    size = rule.coefficients[1:].size
    return {
        "action": decision.stage.action,
        "actions": list(stage.actions),
        "baseline": stage.actions[0],
        "columns": {name: _domain(own) for name, own in stage.sample.variables.items()},
        "terms": [
            [{"column": name, "level": level} for name, level in feature]
            for feature in stage.sample.features
        ],
        "coefficients": (sign * rule.coefficients[1:] + 0.0).tolist(),
        "covariance": rule.covariance[1:, :, 1:].reshape(size, size).tolist(),
        "eligible": _conditions(decision.stage.eligible),
        "available": {
            stage.actions[decision.place(label, "available")]: _conditions(rules)
            for label, rules in decision.stage.available.items()
        },
        "options_seen": [[stage.actions[a] for a in menu.actions] for menu in stage.menus],
    }


def _domain(variable: Variable) -> dict[str, Any]:
    if variable.levels is not None:
        return {"levels": variable.present()}
    return {"low": float(np.min(variable.values)), "high": float(np.max(variable.values))}


def _conditions(rules: Sequence[Condition]) -> list[dict[str, Any]]:
    return [rule.model_dump(mode="json") for rule in rules]

"""The fitted regime as plain data, which `result.json` stores under `model`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rdx.configs.data import Condition
from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.designs.softmax_dtr.fit.stage import StageFit
from rdx.designs.softmax_dtr.prepare.sample import Sample
from rdx.designs.softmax_dtr.prepare.terms import Cut, Feature, Variable, shaped, stored_feature
from rdx.estimators.softmax_dtr.logit import fit_logit
from rdx.estimators.softmax_dtr.standardizing import standardized


def stored_model(
    spec: RegimeSpec, sample: Sample, stages: Sequence[StageFit], *, describe: bool
) -> dict[str, Any]:
    """All that a recommendation needs. It holds no unit's data."""
    return {
        "direction": spec.direction,
        "unit": list(spec.columns.unit),
        "period": spec.columns.period,
        "periods": list(sample.periods),
        "stages": [
            _stored_stage(stage, sample.sign) | _extras(spec, stage, describe) for stage in stages
        ],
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
        "terms": [stored_feature(feature) for feature in stage.sample.features],
        "coefficients": (sign * rule.coefficients[1:] + 0.0).tolist(),
        "covariance": rule.covariance[1:, :, 1:].reshape(size, size).tolist(),
        "eligible": _conditions(decision.stage.eligible),
        "available": {
            stage.actions[decision.place(label, "available")]: _conditions(rules)
            for label, rules in decision.stage.available.items()
        },
        "options_seen": [[stage.actions[a] for a in menu.actions] for menu in stage.menus],
    }


def _extras(spec: RegimeSpec, stage: StageFit, describe: bool) -> dict[str, Any]:
    written, extras = stage.sample.decision.stage, dict[str, Any]()
    if written.ended is not None:
        extras["ended"] = _conditions(written.ended.when)
    if spec.method.trim:
        extras["trim"] = {"below": spec.method.trim, **_propensities(stage)}
    if describe and (short := stage.short_list) is not None:
        lines = [
            {"when": _cuts(shaped(shape, stage.sample.inputs)), "action": stage.actions[a]}
            for shape, a in short.lines
        ]
        extras["decision_list"] = [*lines, {"action": stage.actions[short.default]}]
    return extras


def _cuts(feature: Feature) -> list[dict[str, Any]]:
    """Steps as the conditions of a spec's `rules`."""
    conditions = []
    for name, cut in feature:
        assert isinstance(cut, Cut)
        value: float | str | None
        ops, value = ((">", "<="), cut.knot) if cut.level is None else (("==", "!="), cut.level)
        op = ops[cut.kind == "below"]
        if value == "":  # An earlier action that the unit was not eligible for.
            op, value = ("missing", "not_missing")[cut.kind == "below"], None
        conditions.append({"column": name, "op": op, "value": value})
    return conditions


def _propensities(stage: StageFit) -> dict[str, Any]:
    """The spec's own, or a logit on the history with what fills its blanks."""
    decision, history, arrays = stage.sample.decision, stage.sample.history, stage.sample.arrays
    if (given := decision.stage.propensity) is not None:
        return {
            "known": {stage.actions[decision.place(a, "propensity")]: p for a, p in given.items()}
        }
    features, values = history.features, history.values[: len(history.features)]
    x = standardized(values)
    slopes = fit_logit(x.values, arrays.taken, arrays.available, stage.equation.weights)
    return {
        "terms": [stored_feature(feature) for feature in features],
        "fill": np.median(values, axis=1).tolist(),
        "coefficients": (slopes @ x.back.T).tolist(),
    }


def _domain(variable: Variable) -> dict[str, Any]:
    if variable.levels is not None:
        return {"levels": variable.present()}
    return {"low": float(np.min(variable.values)), "high": float(np.max(variable.values))}


def _conditions(rules: Sequence[Condition]) -> list[dict[str, Any]]:
    return [rule.model_dump(mode="json") for rule in rules]

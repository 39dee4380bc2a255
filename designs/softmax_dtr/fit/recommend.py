"""Recommendations for new units from a stored regime."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdx.configs.data import Condition
from rdx.configs.stages import split_name
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
from rdx.designs.shared.design import NOT_ELIGIBLE
from rdx.designs.softmax_dtr.prepare.layout import Units, pivoted
from rdx.designs.softmax_dtr.prepare.terms import (
    BLANK,
    NO_ACTION,
    Variable,
    evaluate,
    read_variable,
    revived_feature,
)
from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.softmax_dtr.allocation import Steps
from rdx.estimators.softmax_dtr.logit import softmax
from rdx.estimators.softmax_dtr.rule import Rule

Stored = Mapping[str, Any]


@dataclass(frozen=True)
class _Reasons:
    """Why each unit gets no recommendation; the first reason found stands."""

    text: NDArray[np.object_]
    none: Bools

    def add(self, units: Bools, reason: str | Sequence[str]) -> None:
        """Give a reason, or one for each of `units`, to those that have none yet."""
        self.text[units & self.none] = (
            reason if isinstance(reason, str) else np.array(reason, dtype=object)[self.none[units]]
        )
        self.none[units] = False


def model_columns(model: Stored) -> list[str]:
    """The columns that the regime can use."""
    names = [name for stage in model["stages"] for name in _needs(stage)]
    names += [rule["column"] for stage in model["stages"] for rule in stage.get("ended", [])]
    for stage in model["stages"]:
        names += [*stage["columns"], *_columns_of(stage.get("unsupported", []))]
    if model["period"] is not None:
        names = [model["period"], *(split_name(name)[0] for name in names)]
    return list(dict.fromkeys([*model["unit"], *names]))


def recommend(model: Stored, table: Table) -> dict[str, Any]:
    """A row for each unit, in the order of the file, with columns for each stage."""
    units = _units(model, table)
    absent = [[x for x in _needs(stage) if not units.has(x)] for stage in model["stages"]]
    if all(absent):
        lacking = [f"stage {t} needs {', '.join(map(repr, x))}" for t, x in enumerate(absent, 1)]
        raise DataError(
            f"The data lack columns for every stage of the regime: {'; '.join(lacking)}. "
            "Add them, under the names that the fit used."
        )
    first = units.first_rows()
    numbers = first + 1 if table.row_numbers is None else np.asarray(table.row_numbers)[first]
    columns: dict[str, Any] = {"row": numbers}
    for name in model["unit"]:
        if name in table.columns:
            cells = [table.cell(name, row) or None for row in first.tolist()]
            columns["unit_row" if name == "row" else name] = np.array(cells, dtype=object)
    for t, lacks in enumerate(absent):
        own = _stage_columns(model, t, units, lacks)
        columns |= {f"stage{t + 1}_{key}": values for key, values in own.items()}
    order = np.argsort(first)
    return {name: values[order] for name, values in columns.items()}


def _units(model: Stored, table: Table) -> Units:
    if model["period"] is None:
        return Units(table, [table])
    for name in (*model["unit"], model["period"]):
        if name not in table.columns:
            raise DataError(
                f"The regime was fitted in the long layout, and the data have no column {name!r}. "
                "Give a row for each unit and period so far."
            )
        table.refuse(name, table.blank(name), "is blank", "Fill it in, or remove those rows.")
    return pivoted(table, model["unit"], model["period"], model["periods"])


def _needs(stage: Stored) -> list[str]:
    rules = [*stage["eligible"], *(rule for own in stage["available"].values() for rule in own)]
    trim = stage.get("trim", {})
    names = [x["column"] for part in (rules, *trim.get("terms", [])) for x in part]
    names += [source for source in trim.get("known", {}).values() if isinstance(source, str)]
    if "budget" in stage:
        names += [source for source in stage.get("spend", {}).values() if isinstance(source, str)]
    own = _columns_of(stage["lines"]) if "lines" in stage else stage["columns"]
    return list(dict.fromkeys([*own, *names]))


def _columns_of(lines: Sequence[Stored]) -> list[str]:
    return [rule["column"] for line in lines for rule in line.get("when", [])]


def _parsed(rules: Sequence[Stored]) -> list[Condition]:
    return [Condition.model_validate(rule) for rule in rules]


def _stage_columns(model: Stored, t: int, units: Units, lacks: Sequence[str]) -> dict[str, Any]:
    stage, count = model["stages"][t], units.count
    actions, sign = stage["actions"], 1 if model["direction"] == "maximize" else -1
    reasons = _Reasons(np.full(count, None, dtype=object), np.ones(count, dtype=np.bool_))
    near_tie, extrapolated, unsupported = np.full((3, count), None, dtype=object)
    lead, std_error, spent, *blips = np.full((2 + len(actions), count), np.nan)
    given = np.full(count, -1)
    if lacks:
        reasons.add(reasons.none.copy(), f"the data have no column {', '.join(map(repr, lacks))}")
    else:
        available = _open_actions(model, t, units, reasons)
        spend = _spend(stage, units, available, reasons) if "budget" in stage else None
        forced = reasons.none & (available.sum(axis=0) == 1)
        given[forced] = available[:, forced].argmax(axis=0)
        reasons.add(forced, "only one action is available")
        # A given regime needs no blips, so what they lack is no reason against it.
        scored = reasons
        if "lines" in stage:
            given = np.where(forced, given, _by_lines(stage, units, available, reasons))
            scored = _Reasons(reasons.text.copy(), reasons.none.copy())
        if all(map(units.has, stage["columns"])):
            variables = {x: _variable(model, t, x, units, scored) for x in stage["columns"]}
            rows = np.flatnonzero(scored.none)
            variables = {name: variable.take(rows) for name, variable in variables.items()}
            features = [revived_feature(term) for term in stage["terms"]]
            terms = evaluate(features, variables, len(rows))
            advice = _rule(stage, sign).advise(terms, available[:, rows])
            if spend is not None:
                steps = Steps.of(advice.blips, spend[:, rows], available[:, rows])
                given[rows] = _within_budget(t, stage, steps, spend, given, reasons)
                spent = np.where(given < 0, np.nan, spend[given, np.arange(count)])
            elif "lines" not in stage:
                given[rows] = advice.best
            best = given[rows] == advice.best
            lead[rows[best]], std_error[rows[best]] = advice.lead[best], advice.lead_std_error[best]
            near_tie[rows[best]] = advice.near_tie[best]
            extrapolated[rows] = _outside(stage, variables, len(rows))
            for a, blip in enumerate(blips, start=1):
                blip[rows] = np.where(available[a, rows], sign * advice.blips[a], np.nan)
        unsupported[reasons.none] = _unsupported(stage, units, given)[reasons.none]
    return {
        "action": np.array([*actions, None], dtype=object)[given],
        "lead": lead,
        "lead_std_error": std_error,
        "near_tie": near_tie,
        "extrapolated": extrapolated,
        **{f"blip_{label}": blip for label, blip in zip(actions[1:], blips, strict=True)},
        "reason": reasons.text,
        "unsupported": unsupported,
        **({"spend": spent} if "budget" in stage else {}),
    }


def _open_actions(model: Stored, t: int, units: Units, reasons: _Reasons) -> Bools:
    """(K, n): the actions that each unit may be given, after any ending and trimming."""
    stage = model["stages"][t]
    for earlier in model["stages"][: t + 1]:
        ended = _parsed(earlier.get("ended", []))
        if ended and all(units.has(rule.column) for rule in ended):
            reasons.add(units.matches(ended), NOT_ELIGIBLE)
    available = _options(stage, units, reasons)
    if "trim" in stage:
        p = _propensities(stage, units, available | ~available.any(axis=0))
        reasons.add(np.isnan(p.sum(axis=0)), "the `propensity` is blank")
        available &= p >= np.minimum(stage["trim"]["below"], p.max(axis=0))
    return available


def _met(rules: Sequence[Stored], units: Units, reasons: _Reasons, asked: Bools) -> Bools:
    """The units that meet these conditions. For those `asked`, a deciding blank is a reason."""
    conditions = _parsed(rules)
    unknown = asked & units.undecided(conditions)
    for rule in conditions:
        reasons.add(unknown & units.blank(rule.column), f"{rule.column!r} is blank")
    return units.matches(conditions)


def _by_lines(stage: Stored, units: Units, available: Bools, reasons: _Reasons) -> Ints:
    """The first line that fits and is open to a unit applies; else its first open action."""
    given = np.full(units.count, -1)
    for line in stage["lines"]:
        a = stage["actions"].index(line["action"])
        waiting = reasons.none & (given < 0) & available[a]
        given[waiting & _met(line.get("when", []), units, reasons, waiting)] = a
    return np.where(reasons.none, np.where(given < 0, available.argmax(axis=0), given), -1)


def _spend(stage: Stored, units: Units, available: Bools, reasons: _Reasons) -> Floats:
    """(K, n): what each action would take from the budget."""
    spend = np.ones(available.shape)
    spend[0] = 0
    for label, source in stage.get("spend", {}).items():
        a = stage["actions"].index(label)
        if isinstance(source, str):
            table, column = units.locate(source)
            spend[a] = table.numbers(column)
            reasons.add(available[a] & ~(spend[a] >= 0), f"{source!r} is blank or negative")
        else:
            spend[a] = source
    return spend


def _within_budget(
    t: int, stage: Stored, steps: Steps, spend: Floats, given: Ints, reasons: _Reasons
) -> Ints:
    """The actions of the units with a choice. Those with a blank bring nothing to the budget."""
    forced = np.flatnonzero(given >= 0)
    counted = len(forced) + np.sum(reasons.none) + np.sum(reasons.text == NOT_ELIGIBLE)
    committed = spend[given[forced], forced].sum()
    if (least := committed + steps.spending[0].sum()) > stage["budget"] * counted * (1 + 1e-9):
        raise DataError(
            f"The budget cannot be kept: it leaves {stage['budget']:.4g} for each unit at stage "
            f"{t + 1}, where the cheapest actions already spend {least / counted:.4g}. Raise it."
        )
    lots = np.random.default_rng([stage["seed"], t]).random(int(steps.actions.shape[1]))
    return steps.chosen(stage["budget"] * counted - committed, lots)


def _unsupported(stage: Stored, units: Units, given: Ints) -> Bools:
    """The units of a kind that never took the action `given`, as far as the data's columns show."""
    flagged = np.zeros(units.count, dtype=np.bool_)
    for line in stage.get("unsupported", []):
        if all(map(units.has, _columns_of([line]))):
            # A level that the new data lack cannot be compared with, and matches no unit.
            with suppress(DataError):
                inside = units.matches(_parsed(line["when"]))
                flagged |= inside & (given == stage["actions"].index(line["action"]))
    return flagged


def _options(stage: Stored, units: Units, reasons: _Reasons) -> Bools:
    """(K, n): the actions open to each unit, among which the fit made comparisons."""
    actions = stage["actions"]

    def met(rules: Sequence[Stored]) -> Bools:
        return _met(rules, units, reasons, np.ones(units.count, dtype=np.bool_))

    reasons.add(~met(stage["eligible"]), NOT_ELIGIBLE)
    available = np.array([met(stage["available"].get(label, [])) for label in actions])
    reasons.add(available.sum(axis=0) == 0, "no action is available")
    linked = np.eye(len(actions), dtype=np.bool_)
    for options in stage["options_seen"]:
        own = np.isin(actions, options)
        linked |= np.outer(own, own)
    linked = np.linalg.matrix_power(linked, len(actions))
    unlinked = (available & (~linked @ available)).any(axis=0)
    reasons.add(unlinked, "the fit never compared the available actions")
    return available


def _propensities(stage: Stored, units: Units, available: Bools) -> Floats:
    """(K, n), for `method.trim`. A blank in the history takes the fit's typical value."""
    trim, actions = stage["trim"], stage["actions"]
    if "known" in trim:
        p = np.zeros(available.shape)
        for label, source in trim["known"].items():
            own = read_variable(units, source).values if isinstance(source, str) else source
            p[actions.index(label)] = own
        p *= available
        p[[label not in trim["known"] for label in actions]] = np.maximum(1 - p.sum(axis=0), 0)
        p *= available
        return np.asarray(p / np.maximum(p.sum(axis=0), 1e-300))
    terms = np.ones((1 + len(trim["terms"]), units.count))
    for row, term, fill in zip(terms[1:], trim["terms"], trim["fill"], strict=True):
        for factor in term:
            table, column = units.locate(factor["column"])
            if (level := factor["level"]) is None:
                row *= table.numbers(column)
            else:
                row *= table.codes(column, [level]) == (-1 if level in (NO_ACTION, BLANK) else 0)
        row[np.isnan(row)] = fill
    return softmax(np.array(trim["coefficients"]) @ terms, available)


def _variable(model: Stored, t: int, name: str, units: Units, reasons: _Reasons) -> Variable:
    """A blip column. An earlier action may be blank where the unit was not eligible for it."""
    levels = model["stages"][t]["columns"][name].get("levels")
    table, column = units.locate(name)
    if levels is None:
        variable = Variable(table.numbers(column))
    else:
        codes = table.codes(column, levels)
        for earlier in model["stages"][:t] if NO_ACTION in levels else ():
            rules = _parsed(earlier["eligible"])
            if earlier["action"] == name and all(units.has(rule.column) for rule in rules):
                passed_over = ~units.matches(rules) & ~units.undecided(rules)
                codes = np.where((codes == -1) & passed_over, levels.index(NO_ACTION), codes)
        unseen = (codes == -2) & reasons.none
        cells = [table.cell(column, row) for row in np.flatnonzero(unseen).tolist()]
        reasons.add(unseen, [f"{name!r} is {cell!r}, which the fit never saw" for cell in cells])
        variable = Variable.category(codes, levels)
    reasons.add(np.isnan(variable.values), f"{name!r} is blank")
    return variable


def _rule(stage: Stored, sign: int) -> Rule:
    count, width = len(stage["actions"]), len(stage["terms"])
    coefficients, covariance = np.zeros((count, width)), np.zeros((count, width, count, width))
    coefficients[1:] = sign * np.array(stage["coefficients"])
    covariance[1:, :, 1:] = np.reshape(stage["covariance"], (count - 1, width, count - 1, width))
    return Rule(coefficients, covariance)


def _outside(stage: Stored, variables: Mapping[str, Variable], count: int) -> Bools:
    """The units with a number beyond the range that the fit saw."""
    outside = np.zeros(count, dtype=np.bool_)
    for name, domain in stage["columns"].items():
        if "low" in domain:
            values = variables[name].values
            outside |= (values < domain["low"]) | (values > domain["high"])
    return outside

"""The most memory that a fit can take for each row of its data.

It counts the numbers that are held for each unit. Whatever the data decide, such as the shapes in a
flexible blip, is counted at its limit. benchmarks/regime_memory.py compares this with real peaks.
"""

import math
from collections.abc import Callable, Sequence

from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.configs.stages import Stage, split_name
from rdx.datasets.columns.base import Column
from rdx.datasets.table import Table
from rdx.designs.shared.roles import MAX_LEVELS
from rdx.designs.softmax_dtr.fit.settings import settings_of
from rdx.designs.softmax_dtr.prepare.decisions import MAX_ACTIONS
from rdx.designs.softmax_dtr.prepare.history import history_columns
from rdx.designs.softmax_dtr.prepare.rivals import MAX_REGIMES
from rdx.estimators.softmax_dtr.diagnostics import MAX_MOMENTS
from rdx.estimators.softmax_dtr.form import MOST_SHAPES
from rdx.estimators.softmax_dtr.nuisances import JUDGING_FOLDS, MOST_ADJUSTERS

# These are numbers for each unit, as measured: in any fit, for survival curves, and at each stage
# for a regime that a contrast names, and for each budget.
_ALWAYS, _SURVIVAL, _NAMED, _BUDGET = 30, 120, 6, 6
_AUTO_BUDGETS = 10
# A tree keeps a leaf of four bytes and a count of one.
_TREE = 5 / 8


def option_bytes(spec: RegimeSpec) -> int:
    """Before the data are read: as if each stage had two actions, and no column were a category."""
    return _row_bytes(spec, [2] * len(spec.stages), lambda _: 1)


def level_bytes(spec: RegimeSpec, table: Table) -> int:
    """What more actions than two, categories and blanks add to `option_bytes`."""

    def column(name: str) -> Column | None:
        """Unlike the table's own methods, a column's neither refuse nor record anything."""
        return table.columns.get(name if spec.columns.period is None else split_name(name)[0])

    def levels(name: str, most: int) -> int:
        own = column(name)
        return 1 if own is None else min(len(own.labels.values.levels), most)

    def width(name: str) -> int:
        if (own := column(name)) is None:
            return 1
        return bool(own.blank.any()) + (1 if own.numeric.values else levels(name, MAX_LEVELS))

    actions = [max(levels(stage.action, MAX_ACTIONS), 2) for stage in spec.stages]
    return _row_bytes(spec, actions, width) - option_bytes(spec)


def _row_bytes(spec: RegimeSpec, actions: Sequence[int], width: Callable[[str], int]) -> int:
    """With so many `actions` at each stage, and columns that each make `width` terms."""
    stages, method = spec.dated_stages(), spec.method
    dummies = {stage.action: count for stage, count in zip(stages, actions, strict=True)}

    def terms_of(name: str) -> int:
        return dummies.get(name) or width(name)

    regimes = min(math.prod(actions), MAX_REGIMES) if spec.regimes is None else len(spec.regimes)
    held, step = float(_ALWAYS + regimes + len(spec.rules) + _SURVIVAL * bool(spec.horizon)), 0.0
    for number, (stage, count) in enumerate(zip(stages, actions, strict=True)):
        history = history_columns(stages, number, carry=method.carry_history)
        terms = 1 + sum(math.prod(map(terms_of, term)) for term in stage.terms)
        kept, passing = _stage(spec, stage, count, terms, sum(map(terms_of, history)))
        held, step = held + kept, max(step, passing)
    return math.ceil(8 * (held + step) / (1 if spec.columns.period is None else len(stages)))


def _stage(
    spec: RegimeSpec, stage: Stage, actions: int, terms: int, history: int
) -> tuple[float, float]:
    """The numbers for each unit that a stage keeps, and that its largest step takes for a while."""
    method, shapes, adjusters = spec.method, 0, 0
    if method.blip_form != "linear" and stage.terms:
        shapes = MOST_SHAPES
    if method.learner != "linear" and stage.propensity is None:
        adjusters = MOST_ADJUSTERS + MOST_ADJUSTERS // 4 * (actions if actions > 2 else 1)
    coefficients = (actions - 1) * (terms + shapes)
    kept = 8 + 2 * actions + history + 2 * terms + 2 * shapes + 2 * coefficients
    kept += 2 * actions**2  # The columns of a fit that is targeted to a rule.
    kept += adjusters * (method.learner == "ridge") + _NAMED * 2 * len(spec.contrasts)
    forest = _TREE * method.trees * settings_of(spec, 1, 1).folds * (method.learner == "forest")
    learners = JUDGING_FOLDS + 1
    if spec.budgets:
        budgets = _AUTO_BUDGETS if spec.budgets == "auto" else len(spec.budgets)
        kept += 4 * learners * actions + _BUDGET * budgets
    if method.tree_depth:
        kept += learners * actions + 2 * terms
    tests = min(MAX_MOMENTS, (actions - 1) * (history + terms + shapes)) + terms + shapes
    passing = max(2 * learners, adjusters, 3 * coefficients, tests * spec.checks)
    return kept + forest, passing + forest

"""The spec of `design: softmax_dtr`."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rdx.configs.data import Condition
from rdx.configs.model import (
    Auto,
    Column,
    Columns,
    Direction,
    Model,
    Number,
    OneOrMore,
    Positive,
    Whole,
    refuse,
)
from rdx.configs.spec import By, SecondCluster, Spec, Weights
from rdx.configs.stages import Label, Line, Stage, split_name, with_renamed_columns
from rdx.configs.time import Time, TimedColumns

Count = Annotated[Whole, Field(ge=1)]
FixedRegime = OneOrMore[Annotated[OneOrMore[Label], Field(min_length=1)]]
OWN_SIDES = ("observed", "observed practice", "fitted")
"""What a side of a contrast may be, besides a rule or a fixed regime."""


def _as_pairs(given: Any) -> Any:
    """One pair of names may stand without the outer list."""
    flat = isinstance(given, list) and given and not any(isinstance(x, list) for x in given)
    return [given] if flat else given


class RegimeColumns(TimedColumns):
    """The columns that belong to no one stage."""

    outcome: Column
    """The outcome, measured after the last action."""
    event: Column | None = None
    """If the outcome is a time, 1 where it ended in the event and 0 where it was censored."""
    censored: Column | None = None
    """In place of `event`, a flag that is 1 or more where the time was censored, as CDISC's
    `CNSR` is."""
    competing: Column | None = None
    """1 where the time ended in another event, which rules out the one that is studied."""
    unit: Columns = []
    """The column, or columns, that name a unit. Needed with `period`."""
    period: Column | None = None
    """Naming this selects the long layout: a row for each unit and period, with the periods in
    order as the stages. There a name means the stage's own row, and `x@1` means `x` in the first
    period. One more period may follow, to hold the outcome."""
    cluster: Columns = []
    """Groups of units whose outcomes may be related, such as sites."""
    second_cluster: SecondCluster = []
    time: Time = None
    weights: Weights = None
    by: By = []

    @model_validator(mode="before")
    @classmethod
    def _has_no_fixed_effects(cls, given: Any) -> Any:
        if isinstance(given, dict) and "absorb" in given:
            raise refuse(
                "absorb",
                "a regime's propensities cannot absorb fixed effects. List the column in the "
                "first stage's `history`, or under `cluster`.",
            )
        return given


class RegimeMethod(Model):
    """How the regime is estimated."""

    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {
        "paper": {
            "blip_form": "linear",
            "interval": "softmax",
            "beta": "paper",
            "learner": "forest",
            "folds": 1,
            "min_leaf": 50,
            "max_depth": 5,
            "column_share": 1.0,
            "centering": "regression",
            "leverage": False,
            "carry_history": False,
        }
    }

    preset: Literal["paper"] | None = None
    """`paper` sets what Chen, Austern and Syrgkanis used. Any other key overrides it."""
    blip_form: Literal["auto", "linear", "flexible"] = "auto"
    """`flexible` adds products, thresholds and curves in the blip's columns. `auto` takes it at a
    stage where it does better than `linear` on held-out units."""
    pool_rare: bool = True
    """Whether a level of a blip column that only a few units have shares the commonest level's
    effects, in place of having its own."""
    interval: Literal["bracket", "softmax", "hard_max"] = "bracket"
    """The interval of the headline, the gains and the blips. The value always gets all three."""
    beta: Literal["auto", "paper"] | Positive = "auto"
    """The softmax's inverse temperature, in units of 1 / outcome. `auto` sets it from the blips'
    standard errors. `paper` is n^0.26, with which results depend on the outcome's units."""
    learner: Literal["ridge", "linear", "forest"] = "ridge"
    """How the outcome is adjusted for the history. `ridge` adds penalised curves and products to
    `linear`. Both take propensities from a logit, and `forest` from a forest."""
    folds: Auto | Annotated[Count, Field(le=50)] = "auto"
    """The folds for cross-fitting; 1 is none. `auto` is 5 for `forest`, and otherwise 1."""
    trees: Annotated[Count, Field(le=10_000)] = 100
    """The trees in each forest."""
    min_leaf: Count = 10
    """The fewest units in a tree's leaf."""
    max_depth: Count | None = None
    """The most splits from a tree's root to a leaf. By default there is no limit."""
    column_share: Annotated[Positive, Field(le=1)] = 0.5
    """The share of the history's columns that a tree tries at each split."""
    centering: Literal["propensity", "regression"] = "propensity"
    """How a forest centres action times blip term where propensities are unknown: by estimated
    propensities, or by a regression of the products themselves."""
    leverage: bool = True
    """Whether standard errors allow for each unit's pull on its own fitted value."""
    missing: Literal["weight", "drop", "error"] = "weight"
    """What to do about units with a blank outcome: weight the rest by the inverse of their chance
    of staying, drop them, or stop."""
    trim: Annotated[Number, Field(ge=0, lt=0.5)] = 0
    """Bar an action from the regimes wherever its propensity is below this. The value is then
    that of the best regime that keeps to the rest."""
    tree_depth: Annotated[Count, Field(le=4)] | None = None
    """Also find the best decision tree of this depth in the blip's columns, at each stage, and
    value it on held-out units."""
    carry_history: bool = True
    """Whether a stage's history includes the earlier stages' histories and actions."""
    outcome_from: Literal["last", "sum"] = "last"
    """In the long layout, whether the outcome is the last period's or the sum over periods."""

    @model_validator(mode="after")
    def _forest_keys_need_a_forest(self) -> Self:
        if self.learner != "forest":
            for key in self.changed("trees", "min_leaf", "max_depth", "column_share", "centering"):
                raise refuse(key, "this is for forests. Remove it, or set `learner: forest`.")
        return self


class RegimeSpec(Spec):
    """The best treatment regime over one or more stages, and its value."""

    design: Literal["softmax_dtr"]
    """The design to fit."""
    columns: RegimeColumns
    """The data's column for each role."""
    stages: Annotated[OneOrMore[Stage], Field(min_length=1)]
    """The decisions, in order of time."""
    direction: Direction = "maximize"
    """Whether more of the outcome is better, or less. With `measure: risk` the default is
    `minimize`."""
    regimes: list[FixedRegime] | None = None
    """Fixed regimes to compare with, each a list of one action for each stage. In place of an
    action, a list gives several in order of preference. By default all, if at most 32."""
    rules: dict[Label, list[OneOrMore[Line]]] = {}
    """Your own rules to value, by name. Each has a decision list for each stage, of which the
    first line that fits applies."""
    contrasts: Annotated[list[list[Label | FixedRegime]], BeforeValidator(_as_pairs)] = []
    """Pairs of regimes, as in `[[usual, letter]]`. Each gives the second's value less the first's,
    and the first pair is the headline. A side is a name under `rules`, a fixed regime as under
    `regimes` (with one stage, just the action), `observed`, `fitted`, or with
    `method.tree_depth`, `tree`."""
    budgets: Auto | OneOrMore[Positive] = []
    """Limits on the mean spending for each unit, over all stages, at which to value the best
    rule. `auto` is ten even steps up to the most that could be spent."""
    horizon: Positive | None = None
    """With `columns.event` or `columns.censored`, the time up to which survival is counted."""
    measure: Literal["restricted_mean", "risk"] = "restricted_mean"
    """What a censored time counts as: the mean time before the event, up to the `horizon`, or the
    risk of the event by then."""
    method: RegimeMethod = RegimeMethod()
    """How the regime is estimated."""

    def dated_stages(self) -> list[Stage]:
        """The stages, in which every name of the long layout carries its period."""
        return [stage.renamed(self._dating(t)) for t, stage in enumerate(self.stages)]

    def dated_conditions(self, line: Line, stage: int) -> list[Condition]:
        """The same for a line of a rule at a stage, counted from 0."""
        return with_renamed_columns(line.when, self._dating(stage))

    def _dating(self, stage: int) -> Callable[[str], str]:
        wide = self.columns.period is None
        return lambda x: x if wide or split_name(x)[1] is not None else f"{x}@{stage + 1}"

    def adjusted_for(self) -> list[str]:
        """The columns of the stages' histories and blips; in a long layout, without a period."""
        names = [name for stage in self.stages for name in (*stage.history, *stage.blip_columns)]
        if self.columns.period is not None:
            names = [split_name(name)[0] for name in names]
        return list(dict.fromkeys(names))

    def used_columns(self) -> list[str]:
        """Every column to read."""
        names = [x for s in self.stages for x in (s.action, *(name for _, name in s.inputs()))]
        names += [c.column for stage in self.stages if stage.ended for c in stage.ended.when]
        lines = [line for rule in self.rules.values() for own in rule for line in own]
        names += [condition.column for line in lines for condition in line.when]
        if self.columns.period is not None:
            names = [split_name(name)[0] for name in names]
        return list(dict.fromkeys([*super().used_columns(), *names]))

    @model_validator(mode="before")
    @classmethod
    def _a_risk_is_minimized(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("measure") == "risk":
            return {"direction": "minimize", **given}
        return given

    @model_validator(mode="after")
    def _survival_keys_agree(self) -> Self:
        columns = self.columns
        if columns.event and columns.censored:
            raise refuse("columns.censored", "this takes the place of `event`. Keep one of them.")
        if ((columns.event or columns.censored) is None) != (self.horizon is None):
            raise refuse(
                "horizon",
                "a censored time needs both this and `columns.event`, or `columns.censored`.",
            )
        if self.horizon is None and (columns.competing or self.changed("measure")):
            raise refuse(
                "columns.competing" if columns.competing else "measure",
                "this is for a censored time. Add `horizon` and `columns.event`, or remove it.",
            )
        return self

    @model_validator(mode="after")
    def _contrasts_are_pairs_of_regimes(self) -> Self:
        count, tree = len(self.stages), ["tree"] * bool(self.method.tree_depth)
        example = "usual" if count == 1 else f"[{', '.join(['usual'] * count)}]"
        for i, pair in enumerate(self.contrasts):
            if len(pair) != 2 or pair[0] == pair[1]:
                raise refuse(
                    f"contrasts.{i}",
                    "each is two different regimes, as in contrasts: "
                    f"[[{example}, {example.replace('usual', 'drug')}]].",
                )
            if pair in self.contrasts[:i]:
                raise refuse(f"contrasts.{i}", "this pair is listed twice. List it once.")
            for side in pair:
                named = isinstance(side, str) and side in (*self.rules, *OWN_SIDES, *tree)
                if not named and (1 if isinstance(side, str) else len(side)) != count:
                    raise refuse(
                        f"contrasts.{i}",
                        "a side is a name under `rules`, `observed`, `fitted`, or one action for "
                        f"each stage, as in {example}.",
                    )
        return self

    @model_validator(mode="after")
    def _keys_can_apply(self) -> Self:
        if self.columns.period is not None and not self.columns.unit:
            raise refuse("columns.period", "the long layout needs `unit` too. Add it.")
        if self.columns.period is None and self.method.changed("outcome_from"):
            raise refuse("method.outcome_from", "this needs `columns.period`. Remove it.")
        if self.method.changed("centering") and all(stage.propensity for stage in self.stages):
            raise refuse("method.centering", "every stage's propensities are known. Remove it.")
        if self.budgets != "auto" and len(set(self.budgets)) < len(self.budgets):
            raise refuse("budgets", "a budget is listed twice. List it once.")
        if self.method.tree_depth and not any(stage.terms for stage in self.stages):
            raise refuse("method.tree_depth", "a tree splits on the blip's columns. List some.")
        if self.horizon and self.method.outcome_from == "sum":
            raise refuse("method.outcome_from", "a survival time is not a sum. Remove it.")
        for i, regime in enumerate(self.regimes or []):
            if len(regime) != len(self.stages):
                raise refuse(
                    f"regimes.{i}",
                    f"give one action for each of the {len(self.stages)} stages, as in "
                    f"regimes: [[{', '.join(['drug'] * len(self.stages))}]].",
                )
        return self

    @model_validator(mode="after")
    def _nothing_comes_from_the_future(self) -> Self:
        stages = self.dated_stages()
        for t, stage in enumerate(stages):
            if fault := self._action_fault(stages, t):
                raise refuse(f"stages.{t}.action", f"{self.stages[t].action!r} {fault}")
            if len(set(stage.history)) < len(stage.history):
                raise refuse(f"stages.{t}.history", "a column is listed twice. List it once.")
            for key, name in stage.inputs():
                if fault := self._input_fault(stages, t, key, name):
                    raise refuse(f"stages.{t}.{key}", f"{name!r} {fault}")
        return self

    @model_validator(mode="after")
    def _rules_can_be_followed(self) -> Self:
        stages = self.dated_stages()
        for name, rule in self.rules.items():
            if len(rule) != len(stages):
                raise refuse(f"rules.{name}", f"give a list for each of the {len(stages)} stages.")
            for t, lines in enumerate(rule):
                if not lines or lines[-1].when:
                    raise refuse(f"rules.{name}.{t}", "end the list with a line without `when`.")
                for column in (c.column for line in lines for c in self.dated_conditions(line, t)):
                    if fault := self._input_fault(stages, t, "rule", column):
                        raise refuse(f"rules.{name}.{t}", f"{column!r} {fault}")
        return self

    def _split(self, name: str) -> tuple[str, int | None]:
        return (name, None) if self.columns.period is None else split_name(name)

    def _action_fault(self, stages: list[Stage], t: int) -> str | None:
        column, period = self._split(stages[t].action)
        if period not in (None, t + 1):
            return f"is not in the stage's own period. Write {column!r}."
        for role, names in self.columns.by_role().items():
            if column in names:
                return f"is both this stage's `action` and the `{role}`. Correct one of them."
        if any(stage.action == stages[t].action for stage in stages[:t]):
            return (
                "is an earlier stage's action too. Name this stage's own column, or add "
                "`columns.period` if the data have a row for each unit and period."
            )
        return None

    def _input_fault(self, stages: list[Stage], t: int, key: str, name: str) -> str | None:
        column, period = self._split(name)
        rule = f"A stage's `{key}` may hold only what was known before its action"
        if period is not None and not 1 <= period <= t + 1:
            return f"is not from periods 1 to {t + 1}. {rule}: remove it."
        if column == self.columns.outcome and period is None:
            return f"is the `outcome`. {rule}: remove it."
        if column == self.columns.outcome and period == t + 1:
            return (
                f"is the `outcome` in this stage's own period. {rule}: use an earlier period's, "
                "or copy a measure taken before the action to a column of its own."
            )
        for later in range(t, len(stages)):
            if name == stages[later].action:
                return f"is the `action` of stage {later + 1}. {rule}: remove it."
        if any(name in stage.history for stage in stages[: t + 1]):
            return None
        for later in range(t + 1, len(stages)):
            if name in stages[later].history:
                return (
                    f"first appears in the `history` of stage {later + 1}. {rule}: remove it, or "
                    f"if it was known by then, add it to the `history` of stage {t + 1}."
                )
        return None

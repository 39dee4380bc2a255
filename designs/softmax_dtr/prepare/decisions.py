"""Who faced each decision, what was open to them, and what they took."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rdx.configs.stages import Stage
from rdx.datasets.errors import DataError
from rdx.datasets.table import Labels
from rdx.designs.softmax_dtr.prepare.layout import Units
from rdx.designs.softmax_dtr.prepare.terms import NO_ACTION, Variable
from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.errors import EstimationError
from rdx.estimators.softmax_dtr.budget import Spending

MAX_ACTIONS = 10
# Probabilities written to two decimals, such as three of 0.33, may miss 1 by this much.
_ROUNDING = 0.021


@dataclass(frozen=True)
class Decision:
    """A stage in the data. Arrays run over all n units, dropouts included."""

    number: int
    """From 1."""
    stage: Stage
    recorded: Labels
    actions: Sequence[str]
    """The K actions that eligible units took, the baseline first."""
    eligible: Bools
    action: Ints
    """The place among `actions` of what was taken; -1 if blank or not eligible."""
    available: Bools
    """(K, n)."""

    @property
    def title(self) -> str:
        """The stage as messages name it."""
        return f"stage {self.number} ({self.stage.action!r})"

    @property
    def spoken(self) -> list[str]:
        """The actions as sentences name them: a code such as 1 needs its column beside it."""
        codes = not any(letter.isalpha() for label in self.actions for letter in label)
        return [f"{self.stage.action} = {label}" if codes else label for label in self.actions]

    @property
    def has_choice(self) -> Bools:
        """The units that were eligible and had two or more actions open to them."""
        return np.asarray(self.eligible & (self.available.sum(axis=0) > 1))

    def place(self, label: str, key: str) -> int:
        """Where among `actions` a label is that the spec gives under `key`."""
        return _place(self.recorded, self.actions, label, key, self.title)

    def places(self, labels: Iterable[str], key: str) -> list[int]:
        """The place of each label, refusing two spellings of one action."""
        places = [self.place(label, key) for label in labels]
        if len(set(places)) < len(places):
            raise DataError(f"`{key}` names an action of {self.title} twice. Name it once.")
        return places

    def as_variable(self) -> Variable:
        """What was recorded, as later stages see it."""
        levels = list(dict.fromkeys([*self.actions, *self.recorded.levels, NO_ACTION]))
        places = np.array([levels.index(level) for level in [*self.recorded.levels, NO_ACTION]])
        return Variable.category(places[self.recorded.codes], levels)

    def costs(self) -> Floats:
        """What each unit's action cost, whether or not it was chosen here."""
        prices = np.zeros(len(self.recorded.levels) + 1)
        for label, price in self.stage.cost.items():
            prices[_place(self.recorded, self.recorded.levels, label, "cost", self.title)] = price
        return prices[self.recorded.codes]


def decision_of(units: Units, stage: Stage, number: int, over: Bools) -> Decision:
    """Read a stage's actions, for all but the units that were `over` before it."""
    title = f"stage {number} ({stage.action!r})"
    table, column = units.locate(stage.action)
    recorded, eligible = table.labels(column), units.matches(stage.eligible) & ~over
    if not eligible.any():
        raise DataError(f"No unit is `eligible` at {title}. Check its conditions, and any `ended`.")
    taken = np.flatnonzero(np.bincount(recorded.codes[eligible & (recorded.codes >= 0)]))
    if len(taken) > MAX_ACTIONS:
        raise DataError(
            f"The action of {title} has {len(taken):,} different values, and a stage may have "
            f"{MAX_ACTIONS}. Group them. If this is a dose, see the designs `continuous_rd` and "
            "`iv_adrf`."
        )
    actions = [recorded.levels[code] for code in taken.tolist()]
    if len(actions) < 2:
        seen = f"all took {actions[0]!r}" if actions else "none has an action"
        raise EstimationError(
            f"Of the {eligible.sum():,} units eligible at {title}, {seen}, so there is nothing "
            "to compare. Check `action` and `eligible`, or remove the stage."
        )
    if stage.baseline is not None:
        actions.insert(0, actions.pop(_place(recorded, actions, stage.baseline, "baseline", title)))
    places = np.full(len(recorded.levels) + 1, -1)
    places[taken] = [actions.index(recorded.levels[code]) for code in taken.tolist()]
    action = np.where(eligible, places[recorded.codes], -1)
    available = np.ones((len(actions), units.count), dtype=np.bool_)
    decision = Decision(number, stage, recorded, actions, eligible, action, available)
    restricted = decision.places(stage.available, "available")
    for a, conditions in zip(restricted, stage.available.values(), strict=True):
        available[a] = units.matches(conditions)
        if (wrong := (action == a) & ~available[a]).any():
            raise DataError(
                f"At {title}, {wrong.sum():,} units took {actions[a]!r} although `available` "
                f"rules it out for them ({units.example(wrong)}). Correct the conditions or "
                "the data."
            )
    return decision


def known_propensity(units: Units, decision: Decision, chosen: Bools) -> Floats | None:
    """(K, m) probabilities for the `chosen` units, if the spec gives them.

    They may sum to 1 over a unit's available actions, or over all; they are then rescaled.
    """
    given: Mapping[str, float | str] | None = decision.stage.propensity
    if given is None:
        return None
    available = decision.available[:, chosen]
    p = np.zeros(available.shape)
    places = decision.places(given, "propensity")
    for a, source in zip(places, given.values(), strict=True):
        if isinstance(source, str):
            table, column = units.locate(source)
            values = table.numbers(column)
            table.refuse(
                column,
                chosen & decision.available[a] & ~((values >= 0) & (values <= 1)),
                "is a `propensity`, but is blank or outside 0 to 1",
                "Correct it, or remove `propensity` to have the probabilities estimated.",
            )
            p[a] = np.nan_to_num(values[chosen])
        else:
            p[a] = source
    unnamed = [a for a in range(len(p)) if a not in places]
    if len(unnamed) > 1:
        raise DataError(
            f"The `propensity` of {decision.title} leaves out "
            f"{_listed(decision.actions[a] for a in unnamed)}. Give all actions, or all but one."
        )
    for a in unnamed:
        over_all, over_open = 1 - p.sum(axis=0), 1 - (p * available).sum(axis=0)
        if np.any(available[a] & (over_all > _ROUNDING) & (over_open > over_all + _ROUNDING)):
            raise DataError(
                f"With `available`, the probability left for {decision.actions[a]!r} at "
                f"{decision.title} could be read two ways. Add it to `propensity`."
            )
        p[a] = np.maximum(over_open, 0)
    total = (p * available).sum(axis=0)
    unbalanced = (np.abs(total - 1) > _ROUNDING) & (np.abs(p.sum(axis=0) - 1) > _ROUNDING)
    impossible = p[decision.action[chosen], np.arange(len(total))] == 0
    for wrong, fault in (
        (unbalanced, "does not sum to 1 over the actions"),
        (impossible, "is 0 for the action that was taken"),
    ):
        if wrong.any():
            where = chosen.copy()
            where[chosen] = wrong
            raise DataError(
                f"The `propensity` of {decision.title} {fault} for {wrong.sum():,} units "
                f"({units.example(where)}). Correct it, or remove it to have it estimated."
            )
    return np.asarray(p * available / total)


def spending_of(units: Units, decision: Decision, complete: Bools) -> Spending:
    """What each action would take from the budget, for the `complete` units."""
    spend = np.ones(decision.available.shape)
    spend[0] = 0
    given = decision.stage.spend
    for a, source in zip(decision.places(given, "spend"), given.values(), strict=True):
        if isinstance(source, str):
            table, column = units.locate(source)
            values, open_to = table.numbers(column), decision.eligible & decision.available[a]
            table.refuse(
                column,
                complete & open_to & ~(values >= 0),
                "is a `spend`, but is blank or negative",
                "Give what the action would take for every unit that could get it.",
            )
            spend[a] = np.nan_to_num(values)
        else:
            spend[a] = source
    forced = (spend * decision.available).sum(axis=0) * (decision.eligible & ~decision.has_choice)
    return Spending(spend[:, complete & decision.has_choice], forced[complete])


def _place(recorded: Labels, among: Sequence[str], label: str, key: str, title: str) -> int:
    code = recorded.find(label)
    if code is None and label in ("true", "false"):
        # YAML reads the labels yes, no, on and off as true and false.
        words = ("true", "yes", "on") if label == "true" else ("false", "no", "off")
        code = next((i for i, x in enumerate(recorded.levels) if x.lower() in words), None)
    if code is None or recorded.levels[code] not in among:
        raise DataError(
            f"`{key}` names the action {label!r}, which no eligible unit took at {title}. "
            f"Use one of: {_listed(among)}."
        )
    return among.index(recorded.levels[code])


def _listed(labels: Iterable[str]) -> str:
    return ", ".join(map(repr, labels))

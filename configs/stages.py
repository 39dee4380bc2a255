"""The keys of one stage of a treatment regime, and of a line in a decision list."""

import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from rdx.configs.data import Condition
from rdx.configs.model import (
    Column,
    Columns,
    Model,
    Number,
    OneOrMore,
    refuse,
)

_DATED = re.compile(r"(.+)@([0-9]+)", re.DOTALL)


def _as_label(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) else value


Label = Annotated[str, BeforeValidator(_as_label), Field(min_length=1)]
Term = Annotated[Columns, Field(min_length=1)]


def split_name(name: str) -> tuple[str, int | None]:
    """A name in the long layout as its column and its period: `x@2` is `x` in the second."""
    found = _DATED.fullmatch(name)
    return (found[1], int(found[2])) if found else (name, None)


def with_renamed_columns(rules: list[Condition], rename: Callable[[str], str]) -> list[Condition]:
    """The same conditions on columns of other names."""
    return [rule.model_copy(update={"column": rename(rule.column)}) for rule in rules]


class Ended(Model):
    """Death or cure before a stage. Unlike dropout, it is an outcome."""

    when: Annotated[OneOrMore[Condition], Field(min_length=1)]
    """Units that meet all these conditions face neither this decision nor later ones."""
    outcome: Number | None = None
    """Their outcome. By default the one recorded for them."""


class Line(Model):
    """A line of a decision list."""

    when: OneOrMore[Condition] = []
    """Conditions that must all hold. A list's last line has none."""
    action: Label
    """The action to give, if it is available."""


class Stage(Model):
    """One decision."""

    action: Column
    """The action taken, with two to ten labels."""
    history: Columns = []
    """What was known when the action was chosen, and may bear on both it and the outcome."""
    blip: OneOrMore[Term] | None = None
    """What the best action may depend on. An inner list is a product of columns. By default the
    stage's `history`; `[]` gives everyone the same action."""
    baseline: Label | None = None
    """The action that the others are measured against. By default the first in sorted order."""
    propensity: dict[Label, Annotated[Number, Field(ge=0, le=1)] | str] | None = None
    """Each action's known probability, as a number or a column. One action may be left out, and
    gets the rest. By default the probabilities are estimated."""
    eligible: OneOrMore[Condition] = []
    """Only units that meet all these conditions face this decision. The others stay in the
    analysis, and their action and covariates here may be blank."""
    available: dict[Label, OneOrMore[Condition]] = {}
    """For an action that is not open to all, the conditions under which it is."""
    cost: dict[Label, Number] = {}
    """What an action costs, in the outcome's units. Blips and values are then net of it."""
    spend: dict[Label, Annotated[Number, Field(ge=0)] | str] = {}
    """What an action takes from a budget, as a number or a column. By default 1 for any action
    but the baseline, which takes 0. Unlike `cost`, it is not charged to the outcome."""
    ended: Ended | None = None
    """The units for whom it was all over before this stage."""

    @model_validator(mode="before")
    @classmethod
    def _numbers_name_their_action(cls, given: Any) -> Any:
        for key in ("propensity", "spend"):
            value = given.get(key) if isinstance(given, dict) else None
            if isinstance(value, str | int | float):
                raise refuse(key, f"say which action this is for, as in {{drug: {value}}}.")
        return given

    @property
    def terms(self) -> list[list[str]]:
        """The blip's terms, each a list of columns to multiply."""
        return [[name] for name in self.history] if self.blip is None else self.blip

    @property
    def blip_columns(self) -> list[str]:
        """The columns in the blip's terms."""
        return list(dict.fromkeys(name for term in self.terms for name in term))

    @property
    def conditions(self) -> list[Condition]:
        """The conditions of `eligible` and `available`."""
        return [*self.eligible, *(rule for rules in self.available.values() for rule in rules)]

    def inputs(self) -> Iterator[tuple[str, str]]:
        """Each column that must be known before the action, after the key that names it."""
        yield from (("history", name) for name in self.history)
        yield from (("blip", name) for term in self.blip or [] for name in term)
        yield from (("eligible", rule.column) for rule in self.eligible)
        yield from (("available", c.column) for rules in self.available.values() for c in rules)
        given = (self.propensity or {}).values()
        yield from (("propensity", name) for name in given if isinstance(name, str))
        yield from (("spend", name) for name in self.spend.values() if isinstance(name, str))

    def renamed(self, rename: Callable[[str], str]) -> "Stage":
        """The stage with every column's name passed through `rename`."""

        known = self.propensity
        changes = {
            "action": rename(self.action),
            "history": [rename(name) for name in self.history],
            "blip": self.blip and [[rename(name) for name in term] for term in self.blip],
            "propensity": known
            and {a: rename(p) if isinstance(p, str) else p for a, p in known.items()},
            "spend": {a: rename(x) if isinstance(x, str) else x for a, x in self.spend.items()},
            "eligible": with_renamed_columns(self.eligible, rename),
            "available": {
                label: with_renamed_columns(rules, rename)
                for label, rules in self.available.items()
            },
            "ended": self.ended
            and self.ended.model_copy(
                update={"when": with_renamed_columns(self.ended.when, rename)}
            ),
        }
        return self.model_copy(update=changes)

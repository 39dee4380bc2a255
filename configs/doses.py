"""The keys of the designs that estimate a dose-response curve."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from rdx.configs.model import Auto, Direction, Model, Number, OneOrMore, Whole, refuse
from rdx.configs.spec import Spec

DEFAULT_DOSES = 25
MAX_DOSES = 200


class DoseRange(Model):
    """Evenly spaced doses."""

    start: Number = Field(alias="from")
    """The lowest dose."""
    to: Number
    """The highest dose."""
    count: Annotated[Whole, Field(ge=2, le=MAX_DOSES)] = DEFAULT_DOSES
    """How many doses, both ends included."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.to <= self.start:
            raise refuse("to", f"must be above `from`, which is {self.start:g}.")
        return self


def kind_of_doses(given: Any) -> str:
    """Which of its three forms a key such as `doses` has."""
    if isinstance(given, str):
        return "<auto>"
    return "<range>" if isinstance(given, dict | DoseRange) else "<list>"


def _as_pairs(given: Any) -> Any:
    given = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(given, list | tuple) and given and isinstance(given[0], int | float):
        return [given]
    return given


Doses = Annotated[
    Annotated[Auto, Tag("<auto>")]
    | Annotated[OneOrMore[Number], Tag("<list>")]
    | Annotated[DoseRange, Tag("<range>")],
    Discriminator(kind_of_doses),
]


class DoseSpec(Spec):
    """An analysis whose result is a curve over doses."""

    doses: Doses = "auto"
    """Where to report the curve: a list, or `{from, to, count}`. `auto` avoids the thin tails."""
    contrasts: Annotated[list[list[Number]], BeforeValidator(_as_pairs)] = []
    """Pairs of doses. `[[20, 30]]` reports the effect of moving everyone from 20 to 30."""
    direction: Direction = "maximize"
    """Whether the best dose has the highest mean outcome or the lowest."""

    @model_validator(mode="after")
    def _doses_differ(self) -> Self:
        if isinstance(self.doses, list):
            if not 2 <= len(self.doses) <= MAX_DOSES:
                raise refuse(
                    "doses", f"a curve takes 2 to {MAX_DOSES} doses, not {len(self.doses)}."
                )
            for dose, following in pairwise(sorted(self.doses)):
                if dose == following:
                    raise refuse("doses", f"{dose:g} is listed twice. List it once.")
        for position, pair in enumerate(self.contrasts):
            if len(pair) != 2 or pair[0] == pair[1]:
                raise refuse("contrasts", "each is two different doses, such as [[20, 30]].")
            if pair in self.contrasts[:position]:
                raise refuse(
                    "contrasts", f"[{pair[0]:g}, {pair[1]:g}] is listed twice. List it once."
                )
        return self

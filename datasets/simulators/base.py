"""What every simulator provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from rdx.datasets.simulators.violations import Violation

Arrays = dict[str, NDArray[Any]]


class Simulator(BaseModel, ABC):
    """A process that generates data. Its fields are the options under the spec's `data`.

    Only studies and `rdx simulate` ask for its truths; a fit sees nothing but the draw.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    name: ClassVar[str]

    groups: Annotated[int, Field(ge=2)] | None = None
    """Adds the column `group`, which deals the units at random into this many groups."""
    violation: Violation | None = None
    """Breaks assumptions by [known amounts](sensitivity.md#breaking-an-assumption-on-purpose)."""

    @model_validator(mode="after")
    def _violation_applies(self) -> Self:
        if self.violation and (fault := self.violation.misfit(self.spec())):
            raise ValueError(fault)
        return self

    def sample(self, n: int, rng: np.random.Generator) -> Arrays:
        """`draw`, with any violation and any groups."""
        columns = self.draw(n, rng)
        if self.violation is not None:
            columns = self.violation.broken(columns, self.spec(), rng)
        if self.groups is None:
            return columns
        rows, unit = len(next(iter(columns.values()))), self.spec()["columns"].get("unit")
        ids = columns[unit if isinstance(unit, str) else unit[0]] if unit else np.arange(rows)
        return {
            **columns,
            "group": rng.integers(self.groups, size=rows)[np.unique(ids, return_inverse=True)[1]],
        }

    @abstractmethod
    def draw(self, n: int, rng: np.random.Generator) -> Arrays:
        """The columns of `n` units. NaN and None are blanks."""

    @abstractmethod
    def spec(self) -> dict[str, Any]:
        """The spec keys that describe the draw, such as `columns` and `cutoff`."""

    @abstractmethod
    def truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        """The true value of the design's target for one reported row, or None if unknown.

        `row` is a record of the estimates, or of the curve with its `quantity` as `term`.
        `spec` has every default filled in. This runs for each row of each replication of a
        study, so anything costly must be cached.
        """

    def own_truth(self, row: Mapping[str, Any], spec: Mapping[str, Any]) -> float | None:
        """What a baseline converges to, where that is known and is not the design's target."""
        return None

    def model_truths(
        self, advise: Callable[[Arrays], Mapping[str, Any]], spec: Mapping[str, Any]
    ) -> dict[str, float]:
        """By term, truths that depend on the fitted model, which `advise` applies to columns."""
        return {}

    @abstractmethod
    def truths(self) -> dict[str, float]:
        """The main true values by description, for `rdx simulate` to print."""


def net_benefit(spec: Mapping[str, Any], outcome: float, treatments: float = 1.0) -> float:
    """The worth of a change in the outcome, in the spec's direction, less its treatments' cost."""
    sign = -1.0 if spec.get("direction") == "minimize" else 1.0
    return sign * outcome - float(spec.get("cost") or 0.0) * treatments

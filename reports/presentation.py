"""What a design supplies so that its results can be shown to people."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

from rdx.reports.naming import Names
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Chart:
    """A figure that is drawn on demand."""

    name: str
    """The file name, less its suffix."""
    title: str
    caption: str
    """How to read the figure, in plain text."""
    draw: Callable[["Figure"], None]
    """Draws on an empty figure, which has the house style and a constrained layout."""
    size: tuple[float, float] = (6.5, 3.8)
    """Width and height in inches."""


@dataclass(frozen=True)
class Presentation:
    """A design's words and figures. They use nothing but the result, so a stored one works.

    All text is plain; whatever writes it escapes it. The module must import matplotlib only
    for type checking, since the terminal summary imports it too.
    """

    title: str
    keys: Sequence[str]
    """The design's columns of the estimates that tell rows apart, such as `discount`."""
    terms: Mapping[str, str]
    """What each term is, in a phrase."""
    questions: Mapping[str, str]
    """The question that each estimator answers."""
    intervals: Mapping[str, str]
    """When to use each interval."""
    assumptions: Callable[[FitRecord], Sequence[str]]
    """What must hold that no check can test."""
    methods: Callable[[FitRecord], str]
    """A paragraph for the methods section of a paper."""
    references: Sequence[str]
    charts: Callable[[FitRecord], Sequence[Chart]]
    """The main figure first."""
    own_title: Callable[[FitRecord], str | None] | None = None
    """What to call a result that `title` does not describe."""


class Presented(FitRecord, ABC):
    """A fit that knows its design's words and figures, which is what the writers need."""

    @property
    @abstractmethod
    def presentation(self) -> Presentation:
        """Its design's."""

    @cached_property
    def shown(self) -> Self:
        """A copy for people to read: its headline model, with labels in place of names."""
        names = Names.from_fit(self.spec, self.data)
        return replace(
            self,
            spec=names.in_spec(self.spec),
            data={**self.data, "labels": {}},
            findings=names.in_records(self.findings, self.spec),
        )

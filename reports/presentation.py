"""What a design supplies so that its results can be shown to people."""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from rdx.reports import designs
from rdx.reports.errors import OutputError
from rdx.reports.result import Result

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
    assumptions: Callable[[Result], Sequence[str]]
    """What must hold that no check can test."""
    methods: Callable[[Result], str]
    """A paragraph for the methods section of a paper."""
    references: Sequence[str]
    charts: Callable[[Result], Sequence[Chart]]
    """The main figure first."""


def presentation_of(design: str) -> Presentation:
    """The presentation of the design with this name."""
    if design not in {module.name for module in pkgutil.iter_modules(designs.__path__)}:
        raise OutputError(f"This version of rdx has no design {design!r}. Upgrade rdx.")
    found: Presentation = import_module(f"{designs.__name__}.{design}").PRESENTATION
    return found

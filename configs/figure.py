"""The spec's `figure` key."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from rdx.configs.model import Model, Number, Whole, refuse

Inches = Annotated[Number, Field(ge=2, le=20)]


class FigureOptions(Model):
    """How the main figure is drawn. Nothing here changes an estimate."""

    bins: Annotated[Whole, Field(ge=2, le=200)] | None = None
    """The bins on each side of the cutoff, in the plot of a jump. By default 16."""
    range: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    """The ends of the horizontal axis. Where the cutoff is a date or a column, they are
    distances from it."""
    bands: bool | None = None
    """Whether to shade confidence bands. By default a curve has them, and a jump's plot has not."""
    size: Annotated[list[Inches], Field(min_length=2, max_length=2)] | None = None
    """The width and height in inches."""
    panels: bool = False
    """Whether to add the figure `panels`, which has a panel for each group of `columns.by`."""

    @model_validator(mode="after")
    def _range_rises(self) -> Self:
        if self.range and self.range[0] >= self.range[1]:
            raise refuse("range", "give the lower end first, and a higher one after it.")
        return self

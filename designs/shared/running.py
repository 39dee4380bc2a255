"""The running variable and the cutoff: as distances, in words and on an axis."""

from typing import TYPE_CHECKING

import numpy as np

from rdx.datasets.table import Table
from rdx.estimators.arrays import Floats
from rdx.reports import palette
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def distances(table: Table, name: str, cutoff: float | Floats) -> Floats:
    """The column less the cutoff, with NaN where it is blank or infinite."""
    x = table.numbers(name, allow_infinite=True) - cutoff
    x[np.isinf(x)] = np.nan
    return x


def cutoff_text(result: FitRecord) -> str:
    """A result's cutoff as a sentence gives it."""
    return f"{result.spec['cutoff']:.10g}"


def mark_cutoff(axes: "Axes", result: FitRecord) -> None:
    """Draw the cutoff, and name the running variable on the horizontal axis."""
    axes.axvline(result.spec["cutoff"], color=palette.GREY, linestyle=":", linewidth=1)
    axes.set_xlabel(result.spec["columns"]["running"])

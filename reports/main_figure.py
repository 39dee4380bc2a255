"""What the spec's `figure` asks of any design's main figure, and a panel for each group."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from rdx.reports.models import group_label
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DrawPanel = Callable[["Axes", str], None]
"""Draws the group of this name."""


def as_asked(chart: Chart, result: FitRecord) -> Chart:
    """The chart at the size that the spec asks for."""
    size = result.spec.get("figure", {}).get("size")
    return replace(chart, size=(size[0], size[1])) if size else chart


def panel_chart(result: FitRecord, groups: Sequence[str], draw: DrawPanel, caption: str) -> Chart:
    """The figure `panels`, in which these groups share both axes."""
    labels = {
        row["group"]: group_label(result.spec, row) for row in result.findings.tables["subgroups"]
    }
    across = 2 if len(groups) in (2, 4) else min(len(groups), 3)
    down = math.ceil(len(groups) / across)

    def draw_all(figure: "Figure") -> None:
        panels = figure.subplots(down, across, squeeze=False, sharex=True, sharey=True).ravel()
        for axes, group in zip(panels, groups, strict=False):
            draw(axes, group)
            axes.set_title(labels[group])
            axes.tick_params(labelbottom=True)
        figure.supxlabel(panels[0].get_xlabel())
        figure.supylabel(panels[0].get_ylabel())
        for axes in panels:
            axes.set(xlabel="", ylabel="")
        for axes in panels[len(groups) :]:
            axes.remove()

    chart = Chart("panels", "Each group by itself", caption, draw_all, (6.5, 0.6 + 2.3 * down))
    return as_asked(chart, result)

"""The forest plot of any design's subgroups."""

import math
import textwrap
from functools import partial
from typing import TYPE_CHECKING

from rdx.reports import palette
from rdx.reports.estimate_table import in_words
from rdx.reports.numbers import percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord
from rdx.reports.text import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def forest_charts(result: FitRecord) -> list[Chart]:
    """Each group's headline under the pooled one, if the fit has groups."""
    if not (groups := result.findings.tables.get("subgroups")):
        return []
    caption = (
        f"The headline in each group, with its {percent(result.spec['level'])} interval. Groups "
        "can differ though their intervals overlap: read the table of differences."
    )
    title, size = f"By {listed(result.spec['columns']['by'])}", (6.5, 1.4 + 0.3 * len(groups))
    return [Chart("subgroups", title, caption, partial(_draw, result), size)]


def _draw(result: FitRecord, figure: "Figure") -> None:
    axes, head = figure.subplots(), result.findings.estimates[0]
    rows, labels = [{**head, "group": "All"}, *result.findings.tables["subgroups"]], []
    for place, row in enumerate(rows):
        estimate, low, high = (
            math.nan if row[key] is None else row[key]
            for key in ("estimate", "conf_low", "conf_high")
        )
        colour, marker = (palette.BLUE, "o") if place else (palette.VERMILION, "D")
        axes.plot(estimate, place, marker, color=colour, markersize=6)
        if math.isfinite(high - low):
            axes.plot([low, high], [place, place], color=colour)
        remark = (
            " (no estimate)" if math.isnan(estimate) else " (unbounded)" * math.isinf(high - low)
        )
        labels.append(textwrap.shorten(row["group"], 40, placeholder="...") + remark)
        if not place and math.isfinite(estimate):
            axes.axvline(estimate, color=colour, linestyle=":", linewidth=0.9)
    axes.set_yticks(range(len(rows)), labels)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_ylabel(
        textwrap.shorten(", ".join(result.spec["columns"]["by"]), 24, placeholder="...")
    )
    outcome = result.spec["columns"]["outcome"]
    axes.set_xlabel(f"{in_words(head['term'], capital=True)} ({outcome})")

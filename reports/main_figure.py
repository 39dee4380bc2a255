"""What the spec's `figure` asks of any design's main figure, and a panel for each group."""

import math
from dataclasses import replace
from typing import Any

from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from rdx.reports.findings import Findings, Record
from rdx.reports.models import group_label
from rdx.reports.presentation import Chart, Presented

_OF_GROUPS = "subgroup_"


def as_asked(chart: Chart, result: Presented) -> Chart:
    """The chart with the range, bands and size that the spec asks for."""
    options = result.spec.get("figure", {})
    # A date's range is a distance from the cutoff, to which the tables already keep.
    dated = chart.name == "jumps" and isinstance(result.spec.get("cutoff"), str)
    # Fixed effects end a jump's bins at the bandwidth, which may be sooner than the range.
    shortened = chart.name == "jumps" and result.spec["columns"].get("absorb")
    bare = options.get("bands") is False and chart.name != "jumps"

    def draw(figure: Figure) -> None:
        chart.draw(figure)
        for axes in figure.axes:
            if options.get("range") and not dated:
                (low, high), (start, end) = options["range"], axes.get_xlim()
                axes.set_xlim((max(low, start), min(high, end)) if shortened else (low, high))
            for band in [
                own for own in axes.collections if bare and isinstance(own, PolyCollection)
            ]:
                band.remove()
        if bare:
            _one_legend(figure)

    caption = (
        chart.caption.split(". ")[0] + ". Its intervals are not drawn." if bare else chart.caption
    )
    return replace(chart, draw=draw, caption=caption, size=_size(result, chart.size))


def panel_charts(result: Presented) -> list[Chart]:
    """The main figure of each group by itself, on shared axes, if the spec asks for that."""
    tables = result.findings.tables
    if not any(name.startswith(_OF_GROUPS) for name in tables):
        return []
    groups = [row for row in tables["subgroups"] if row["term"]]
    alone = [_of_group(result, row) for row in groups]
    charts = [as_asked(own.presentation.charts(own)[0], own) for own in alone]
    # A fuzzy design, or one with two periods, has two plots side by side for each group.
    lines = tables.get(f"{_OF_GROUPS}lines", [])
    plots = len({(row["variable"], row.get("period")) for row in lines})
    across = 1 if plots > 1 else min(len(groups), 2)
    down = math.ceil(len(groups) / across)

    def draw(figure: Figure) -> None:
        parts: Any = figure.subfigures(down, across, squeeze=False).ravel()
        for part, row, chart in zip(parts, groups, charts, strict=False):
            chart.draw(part)
            part.legends.clear()
            part.suptitle(group_label(result.spec, row), fontsize=10, wrap=True)
        for alike in zip(*(part.axes for part in parts[: len(groups)]), strict=False):
            xs, ys = [own.get_xlim() for own in alike], [own.get_ylim() for own in alike]
            for axes in alike:
                axes.set_xlim(min(map(min, xs)), max(map(max, xs)))
                axes.set_ylim(min(map(min, ys)), max(map(max, ys)))
                axes.locator_params(axis="x", nbins=5)
        _one_legend(figure)

    caption = "The first figure for each group by itself, from that group's own fit, on one scale."
    size = _size(result, (6.5, 0.5 + 2.6 * down * math.ceil(max(plots, 1) / 2)))
    return [Chart("panels", "Each group by itself", caption, draw, size)]


def _of_group(result: Presented, row: Record) -> Presented:
    tables = {
        name.removeprefix(_OF_GROUPS): own
        for name, records in result.findings.tables.items()
        if name.startswith(_OF_GROUPS)
        if (own := [record for record in records if record["group"] == row["group"]])
    }
    # The words among the pooled fit's tuning are its verdicts, which need not be this group's.
    tuning = {key: value for key, value in result.tuning.items() if not isinstance(value, str)}
    return replace(result, findings=Findings([row], tables=tables, tuning=tuning))


def _one_legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        entries |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legends.clear()
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=3)


def _size(result: Presented, usual: tuple[float, float]) -> tuple[float, float]:
    width, height = result.spec.get("figure", {}).get("size") or usual
    return width, height

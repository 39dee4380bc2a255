"""A twin beside the real data, and its power curves."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rdx.reports import palette
from rdx.reports.findings import Record
from rdx.reports.presentation import Chart
from rdx.reports.study import TARGET_POWER, TWIN_KEYS, StudyRecord
from rdx.reports.study_figures import points, series_style, size_ticks
from rdx.reports.study_text import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 12
_AXES = {"effect": "True effect", "n": "Units"}


def twin_chart(twin: Mapping[str, Any]) -> Chart:
    """Binned means and quantiles of the real data, over the range of the twin's draws."""
    caption = (
        "Dots are your data. The band is two standard deviations either side of the mean of "
        f"{twin['draws']} draws, at your data's size and the twin's own effect. A run of dots "
        "outside it is something that the twin misses."
    )
    size = (6.5, 0.4 + 2.3 * math.ceil(len(twin["panels"]) / 2))
    return Chart(
        "twin", "The twin beside your data", caption, partial(_draw_twin, twin["panels"]), size
    )


def power_charts(result: StudyRecord) -> list[Chart]:
    """Power against whichever of the effect and the size the grid varies."""
    records = result.records.get("power", ())
    others = [column for column in result.grid if column not in TWIN_KEYS]
    panels: dict[str, dict[str, list[Record]]] = {}
    for along, other in (("effect", "n"), ("n", "effect")):
        curves: dict[str, list[Record]] = {}
        for record in records:
            curves.setdefault(describe(record, [other, *others]), []).append(record)
        if long := [(name, own) for name, own in curves.items() if len(own) > 1]:
            panels[along] = dict(long[:_MOST_CURVES])
    caption = (
        "How often the interval excluded zero, with 95% Monte Carlo intervals. At an effect of 0 "
        "that is the test's size. The dotted line is 80%. Each curve is a normal estimate's power, "
        "through the point at which the table of planning puts 80%."
    )
    draw = partial(_draw_power, panels, result.records.get("planning", ()), others)
    depth = 3.0 + 0.17 * max(map(len, panels.values()), default=0)
    return [Chart("power", "Power", caption, draw, (6.5, depth))] * bool(panels)


def _draw_twin(panels: Sequence[Mapping[str, Any]], figure: "Figure") -> None:
    grid = list(figure.subplots(math.ceil(len(panels) / 2), 2, squeeze=False).flat)
    for axes in grid[len(panels) :]:
        axes.remove()
    for axes, panel in zip(grid, panels, strict=False):
        x, real, twin, sd = (np.array(panel[name]) for name in ("x", "real", "twin", "sd"))
        cutoff = -np.inf if panel["cutoff"] is None else panel["cutoff"]
        for own in filter(np.any, (x < cutoff, x >= cutoff)):
            low, high = (twin - 2 * sd)[own], (twin + 2 * sd)[own]
            if panel["levels"] or own.sum() < 3:
                band = axes.vlines(x[own], low, high, palette.SKY, linewidth=12, alpha=0.45)
                axes.margins(x=0.3 if panel["levels"] else 0.1)
            else:
                band = axes.fill_between(
                    x[own], low, high, color=palette.SKY, alpha=0.45, linewidth=0
                )
                axes.plot(x[own], twin[own], color=palette.BLUE, linewidth=1)
        (dots,) = axes.plot(x, real, "o", color="black", markersize=3)
        if panel["cutoff"] is not None:
            axes.axvline(cutoff, color=palette.GREY, linestyle=":", linewidth=1)
        if panel["levels"]:
            axes.set_xticks(range(len(panel["levels"])), panel["levels"])
        axes.set(xlabel=panel["x_name"], ylabel=panel["y_name"])
    figure.legend([dots, band], ["Your data", "The twin"], loc="outside lower center", ncols=2)


def _power_curve(
    sizes: Sequence[float], plans: Sequence[Record], along: str, critical: float | None
) -> tuple[Any, Any] | None:
    """Power in percent between the cells, where a straight line would misplace 80%."""
    from scipy.special import ndtr, ndtri

    reached = sorted(p[along] for p in plans if p[along] and math.isfinite(p[along]))
    if not reached or critical is None:
        return None
    x = np.linspace(min(sizes), max(sizes), 400)
    share = np.abs(x / np.where(x < 0, reached[0], reached[-1])) ** (0.5 if along == "n" else 1)
    mean = share * (critical + ndtri(TARGET_POWER))
    return x, 100 * (ndtr(mean - critical) + ndtr(-mean - critical))


def _draw_power(
    panels: Mapping[str, Mapping[str, Sequence[Record]]],
    planning: Sequence[Record],
    others: Sequence[str],
    figure: "Figure",
) -> None:
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (along, curves) in zip(grid, panels.items(), strict=True):
        for place, (name, records) in enumerate(curves.items()):
            ordered = sorted(records, key=lambda record: record[along])
            value, margin = points(ordered, "power")
            style, sizes = series_style(place), [r[along] for r in ordered]
            fixed = ("effect" if along == "n" else "n", *others)
            plans = [
                plan
                for plan in planning
                if plan["solved_for"] == along and all(plan[k] == records[0][k] for k in fixed)
            ]
            curve = _power_curve(sizes, plans, along, records[0].get("critical"))
            bare = style if curve is None else {**style, "linestyle": "none"}
            axes.errorbar(sizes, value, margin, label=name, **bare)
            if curve is not None:
                axes.plot(*curve, **{**style, "marker": ""})
        if along == "n":
            size_ticks(axes, sorted({r["n"] for records in curves.values() for r in records}))
        axes.axhline(100 * TARGET_POWER, color="black", linestyle=":", linewidth=0.9)
        axes.set(xlabel=_AXES[along], ylim=(-2, 102))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False)
    grid[0].set_ylabel("Power (%)")

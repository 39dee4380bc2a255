"""Survival, or the risk of the event, over time under each regime."""

from functools import partial
from typing import TYPE_CHECKING

from rdx.designs.softmax_dtr.figures.shared import grouped, wrapped
from rdx.reports import palette
from rdx.reports.numbers import percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More bands than this hide one another.
_MOST_BANDS = 3


def survival_charts(result: FitRecord) -> list[Chart]:
    """The curves, if the outcome is a censored time."""
    curves = grouped(result.findings.tables.get("survival", []), "regime")
    if not curves:
        return []
    bands = f", with pointwise {percent(result.spec['level'])} intervals"
    caption = (
        f"The share of units {'with' if _as_risk(result) else 'without'} the event by each time, "
        f"had everyone followed a regime{bands * (len(curves) <= _MOST_BANDS)}. The curves are "
        f"adjusted for the history, and estimated at {len(curves[0])} times that lines join."
    )
    title = f"{'Risk' if _as_risk(result) else 'Survival'} under each regime"
    return [Chart("survival", title, caption, partial(_draw, result), (6.5, 4.0))]


def _as_risk(result: FitRecord) -> bool:
    """With a competing event, one less the risk is no survival curve."""
    return result.spec["measure"] == "risk" or bool(result.spec["columns"]["competing"])


def _draw(result: FitRecord, figure: "Figure") -> None:
    axes, curves = figure.subplots(), grouped(result.findings.tables["survival"], "regime")
    start, sign = (0, 1) if _as_risk(result) else (1, -1)
    lines = []
    for style, rows in enumerate(curves):
        times = [0, *(row["time"] for row in rows)]
        middle, low, high = (
            [start, *(start + sign * row[key] for row in rows)]
            for key in ("risk", "conf_low", "conf_high")
        )
        colour = palette.SERIES[style % len(palette.SERIES)]
        if len(curves) <= _MOST_BANDS:
            axes.fill_between(times, low, high, color=colour, alpha=0.15, linewidth=0)
        lines += axes.plot(times, middle, palette.DASHES[style % len(palette.DASHES)], color=colour)
    axes.set(xlim=(0, result.spec["horizon"]), xlabel=result.spec["columns"]["outcome"])
    axes.set_ylabel("Risk of the event" if _as_risk(result) else "Share without the event")
    names, actions = [rows[0]["regime"] for rows in curves], result.spec["stages"][0]["action"]
    labels = [wrapped(f"{actions} = {x}" if x.lstrip("-").isdigit() else x, 28) for x in names]
    figure.legend(lines, labels, loc="outside lower center", ncols=min(len(labels), 3))

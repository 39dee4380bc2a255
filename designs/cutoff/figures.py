"""The figures that designs with a cutoff share."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from rdx.designs.cutoff.running import mark_cutoff, width_text
from rdx.reports import palette
from rdx.reports.findings import Record
from rdx.reports.numbers import number, percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def where(records: Sequence[Record], **wanted: object) -> list[Record]:
    """The records with these values."""
    return [row for row in records if all(row[key] == value for key, value in wanted.items())]


def whiskers(
    axes: "Axes", x: Sequence[float], rows: Sequence[Record], series: int = 0, label: str = ""
) -> None:
    """Draw estimates with their intervals."""
    colour = palette.SERIES[series]
    low, high, estimate = ([r[key] for r in rows] for key in ("conf_low", "conf_high", "estimate"))
    axes.vlines(x, low, high, color=colour, linewidth=1.2)
    axes.plot(x, estimate, palette.MARKERS[series], color=colour, markersize=4.5, label=label)
    axes.axhline(0, color=palette.GREY, linewidth=0.6, zorder=0)


def jump_chart(result: FitRecord, labels: Mapping[str, str], note: str = "") -> Chart:
    """The binned means and the fits. `labels` name the axes of `outcome` and `treatment`."""
    tables, tuning = result.findings.tables, result.findings.tuning
    variables = list(dict.fromkeys(row["variable"] for row in tables["lines"]))

    def draw(figure: "Figure") -> None:
        periods = _periods(result)
        shape = (len(variables), 2) if len(periods) > 1 else (1, len(variables))
        panels = figure.subplots(*shape, squeeze=False, sharey="row" if periods[0][0] else False)
        panels = panels.ravel()
        for axes, (variable, (period, title)) in zip(
            panels, product(variables, periods), strict=True
        ):
            axes.set_title(title)
            bins = where(tables["bins"], variable=variable, **period)
            most = max((row["rows"] for row in bins), default=1)
            sizes = [6 + 24 * row["rows"] / most for row in bins]
            x, means = ([row[key] for row in bins] for key in ("running", "mean"))
            axes.scatter(x, means, sizes, color=palette.GREY, linewidths=0, alpha=0.8)
            for series, side in enumerate(("treated", "untreated")):
                line = where(tables["lines"], variable=variable, side=side, **period)
                x, fitted = ([row[key] for row in line] for key in ("running", "fitted"))
                style, colour = palette.DASHES[series], palette.SERIES[series]
                axes.plot(x, fitted, style, color=colour, label=f"{side.title()} side")
                if "conf_low" in line[0]:
                    low, high = ([row[key] for row in line] for key in ("conf_low", "conf_high"))
                    axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
            axes.locator_params(axis="x", nbins=9 // shape[1])
            _mark(axes, result)
            axes.set_ylabel(labels[variable])
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)

    window = f"{width_text(result.spec['cutoff'], result.findings.estimates[0]['bandwidth'])} of"
    if (below := tuning.get("bandwidth_below")) != (above := tuning.get("bandwidth_above")):
        window = f"{number(below)} below and {number(above)} above"
    caption = (
        f"Each dot is the mean in a bin of {result.spec['columns']['running']}, sized by its rows. "
        f"The lines are the fits within {window} the cutoff.{note}"
    )
    if result.spec["columns"].get("absorb") and result.spec.get("figure", {}).get("range"):
        caption += (
            " Fixed effects are known only within the bandwidth, so the plot ends there even if "
            "`figure.range` is wider."
        )
    if "conf_low" in tables["lines"][0]:
        caption += (
            f" The bands are {percent(result.spec['level'])} intervals at each point. Unlike the "
            "effect's interval they allow for no bias, so their overlap is not a test."
        )
    if "periods" in tuning:
        caption += " The effect rests on the right panel's jump less the left panel's."
        size = (6.5, 3 * len(variables) + 0.6)
        return Chart("jumps", "The jump in each period", caption, draw, size)
    if len(variables) > 1:
        caption += " The effect is the left panel's jump divided by the right panel's."
    return Chart("jumps", "The jump at the cutoff", caption, draw)


def _periods(result: FitRecord) -> list[tuple[dict[str, str], str]]:
    """For each panel of a figure, what picks its rows from a table, and its title."""
    labels, name = result.findings.tuning.get("periods", {}), result.spec["columns"].get("after")
    found = [({"period": p}, f"{p.title()}: {name} is {labels[p]}") for p in sorted(labels)[::-1]]
    return found or [({}, "")]


def sweep_charts(result: FitRecord) -> list[Chart]:
    """The estimate at other bandwidths, if that check ran."""
    rows, columns = result.findings.tables.get("bandwidth_sweep"), result.spec["columns"]
    if not rows:
        return []

    def draw(figure: "Figure") -> None:
        axes, used = figure.subplots(), result.findings.estimates[0]["bandwidth"]
        whiskers(axes, [row["bandwidth"] for row in rows], rows)
        axes.axvline(used, color=palette.SHADE, lw=12, zorder=0)
        dated = isinstance(result.spec["cutoff"], str)
        axes.set_xlabel("Bandwidth, in " + ("days" if dated else f"units of {columns['running']}"))
        axes.set_ylabel(f"Effect on {columns['outcome']}")

    caption = (
        f"The estimate and its {percent(result.spec['level'])} interval from half to twice the "
        "bandwidth used, which is shaded. A steady drift suggests that wider windows are biased."
    )
    return [Chart("bandwidth_sweep", "Effect by bandwidth", caption, draw)]


def _mark(axes: "Axes", result: FitRecord) -> None:
    """Draw the cutoff. Where rows have their own, the tables hold distances from it."""
    columns = result.spec["columns"]
    if not columns.get("cutoff"):
        mark_cutoff(axes, result)
        return
    axes.axvline(0, color=palette.GREY, linestyle=":", linewidth=1)
    axes.set_xlabel(f"{columns['running']} less {columns['cutoff']}")


def density_charts(result: FitRecord) -> list[Chart]:
    """The histogram behind the density check, if that check ran."""
    table = result.findings.tables.get("density")
    if not table:
        return []

    def draw(figure: "Figure") -> None:
        periods = _periods(result)
        panels = figure.subplots(1, len(periods), squeeze=False, sharey=True)[0]
        for axes, (period, title) in zip(panels, periods, strict=True):
            axes.set_title(title)
            draw_period(axes, where(table, **period))

    def draw_period(axes: "Axes", rows: list[Record]) -> None:
        for side in ("below", "above"):
            x, width, density, fitted = (
                [row[column] for row in rows if row["side"] == side]
                for column in ("running", "width", "density", "fitted")
            )
            axes.bar(
                x, density, width, color=palette.GREY, alpha=0.35, edgecolor="white", linewidth=0.4
            )
            axes.plot(x, np.array(fitted, dtype=np.float64), color=palette.BLUE)
        _mark(axes, result)
        axes.set_ylabel("Density")

    running = result.spec["columns"]["running"]
    caption = (
        f"The distribution of {running} near the cutoff, with a quadratic fitted on each side. "
        "A step at the dotted line suggests that units sort themselves across it."
    )
    return [Chart("density", f"Density of {running}", caption, draw)]

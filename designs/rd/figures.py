"""The figures of an ordinary RD."""

from dataclasses import replace
from typing import TYPE_CHECKING

from rdx.designs.cutoff.curve_figure import curve_charts
from rdx.designs.cutoff.figures import density_charts, jump_chart, sweep_charts, whiskers
from rdx.reports import palette
from rdx.reports.numbers import percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def charts(result: FitRecord) -> list[Chart]:
    columns = result.spec["columns"]
    adjusted = columns["covariates"] or columns["absorb"]
    note = " Both are net of the covariates and fixed effects." if adjusted else ""
    main = jump_chart(result, {role: columns[role] for role in ("outcome", "treatment")}, note)
    if result.spec["method"]["derivative"]:
        caption = main.caption.replace("panel's jump", "panel's change in slope")
        main = replace(main, title="The kink at the cutoff", caption=caption)
    others = curve_charts(result) + _cutoff_charts(result)
    return [main, *others, *sweep_charts(result), *density_charts(result)]


def _cutoff_charts(result: FitRecord) -> list[Chart]:
    rows = [row for row in result.findings.tables.get("cutoffs", []) if row["n"]]
    columns, pooled = result.spec["columns"], result.findings.estimates[0]
    if not rows:
        return []

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        whiskers(axes, [row["cutoff"] for row in rows], rows)
        axes.axhline(pooled["estimate"], color=palette.GREY, linestyle="--", linewidth=1)
        axes.set(xlabel=columns["cutoff"], ylabel=f"Effect on {columns['outcome']}")

    caption = (
        f"The effect at each cutoff from its own rows, with {percent(result.spec['level'])} "
        "intervals. The dashed line is the pooled estimate."
    )
    return [Chart("cutoffs", "Effect by cutoff", caption, draw)]

"""The figures of a dynamic threshold design."""

from functools import partial
from typing import TYPE_CHECKING

from rdx.designs.cutoff.curve_figure import curve_charts
from rdx.designs.cutoff.figures import (
    density_charts,
    jump_chart,
    sweep_charts,
    where,
    whiskers,
)
from rdx.reports.numbers import percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BASELINES = {"static": "Ordinary RD", "first_period": "First period only", "cellini": "Cellini"}


def is_panel(result: FitRecord) -> bool:
    return "units" in result.findings.tuning.get("panel", {})


def _names(result: FitRecord) -> dict[str, str]:
    columns = result.spec["columns"]
    return {"outcome": columns["outcome"], "treatment": columns["treatment"] or "treatments"}


def _draw_lags(result: FitRecord, figure: "Figure") -> None:
    for axes, (variable, name) in zip(figure.subplots(1, 2), _names(result).items(), strict=True):
        rows = where(result.findings.tables["lags"], variable=variable)
        rows = [row for row in rows if row["estimate"] is not None]
        whiskers(axes, [row["lag"] for row in rows], rows)
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel="Periods later", ylabel=f"Jump in {name}")


def _draw_discounts(result: FitRecord, figure: "Figure") -> None:
    axes, discounts = figure.subplots(), sorted(result.spec["discount"])
    effects = where(result.findings.estimates, term="policy_effect")
    kind = result.spec["method"]["interval"].replace("anderson_rubin", "bias_aware")
    for series, (name, label) in enumerate({"dynamic": "Policy effect", **_BASELINES}.items()):
        rows = where(effects, estimator=name, **({"interval": kind} if series == 0 else {}))
        x = [discounts.index(row["discount"]) + 0.14 * (series - 1.5) for row in rows]
        whiskers(axes, x, rows, series, label)
    shown = where(effects, estimator="dynamic", interval=kind) + where(effects, estimator="static")
    ends = [0.0, *(row[end] for row in shown for end in ("conf_low", "conf_high"))]
    room, (low, high) = (max(ends) - min(ends)) / 2, axes.get_ylim()
    if room > 0:
        axes.set_ylim(max(low, min(ends) - room), min(high, max(ends) + room))
    axes.set_xticks(range(len(discounts)), [f"{discount:g}" for discount in discounts])
    axes.set_xlim(-0.5, len(discounts) - 0.5)
    axes.set(xlabel="Discount", ylabel=f"Effect on {_names(result)['outcome']}")
    figure.legend(loc="outside lower center", ncols=4)


def charts(result: FitRecord) -> list[Chart]:
    head, names = result.findings.estimates[0], _names(result)
    level, panel = percent(result.spec["level"]), is_panel(result)
    note = ""
    if panel:
        note = (
            f" Totals are discounted at {head['discount']:g} and net of period effects and any "
            "adjustment, so only differences in height mean anything."
        )
    if result.spec["method"]["adjust"] == "markov":
        note += " They give the assumption-free estimate; the headline smooths them."
    totals = {variable: f"Total {name}, adjusted" for variable, name in names.items()}
    charts = [jump_chart(result, totals if panel else names, note), *curve_charts(result)]
    if panel:
        caption = (
            f"What being just on the treated side does to {names['outcome']} and to "
            f"{names['treatment']} in the same and later periods, with {level} intervals. "
        )
        caption += (
            "Each lag is estimated from the rows that are followed that long."
            if "lag_shares" in result.findings.tables
            else "Their discounted sums are the two jumps. Periods past the end count as zero."
        )
        charts.append(Chart("lags", "Effects over time", caption, partial(_draw_lags, result)))
        caption = (
            f"The policy effect and three baselines at each discount, with {level} intervals. "
            "The baselines answer other questions, so they need not agree with it. A very wide "
            "one runs off the chart."
        )
        charts.append(
            Chart("discounts", "Effect by discount", caption, partial(_draw_discounts, result))
        )
    return charts + sweep_charts(result) + density_charts(result)

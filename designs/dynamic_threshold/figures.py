"""The figures of a dynamic threshold design."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from rdx.designs.shared.cutoff_figures import density_charts
from rdx.designs.shared.running import mark_cutoff
from rdx.reports import palette
from rdx.reports.findings import Record
from rdx.reports.numbers import number, percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BASELINES = {"static": "Ordinary RD", "first_period": "First period only", "cellini": "Cellini"}


def is_panel(result: FitRecord) -> bool:
    return "units" in result.findings.tuning.get("panel", {})


def _names(result: FitRecord) -> dict[str, str]:
    columns = result.spec["columns"]
    return {"outcome": columns["outcome"], "treatment": columns["treatment"] or "treatments"}


def _where(records: Sequence[Record], **wanted: object) -> list[Record]:
    return [row for row in records if all(row[key] == value for key, value in wanted.items())]


def _whiskers(
    axes: "Axes", x: Sequence[float], rows: Sequence[Record], series: int = 0, label: str = ""
) -> None:
    colour = palette.SERIES[series]
    low, high, estimate = ([r[key] for r in rows] for key in ("conf_low", "conf_high", "estimate"))
    axes.vlines(x, low, high, color=colour, linewidth=1.2)
    axes.plot(x, estimate, palette.MARKERS[series], color=colour, markersize=4.5, label=label)
    axes.axhline(0, color=palette.GREY, linewidth=0.6, zorder=0)


def _draw_jumps(result: FitRecord, figure: "Figure") -> None:
    tables, names = result.findings.tables, _names(result)
    variables = list(dict.fromkeys(row["variable"] for row in tables["bins"]))
    for axes, variable in zip(
        figure.subplots(1, len(variables), squeeze=False)[0], variables, strict=True
    ):
        bins = _where(tables["bins"], variable=variable)
        most = max(row["rows"] for row in bins)
        sizes = [6 + 24 * row["rows"] / most for row in bins]
        x, means = ([row[key] for row in bins] for key in ("running", "mean"))
        axes.scatter(x, means, sizes, color=palette.GREY, linewidths=0, alpha=0.8)
        for series, side in enumerate(("treated", "untreated")):
            line = _where(tables["lines"], variable=variable, side=side)
            x, fitted = ([row[key] for row in line] for key in ("running", "fitted"))
            style = palette.DASHES[series]
            axes.plot(x, fitted, style, color=palette.SERIES[series], label=f"{side.title()} side")
        mark_cutoff(axes, result)
        total = f"Total {names[variable]}, now and later"
        axes.set_ylabel(total if is_panel(result) else names[variable])
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)


def _draw_lags(result: FitRecord, figure: "Figure") -> None:
    for axes, (variable, name) in zip(figure.subplots(1, 2), _names(result).items(), strict=True):
        rows = _where(result.findings.tables["lags"], variable=variable)
        _whiskers(axes, [row["lag"] for row in rows], rows)
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel="Periods later", ylabel=f"Jump in {name}")


def _draw_discounts(result: FitRecord, figure: "Figure") -> None:
    axes, discounts = figure.subplots(), sorted(result.spec["discount"])
    effects = _where(result.findings.estimates, term="policy_effect")
    kind = result.spec["method"]["interval"].replace("anderson_rubin", "bias_aware")
    for series, (name, label) in enumerate({"dynamic": "Policy effect", **_BASELINES}.items()):
        rows = _where(effects, estimator=name, **({"interval": kind} if series == 0 else {}))
        x = [discounts.index(row["discount"]) + 0.14 * (series - 1.5) for row in rows]
        _whiskers(axes, x, rows, series, label)
    shown = _where(effects, estimator="dynamic", interval=kind) + _where(
        effects, estimator="static"
    )
    ends = [0.0, *(row[end] for row in shown for end in ("conf_low", "conf_high"))]
    room, (low, high) = (max(ends) - min(ends)) / 2, axes.get_ylim()
    if room > 0:
        axes.set_ylim(max(low, min(ends) - room), min(high, max(ends) + room))
    axes.set_xticks(range(len(discounts)), [f"{discount:g}" for discount in discounts])
    axes.set_xlim(-0.5, len(discounts) - 0.5)
    axes.set(xlabel="Discount", ylabel=f"Effect on {_names(result)['outcome']}")
    figure.legend(loc="outside lower center", ncols=4)


def _draw_sweep(result: FitRecord, figure: "Figure") -> None:
    axes, rows = figure.subplots(), result.findings.tables["bandwidth_sweep"]
    _whiskers(axes, [row["bandwidth"] for row in rows], rows)
    axes.axvline(result.findings.estimates[0]["bandwidth"], color=palette.SHADE, lw=12, zorder=0)
    axes.set_xlabel(f"Bandwidth, in units of {result.spec['columns']['running']}")
    axes.set_ylabel(f"Effect on {_names(result)['outcome']}")


def charts(result: FitRecord) -> list[Chart]:
    tables, head, names = result.findings.tables, result.findings.estimates[0], _names(result)
    level, panel = percent(result.spec["level"]), is_panel(result)
    running = result.spec["columns"]["running"]
    caption = (
        f"Each dot is the mean in a bin of {running}, sized by its rows. The lines are the fits "
        f"within {number(head['bandwidth'])} of the cutoff."
    )
    if panel:
        caption += (
            f" Totals are discounted at {head['discount']:g} and net of period effects and any "
            "adjustment, so only differences in height mean anything."
        )
    if any(row["variable"] == "treatment" for row in tables["bins"]):
        caption += " The effect is the left panel's jump divided by the right panel's."
        if result.spec["method"]["adjust"] == "markov":
            caption += " That is the assumption-free estimate; the headline smooths these totals."
    charts = [Chart("jumps", "The jump at the cutoff", caption, partial(_draw_jumps, result))]
    if panel:
        caption = (
            f"What being just on the treated side does to {names['outcome']} and to "
            f"{names['treatment']} in the same and later periods, with {level} intervals. Their "
            "discounted sums are the two jumps. Periods past the panel's end count as zero."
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
    if "bandwidth_sweep" in tables:
        caption = (
            f"The estimate and its {level} interval from half to twice the bandwidth used, which "
            "is shaded. A steady drift suggests that the wider windows are biased."
        )
        draw = partial(_draw_sweep, result)
        charts.append(Chart("bandwidth_sweep", "Effect by bandwidth", caption, draw))
    return charts + density_charts(result)

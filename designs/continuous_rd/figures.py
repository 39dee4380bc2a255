"""The figures of a regression discontinuity with a continuous treatment."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rdx.designs.cutoff.figures import density_charts
from rdx.designs.dose.figures import add_legend, column, curve_rows, draw_curve, shade_doses
from rdx.reports import palette
from rdx.reports.numbers import percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {"three_step": "Paper's estimator", "rank_gmm": "Curve", "straight_line": "Straight line"}


def charts(result: FitRecord) -> Sequence[Chart]:
    """The curve first; where the dose does not jump there is none, and its quantiles lead."""
    columns, tables = result.spec["columns"], result.findings.tables
    outcome, dose = columns["outcome"], columns["treatment"]
    has_curve = np.isfinite(column(curve_rows(result, "rank_gmm"), "estimate")).any()
    candidates = (
        (
            has_curve,
            "curve",
            f"Mean {outcome} by {dose}",
            f"The mean {outcome} of units at the cutoff if all of them had each {dose}. The darker "
            "shading holds at one dose at a time, the lighter at all doses together.",
            _curve,
        ),
        (
            has_curve,
            "marginal_effect",
            f"Marginal effect of {dose}",
            "The curve's slope at each dose, beside the single slope of the Wald ratio (2SLS).",
            _marginal_effect,
        ),
        (
            "dose_quantiles" in tables,
            "dose_quantiles",
            f"Distribution of {dose} on each side of the cutoff",
            f"The {dose} of a unit of each rank, just below and just above the cutoff. The curve "
            "is learnt from the gap between the two lines, and from nowhere else.",
            _dose_quantiles,
        ),
        (
            "quantile_curves" in tables,
            "quantile_curves",
            f"Low, middle and high {outcome} by {dose}",
            f"The curves of units at the 10th, 50th and 90th percentiles of {outcome}. Where they "
            "fan out, the dose matters more for some units than for others.",
            _quantile_curves,
        ),
        (
            len(tables.get("bandwidth_sweep", ())) > 1,
            "bandwidth_sweep",
            "Average slope by bandwidth",
            "The default estimator's average slope and its interval in narrower and wider windows. "
            "A drift as the window widens is smoothing bias.",
            _bandwidths,
        ),
    )
    own = [
        Chart(name, title, caption, partial(draw, result))
        for wanted, name, title, caption, draw in candidates
        if wanted
    ]
    return [*own, *density_charts(result)]


def _draw(result: FitRecord, figure: "Figure", quantity: str) -> None:
    present = dict.fromkeys(row["estimator"] for row in result.findings.tables["curve"])
    leader, *others = present
    labels = {**_LABELS, "rank_gmm": "Default estimator"} if leader == "three_step" else _LABELS
    draw_curve(
        figure.subplots(),
        result,
        leader,
        quantity=quantity,
        label=labels[leader] if quantity == "mean" or others[1:] else "Slope of the curve",
        baselines={name: labels[name] for name in others},
    )


def _curve(result: FitRecord, figure: "Figure") -> None:
    _draw(result, figure, "mean")
    add_legend(figure.axes[0])


def _marginal_effect(result: FitRecord, figure: "Figure") -> None:
    _draw(result, figure, "slope")
    axes = figure.axes[0]
    for row in result.findings.estimates:
        if (row["estimator"], row["interval"]) != ("2sls", "bias_aware"):
            continue
        # A wild Wald ratio must not flatten the curve.
        low, high = axes.get_ylim()
        near = low - (high - low) < row["estimate"] < high + (high - low)
        label = "Wald ratio (2SLS)" + ("" if near else ", off the scale")
        ends = [row["dose_from"], row["dose_to"]]
        axes.plot(ends, [row["estimate"]] * 2, color="black", ls=":", lw=1.6, label=label)
        if not near:
            axes.set_ylim(low, high)
    low, high = axes.get_ylim()
    if low < 0 < high:
        axes.axhline(0, color=palette.GREY, lw=0.6, zorder=1)
    add_legend(axes)


def _dose_quantiles(result: FitRecord, figure: "Figure") -> None:
    rows, axes = result.findings.tables["dose_quantiles"], figure.subplots()
    ranks, dose = column(rows, "rank"), result.spec["columns"]["treatment"]
    for k, side in enumerate(("below", "above")):
        color, dash = palette.SERIES[k], palette.DASHES[k]
        axes.plot(ranks, column(rows, side), color=color, ls=dash, label=f"Just {side} the cutoff")
    shade_doses(axes, ranks, column(rows, "coincide") == 1, "No visible gap")
    for k, crossing in enumerate(result.tuning["crossings"]):
        label = None if k else "Dose where they cross"
        axes.axhline(crossing, color=palette.GREY, ls=":", lw=1, label=label)
    axes.set(xlim=(0, 1), xlabel=f"Rank in {dose}", ylabel=dose)
    add_legend(axes)


def _quantile_curves(result: FitRecord, figure: "Figure") -> None:
    table, axes = result.findings.tables["quantile_curves"], figure.subplots()
    for k, quantile in enumerate(dict.fromkeys(row["quantile"] for row in table)):
        rows = [row for row in table if row["quantile"] == quantile]
        axes.plot(
            column(rows, "dose"),
            column(rows, "estimate"),
            color=palette.SERIES[k],
            ls=palette.DASHES[k],
            label=f"{100 * quantile:g}th percentile",
        )
    axes.set(xlabel=result.spec["columns"]["treatment"], ylabel=result.spec["columns"]["outcome"])
    add_legend(axes)


def _bandwidths(result: FitRecord, figure: "Figure") -> None:
    rows, axes = result.findings.tables["bandwidth_sweep"], figure.subplots()
    h, estimate = column(rows, "bandwidth"), column(rows, "estimate")
    label = f"{percent(result.spec['level'])} interval"
    axes.vlines(h, column(rows, "conf_low"), column(rows, "conf_high"), palette.BLUE, label=label)
    used = column(rows, "multiple") == 1
    axes.plot(h[~used], estimate[~used], "o", color=palette.BLUE, label="Estimate")
    axes.plot(h[used], estimate[used], "s", color=palette.VERMILION, ms=7, label="Bandwidth used")
    axes.set(xlabel=f"Bandwidth in {result.spec['columns']['running']}", ylabel="Average slope")
    add_legend(axes)

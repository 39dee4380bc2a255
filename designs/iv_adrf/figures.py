"""The figures of a dose-response curve with an instrument."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rdx.designs.dose.figures import add_legend, column, curve_rows, draw_curve, shade_doses
from rdx.estimators.iv_adrf.binned_curve import WEAK_T
from rdx.reports import palette
from rdx.reports.findings import Record
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMES = {
    "additive_iv": "Additive IV",
    "control_function": "Control function",
    "npiv": "Sieve IV",
    "no_confounding": "No hidden confounding",
}
_LINES = {"2sls": "2SLS", "jive": "Jackknife IV", "liml": "LIML", "ols": "OLS"}
_REMARKS = {
    "rejected": " (rejected)",
    "censored": " (does not hold)",
    "weak": " (weak)",
    "imprecise": " (imprecise)",
}
_VARIANTS = {
    "half_bandwidth": "Half the bandwidth",
    "double_bandwidth": "Twice the bandwidth",
    "other_folds": "Other folds",
}


def charts(result: FitRecord) -> Sequence[Chart]:
    """The curve, its slope, the instrument's strength, the doses, and sensitivity to tuning."""
    tables, leader = result.findings.tables, result.findings.estimates[0]["estimator"]
    if _has_estimates(result, leader, "mean"):
        caption = (
            "The mean outcome if everyone had each dose. The dark region holds at each dose alone, "
            "the pale one at all doses at once."
        )
        if any(row["weak"] for row in curve_rows(result, leader)):
            caption += " Grey marks doses that the instrument barely moves."
    else:
        caption = (
            "The line's slope and its interval, drawn through the mean dose and outcome. It is no "
            "claim that the curve is linear."
        )
    found = [Chart("curve", "Dose-response curve", caption, partial(_curve, result), (6.5, 4.4))]
    if _has_estimates(result, leader, "slope"):
        caption = "The effect of a little more dose, at each dose."
        found.append(Chart("slope", "Slope of the curve", caption, partial(_slope, result)))
    if "bins" in tables:
        caption = "How clearly the instrument changes the chance of each dose, as a t-ratio."
        if "leverage" in tables:
            caption += " The additive IV curve needs the line above the threshold."
        draw = partial(_leverage, result)
        found.append(Chart("leverage", "The instrument's strength by dose", caption, draw))
    if "leniency" in tables:
        caption = (
            "Each point is a bin of equally many rows. A row's leniency is what its judge, or "
            "level of the instrument, adds to the doses of the other rows. Both axes are net of "
            "the covariates and fixed effects. The points should rise."
        )
        found.append(Chart("leniency", "Leniency and dose", caption, partial(_leniency, result)))
    caption = "Where the data lie. A curve is least certain where rows are few."
    found.append(Chart("doses", "Observed doses", caption, partial(_doses, result), (6.5, 3.0)))
    if "sensitivity" in tables and leader in ("additive_iv", "no_confounding"):
        caption = "The curve under other tuning. It should stay near its interval."
        draw = partial(_sensitivity, result)
        found.append(Chart("sensitivity", "Sensitivity to tuning", caption, draw))
    return found


def _has_estimates(result: FitRecord, estimator: str, quantity: str) -> bool:
    return bool(np.isfinite(column(curve_rows(result, estimator, quantity), "estimate")).any())


def _label(result: FitRecord, estimator: str) -> str:
    return _NAMES[estimator] + _REMARKS.get(result.tuning.get(estimator, ""), "")


def _name_axes(axes: "Axes", result: FitRecord, vertical: str | None = None) -> None:
    columns = result.spec["columns"]
    axes.set_xlabel(columns["treatment"])
    axes.set_ylabel(vertical or f"Mean {columns['outcome']}")


def _curve(result: FitRecord, figure: "Figure") -> None:
    axes, leader = figure.subplots(), result.findings.estimates[0]["estimator"]
    # Sieve IV is noisy, and would crowd out the curve that a stronger model gives.
    others = {name: _label(result, name) for name in _NAMES if name not in (leader, "npiv")}
    if _has_estimates(result, leader, "mean"):
        draw_curve(axes, result, leader, label=_label(result, leader), baselines=others)
        _line(axes, result, leading=False)
    else:
        for k, (name, label) in enumerate(others.items(), start=1):
            if _has_estimates(result, name, "mean"):
                rows, style = curve_rows(result, name), palette.DASHES[k]
                doses, estimate = column(rows, "dose"), column(rows, "estimate")
                axes.plot(doses, estimate, style, color=palette.SERIES[k], lw=1.4, label=label)
        _line(axes, result, leading=True)
        _name_axes(axes, result)
    add_legend(axes)


def _line_row(result: FitRecord) -> Record | None:
    slopes = (row for row in result.findings.estimates if row["term"] == "average_slope")
    return next((row for row in slopes if row["estimator"] in _LINES), None)


def _line(axes: "Axes", result: FitRecord, *, leading: bool) -> None:
    """The straight line, if there is one; if it leads, with the fan of slopes in its interval."""
    if (row := _line_row(result)) is None:
        return
    [line], bars = result.findings.tables["line"], result.findings.tables["histogram"]
    name = _LINES[row["estimator"]]
    ends = row.get("dose_from", bars[0]["dose_from"]), row.get("dose_to", bars[-1]["dose_to"])
    doses = np.array([ends[0], np.clip(line["mean_dose"], *ends), ends[1]])

    def at(slope: float) -> np.ndarray:
        return np.asarray(line["mean_outcome"] + slope * (doses - line["mean_dose"]))

    if not leading:
        axes.plot(doses, at(line["slope"]), ":", color=palette.GREY, lw=1.4, label=name)
        return
    low, high = float(row["conf_low"]), float(row["conf_high"])
    bounded = np.isfinite([low, high]).all()
    label = name if bounded else f"{name} (its confidence set is unbounded)"
    axes.plot(doses, at(line["slope"]), color=palette.BLUE, lw=2, label=label)
    if bounded:
        label = "Slopes in its interval"
        axes.fill_between(
            doses, at(low), at(high), color=palette.BLUE, alpha=0.2, lw=0, label=label
        )


def _slope(result: FitRecord, figure: "Figure") -> None:
    axes, leader = figure.subplots(), result.findings.estimates[0]["estimator"]
    draw_curve(axes, result, leader, quantity="slope", label=_label(result, leader))
    axes.axhline(0, color="black", lw=0.6)
    if row := _line_row(result):
        name = _LINES[row["estimator"]]
        axes.axhline(row["estimate"], ls=":", color=palette.GREY, lw=1.4, label=name)
    add_legend(axes)


def _leverage(result: FitRecord, figure: "Figure") -> None:
    axes, tables = figure.subplots(), result.findings.tables
    if rows := tables.get("leverage"):
        doses, leverage = column(rows, "dose"), column(rows, "leverage")
        axes.plot(doses, leverage, color=palette.BLUE, lw=2, label="Around each reported dose")
        shade_doses(axes, doses, column(rows, "weak") == 1, "Weakly identified")
    doses, leverage = column(tables["bins"], "dose"), column(tables["bins"], "leverage")
    axes.plot(doses, leverage, "o", color=palette.GREY, ms=3.5, label="In each bin alone")
    axes.axhline(WEAK_T, ls="--", color=palette.VERMILION, lw=1.2, label="Threshold")
    axes.axhline(0, color="black", lw=0.6)
    _name_axes(axes, result, "Relevance (t-ratio)")
    add_legend(axes, 2)


def _leniency(result: FitRecord, figure: "Figure") -> None:
    axes, rows = figure.subplots(), result.findings.tables["leniency"]
    leniency, dose = column(rows, "leniency"), column(rows, "mean_dose")
    axes.plot(leniency, dose, "o", color=palette.BLUE, ms=4.5, label="Mean in a bin")
    if len(rows) > 2:
        line = np.polynomial.Polynomial.fit(leniency, dose, 1, w=np.sqrt(column(rows, "n")))
        axes.plot(leniency, line(leniency), color=palette.GREY, lw=1.2, label="Least squares")
    axes.set_xlabel("Leave-out leniency")
    axes.set_ylabel(f"Mean {result.spec['columns']['treatment']}")
    add_legend(axes)


def _doses(result: FitRecord, figure: "Figure") -> None:
    axes, bars = figure.subplots(), result.findings.tables["histogram"]
    low, high = column(bars, "dose_from"), column(bars, "dose_to")
    weighted = "weighted_n" in bars[0]
    axes.bar(
        low,
        column(bars, "weighted_n" if weighted else "n"),
        high - low,
        align="edge",
        color=palette.SKY,
        ec="w",
        lw=0.4,
    )
    if reported := result.findings.tables.get("curve"):
        doses = column(reported, "dose")
        axes.axvline(
            doses.min(), ls="--", color="black", lw=0.9, label="Ends of the reported range"
        )
        axes.axvline(doses.max(), ls="--", color="black", lw=0.9)
    middles = (low + high) / 2
    axes.locator_params(axis="x", integer=np.allclose(middles, middles.round(), rtol=0))
    axes.locator_params(axis="y", integer=True)
    _name_axes(axes, result, "Rows, weighted" if weighted else "Rows")
    add_legend(axes)


def _sensitivity(result: FitRecord, figure: "Figure") -> None:
    axes, rows = figure.subplots(), curve_rows(result, result.findings.estimates[0]["estimator"])
    doses, estimate = column(rows, "dose"), column(rows, "estimate")
    low, high = (
        np.where(np.isnan(estimate), np.nan, column(rows, f"conf_{end}")) for end in ("low", "high")
    )
    axes.plot(doses, estimate, color=palette.BLUE, lw=2, label="As reported")
    axes.fill_between(doses, low, high, color=palette.BLUE, alpha=0.2, lw=0, label="Its interval")
    for k, (variant, label) in enumerate(_VARIANTS.items(), start=1):
        if rows := [r for r in result.findings.tables["sensitivity"] if r["variant"] == variant]:
            style, colour = palette.DASHES[k], palette.SERIES[k]
            other = np.where(np.isnan(estimate), np.nan, column(rows, "estimate"))
            axes.plot(doses, other, style, color=colour, lw=1.4, label=label)
    _name_axes(axes, result)
    add_legend(axes)

"""The figure of a dose-response curve, which the two dose designs share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rdx.reports import palette
from rdx.reports.findings import Record
from rdx.reports.numbers import number, percent
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Floats = NDArray[np.float64]
_ENDS = ("low", "high")

DOSE_TERMS = {
    "average_slope": "The change in the mean outcome per unit of dose, across the reported doses",
    "contrast": "The change in the mean outcome if everyone moved from one dose to the other",
    "best_dose": "The reported dose with the best mean outcome",
}
DOSE_INTERVALS = {
    "best_set": "From the lowest to the highest reported dose that cannot be ruled out as the best."
}


def column(rows: Sequence[Record], name: str) -> Floats:
    """One field of some records as numbers, with NaN where it is missing."""
    return np.array([np.nan if row.get(name) is None else float(row[name]) for row in rows])


def curve_rows(result: FitRecord, estimator: str, quantity: str = "mean") -> list[Record]:
    """One estimator's rows of the table `curve`."""
    rows = result.findings.tables.get("curve", [])
    return [row for row in rows if (row["estimator"], row["quantity"]) == (estimator, quantity)]


def shade_doses(axes: "Axes", doses: Floats, flagged: NDArray[np.bool_], label: str) -> None:
    """Shade the flagged doses, each as far as halfway to its neighbours."""
    borders = np.concatenate([doses[:1], (doses[1:] + doses[:-1]) / 2, doses[-1:]])
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flagged.astype(np.int8), [0]])))
    for k, (first, after) in enumerate(zip(edges[::2], edges[1::2], strict=True)):
        name = label if k == 0 else None
        axes.axvspan(
            borders[first], borders[after], color=palette.SHADE, lw=0, zorder=0, label=name
        )


def draw_curve(
    axes: "Axes",
    result: FitRecord,
    estimator: str,
    *,
    quantity: str = "mean",
    label: str = "Estimate",
    baselines: Mapping[str, str] | None = None,
) -> None:
    """Draw a curve with its intervals, band, weak doses and best dose, and label the axes.

    `baselines` are other estimators in the table `curve`, each with its label; they are drawn
    as bare lines. The caller adds anything else, and then calls `add_legend`.
    """
    rows = curve_rows(result, estimator, quantity)
    doses, estimate = column(rows, "dose"), column(rows, "estimate")
    level = percent(result.spec["level"])
    axes.plot(doses, estimate, color=palette.BLUE, lw=2, zorder=4, label=label)
    known = np.pad(np.isfinite(estimate), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    for prefix, alpha, name in (("conf", 0.25, "interval"), ("band", 0.14, "uniform band")):
        low, high = (np.where(known[1:-1], column(rows, f"{prefix}_{e}"), np.nan) for e in _ENDS)
        style: dict[str, Any] = {"color": palette.BLUE, "alpha": alpha}
        if known.any():
            axes.fill_between(doses, low, high, lw=0, label=f"{level} {name}", **style)
        axes.vlines(doses[alone], low[alone], high[alone], lw=6, **style)
    axes.plot(doses[alone], estimate[alone], "o", color=palette.BLUE, ms=4, zorder=4)
    for k, (other, name) in enumerate((baselines or {}).items(), start=1):
        values = curve_rows(result, other, quantity)
        if np.isfinite(column(values, "estimate")).any():
            style = {"color": palette.SERIES[k], "ls": palette.DASHES[k % 4], "lw": 1.4}
            axes.plot(column(values, "dose"), column(values, "estimate"), label=name, **style)
    shade_doses(axes, doses, column(rows, "weak") == 1, "Weakly identified")
    _draw_sets(axes, [row for row, has in zip(rows, known[1:-1], strict=True) if not has], level)
    if quantity == "mean":
        _draw_best(axes, result, estimator, rows)
    outcome, treatment = (result.spec["columns"][role] for role in ("outcome", "treatment"))
    axes.set_xlabel(treatment)
    axes.set_ylabel(
        f"Mean {outcome}" if quantity == "mean" else f"Change in {outcome} per unit of {treatment}"
    )


def add_legend(axes: "Axes", columns: int = 3) -> None:
    """Put the legend of `axes` under its figure, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        axes.figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, frameon=False
        )


def _draw_sets(axes: "Axes", rows: Sequence[Record], level: str) -> None:
    """The bounded sets of doses that have no estimate. They do not stretch a drawn curve's axis."""
    doses, low, high = (column(rows, name) for name in ("dose", "conf_low", "conf_high"))
    bounded = np.isfinite(low) & np.isfinite(high)
    if not bounded.any():
        return
    limits = axes.get_ylim() if np.isfinite(axes.dataLim.intervaly).all() else None
    label = f"{level} Anderson-Rubin set"
    axes.vlines(doses[bounded], low[bounded], high[bounded], color=palette.GREY, lw=1, label=label)
    if limits is not None:
        axes.set_ylim(limits)


def _draw_best(axes: "Axes", result: FitRecord, estimator: str, rows: Sequence[Record]) -> None:
    doses, estimate = column(rows, "dose"), column(rows, "estimate")
    for record in result.findings.estimates:
        if (record["term"], record["estimator"]) != ("best_dose", estimator):
            continue
        if not number(record["estimate"]):
            continue
        at = int(np.argmin(np.abs(doses - record["estimate"])))
        label = f"Best dose, {number(record['estimate'])}"
        axes.plot(doses[at], estimate[at], "*", color="black", ms=11, zorder=5, label=label)
        kept = doses[column(rows, "in_best_set") == 1]
        axes.plot(
            kept,
            np.full(len(kept), 0.025),
            "^",
            color="black",
            ms=4,
            transform=axes.get_xaxis_transform(),
            label="Could be the best",
        )

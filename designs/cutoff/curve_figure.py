"""The curve over `cutoffs` in a report: its figure, assumptions and method."""

import math
from functools import partial
from typing import TYPE_CHECKING

from rdx.designs.cutoff.figures import where
from rdx.designs.cutoff.running import cutoff_value, mark_cutoff
from rdx.designs.dose.figures import add_legend, column, shade_doses
from rdx.reports import palette
from rdx.reports.findings import Record
from rdx.reports.numbers import percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def curve_charts(result: FitRecord) -> list[Chart]:
    """The figure, if the spec has `cutoffs`."""
    if "cutoff_curve" not in result.findings.tables:
        return []
    caption = (
        "The change in an average unit's totals had the rule used each cutoff. The dashed lines "
        "show how far it would move if the effects curved more, so as to double or vanish one "
        "standard deviation from the present cutoff."
    )
    draw = partial(_draw, result)
    return [Chart("cutoff_curve", "What other cutoffs would gain", caption, draw, (6.5, 3.6))]


def _draw(result: FitRecord, figure: "Figure") -> None:
    tables, level = result.findings.tables, percent(result.spec["level"])
    names = {
        "net_benefit": "net benefit",
        "outcome": result.spec["columns"]["outcome"],
        "treatments": "treatments",
    }
    shown = {key: rows for key in names if (rows := where(tables["cutoff_curve"], quantity=key))}
    panels = figure.subplots(1, len(shown))
    for axes, (quantity, rows) in zip(panels, shown.items(), strict=True):
        listed, rows = rows, _through_zero(result, rows)
        x = column(rows, "cutoff")
        axes.plot(x, column(rows, "estimate"), ".-", color=palette.BLUE, label="Estimate")
        for prefix, alpha, name in (("conf", 0.25, "interval"), ("band", 0.14, "uniform band")):
            ends = column(rows, f"{prefix}_low"), column(rows, f"{prefix}_high")
            axes.fill_between(
                x, *ends, lw=0, color=palette.BLUE, alpha=alpha, label=f"{level} {name}"
            )
        for size, label in ((-1, "If effects curve more"), (1, None)):
            other = where(tables["cutoff_sensitivity"], quantity=quantity, bend=size)
            axes.plot(
                x,
                column(_through_zero(result, other), "estimate"),
                "--",
                color=palette.VERMILION,
                lw=1,
                label=label,
            )
        if axes is panels[0]:
            best = column(listed, "in_best_set") == 1
            shade_doses(axes, column(listed, "cutoff"), best, "May be best")
        axes.axhline(0, color=palette.GREY, lw=0.6)
        mark_cutoff(axes, result)
        axes.set(xlabel=f"Cutoff in {axes.get_xlabel()}", ylabel=f"Change in {names[quantity]}")
    add_legend(panels[0])


def _through_zero(result: FitRecord, rows: list[Record]) -> list[Record]:
    """The rows with the present cutoff among them, at which nothing changes."""
    present = float(cutoff_value(result))
    if any(math.isclose(row["cutoff"], present) for row in rows):
        return rows
    zero = dict.fromkeys(("estimate", "conf_low", "conf_high", "band_low", "band_high"), 0.0)
    return sorted([*rows, {**zero, "cutoff": present}], key=lambda row: row["cutoff"])


def curve_assumptions(result: FitRecord) -> list[str]:
    """What `cutoffs` assumes beyond the design."""
    if "cutoff_curve" not in result.findings.tables:
        return []
    columns = result.spec["columns"]
    found = [
        "For the other cutoffs only: the effect changes smoothly across the present one, and "
        "curves about as much where it is unseen as the curves that are seen.",
        f"For the other cutoffs only: units would not alter {columns['running']} to meet them.",
    ]
    if columns.get("period"):
        found.append(
            f"For the other cutoffs only: {columns['running']} and the covariates carry all of a "
            "unit's past, and treatment shifts their next values without changing their spread. "
            "It may also change whether the unit is assessed next."
        )
    return found


def curve_method(result: FitRecord) -> str:
    """A sentence for the methods paragraph, with a leading space."""
    return ("cutoff_curve" in result.findings.tables) * (
        " For other cutoffs, following Dong and Lewbel (2015), we carry the effects across the "
        "cutoff, here with a Gaussian-process model whose error the intervals include, and replay "
        "the rule."
    )

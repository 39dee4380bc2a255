"""The balance of the history between actions, before and after weighting."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from rdx.designs.softmax_dtr.checks.balance import IMBALANCE
from rdx.designs.softmax_dtr.figures.shared import grouped, wrapped
from rdx.reports import palette
from rdx.reports.findings import Record
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# As many as fit on a page.
_MOST_COLUMNS = 40


def balance_charts(result: FitRecord) -> list[Chart]:
    """A Love plot for each stage whose propensities were estimated, or if the spec asks."""
    found = []
    for rows in grouped(result.findings.tables.get("balance", []), "stage"):
        known = result.spec["stages"][(stage := rows[0]["stage"]) - 1]["propensity"]
        if known and not result.spec["columns"].get("balance"):
            continue
        columns = [
            (
                own[0]["column"],
                *(max((row[k] for row in own), key=abs) for k in ("before", "after")),
            )
            for own in grouped(rows, "column")
        ]
        columns.sort(key=lambda own: -max(abs(own[1]), abs(own[2])))
        caption = (
            f"Each column's standardised difference between {_compared(rows)}, before and after "
            f"weighting by the inverse propensities. The dotted lines are at {IMBALANCE}, the "
            "usual limit of good balance."
        )
        if len(columns) > _MOST_COLUMNS:
            caption += f" Only the {_MOST_COLUMNS} least balanced of {len(columns)} are drawn."
        columns = columns[:_MOST_COLUMNS]
        found.append(
            Chart(
                f"stage{stage}_balance",
                f"Balance at stage {stage}",
                caption,
                partial(_draw, columns),
                (6.5, 1.3 + 0.18 * len(columns)),
            )
        )
    return found


def _compared(rows: Sequence[Record]) -> str:
    if len(grouped(rows, "action")) > 1:
        return "two actions (the largest is drawn)"
    return f"those who took {rows[0]['action']} and those who took {rows[0]['versus']}"


def _draw(columns: Sequence[tuple[str, ...]], figure: "Figure") -> None:
    axes, places = figure.subplots(), range(len(columns))
    names, before, after = zip(*columns, strict=True)
    axes.plot(
        before, places, "o", color=palette.VERMILION, fillstyle="none", label="Before weighting"
    )
    axes.plot(after, places, "o", color=palette.BLUE, markersize=4.5, label="After weighting")
    for x, style in ((0, "-"), (-IMBALANCE, ":"), (IMBALANCE, ":")):
        axes.axvline(x, color=palette.GREY, linewidth=0.8, linestyle=style)
    axes.set_yticks(places, [wrapped(name, 50) for name in names], fontsize=8)
    axes.set(ylim=(len(columns) - 0.4, -0.6), xlabel="Standardised difference")
    figure.legend(loc="outside lower center", ncols=2)

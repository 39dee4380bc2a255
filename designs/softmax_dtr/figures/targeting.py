"""The gain at each budget, and the tree."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from rdx.designs.softmax_dtr.figures.shared import grouped, wrapped
from rdx.designs.softmax_dtr.summary.words import measure_name
from rdx.reports import palette
from rdx.reports.findings import Record
from rdx.reports.numbers import percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def targeting_charts(result: FitRecord) -> list[Chart]:
    """The Qini curve and each stage's tree, if the spec asks for them."""
    tables, level, found = result.findings.tables, percent(result.spec["level"]), []
    if "budget_curve" in tables:
        caption = (
            "The Qini curve: what the rule fitted for each budget gains over giving everyone the "
            f"baseline, on units that did not train the rule. Bars are {level} intervals, and the "
            "band holds at all the budgets at once. The gap to the dashed line is what ranking "
            "the units adds."
        )
        draw = partial(_draw_budgets, result)
        found.append(Chart("budget_curve", "What each budget gains", caption, draw))
    for nodes in grouped(tables.get("tree", []), "stage"):
        if len(nodes) > 1:
            stage, leaves = nodes[0]["stage"], sum(row["action"] is not None for row in nodes)
            found.append(
                Chart(
                    f"stage{stage}_tree",
                    f"The tree at stage {stage}",
                    "Follow the conditions that a unit meets, from left to right. Each leaf has "
                    "its action, and its share of the units that had a choice.",
                    partial(_draw_tree, nodes),
                    (6.5, 0.5 + 0.6 * leaves),
                )
            )
    return found


def _draw_budgets(result: FitRecord, figure: "Figure") -> None:
    axes, rows = figure.subplots(), result.findings.tables["budget_curve"]
    x, gain, low, high, *band, random = (
        [row[key] for row in rows]
        for key in (
            "budget",
            "estimate",
            "conf_low",
            "conf_high",
            "band_low",
            "band_high",
            "random",
        )
    )
    axes.fill_between(
        x, band[0], band[1], color=palette.BLUE, alpha=0.15, linewidth=0, label="Uniform band"
    )
    axes.vlines(x, low, high, color=palette.BLUE, linewidth=1)
    axes.plot(x, gain, "o-", color=palette.BLUE, markersize=4, label="Spent by the rule")
    axes.plot(x, random, "s--", color=palette.VERMILION, markersize=3, label="Spent at random")
    axes.axhline(0, color=palette.GREY, linewidth=0.8)
    axes.set_xlim(left=0)
    axes.set_xlabel("Budget: mean spending for each unit")
    change = "Gain" if result.spec["direction"] == "maximize" else "Fall"
    axes.set_ylabel(wrapped(f"{change} in the {measure_name(result.spec)}", 40))
    figure.legend(loc="outside lower center", ncols=3)


def _draw_tree(nodes: Sequence[Record], figure: "Figure") -> None:
    axes, leaves = figure.subplots(), [row for row in nodes if row["action"] is not None]
    heights = {row["node"]: float(place) for place, row in enumerate(leaves)}
    for row in reversed(nodes):
        if (node := row["node"]) not in heights:
            heights[node] = (heights[2 * node] + heights[2 * node + 1]) / 2
    depth, actions = max(heights).bit_length() - 1, sorted({row["action"] for row in leaves})
    for row in nodes[1:]:
        node, action = row["node"], row["action"]
        start, y = node.bit_length() - 2, heights[node]
        end = start + 1 if action is None else depth
        axes.plot([start, start, end], [heights[node // 2], y, y], color=palette.GREY, linewidth=1)
        label = wrapped(row["condition"], 60 // depth)
        axes.annotate(label, (start, y), (5, 3), textcoords="offset points", fontsize=9 - depth / 2)
        if action is not None:
            colour = palette.SERIES[actions.index(action) % len(palette.SERIES)]
            box = {"boxstyle": "round,pad=0.35", "facecolor": "white", "edgecolor": colour}
            text = f"{wrapped(f'Give {action}', 20)}\n{percent(row['share'])} of units"
            axes.text(depth, y, text, va="center", fontsize=8.5, bbox=box)
    axes.set(xlim=(-0.05, 1.33 * depth), ylim=(len(leaves) - 0.5, -0.6))
    axes.set_axis_off()

"""The figures of a fitted treatment regime."""

import math
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rdx.designs.softmax_dtr.figures.balance import balance_charts
from rdx.designs.softmax_dtr.figures.shared import grouped, wrapped
from rdx.designs.softmax_dtr.figures.survival import survival_charts
from rdx.designs.softmax_dtr.figures.targeting import targeting_charts
from rdx.designs.softmax_dtr.summary.words import measure_name
from rdx.reports import palette
from rdx.reports.findings import Record
from rdx.reports.numbers import percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FIXED = 12
_MOST_LEVELS = 20
_LEARNT = ("rule_value", "tree_value")
_TIES = " Grey marks near-ties: the best action leads another by under 1.96 standard errors."


def charts(result: FitRecord) -> list[Chart]:
    """The regimes' values, each stage's gains, the temperature sweep and the overlap."""
    tables, level = result.findings.tables, percent(result.spec["level"])
    values, left_out = _values(result)
    shown = f" Only the best {_MOST_FIXED} fixed regimes are drawn." if left_out else ""
    lines = max(wrapped(f"Everyone: {row['regime']}").count("\n") + 1 for row in values)
    found = [
        *survival_charts(result),
        *targeting_charts(result),
        Chart(
            "values",
            "The value of each regime",
            f"The mean outcome under each regime, with {level} intervals. To compare two, read the "
            f"gain in the table: their errors are related, so overlap here says little.{shown}",
            partial(_draw_values, result, values),
            (6.5, 1.1 + (0.18 + 0.14 * lines) * len(values)),
        ),
    ]
    for rows in grouped(tables["blip_profiles"], "stage"):
        stage, panels = rows[0]["stage"], grouped(rows, "options", "covariate")
        found.append(
            Chart(
                f"stage{stage}_gain",
                f"What each action gains at stage {stage}",
                f"The effect of an action over the one it is compared with, if later actions are "
                f"best, with pointwise {level} intervals. {_others(rows)}"
                + _TIES
                * any(row["near_tie"] for row in rows),
                partial(_draw_gains, result, panels),
                (6.5, 3.4),
            )
        )
    overlap = grouped(tables["overlap"], "stage", "action")
    # With two actions, the baseline's panel would mirror the other's.
    pairs = {rows[0]["stage"] for rows in grouped(tables["actions"], "stage") if len(rows) == 2}
    mirrored = {
        (row["stage"], row["baseline"]) for row in tables["stages"] if row["stage"] in pairs
    }
    overlap = [rows for rows in overlap if (rows[0]["stage"], rows[0]["action"]) not in mirrored]
    return [
        *found,
        *balance_charts(result),
        Chart(
            "temperature_sweep",
            "How the value depends on the smoothing",
            f"The uncorrected softmax value with its {level} interval, from heavy smoothing to the "
            "hard maximum. A flat line means that ties do not matter. A steep one means that they "
            "do, and that the hard maximum is too hopeful.",
            partial(_draw_sweep, result),
            (6.5, 3.2),
        ),
        Chart(
            "overlap",
            "Who had a chance of each action",
            "Propensities of the units that took an action, above the line, and of those that "
            "could have but did not, below it. Where one side is empty, the action's effect is "
            "extrapolated.",
            partial(_draw_overlap, result, overlap),
            (6.5, 0.7 + 2.0 * math.ceil(len(overlap) / 3)),
        ),
    ]


def _others(rows: Sequence[Record]) -> str:
    if "n" in rows[0]:
        return (
            "Each point is the mean fitted effect among the units with about that value; rare "
            "levels are left out."
        )
    return "Other covariates are held at their median or commonest level."  # In release 0.2.


def _measure(result: FitRecord) -> str:
    name = measure_name(result.spec)
    return name[0].upper() + name[1:]


def _best(result: FitRecord) -> Record:
    return next(row for row in result.findings.estimates if row["term"] == "value")


def _values(result: FitRecord) -> tuple[list[Record], bool]:
    """The best regime, observed practice and the best fixed regimes; and whether there are more."""
    rows = [row for row in result.findings.estimates if row["term"] == "value"]
    fixed = [row for row in rows if row["estimator"] == "fixed"]
    fixed.sort(key=lambda row: row["estimate"], reverse=result.spec["direction"] == "maximize")
    observed = [row for row in rows if row["estimator"] == "observed"]
    observed += [row for row in result.findings.estimates if row["term"] in _LEARNT]
    observed += [row for row in rows if row["estimator"] == "rule"]
    return [_best(result), *observed, *fixed[:_MOST_FIXED]], len(fixed) > _MOST_FIXED


def _draw_values(result: FitRecord, rows: Sequence[Record], figure: "Figure") -> None:
    axes = figure.subplots()
    styles = {
        "softmax": (palette.BLUE, "D", "Best regime"),
        "observed": (palette.VERMILION, "s", "Observed practice"),
        "held_out": (palette.GREEN, "^", "Fitted rule, on held-out units"),
        "tree": (palette.GREEN, "P", "Fitted tree, on held-out units"),
        "rule": (palette.PURPLE, "v", "Your rule: "),
        "fixed": (palette.GREY, "o", "Everyone: "),
    }
    labels = []
    for place, row in enumerate(rows):
        colour, marker, label = styles["tree" if row["term"] == "tree_value" else row["estimator"]]
        axes.plot([row["conf_low"], row["conf_high"]], [place, place], color=colour)
        axes.plot(row["estimate"], place, marker, color=colour, markersize=6)
        label += row["regime"] if row["estimator"] in ("fixed", "rule") else ""
        labels.append(wrapped(label))
    axes.axvline(rows[1]["estimate"], color=palette.VERMILION, linestyle=":", linewidth=0.9)
    axes.set_yticks(range(len(rows)), labels)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    better = "higher" if result.spec["direction"] == "maximize" else "lower"
    axes.set_xlabel(f"{_measure(result)} ({better} is better)")


def _draw_gains(result: FitRecord, panels: Sequence[Sequence[Record]], figure: "Figure") -> None:
    row_of_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    everything = [row for rows in panels for row in rows]
    comparisons = [
        (r[0]["action"], r[0]["versus"]) for r in grouped(everything, "action", "versus")
    ]
    several_menus = len(grouped(everything, "options")) > 1
    handles: dict[str, Any] = {}
    for axes, rows in zip(row_of_axes, panels, strict=True):
        series = [own[:_MOST_LEVELS] if own[0]["level"] else own for own in grouped(rows, "action")]
        first = series[0]
        discrete = first[0]["level"] is not None
        x = np.arange(len(first)) if discrete else np.array([row["value"] for row in first])
        for place, own in enumerate(series):
            action, versus = own[0]["action"], own[0]["versus"]
            shift = 0.6 * (place - (len(series) - 1) / 2) / len(series) if discrete else 0
            style = comparisons.index((action, versus))
            handles[f"Giving {action} rather than {versus}"] = _draw_gain(
                axes, x + shift, own, style
            )
        half = 0.5 * discrete
        edges = np.r_[x[0] - half, (x[1:] + x[:-1]) / 2, x[-1] + half]
        tied = np.diff([0, *(int(row["near_tie"]) for row in first), 0])
        for start, end in zip(np.flatnonzero(tied > 0), np.flatnonzero(tied < 0), strict=True):
            span = (edges[start], edges[end])
            handles["Near a tie"] = axes.axvspan(*span, color=palette.SHADE, linewidth=0, zorder=0)
        axes.axhline(0, color=palette.GREY, linewidth=0.8)
        axes.set_xlim(edges[0], edges[-1])
        if discrete:
            levels = [textwrap.shorten(row["level"], 24, placeholder="...") for row in first]
            crowded = sum(map(len, levels)) + 2 * len(levels) > 60 / len(panels)
            axes.set_xticks(x, levels, rotation=45 * crowded, ha="right" if crowded else "center")
        else:
            axes.locator_params(axis="x", nbins=8 // len(panels) + 2)
        axes.set_xlabel(first[0]["covariate"] or "")
        if several_menus:
            axes.set_title(f"Options: {first[0]['options']}")
    row_of_axes[0].set_ylabel(wrapped(f"Effect on the {measure_name(result.spec)}", 36))
    labels = sorted(handles, key=lambda label: label == "Near a tie")
    columns = max(1, min(3, 90 // (max(map(len, labels)) + 8)))
    figure.legend([handles[x] for x in labels], labels, loc="outside lower center", ncols=columns)


def _draw_gain(axes: "Axes", x: Any, rows: Sequence[Record], style: int) -> Any:
    colour = palette.SERIES[style % len(palette.SERIES)]
    estimate, low, high = ([row[k] for row in rows] for k in ("estimate", "conf_low", "conf_high"))
    if rows[0]["level"] is not None:
        axes.vlines(x, low, high, color=colour)
        marker = palette.MARKERS[(style + style // len(palette.SERIES)) % len(palette.MARKERS)]
        return axes.plot(x, estimate, marker, color=colour, markersize=5.5)[0]
    axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    return axes.plot(x, estimate, palette.DASHES[style % len(palette.DASHES)], color=colour)[0]


def _draw_sweep(result: FitRecord, figure: "Figure") -> None:
    axes, best = figure.subplots(), _best(result)
    rows = result.findings.tables["temperature_sweep"]
    places = range(len(rows))
    band: dict[str, Any] = {"color": palette.BLUE, "alpha": 0.14, "linewidth": 0}
    axes.axhspan(best["conf_low"], best["conf_high"], label="Reported interval", **band)
    axes.axhline(best["estimate"], color=palette.BLUE, linestyle="--", label="Reported best value")
    low, high = ([row[key] for row in rows] for key in ("conf_low", "conf_high"))
    axes.vlines(places, low, high, color=palette.VERMILION)
    estimates = [row["estimate"] for row in rows]
    axes.plot(places, estimates, "o-", color=palette.VERMILION, linewidth=1, label="Softmax value")
    multiples = [float(row["beta_multiple"]) for row in rows]
    axes.set_xticks(places, ["hard maximum" if math.isinf(x) else f"{x:g}" for x in multiples])
    axes.set_xlim(-0.5, len(rows) - 0.5)
    axes.set_xlabel("Inverse temperature, as a multiple of the one used")
    axes.set_ylabel(_measure(result))
    figure.legend(loc="outside lower center", ncols=3)


def _draw_overlap(result: FitRecord, panels: Sequence[Sequence[Record]], figure: "Figure") -> None:
    across = min(len(panels), 3)
    grid = figure.subplots(math.ceil(len(panels) / across), across, squeeze=False).ravel()
    sides = (
        ("n_taken", 1, palette.BLUE, "Took the action"),
        ("n_not_taken", -1, palette.ORANGE, "Did not"),
    )
    for axes, rows in zip(grid, panels, strict=False):
        edges = [row["propensity_low"] for row in rows]
        width = rows[0]["propensity_high"] - edges[0]
        for key, side, colour, label in sides:
            heights = [side * row[key] for row in rows]
            axes.bar(edges, heights, 0.92 * width, align="edge", color=colour, label=label)
        axes.axhline(0, color=palette.GREY, linewidth=0.8)
        axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):,.0f}")
        axes.set(xlim=(0, 1), xlabel="Propensity")
        stage, action = rows[0]["stage"], rows[0]["action"]
        axes.set_title(f"Stage {stage}: {result.spec['stages'][stage - 1]['action']} = {action}")
    for axes in grid[::across]:
        axes.set_ylabel("Units")
    for axes in grid[len(panels) :]:
        axes.remove()
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)

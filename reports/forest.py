"""Estimates one under another: any design's subgroups, models and balance."""

import math
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from rdx.reports import palette
from rdx.reports.estimate_table import in_words
from rdx.reports.findings import Record
from rdx.reports.models import Headline, group_label, has_models, headlines
from rdx.reports.numbers import percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord
from rdx.reports.specification_curve import MANY_VARIANTS, specification_chart
from rdx.reports.text import listed, visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LETTERS = 34
_LINE_INCHES = 0.16


def forest_charts(result: FitRecord) -> list[Chart]:
    """Each group's headline under the pooled one, if the fit has groups."""
    if not (groups := result.findings.tables.get("subgroups")):
        return []
    head, columns = result.findings.estimates[0], result.spec["columns"]
    labels = ["All", *(group_label(result.spec, row) for row in groups)]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        _forest(axes, labels, [head, *groups], first_leads=True)
        axes.set_xlabel(f"{in_words(head['term'], capital=True)} ({columns['outcome']})")

    caption = (
        f"The headline in each group, with its {percent(result.spec['level'])} interval. Groups "
        "can differ though their intervals overlap: read the table of differences."
    )
    size = (6.5, 1.1 + _height(labels))
    return [Chart("subgroups", f"By {listed(columns['by'])}", caption, draw, size)]


def model_charts(result: FitRecord) -> list[Chart]:
    """Every outcome and variant, if there are several. Give it a result without labels put in."""
    if not has_models(result):
        return []
    outcomes: dict[str, list[Headline]] = {}
    for model in headlines(result):
        if not model.group:
            outcomes.setdefault(visible(model.outcome), []).append(model)
    most = max(outcomes.values(), key=len)
    if len(most) >= MANY_VARIANTS:
        return [specification_chart(result, outcomes)]
    across = 1 if len(outcomes) < 4 else 2
    down = math.ceil(len(outcomes) / across)
    caption = (
        f"Each model's headline with its {percent(result.spec['level'])} interval. Each outcome "
        f"has a scale of its own{', and a diamond marks the spec as written' * (len(most) > 1)}."
    )
    height = 0.5 + down * (0.6 + _height([model.variant for model in most]))
    draw = partial(_draw_models, outcomes, down, across)
    return [Chart("models", "All the models", caption, draw, (6.5, height))]


def balance_charts(result: FitRecord) -> list[Chart]:
    """The columns tested for balance, in standard deviations since their units differ."""
    tables = result.findings.tables
    if "balance_test" not in tables:
        return []
    labels, term = [row["column"] for row in tables["balance"]], tables["balance"][0]["term"]
    rows = [
        {
            key: _number(row[key]) / _number(row["sd"])
            for key in ("estimate", "conf_low", "conf_high")
        }
        for row in tables["balance"]
    ]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        _forest(axes, labels, rows)
        axes.axvline(0, color=palette.GREY, linewidth=0.7, zorder=0)
        axes.set_xlabel(f"{in_words(term, capital=True)}, in the column's standard deviations")

    caption = (
        f"Each column's {term} with its {percent(result.spec['level'])} interval, over that "
        "column's standard deviation. With balance, nearly all of the intervals cover zero."
    )
    return [Chart("balance", "Balance", caption, draw, (6.5, 0.9 + _height(labels)))]


def _draw_models(
    outcomes: dict[str, list[Headline]], down: int, across: int, figure: "Figure"
) -> None:
    panels = figure.subplots(down, across, squeeze=False).ravel()
    variants = {model.variant for models in outcomes.values() for model in models}
    for axes, (outcome, models) in zip(panels, outcomes.items(), strict=False):
        labels = [visible(model.variant) * (len(variants) > 1) for model in models]
        _forest(axes, labels, [model.row for model in models], first_leads=len(variants) > 1)
        if (term := models[0].row["term"]) != "value":
            axes.axvline(0, color=palette.GREY, linewidth=0.7, zorder=0)
        axes.set_title(outcome)
        axes.locator_params(axis="x", nbins=10 // across)
    for axes in panels[len(outcomes) :]:
        axes.remove()
    figure.supxlabel(in_words(term, capital=True))


def _forest(
    axes: "Axes", labels: Sequence[str], rows: Sequence[Record], *, first_leads: bool = False
) -> None:
    ticks = []
    for place, (label, row) in enumerate(zip(labels, rows, strict=True)):
        estimate, low, high = (_number(row[key]) for key in ("estimate", "conf_low", "conf_high"))
        leads = first_leads and not place
        colour, marker = (palette.VERMILION, "D") if leads else (palette.BLUE, "o")
        axes.plot(estimate, place, marker, color=colour, markersize=5)
        if math.isfinite(high - low):
            axes.plot([low, high], [place, place], color=colour)
        remark = (
            " (no estimate)" if math.isnan(estimate) else " (unbounded)" * math.isinf(high - low)
        )
        ticks.append(_wrapped(label + remark))
        if leads and math.isfinite(estimate):
            axes.axvline(estimate, color=colour, linestyle=":", linewidth=0.9)
    axes.set_yticks(range(len(rows)), ticks)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _wrapped(label: str) -> str:
    """Long names are broken into lines. Cut short, they could look alike."""
    return textwrap.fill(label, _LETTERS)


def _height(labels: Sequence[str]) -> float:
    """The inches that these rows need, spaced evenly."""
    return len(labels) * (0.1 + _LINE_INCHES * max(_wrapped(x).count("\n") + 1 for x in labels))

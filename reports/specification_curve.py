"""Many variants in order of their estimates, over the choices that make each one.

This is the specification curve of Simonsohn, Simmons and Nelson (2020), without its joint test.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from rdx.reports import palette
from rdx.reports.estimate_table import as_text
from rdx.reports.models import Headline
from rdx.reports.numbers import percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord
from rdx.reports.table_facts import choices
from rdx.reports.text import visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MANY_VARIANTS = 8
_MOST_NAMED = 30
_PANEL_INCHES = 1.7


def specification_chart(result: FitRecord, outcomes: Mapping[str, Sequence[Headline]]) -> Chart:
    """A panel for each outcome. All have the variants in the order of the first's estimates."""
    firsts: dict[str, Headline] = {}
    for model in (model for models in outcomes.values() for model in models):
        firsts.setdefault(model.variant, model)
    estimates = {name: model.row["estimate"] for name, model in firsts.items()}
    order = sorted(
        firsts, key=lambda name: estimates[name] if as_text(estimates[name]) else math.inf
    )
    marked: dict[str, list[int]] = {}
    for place, name in enumerate(order):
        for choice in choices(firsts[name], result.spec["variants"].get(name, {})):
            marked.setdefault(textwrap.fill(visible(choice), 40), []).append(place)
    marked = dict(
        sorted(marked.items(), key=lambda item: (item[0].split(":")[0], len(item[0]), item))
    )
    below = 0.2 + 0.17 * len(marked) * max((text.count("\n") + 1 for text in marked), default=1)

    def draw(figure: "Figure") -> None:
        heights = [*[_PANEL_INCHES] * len(outcomes), below]
        *panels, matrix = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, (outcome, models) in zip(panels, outcomes.items(), strict=True):
            _curve(axes, {order.index(model.variant): model for model in models})
            axes.set_title(outcome)
        for line, places in enumerate(marked.values()):
            matrix.axhline(line, color=palette.SHADE, linewidth=0.8, zorder=0)
            matrix.plot(places, [line] * len(places), "s", color=palette.GREY, markersize=4)
        matrix.set_yticks(range(len(marked)), list(marked))
        matrix.set_ylim(len(marked) - 0.5, -0.5)
        matrix.tick_params(length=0)
        if len(order) <= _MOST_NAMED:
            matrix.set_xticks(range(len(order)), list(map(visible, order)), rotation=90)
        else:
            matrix.set(xticks=[], xlabel="Variants, in order of their estimates")

    caption = (
        f"Each variant's headline with its {percent(result.spec['level'])} interval, in order of "
        f"the estimates for {next(iter(outcomes))}. The diamond is the spec as written, and the "
        "squares show how each variant departs from it."
    )
    size = (6.5, 1.2 + below + (_PANEL_INCHES + 0.3) * len(outcomes))
    return Chart("models", "Specification curve", caption, draw, size)


def _curve(axes: "Axes", models: Mapping[int, Headline]) -> None:
    for place, model in models.items():
        row, main = model.row, model.variant == "main"
        colour = palette.VERMILION if main else palette.BLUE
        if as_text(row["estimate"]):
            axes.plot(place, row["estimate"], "D" if main else "o", color=colour, markersize=4)
        if as_text(row["conf_low"]) and math.isfinite(row["conf_high"] - row["conf_low"]):
            axes.vlines(place, row["conf_low"], row["conf_high"], color=colour, linewidth=1)
    if row["term"] != "value":
        axes.axhline(0, color=palette.GREY, linewidth=0.7, zorder=0)
    axes.tick_params(axis="x", length=0)

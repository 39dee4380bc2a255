"""A study's figures: coverage, width, and a zip plot of the headline's intervals."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow.compute as pc
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from rdx.reports import palette
from rdx.reports.findings import Record
from rdx.reports.presentation import Chart
from rdx.reports.study import StudyRecord
from rdx.reports.study_text import describe, share

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 12
MAX_CELL_ROWS = 30
_SIZES = ("data.n", "twin.n")
_Z = 1.96
_MAX_ZIP_LINES = 2000

Series = Mapping[str, Sequence[Record]]


def study_charts(result: StudyRecord) -> list[Chart]:
    """Coverage and width, against n if the grid varies it, and the zip plot."""
    headlines = [r for r in result.headlines() if not math.isnan(r["coverage"])]
    if not headlines:
        return []
    rivals = _rivals(result, headlines)
    coverage = "Bands and bars are 95% Monte Carlo intervals. The dotted line is nominal."
    charts = [
        _measure_chart(
            result,
            headlines,
            "coverage",
            ("coverage", "The headline's coverage", coverage),
        ),
        _measure_chart(
            result,
            rivals,
            "coverage",
            ("comparison", "Coverage of every interval for the headline's term", coverage),
        ),
        _measure_chart(
            result,
            rivals,
            "median_width",
            (
                "width",
                "Median width of those intervals",
                "Compare widths only between intervals that cover. One that is unbounded in half "
                "the replications is not drawn.",
            ),
        ),
        Chart(
            "zip",
            "The headline's intervals, ranked by how nearly they miss",
            "Each line is one replication's interval less the truth. Misses are vermilion, and "
            "should start at the dotted line. Misses on one side only point to bias, and too many "
            "on both to a standard error that is too small."
            + _left_out(len(headlines), MAX_PANELS, "cells"),
            partial(_draw_zips, result, headlines[:MAX_PANELS]),
            _size(min(len(headlines), MAX_PANELS), 2.5, extra=0.4),
        ),
    ]
    return charts if len(headlines) > 1 else charts[1:]  # The first would be a single point.


def _measure_chart(
    result: StudyRecord, records: Sequence[Record], measure: str, words: tuple[str, str, str]
) -> Chart:
    """`words` are the chart's name, title and caption."""
    name, title, caption = words
    by_n = len({_n(record) for record in records}) > 1
    labels = {} if by_n else _cell_labels(result, records)
    caption += _left_out(len(labels), MAX_CELL_ROWS, "cells")
    labels = dict(list(labels.items())[:MAX_CELL_ROWS])
    panels = _panels(result, [r for r in records if by_n or r["cell"] in labels], by_n)
    caption += _left_out(len(panels), MAX_PANELS, "panels")
    panels = dict(list(panels.items())[:MAX_PANELS])
    series = len(_names(panels))
    lines = max((label.count("\n") + 1 for label in labels.values()), default=0)
    depth = 2.3 if by_n else 0.8 + len(labels) * (0.15 + max(0.09 * series, 0.13 * lines))
    size = _size(len(panels), depth, extra=0.2 + 0.2 * math.ceil(series / 2))
    draw = partial(_draw_measure, result, panels, measure, labels)
    return Chart(name, title, caption, draw, size)


def _cell_labels(result: StudyRecord, records: Sequence[Record]) -> dict[int, str]:
    return {record["cell"]: _packed(describe(record, result.grid), 36) for record in records}


def _left_out(count: int, limit: int, things: str) -> str:
    shown = f" The first {limit} of {count:,} {things} are shown; the tables have all."
    return shown if count > limit else ""


def _rivals(result: StudyRecord, headlines: Sequence[Record]) -> list[Record]:
    """The records that estimate a headline's term."""
    terms = {record["cell"]: record["term"] for record in headlines}
    return [
        record
        for record in result.records["coverage"]
        if record.get("term") == terms.get(record["cell"]) and not math.isnan(record["coverage"])
    ]


def _panels(result: StudyRecord, records: Sequence[Record], by_n: bool) -> dict[str, Series]:
    """A panel for each setting that is not on an axis, with a series for each interval."""
    columns = [*(c for c in result.grid if by_n and c not in _SIZES), *result.keys]
    varying = [c for c in columns if len({record.get(c) for record in records}) > 1]
    panels: dict[str, dict[str, list[Record]]] = {}
    for record in records:
        series = panels.setdefault(describe(record, varying), {})
        series.setdefault(f"{record['estimator']}, {record['interval']}", []).append(record)
    return dict(panels)


def _names(panels: Mapping[str, Series]) -> list[str]:
    return list(dict.fromkeys(name for series in panels.values() for name in series))


def _shape(count: int) -> tuple[int, int]:
    across = 2 if count == 4 else min(count, 3)
    return math.ceil(count / across), across


def _size(count: int, depth: float, extra: float) -> tuple[float, float]:
    rows, _ = _shape(count)
    return 6.5, min(max(rows * depth, 1.6) + extra, 30)


def _grid(figure: "Figure", titles: Sequence[str], **sharing: Any) -> list["Axes"]:
    rows, across = _shape(len(titles))
    cells = list(figure.subplots(rows, across, squeeze=False, **sharing).flat)
    for axes in cells[len(titles) :]:
        axes.remove()
    for axes, title in zip(cells, titles, strict=False):
        axes.tick_params(labelbottom=True)
        axes.set_title(_packed(title, 90 // across), fontsize=8)
    return cells[: len(titles)]


def _packed(text: str, width: int) -> str:
    """Break a list of settings between them, where it can be."""
    lines = text.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}").split("\n")
    return "\n".join(textwrap.fill(line, width, break_long_words=False) for line in lines)


def _n(record: Record) -> Any:
    return next((record[key] for key in _SIZES if record.get(key)), 0)


def series_style(place: int) -> dict[str, Any]:
    """The colour, marker and dashes of a figure's series at this place."""
    colours, markers = palette.SERIES, palette.MARKERS
    return {
        "color": colours[place % len(colours)],
        "marker": markers[(place + place // len(colours)) % len(markers)],
        "linestyle": palette.DASHES[place % len(palette.DASHES)],
        "markersize": 3.5,
        "linewidth": 1.2,
        "zorder": 3 if place == 0 else 2,
    }


def _draw_measure(
    result: StudyRecord,
    panels: Mapping[str, Series],
    measure: str,
    labels: Mapping[int, str],
    figure: "Figure",
) -> None:
    """Draw a row for each cell in `labels`, or if there are none, lines against n."""
    by_n = not labels
    styles = {name: series_style(place) for place, name in enumerate(_names(panels))}
    label = "Coverage (%)" if measure == "coverage" else "Median width"
    shared = measure == "coverage" or not by_n
    grid = _grid(figure, list(panels), sharex=measure == "coverage" and not by_n, sharey=shared)
    for place, (axes, series) in enumerate(zip(grid, panels.values(), strict=True)):
        if by_n:
            _against_n(axes, series, measure, styles)
            axes.set_ylabel(label if place % _shape(len(grid))[1] == 0 else "")
        else:
            _by_cell(axes, series, measure, styles, list(labels))
            axes.set_xlabel(label)
            axes.set_yticks(range(len(labels)), list(labels.values()), fontsize=7.5)
        if measure == "coverage":
            nominal: Callable[..., Any] = axes.axhline if by_n else axes.axvline
            for level in {result.level(r) for records in series.values() for r in records}:
                nominal(100 * level, color="black", linestyle=":", linewidth=0.9, zorder=1)
    handles = [
        Line2D([], [], label=name, **(style if by_n else {**style, "linestyle": ""}))
        for name, style in styles.items()
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)


def points(records: Sequence[Record], measure: str) -> tuple[Any, Any]:
    """The measure, and its Monte Carlo margins below and above as (2, m); NaN if not finite.

    A share has Wilson's interval, which stays within 0 to 100% and does not vanish at either.
    """
    pairs = np.array([[r[measure], _Z * r[f"{measure}_mcse"]] for r in records])
    value, margin = np.where(np.isfinite(pairs), pairs, np.nan).T
    if measure not in ("coverage", "power"):
        return value, np.array([margin, margin])
    pull = _Z**2 / np.array([record["intervals"] for record in records])
    centre, half = (value + pull / 2) / (1 + pull), np.hypot(margin, pull / 2) / (1 + pull)
    return 100 * value, 100 * np.maximum([value - centre + half, centre + half - value], 0)


def _against_n(axes: "Axes", series: Series, measure: str, styles: Mapping[str, Any]) -> None:
    sizes = sorted({_n(record) for records in series.values() for record in records})
    positive = False
    for name, records in series.items():
        ordered = sorted(records, key=_n)
        n, (value, margin) = [_n(record) for record in ordered], points(ordered, measure)
        style, positive = styles[name], positive or bool(np.any(value > 0))
        axes.plot(n, value, **style)
        if len(n) > 1:
            axes.fill_between(
                n, value - margin[0], value + margin[1], fc=style["color"], alpha=0.15
            )
        else:
            axes.errorbar(n, value, margin, color=style["color"], linewidth=1)
    if measure != "coverage" and positive:
        axes.set_yscale("log")
    size_ticks(axes, sizes)
    axes.set_xlabel("Sample size")


def size_ticks(axes: "Axes", sizes: Sequence[int]) -> None:
    """Put these sample sizes, in order, on a logarithmic axis."""
    ticks = sizes[:: math.ceil(len(sizes) / 5)]
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{n / 1000:g}k" if n >= 1000 else str(n) for n in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def _by_cell(
    axes: "Axes", series: Series, measure: str, styles: Mapping[str, Any], cells: Sequence[int]
) -> None:
    for name, records in series.items():
        offset = 0.7 * ((list(styles).index(name) + 0.5) / len(styles) - 0.5)
        value, margin = points(records, measure)
        heights = [cells.index(record["cell"]) + offset for record in records]
        axes.errorbar(value, heights, xerr=margin, **{**styles[name], "linestyle": ""})
    for line in range(1, len(cells)):
        axes.axhline(line - 0.5, color=palette.SHADE, linewidth=0.7, zorder=0)
    axes.set_ylim(len(cells) - 0.5, -0.5)
    if measure != "coverage":
        axes.set_xlim(left=0)


def _draw_zips(result: StudyRecord, headlines: Sequence[Record], figure: "Figure") -> None:
    titles = [
        f"{describe(record, result.grid)}\nCoverage {share(record, 'coverage')}".strip()
        for record in headlines
    ]
    listed = result.rows.filter(pc.and_(result.rows["headline"], result.rows["covered"].is_valid()))
    for axes, record in zip(_grid(figure, titles, sharey=True), headlines, strict=True):
        rows = listed.filter(pc.equal(listed["cell"], record["cell"]))
        ends = ("conf_low", "gap_low", "gap_high", "conf_high")
        errors = np.column_stack([pc.subtract(rows[e], rows["truth"]).to_numpy() for e in ends])
        _zip(axes, errors, rows["covered"].to_numpy())
        axes.axhline(100 * result.level(record), color="black", linestyle=":", linewidth=0.9)
    figure.supxlabel("Interval less the truth")
    figure.supylabel("Rank (%)")


def _zip(axes: "Axes", errors: Any, covered: Any) -> None:
    """`errors` is (R, 4): each set's low end, its gap's ends and its high end, less the truth."""
    finite = errors[np.isfinite(errors)]
    reach = 1.15 * float(np.quantile(np.abs(finite), 0.99)) if finite.any() else 1.0
    with np.errstate(invalid="ignore", divide="ignore"):
        # The distance from an interval's middle to the truth, in half-widths.
        miss = np.nan_to_num(np.abs(errors[:, 0] + errors[:, 3]) / (errors[:, 3] - errors[:, 0]))
    order = np.lexsort((miss, ~covered))
    order = order[np.linspace(0, len(order) - 1, min(len(order), _MAX_ZIP_LINES)).astype(int)]
    low, gap_low, gap_high, high = np.clip(errors[order], -2 * reach, 2 * reach).T
    edges = np.linspace(0, 100, len(order) + 1)
    for chosen, colour in ((covered[order], palette.SKY), (~covered[order], palette.VERMILION)):
        for start, end in ((low, np.fmin(gap_low, high)), (gap_high, high)):
            drawn = chosen & ~np.isnan(start)
            left, right = (np.repeat(np.where(drawn, x, np.nan), 2) for x in (start, end))
            axes.fill_betweenx(np.repeat(edges, 2)[1:-1], left, right, color=colour, linewidth=0)
    axes.axvline(0, color="black", linewidth=0.7)
    axes.set(xlim=(-reach, reach), ylim=(0, 100))

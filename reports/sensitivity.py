"""The tables `breakdown` and `bounds`, as the report shows them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from rdx.reports import palette
from rdx.reports.findings import Record
from rdx.reports.numbers import confidence_set, number, percent
from rdx.reports.presentation import Chart
from rdx.reports.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CHART = "bounds"
_SHARES = ("confounding", "sorting")
# By assumption: its title, the label of its axis, and what its size is.
_WORDS = {
    "confounding": (
        "A hidden cause",
        "Partial R² of the hidden cause",
        "The share that it explains of what the covariates leave, both of the treatment or "
        "instrument and of the outcome (Cinelli and Hazlett 2020 and 2025; for regimes, "
        "Chernozhukov and others 2022).",
    ),
    "direct_effect": (
        "A direct effect",
        "Largest direct effect",
        "The most that one unit of the instrument, or crossing the cutoff, changes the outcome "
        "other than through the treatment (Conley, Hansen and Rossi 2012).",
    ),
    "curvature": (
        "Curvature",
        "Bound on the second derivative",
        "The most that the outcome's mean, net of the treatment's effect, bends in the running "
        "variable: a bound on its second derivative (Armstrong and Kolesár 2020).",
    ),
    "sorting": (
        "Sorting",
        "Share who sorted",
        "The share of the units just on one side of the cutoff who would always be there "
        "(Gerard, Rokkanen and Rothe 2020).",
    ),
    "dropout": (
        "Dropout",
        "Shift in the unseen outcomes",
        "How far the unseen outcomes differ from those of like units, in the worst direction.",
    ),
}
_BENCHMARKS = {
    "reduced_form": "reduced form",
    "least_shown": "least shown",
    "rule_of_thumb": "rule of thumb",
    "density": "density's jump",
    "outcome_sd": "outcome's SD",
}
_KEYS = ("assumption", "term", "estimator", "contrast", "regime", "discount")
_MOST_PANELS = 4


@dataclass(frozen=True)
class Case:
    """One row of `breakdown` with its rows of `bounds`."""

    found: Record
    bounds: Sequence[Record]

    @property
    def title(self) -> str:
        """The assumption's failure, in words."""
        return _WORDS[self.found["assumption"]][0]

    @property
    def meaning(self) -> str:
        """What its size is."""
        return _WORDS[self.found["assumption"]][2]

    @property
    def subject(self) -> str:
        """The estimate that it bears on."""
        term, found = self.found["term"].replace("_", " ").capitalize(), self.found
        if case := found.get("contrast") or found.get("regime"):
            return f"{term}{' over' if found['term'].endswith('gain') else ':'} {case}"
        return str(term)

    @property
    def method(self) -> str:
        """The estimator and the interval that it starts from."""
        return ", ".join(self.found[key].replace("_", " ") for key in ("estimator", "interval"))

    @property
    def sizes(self) -> list[str]:
        """Those at which the interval, and then the bounds, reach zero."""
        sizes = (self.found[key] for key in ("to_insignificant", "to_zero"))
        beyond = (
            f"over {self._size(max(row['size'] for row in self.bounds if not row['benchmark']))}"
        )
        return [
            "already" if size == 0 else beyond if math.isinf(size) else self._size(size)
            for size in sizes
        ]

    @property
    def comparisons(self) -> list[tuple[str, str, str, str]]:
        """For each benchmark, its name, its size, the bounds and the interval."""
        return [
            (
                self.benchmark(row),
                self._size(row["size"]),
                confidence_set({"conf_low": row["bound_low"], "conf_high": row["bound_high"]}),
                confidence_set(row),
            )
            for row in self.bounds
            if row["benchmark"]
        ]

    def benchmark(self, row: Record) -> str:
        """The name of a benchmark's row. A covariate may be called anything."""
        name = row["benchmark"]
        if row["assumption"] != "confounding":
            name = _BENCHMARKS.get(name, name)
        plain = row["times"] == 1 and row["assumption"] != "confounding"
        return str(name) if plain else f"{row['times']:g} \N{MULTIPLICATION SIGN} {name}"

    def _size(self, size: float) -> str:
        return size_text(self.found["assumption"], size)


def size_text(assumption: str, size: float) -> str:
    """The size of a violation, as a percentage if it is a share."""
    return f"{100 * size:.2g}%" if assumption in _SHARES and size < 0.995 else number(size, 3)


def cases(result: FitRecord) -> list[Case]:
    """Each row of `breakdown`; none in a result without that table."""
    tables = result.findings.tables
    return [
        Case(found, [r for r in tables.get("bounds", []) if _key(r) == _key(found)])
        for found in tables.get("breakdown", [])
    ]


def _key(row: Record) -> list[object]:
    return [row.get(key) for key in _KEYS]


def sensitivity_charts(result: FitRecord) -> list[Chart]:
    """One figure, with a panel for each assumption, or for each estimate if there is room."""
    shown = [case for case in cases(result) if case.bounds]
    if len(shown) > _MOST_PANELS:
        first = {case.found["assumption"]: case for case in reversed(shown)}
        shown = [case for case in shown if case in first.values()]
    if not shown:
        return []
    level = percent(result.spec["level"])
    caption = (
        "How the result widens as an assumption fails. The dark band holds the estimates that a "
        f"violation of each size allows, and the light band is their {level} "
        "interval. The dot is where that interval reaches zero. Dotted lines mark benchmarks from "
        "the data."
    )
    rows = math.ceil(len(shown) / 2)
    size = (6.5, 3.4 if rows == 1 else 3.0 * rows)
    return [Chart(CHART, "What would overturn the result", caption, partial(_draw, shown), size)]


def _draw(shown: Sequence[Case], figure: "Figure") -> None:
    columns = min(len(shown), 2)
    for place, case in enumerate(shown, 1):
        _panel(figure.add_subplot(math.ceil(len(shown) / columns), columns, place), case)


def _panel(axes: "Axes", case: Case) -> None:
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    rows, found = [row for row in case.bounds if not row["benchmark"]], case.found
    sizes, ends = (
        [row["size"] for row in rows],
        ("bound_low", "bound_high", "conf_low", "conf_high"),
    )
    finite = [0.0, *(row[end] for row in rows for end in ends if math.isfinite(row[end]))]
    # A band that grows without limit would flatten the part where it crosses zero.
    first = [0.0, *(rows[0][end] for end in ends if math.isfinite(rows[0][end]))]
    span = (max(first) - min(first)) or 1.0
    low, high = max(min(finite), min(first) - 2 * span), min(max(finite), max(first) + 2 * span)
    low, high = low - 0.06 * (high - low), high + 0.06 * (high - low)
    for name, alpha in (("conf", 0.18), ("bound", 0.5)):
        lower, upper = (
            [min(max(row[f"{name}_{end}"], 3 * low - 2 * high), 3 * high - 2 * low) for row in rows]
            for end in ("low", "high")
        )
        axes.fill_between(sizes, lower, upper, color=palette.BLUE, alpha=alpha, linewidth=0)
    axes.axhline(0, color=palette.GREY, linewidth=0.8)
    if 0 < found["to_insignificant"] <= sizes[-1]:
        axes.plot(found["to_insignificant"], 0, "o", color=palette.VERMILION, zorder=3)
    labelled = -math.inf
    for row in sorted((r for r in case.bounds if r["benchmark"]), key=lambda r: r["size"]):
        # A label needs this share of the axis to itself.
        if labelled + 0.06 * sizes[-1] < row["size"] <= 0.97 * sizes[-1]:
            axes.axvline(labelled := row["size"], color=palette.GREY, linewidth=0.8, linestyle=":")
            axes.annotate(
                case.benchmark(row)[:32],
                (row["size"], 0.98),
                (2, 0),
                xycoords=("data", "axes fraction"),
                textcoords="offset points",
                rotation=90,
                va="top",
                fontsize=7.5,
            )
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if found["assumption"] in _SHARES:
        axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.set(xlim=(0, sizes[-1]), ylim=(low, high), title=case.title)
    axes.set(xlabel=_WORDS[found["assumption"]][1], ylabel=case.subject)

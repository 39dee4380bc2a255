"""Charts as matplotlib figures and as files, in the house style.

Nothing here uses pyplot or leaves matplotlib's settings changed, and a user's own settings do
not reach the figures, so the same chart gives the same bytes.
"""

import io
import logging
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from rdx.reports import palette
from rdx.reports.errors import OutputWarning
from rdx.reports.findings import Findings
from rdx.reports.fonts import every_font
from rdx.reports.forest import balance_charts, forest_charts, model_charts
from rdx.reports.labels import use_plain_log_ticks, wrap_long_labels
from rdx.reports.main_figure import as_asked, panel_charts
from rdx.reports.page import render_page
from rdx.reports.presentation import Chart, Presented
from rdx.reports.sensitivity import sensitivity_charts
from rdx.reports.text import all_visible

DPI = 300
_DRAWING = threading.RLock()  # Matplotlib's settings and fonts are shared by all threads.
_INK = "#222222"
_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # A column named `$x$` is not a formula.
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titlepad": 8,
    "axes.labelsize": 9.5,
    "axes.labelpad": 5,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "legend.fontsize": 8.5,
    "legend.title_fontsize": 8.5,
    "legend.frameon": False,
    "figure.titlesize": 10.5,
    "figure.labelsize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "xtick.major.width": 0.7,
    "ytick.major.width": 0.7,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "axes.prop_cycle": f"cycler(color={list(palette.SERIES)})",
    "grid.color": palette.SHADE,
    "lines.linewidth": 1.6,
    "lines.markersize": 4.5,
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor"), _INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), _INK),
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.06,
    "figure.constrained_layout.wspace": 0.05,
    "savefig.dpi": DPI,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3 fonts.
    "ps.fonttype": 42,
}


@dataclass(frozen=True)
class Picture:
    """A chart with its files."""

    chart: Chart
    png: bytes
    pdf: bytes

    def files(self) -> dict[str, bytes]:
        """Both files, by their path in an output folder."""
        stem = f"figures/{self.chart.name}"
        return {f"{stem}.png": self.png, f"{stem}.pdf": self.pdf}


class HouseFigure(Figure):
    """A figure that keeps the house style when it is saved or shown later."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with house_style():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        return _saved(self, format="png", dpi=110)


class Figures(dict[str, Figure]):
    """Figures by name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        images = {name: _saved(figure, format="png", dpi=110) for name, figure in self.items()}
        return render_page("figures.html.j2", images=images)


def charts_of(result: Presented) -> Sequence[Chart]:
    """The design's charts of a result, with nothing unprintable in their labels."""
    findings = Findings(**all_visible(vars(result.shown.findings)))
    printable = replace(result, spec=all_visible(result.shown.spec), findings=findings)
    own = result.presentation.charts(printable)
    main = [as_asked(chart, printable) for chart in own[:1]]
    shared = [*model_charts(result), *panel_charts(printable), *balance_charts(printable)]
    return [*main, *shared, *own[1:], *forest_charts(printable), *sensitivity_charts(printable)]


@contextmanager
def house_style(fonts: Sequence[str] = ()) -> Iterator[None]:
    """Matplotlib's defaults under ours, in place of the user's settings."""
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    settings: Any = {**defaults, **_STYLE, "font.family": list(fonts or every_font())}
    with _DRAWING, mpl.rc_context(settings):
        yield


def figure_of(chart: Chart) -> Figure:
    """The chart drawn on a new figure."""
    with house_style():
        return _drawn(chart, HouseFigure)


def _drawn(chart: Chart, kind: type[Figure]) -> Figure:
    figure = kind(figsize=chart.size, layout="constrained")
    FigureCanvasAgg(figure)
    chart.draw(figure)
    use_plain_log_ticks(figure)
    wrap_long_labels(figure)
    return figure


def picture_of(chart: Chart) -> Picture:
    """The chart as PNG and PDF, with no date or version in either."""
    with _DRAWING, _drawing_quietly(), house_style(every_font()):
        figure = _drawn(chart, Figure)
        # Laying out takes longer than drawing, and each save would do it again.
        figure.set_dpi(DPI)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        png = _saved(figure, format="png", metadata={"Software": None})
        undated = {"Creator": None, "Producer": None, "CreationDate": None}
        pdf = _saved(figure, format="pdf", metadata={"Title": chart.title, **undated})
    return Picture(chart, png, pdf)


def _saved(figure: Figure, **options: Any) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, **options)
    return file.getvalue()


@contextmanager
def _drawing_quietly() -> Iterator[None]:
    """Turn matplotlib's warning for each missing letter into one, and hush the font embedder."""
    embedder = logging.getLogger("fontTools")
    level = embedder.level
    embedder.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    finally:
        embedder.setLevel(level)
    for warning in caught:
        if re.search("missing from|does not support", str(warning.message)):
            message = (
                "Some letters of your labels show as boxes in the figures, since no font here "
                "has them. Install Noto Sans CJK, or rename the columns."
            )
            warnings.warn(message, OutputWarning, stacklevel=1)
        else:
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )

"""Keeping a figure's labels plain, and inside its edges however long a column's name is."""

import textwrap
from collections.abc import Iterator

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

_SHORTEST_LINE = 12
_SURE_SHARE = 0.6  # Of its cell in the grid, what a panel keeps once its labels are laid out.


def use_plain_log_ticks(figure: Figure) -> None:
    """Matplotlib writes a log axis's numbers as formulas, which here would show as source."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if not isinstance(axis.get_major_formatter(), ticker.LogFormatterMathtext):
            continue
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axis.set_minor_formatter(ticker.NullFormatter())
        low, high = sorted(axis.get_view_interval())
        if low > 0 and high < 200 * low and isinstance(axis.get_major_locator(), ticker.LogLocator):
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))


def wrap_long_labels(figure: Figure) -> None:
    """Break axis labels, titles and legend entries into lines that fit."""
    for legend in figure.legends:
        _narrow(legend, figure.get_figwidth() - 0.15)
    written = {}
    for axes in figure.axes:
        if (inner := axes.get_legend()) is not None:
            _narrow(inner, _size(axes)[0])
        for text, room in _labels(axes):
            if _inches(text, text.get_text()) > _SURE_SHARE * room:
                written[text] = text.get_text()
                _wrap(text, text.get_text(), room)
    # Wrapping changes a panel's size, and that the room. Laying out is slow, so only if needed.
    engine = figure.get_layout_engine()
    for _ in range(2 if written else 0):
        assert engine is not None
        engine.execute(figure)
        rooms = [pair for axes in figure.axes for pair in _labels(axes) if pair[0] in written]
        if not any([_wrap(text, written[text], room) for text, room in rooms]):  # noqa: C419
            break


def _size(axes: Axes) -> tuple[float, float]:
    return axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi


def _labels(axes: Axes) -> Iterator[tuple[Text, float]]:
    """Each label of a panel, with the inches that it has."""
    width, height = _size(axes)
    yield axes.yaxis.label, height
    yield axes.xaxis.label, width
    # A panel's own texts, apart from those that a chart adds, are its titles.
    for child in axes.get_children():
        if isinstance(child, Text) and child not in axes.texts:
            yield child, width


def _inches(text: Text, words: str) -> float:
    measure, font = text_to_path.get_text_width_height_descent, text.get_fontproperties()
    return max((measure(line, font, False)[0] for line in words.splitlines()), default=0) / 72


def _wrap(text: Text, words: str, room: float) -> bool:
    """Set `text` to `words` in lines that fit; return whether that changed it."""
    before, wrapped = text.get_text(), []
    for line in words.splitlines():
        lines, letters = line, len(line)
        while letters > _SHORTEST_LINE and _inches(text, lines) > room:
            letters = int(0.9 * letters)
            lines = textwrap.fill(line, letters)
        wrapped.append(lines)
    text.set_text("\n".join(wrapped))
    return text.get_text() != before


def _narrow(legend: Legend, width: float) -> None:
    written, room = {text: text.get_text() for text in legend.get_texts()}, width
    while room > 0.6 and legend.get_window_extent().width > width * legend.figure.dpi:
        room *= 0.8
        for text, words in written.items():
            _wrap(text, words, room)

"""A result as the terminal shows it."""

import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.text import Text

from rdx.cli.console import complain, console
from rdx.reports.estimate_table import Line, Panel, estimate_table
from rdx.reports.presentation import presentation_of
from rdx.reports.result import Result
from rdx.reports.text import visible
from rdx.reports.wording import checks_sentence, data_source, rows_sentence

_WIDEST = 100
_GAP = "  "


def print_result(result: Result, *, warnings: bool = True) -> None:
    """Print the finding, the estimates, the rows and the checks; then warn on standard error."""
    out = console()
    for line in _summary(result, min(out.width, _WIDEST)):
        out.print(line, soft_wrap=True)
    if warnings:
        print_warnings(result)


def print_warnings(result: Result, source: str = "") -> None:
    """Print the result's warnings on standard error, naming their `source` if there are several."""
    for warning in result.warnings:
        complain(f"Warning ({source})" if source else "Warning", warning["message"], "yellow")


def _summary(result: Result, width: int) -> Iterator[Text]:
    title = f"{presentation_of(result.design).title}: {data_source(result)}"
    yield _wrapped(title, width, "bold")
    for paragraph in result.findings.summary:
        yield Text()
        yield _wrapped(paragraph, width)
    table = estimate_table(result)
    for panel in table.panels:
        yield Text()
        yield from _panel(panel, table.level, width)
    yield Text()
    yield _wrapped(f"* The headline. {rows_sentence(result)}", width)
    yield _wrapped(checks_sentence(result), width)
    for status, style in (("warn", "yellow"), ("pass", ""), ("skipped", "dim")):
        checks = [check["check"] for check in result.findings.checks if check["status"] == status]
        if checks:
            names = ", ".join(dict.fromkeys(checks))
            yield _wrapped(names, width, style, f"{_GAP}{status:9}")
    if count := len(result.warnings):
        advice = (
            f"Read the {'warning' if count == 1 else f'{count} warnings'} before relying on this."
        )
        yield _wrapped(advice, width, "yellow")


def _wrapped(text: str, width: int, style: str = "", indent: str = "") -> Text:
    lines = textwrap.wrap(
        visible(text),
        width,
        initial_indent=indent,
        subsequent_indent=" " * len(indent),
        break_on_hyphens=False,
    )
    return Text("\n".join(lines), style)


def _panel(panel: Panel, level: str, width: int) -> Iterator[Text]:
    yield _wrapped(
        f"{panel.term} ({panel.setting})" if panel.setting else panel.term, width, "bold"
    )
    if panel.meaning:
        yield _wrapped(panel.meaning[:1].upper() + panel.meaning[1:], width, "dim")
    header = ["", "estimator", "interval", "estimate", "SE", f"{level} CI", "p"]
    rows = [header, *(row for line in panel.lines for row in _rows(line))]
    widths = [max(cell_len(row[column]) for row in rows) for column in range(len(header))]
    # Where the names do not all fit beside the numbers, the first ones get lines of their own.
    lifted = 0 if widths[0] else 1
    while lifted < 2 and sum(widths[lifted:]) + len(_GAP) * len(widths[lifted:]) > width:
        lifted += 1
    yield Text(_GAP + _aligned(header, widths, lifted), "dim")
    above = ""
    for line in panel.lines:
        first, *rest = _rows(line)
        label = ", ".join(filter(None, first[:lifted]))
        if label != above:
            yield _wrapped(f"{label}:" if label else "all:", width, indent=" ")
        above = label
        mark, style = ("* ", "bold") if line.headline else (_GAP, "")
        yield Text(mark + _aligned(first, widths, lifted), style)
        yield from (Text(_GAP + _aligned(row, widths, lifted), style) for row in rest)


def _rows(line: Line) -> list[list[str]]:
    """The line's cells; the second ray of a confidence set goes in a row of its own."""
    first, *rest = line.confidence_set.split(" or ")
    numbers = [line.estimate, line.std_error, first, line.p_value]
    below = [["", "", "", "", "", f"or {ray}", ""] for ray in rest]
    return [[line.case, line.estimator, line.interval, *numbers], *below]


def _aligned(row: Sequence[str], widths: Sequence[int], start: int) -> str:
    """The cells from `start` on: the three names to the left, and the numbers to the right."""
    cells = []
    for column in range(start, len(row)):
        room = " " * (widths[column] - cell_len(row[column]))
        cells.append(row[column] + room if column < 3 else room + row[column])
    return _GAP.join(cells).rstrip()

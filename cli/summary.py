"""A result as the terminal shows it."""

import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.text import Text

from rdx.api.result import Result
from rdx.cli.console import complain, console
from rdx.reports.estimate_table import Line, Panel, estimate_table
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
    title = f"{result.presentation.title}: {data_source(result)}"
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
    method = [panel.lines[0].estimator, panel.lines[0].interval] if panel.one_method else []
    remarks = ", ".join(filter(None, [*method, panel.setting]))
    heading = f"{panel.term} ({remarks})" if remarks else panel.term
    meaning = visible(panel.meaning)
    if meaning and cell_len(f"{heading}: {meaning}") <= width:
        yield Text.assemble((heading, "bold"), f": {meaning}")
    else:
        yield _wrapped(heading, width, "bold")
        if meaning:
            yield _wrapped(meaning[:1].upper() + meaning[1:], width, indent=_GAP)
    yield from _table(panel, level, width)


def _table(panel: Panel, level: str, width: int) -> Iterator[Text]:
    """Where the names do not all fit beside the numbers, the first get lines of their own."""
    titles = {"case": "", "estimator": "estimator", "interval": "interval"}
    names = ["case"] if panel.one_method else list(titles)
    names = [name for name in names if any(getattr(line, name) for line in panel.lines)]
    header = [*(titles[name] for name in names), "estimate", "SE", f"{level} CI", "p"]
    body = [_rows(line, names) for line in panel.lines]
    rows = [header, *(row for of_line in body for row in of_line)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lifted = 0
    while lifted < len(names) and sum(w + len(_GAP) for w in widths[lifted:]) > width:
        lifted += 1

    def aligned(row: Sequence[str]) -> str:
        cells = []
        for column in range(lifted, len(row)):
            room = " " * (widths[column] - cell_len(row[column]))
            cells.append(row[column] + room if column < len(names) else room + row[column])
        return _GAP.join(cells).rstrip()

    yield Text(_GAP + aligned(header), "dim")
    above = ""
    for line, (first, *rest) in zip(panel.lines, body, strict=True):
        label = ", ".join(filter(None, first[:lifted]))
        if label != above:
            yield _wrapped(f"{label or 'all'}:", width, indent=" ")
        above = label
        mark, style = ("* ", "bold") if line.headline else (_GAP, "")
        yield Text(mark + aligned(first), style)
        yield from (Text(_GAP + aligned(row), style) for row in rest)


def _rows(line: Line, names: Sequence[str]) -> list[list[str]]:
    """The line's cells; the second ray of a confidence set goes in a row of its own."""
    first, *rest = line.confidence_set.split(" or ")
    numbers = [line.estimate, line.std_error, first, line.p_value]
    below = [[*[""] * len(names), "", "", f"or {ray}", ""] for ray in rest]
    return [[*(getattr(line, name) for name in names), *numbers], *below]

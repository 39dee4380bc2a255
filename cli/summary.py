"""A result as the terminal shows it."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rich.cells import cell_len
from rich.text import Text

from rdx.api.result import Result
from rdx.cli.console import complain, console
from rdx.cli.tables import table_lines
from rdx.reports.balance_table import balance_table
from rdx.reports.estimate_table import Line, Panel, bias_allowed, estimate_table, rounded_row
from rdx.reports.models import has_models, headlines
from rdx.reports.numbers import p_value, percent
from rdx.reports.table_facts import tested
from rdx.reports.text import counted, visible
from rdx.reports.text_table import TextTable
from rdx.reports.wording import checks_sentence, data_source, rows_sentence

_WIDEST = 100
_GAP = "  "
_SCREEN = 28
"""Lines, which leaves two for saying where the report is."""
_FINDING_LINES = 7
_ROWS = 4


def print_brief(result: Result) -> None:
    """Print one screen: the finding, the warnings, a few rows, and more words if there is room."""
    out = console()
    width, (finding, *more) = min(out.width, _WIDEST), result.findings.summary
    top = [_title(result, width), Text(), _wrapped(_cut(finding, width, _FINDING_LINES), width)]
    table = estimate_table(result)
    rows = [Text(), *_panel(_leading(table.panels[0]), table.level, width), Text()]
    if table.panels[0].term != "contrast" and (contrasts := list(_contrasts(result))):
        rows += [*contrasts, Text()]
    if has_models(result):
        rows = [Text(), *_models(result), Text()]
    account = f"{result.data['rows_used']:,} of {counted(result.data['rows_read'], 'row')}."
    foot = _wrapped(f"* Headline. {account} {checks_sentence(result)} More: --full", width)
    room = _SCREEN - _height([*top, *rows, foot]) - bool(result.warnings)
    room = max(room, _FINDING_LINES) if has_models(result) else room
    warnings = _fitting_warnings(result, width, room)
    room -= _height([_wrapped(f"Warning: {message}", width) for message in warnings])
    words: list[Text] = []
    for paragraph in (_wrapped(paragraph, width) for paragraph in more):
        # The paragraph about several models is the next, and is worth a longer screen.
        if (words or not has_models(result)) and _height([*words, Text(), paragraph]) > room:
            break
        words += [Text(), paragraph]
    for line in [*top, *words, *[Text()] * bool(warnings)]:
        out.print(line, soft_wrap=True)
    for message in warnings:
        complain("Warning", message, "yellow")
    for line in [*rows, foot]:
        out.print(line, soft_wrap=True)


def _height(texts: Sequence[Text]) -> int:
    return sum(text.plain.count("\n") + 1 for text in texts)


def _cut(text: str, width: int, lines: int) -> str:
    """As many of the first sentences as fit; a first that is too long alone ends in dots."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", visible(text))
    while len(sentences) > 1 and _height([_wrapped(" ".join(sentences), width)]) > lines:
        sentences.pop()
    if _height([_wrapped(kept := " ".join(sentences), width)]) <= lines:
        return kept
    return textwrap.shorten(kept, lines * (width - 15), placeholder=" ...")


def _fitting_warnings(result: Result, width: int, room: int) -> list[str]:
    """The first warnings whole, and the others by their codes."""
    messages = [warning["message"] for warning in result.warnings]
    for shown in range(len(messages), -1, -1):
        rest = dict.fromkeys(warning["code"] for warning in result.warnings[shown:])
        kept = messages[:shown]
        if rest:
            kept.append(
                f"{len(messages) - shown}{' more' * bool(shown)} in the report: {', '.join(rest)}."
            )
        if _height([_wrapped(f"Warning: {message}", width) for message in kept]) <= room:
            break
    return kept


def _leading(panel: Panel) -> Panel:
    """The headline, and the first interval of the next few estimators or cases."""
    lines = {(line.case, line.estimator, line.details): line for line in reversed(panel.lines)}
    kept = [line for line in panel.lines if lines[line.case, line.estimator, line.details] is line]
    same = [line for line in kept if line.details == kept[0].details]
    return replace(
        panel, lines=same[: _ROWS - len({line.case for line in same[:_ROWS]}) // 2], meaning=""
    )


def _title(result: Result, width: int) -> Text:
    return _wrapped(f"{result.presentation.title}: {data_source(result)}", width, "bold")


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
    yield _title(result, width)
    for paragraph in result.findings.summary:
        yield Text()
        yield _wrapped(paragraph, width)
    table = estimate_table(result)
    for panel in table.panels:
        yield Text()
        yield from _panel(panel, table.level, width)
    if has_models(result):
        yield from (Text(), *_models(result))
    if result.spec["columns"].get("balance") and (balance := balance_table(result)):
        cells = [row.printed for row in (*balance.body, *balance.foot)]
        own = TextTable(["balance", *balance.header], cells, 1, [False] * len(cells))
        yield from (Text(), *table_lines(own), _wrapped(balance.notes, width, indent=_GAP))
    yield Text()
    yield _wrapped(f"* The headline. {rows_sentence(result)} {table.notes}".strip(), width)
    yield _wrapped(checks_sentence(result), width)
    for status, style in (("warn", "yellow"), ("noted", ""), ("pass", ""), ("skipped", "dim")):
        checks = [check["check"] for check in result.findings.checks if check["status"] == status]
        if checks:
            names = ", ".join(f"{x} ({n})" if n > 1 else x for x, n in Counter(checks).items())
            yield _wrapped(names, width, style, f"{_GAP}{status:9}")
    if count := len(result.warnings):
        advice = (
            f"Read the {'warning' if count == 1 else f'{count} warnings'} before relying on this."
        )
        yield _wrapped(advice, width, "yellow")


def _contrasts(result: Result) -> Iterator[Text]:
    """The first few of the spec's contrasts, each from one estimator."""
    rows = []
    for name, row in list(headlines(result)[0].contrasts.items())[:_ROWS]:
        estimate, error, confidence_set = rounded_row(row)
        rows.append([name, row["estimator"], estimate, error, bias_allowed(row), confidence_set])
    header = ["contrast", "estimator", "estimate", "SE", "bias" * any(row[4] for row in rows)]
    header.append(f"{percent(result.spec['level'])} CI")
    return table_lines(TextTable(header, rows, 2, [False] * len(rows)))


def _models(result: Result) -> Iterator[Text]:
    """A line for each outcome under each variant."""
    models = [model for model in headlines(result) if not model.group]
    header = ["variant", "estimate", "SE", "bias", f"{percent(result.spec['level'])} CI", "p"]
    header.append("adjusted p")
    rows: list[list[str]] = []
    headings: dict[int, str] = {}
    for model in sorted(models, key=lambda m: [o.outcome for o in models].index(m.outcome)):
        if model.outcome not in headings.values():
            headings[len(rows)] = model.outcome
        estimate, error, confidence_set = rounded_row(row := model.row)
        adjusted = p_value(tested(row, "p_adjusted")) if row.get("adjustment") else ""
        cells = [estimate or "no estimate", error, bias_allowed(row), confidence_set]
        rows.append([model.variant, *cells, p_value(tested(row, "p_value")), adjusted])
    if len(headings) == len(rows) and len({model.variant for model in models}) == 1:
        rows = [[name, *row[1:]] for name, row in zip(headings.values(), rows, strict=True)]
        header[0], headings = "outcome", {}
    kept = [i for i in range(len(header)) if any(row[i] for row in rows)]
    header, *rows = ([row[i] for i in kept] for row in (header, *rows))
    marked = [place == 0 for place in range(len(rows))]
    return table_lines(TextTable(header, rows, 1, marked, headings))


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
    bias = any(line.bias for line in panel.lines)
    header = [*(titles[name] for name in names), "estimate", "SE", *["bias"] * bias]
    header += [f"{level} CI", "p"]
    body = [_rows(line, names, bias=bias) for line in panel.lines]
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


def _rows(line: Line, names: Sequence[str], *, bias: bool) -> list[list[str]]:
    """The line's cells; the second ray of a confidence set goes in a row of its own."""
    first, *rest = line.confidence_set.split(" or ")
    numbers = [line.estimate, line.std_error, *[line.bias] * bias, first, line.p_value]
    below = [[*[""] * (len(names) + 2 + bias), f"or {ray}", ""] for ray in rest]
    return [[*(getattr(line, name) for name in names), *numbers], *below]

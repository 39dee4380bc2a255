"""`table.md`: the estimates and the checks as pipe tables, for GitHub, Quarto and Pandoc."""

import re
from collections.abc import Sequence

from rdx.reports import wording
from rdx.reports.balance_table import balance_table
from rdx.reports.estimate_table import Line, estimate_table, in_words
from rdx.reports.grid import PaperTable
from rdx.reports.models import has_models
from rdx.reports.paper_table import main_table
from rdx.reports.presentation import Presented
from rdx.reports.text import one_line

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
# An underscore between letters is no emphasis. The last three would begin an emoji or a link.
_MARKUP = re.compile(
    r"[\\`*\[\]{}|$~^#@&<>]|(?<![^\W_])_|_(?![^\W_])|:(?=[\w+-]+:)|:(?=//)|(?<=www)\."
)


def markdown(text: str) -> str:
    """`text`, escaped for a table's cell or the middle of a paragraph."""
    return _MARKUP.sub(lambda found: _ENTITIES.get(found[0], "\\" + found[0]), one_line(text))


def table_md(result: Presented) -> str:
    """The text of `table.md`."""
    table = estimate_table(result)
    bias = ["Bias"] * table.has_bias
    rows = [["Estimator", "Interval", "Estimate", "SE", *bias, f"{table.level} CI", "p", "N"]]
    for panel in table.panels:
        rows.append([f"*{markdown(panel.heading)}*", *[""] * (len(rows[0]) - 1)])
        rows += [_cells(line, bias=table.has_bias) for line in panel.lines]
    parts = ["**All the models**", paper_md(main_table(result)).strip()] * has_models(result)
    parts.append(f"**{markdown(wording.title(result).strip())}**")
    parts.append(_pipe_table(rows, "ll".ljust(len(rows[0]), "r")))
    parts.append(f"*Notes.* {markdown(wording.table_notes(result))}")
    if balance := balance_table(result):
        parts += ["**Balance**", paper_md(balance).strip()]
    if result.findings.checks:
        checks = [list(map(markdown, row)) for row in wording.check_rows(result)]
        parts += ["**Diagnostic checks**", _pipe_table(checks, "llrrl")]
    return "\n\n".join(parts) + "\n"


def paper_md(table: PaperTable) -> str:
    """This table alone, with its notes."""
    rows = [["", *map(markdown, table.headings)]]
    for row in (*table.body, *table.foot):
        label = markdown(row.printed[0])
        label = f"**{label.strip()}**" if table.blocks and row.leads else label
        numbers = (cell.replace("*", r"\*").replace("<", "&lt;") for cell in row.cells)
        rows.append([label, *(numbers if row.numeric else map(markdown, row.cells))])
    sides = "l" + "r" * len(table.header)
    return f"{_pipe_table(rows, sides)}\n\n*Notes.* {markdown(table.notes)}\n"


def _cells(line: Line, *, bias: bool) -> list[str]:
    label = markdown(f"{line.label} ({line.details})" if line.details else line.label)
    estimate = line.estimate
    if line.headline:
        label, estimate = (f"**{cell.strip()}**" if cell else "" for cell in (label, estimate))
    numbers = [estimate, line.std_error, *[line.bias] * bias, line.confidence_set]
    return [label, markdown(in_words(line.interval)), *numbers, markdown(line.p_value), line.n]


def _pipe_table(rows: Sequence[Sequence[str]], sides: str) -> str:
    """Padded, so that it also reads as plain text; `sides` has `l` or `r` for each column."""
    full = [row for row in rows if any(row[1:])]
    widths = [max(3, *(len(row[column]) for row in full)) for column in range(len(sides))]
    columns = list(zip(sides, widths, strict=True))
    rule = [
        ":".ljust(width, "-") if side == "l" else ":".rjust(width, "-") for side, width in columns
    ]

    def written(row: Sequence[str]) -> str:
        cells = (
            cell.ljust(width) if side == "l" else cell.rjust(width)
            for cell, (side, width) in zip(row, columns, strict=True)
        )
        return f"| {' | '.join(cells)} |"

    return "\n".join(map(written, [rows[0], rule, *rows[1:]]))

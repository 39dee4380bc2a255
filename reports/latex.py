"""Tables as LaTeX floats that need only booktabs."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from rdx.reports import wording
from rdx.reports.estimate_table import EstimateTable, Line, estimate_table, in_words
from rdx.reports.latex_text import latex
from rdx.reports.paper_table import PaperTable, columns_of, paper_table
from rdx.reports.presentation import Presented

_ROWS_ON_A_PAGE = 44  # A float cannot break, so a longer table continues in another.
_LABEL_LETTERS = 34  # About what the first column holds on one line of a narrow page.
_DIGIT_EMS = 0.5
_PAPER_COLUMNS = 5
_PREAMBLE = r"% Written by rdx. Needs \usepackage{booktabs}; include it with \input{table.tex}."


@dataclass(frozen=True)
class _Row:
    source: str
    height: int = 1
    heading: bool = False


def table_tex(result: Presented) -> str:
    """The text of `table.tex`: the headline as a paper prints it, and then everything."""
    table, title = estimate_table(result), latex(wording.title(result))
    # The first column takes the rest of the line, and wraps, so the table fits any page.
    rest = rf"\dimexpr\linewidth-{_numbers_width(table):.1f}em-10\tabcolsep\relax"
    header = rf"Estimator (interval) & Estimate & SE & {latex(table.level)} CI & $p$ & $N$ \\"
    floats = paper_floats(paper_table(columns_of(result, "All")), wording.title(result))
    floats += _floats(
        f"{title} (all estimates)",
        f"p{{{rest}}}rrcrr",
        header,
        _estimate_rows(table),
        latex(wording.table_notes(result)),
    )
    if result.findings.checks:
        header = r"Check & Subject & Statistic & $p$ & Status \\"
        columns = r"p{0.28\linewidth}p{0.32\linewidth}rrl"
        floats += _floats(f"{title} (diagnostic checks)", columns, header, _check_rows(result), "")
    return "\n\n".join([_PREAMBLE, *floats]) + "\n"


def paper_tex(table: PaperTable, caption: str) -> str:
    """A file with this table alone."""
    return (
        "\n\n".join([_PREAMBLE.replace("table.tex", "..."), *paper_floats(table, caption)]) + "\n"
    )


def paper_floats(table: PaperTable, caption: str) -> list[str]:
    """Columns are as wide as the line allows. Too many for it continue in another float."""
    widest = max(len(cell) for row in table.estimates for cell in row[1:])
    count, floats = len(table.header), []
    step = math.ceil(count / math.ceil(count / min(_PAPER_COLUMNS, max(72 // (widest + 1), 1))))
    for start in range(0, count, step):
        shown = range(start, min(start + step, count))
        width = rf"\dimexpr{0.8 / max(len(shown), 3):.3f}\linewidth-2\tabcolsep\relax"

        def line(row: Sequence[str], written: Callable[[str], str], shown: range = shown) -> str:
            cells = (rf"\centering {written(row[1 + i])}" for i in shown)
            return " & ".join([latex(row[0]), *cells]) + r" \tabularnewline"

        heads = [["", *(f"({i + 1})" for i in range(count))], ["", *table.header]]
        columns = "l" + f"p{{{width}}}" * len(shown)
        body = [line(row, _breakable) for row in table.estimates]
        body += [r"\midrule", *(line(row, latex) for row in table.facts)]
        head = "\n".join(line(row, latex) for row in heads[: 1 + (count > 1)])
        title = latex(caption) + (", continued" if start else "")
        notes = latex(table.notes) if shown.stop == count else ""
        floats.append(_float(title, columns, head, body, notes))
    return floats


def _breakable(text: str) -> str:
    return _number(text).replace(r"\,", r"\,\allowbreak ")


def _numbers(line: Line) -> list[str]:
    return [line.estimate, line.std_error, line.confidence_set, line.p_value, line.n]


def _numbers_width(table: EstimateTable) -> float:
    """The width of the columns of numbers in ems, slightly overstated."""

    def ems(text: str) -> float:
        narrow, wide = len(re.findall(r"[.,;()\[\] ]", text)), len(re.findall("[-<]", text))
        return _DIGIT_EMS * (
            len(text) - 0.45 * narrow + 0.6 * wide + 1.5 * len(re.findall(r"\de", text))
        )

    rows = [["Estimate", "SE.", f"{table.level} CI..", "p", "NN"]]
    rows += [_numbers(line) for panel in table.panels for line in panel.lines]
    columns = (
        [ray for cell in column for ray in cell.split(" or")] for column in zip(*rows, strict=True)
    )
    return sum(max(map(ems, column)) for column in columns) + 0.5


def _number(text: str) -> str:
    """A number or an interval, with real minus signs, infinities and powers of ten."""
    if not re.search(r"\d|inf", text):
        return text
    if " or " in text:
        rays = r" or\\".join(map(_number, text.split(" or ")))
        return rf"\begin{{tabular}}[t]{{@{{}}c@{{}}}}{rays}\end{{tabular}}"
    text = re.sub(r"e\+?(-?)0*(\d+)", r"{\\cdot}10^{\1\2}", text)
    text = re.sub(r",(?=\d)", "{,}", text).replace("inf", r"\infty").replace("<", "{<}")
    return "$" + text.replace(" ", r"\,") + "$"


def _estimate_rows(table: EstimateTable) -> Iterator[_Row]:
    for panel in table.panels:
        intervals = {line.interval for line in panel.lines}
        shared = in_words(intervals.pop()) if len(intervals) == 1 < len(panel.lines) else ""
        words = f"{panel.heading}, {shared} intervals" if shared else panel.heading
        heading = rf"\parbox[t]{{\linewidth}}{{\raggedright\itshape {latex(words)}\strut}}"
        source = rf"\multicolumn{{6}}{{@{{}}l}}{{\rlap{{{heading}}}}} \\"
        yield _Row(source, 2 + len(words) // 80, heading=True)
        for line in panel.lines:
            remarks = "; ".join(
                filter(None, ["" if shared else in_words(line.interval), line.details])
            )
            label = f"{line.label} ({remarks})" if remarks else line.label
            cells = [latex(label), *map(_number, _numbers(line))]
            if line.headline:
                cells[:2] = [rf"\textbf{{\boldmath {cell}}}" for cell in cells[:2]]
            start = r"\raggedright\leftskip1.5em\hspace*{-0.75em}"
            yield _Row(start + " & ".join(cells) + r" \\", 1 + len(label) // _LABEL_LETTERS)


def _check_rows(result: Presented) -> Iterator[_Row]:
    for check, subject, statistic, p_value, status in wording.check_rows(result)[1:]:
        words = [rf"\raggedright {latex(text)}" for text in (check, subject)]
        cells = [*words, _number(statistic), _number(p_value), latex(status)]
        yield _Row(" & ".join(cells) + r" \\", 1 + max(len(check), len(subject)) // 26)


def _pages(rows: Iterator[_Row]) -> list[list[_Row]]:
    """The rows by page. A panel moves whole to the next page if it can, or repeats its heading."""
    panels: list[list[_Row]] = []
    for row in rows:
        if row.heading or not panels:
            panels.append([])
        panels[-1].append(row)
    pages: list[list[_Row]] = [[]]
    for panel in panels:
        if pages[-1] and _height([*pages[-1], *panel]) > _ROWS_ON_A_PAGE:
            pages.append([])
        for row in panel:
            if len(pages[-1]) > 1 and _height([*pages[-1], row]) > _ROWS_ON_A_PAGE:
                pages.append(panel[:1] if panel[0].heading else [])
            pages[-1].append(row)
    return pages


def _height(rows: Sequence[_Row]) -> int:
    return sum(row.height for row in rows)


def _floats(caption: str, columns: str, header: str, rows: Iterator[_Row], notes: str) -> list[str]:
    pages, floats = _pages(rows), []
    for index, page in enumerate(pages):
        body = [
            rf"\addlinespace {row.source}" if row.heading and position else row.source
            for position, row in enumerate(page)
        ]
        title = caption + (", continued" if index else "")
        floats.append(_float(title, columns, header, body, "" if index else notes))
    return floats


def _float(caption: str, columns: str, header: str, body: Sequence[str], notes: str) -> str:
    lines = [
        r"\begin{table}[!htbp]",
        r"\centering",
        rf"\caption{{{caption}}}",
        r"\smallskip\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{columns}@{{}}}}",
        r"\toprule",
        header,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular*}\par",
        *([rf"\parbox{{\linewidth}}{{\smallskip\textit{{Notes.}} {notes}}}"] if notes else []),
        r"\end{table}",
    ]
    return "\n".join(lines)

"""Tables as LaTeX floats that need only booktabs."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rdx.reports import wording
from rdx.reports.balance_table import balance_table
from rdx.reports.estimate_table import EstimateTable, Line, estimate_table, in_words
from rdx.reports.grid import PaperTable, Row
from rdx.reports.latex_text import latex
from rdx.reports.models import has_models
from rdx.reports.paper_table import main_table
from rdx.reports.presentation import Presented

_ROWS_ON_A_PAGE = 44  # A float cannot break, so a longer table continues in another.
_DIGIT_EMS = 0.5
_PAPER_COLUMNS = 5
_PAPER_ROWS = 49  # More than in other tables, since these count their notes.
_CONTINUED = ", continued"
_LINE_EMS = 40  # The line of a plain article, in the tables' small type.
_COLUMNS_EMS = 36  # What the models may take of it, if their intervals break in two.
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
    bias = table.has_bias
    rest = rf"\dimexpr\linewidth-{_numbers_width(table):.1f}em-{10 + 2 * bias}\tabcolsep\relax"
    header = rf"Estimator (interval) & Estimate & SE{' & Bias' * bias} & {latex(table.level)} CI"
    header += r" & $p$ & $N$ \\"
    caption = result.presentation.title if has_models(result) else wording.title(result)
    floats = paper_floats(main_table(result), caption)
    if balance := balance_table(result):
        floats += paper_floats(balance, "Balance")
    floats += _floats(
        f"{title} (all estimates)",
        f"p{{{rest}}}rr{'r' * bias}crr",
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
    """Columns are as wide as the line allows. Too many, or too many rows, continue in another."""
    count, rows = len(table.header), [*table.body, *table.foot]
    widths = [max(_ems(row.cells[i]) for row in rows if row.numeric) for i in range(count)]
    most = max(min(_PAPER_COLUMNS, int(_COLUMNS_EMS // (max(widths) + 1))), 1)
    step = math.ceil(count / math.ceil(count / most)) if table.numbered else count
    floats: list[str] = []
    for start in range(0, count, step):
        shown = range(start, min(start + step, count))
        if table.numbered:
            share = min(0.76 / len(shown), 0.26)
            sizes = [rf"\dimexpr{share:.3f}\linewidth-2\tabcolsep\relax"] * len(shown)
            label = 1 - share * len(shown)
            sizes.insert(0, rf"\dimexpr{label:.3f}\linewidth-1pt-\tabcolsep\relax")
        else:
            ems = [max(w, 0.56 * len(h)) + 0.3 for w, h in zip(widths, table.header, strict=True)]
            rest = rf"\dimexpr\linewidth-{sum(ems) + 0.1 * count:.1f}em-{2 * count}\tabcolsep\relax"
            sizes, label = [rest, *(f"{em:.1f}em" for em in ems)], 1 - sum(ems) / _LINE_EMS
        heads = [[f"({i + 1})" for i in range(count)]] * (table.numbered and count > 1)
        head = [
            _paper_row(Row("", own, numeric=False), shown, label) for own in (*heads, table.header)
        ]
        body = [_paper_row(row, shown, label, indented=table.blocks) for row in table.spanned]
        foot = [_paper_row(row, shown, label) for row in table.foot]
        if foot:
            foot[0] = _Row(r"\midrule " + foot[0].source, foot[0].height, heading=True)
        notes = latex(table.notes) if shown.stop == count else ""
        pages = _pages(iter([*body, *foot, _Row("", len(notes) // 95)]), _PAPER_ROWS, repeat=False)
        for page in pages:
            lines = [
                rf"\addlinespace {row.source}" if row in body[1:] and row.heading else row.source
                for row in page
                if row.source
            ]
            lines[:1] = [line.removeprefix(r"\midrule ") for line in lines[:1]]
            columns = "".join(f"p{{{size}}}" for size in sizes)
            title, top = (
                latex(caption) + _CONTINUED * bool(floats),
                "\n".join(r.source for r in head),
            )
            floats.append(_float(title, columns, top, lines, notes if page is pages[-1] else ""))
    return floats


def _paper_row(row: Row, shown: range, label_share: float, *, indented: bool = False) -> _Row:
    label = latex(row.printed[0])
    letters = _LINE_EMS / _DIGIT_EMS
    if indented and row.leads:
        return _Row(_across(rf"\bfseries {label}", len(shown) + 1), 1 + len(row.label) // 70, True)
    label = rf"\leftskip0.8em {label}" if indented else label
    written = _breakable if row.numeric else latex
    cells = (rf"\centering {written(row.cells[i])}" for i in shown)
    source = " & ".join([rf"\raggedright {label}", *cells]) + r" \tabularnewline"
    words = max(len(row.cells[i]) for i in shown) * (not row.numeric) * len(shown)
    lines = max(len(row.printed[0]) / label_share, words / (1 - label_share)) // letters
    return _Row(source, 1 + int(lines), heading=row.leads)


def _across(source: str, columns: int) -> str:
    """A row of text that runs the whole line, and wraps."""
    box = rf"\parbox[t]{{\linewidth}}{{\raggedright{source}\strut}}"
    return rf"\multicolumn{{{columns}}}{{@{{}}l}}{{\rlap{{{box}}}}} \\"


def _breakable(text: str) -> str:
    return _number(text).replace(r"\,", r"\,\allowbreak ")


def _numbers(line: Line, *, bias: bool) -> list[str]:
    errors = [line.std_error, *[line.bias] * bias]
    return [line.estimate, *errors, line.confidence_set, line.p_value, line.n]


def _ems(text: str) -> float:
    """The width of a number, or of the wider of a set's two rays, slightly overstated."""
    if " or " in text:
        return max(map(_ems, text.split(" or")))
    narrow, wide = len(re.findall(r"[.,;()\[\] ]", text)), len(re.findall("[-<\u00b1]", text))
    powers = len(re.findall(r"\de", text))
    return _DIGIT_EMS * (len(text) - 0.45 * narrow + 0.6 * wide + 1.5 * powers)


def _numbers_width(table: EstimateTable) -> float:
    """The width of the columns of numbers in ems."""
    rows = [["Estimate", "SE.", *["Bias"] * table.has_bias, f"{table.level} CI..", "p", "NN"]]
    rows += [_numbers(line, bias=table.has_bias) for panel in table.panels for line in panel.lines]
    return sum(max(map(_ems, column)) for column in zip(*rows, strict=True)) + 0.5


def _number(text: str) -> str:
    """A number or an interval, with real minus signs, infinities and powers of ten."""
    if not re.search(r"\d|inf", text):
        return text
    if " or " in text:
        rays = r" or\\".join(map(_number, text.split(" or ")))
        return rf"\begin{{tabular}}[t]{{@{{}}c@{{}}}}{rays}\end{{tabular}}"
    text = re.sub(r"e\+?(-?)0*(\d+)", r"{\\cdot}10^{\1\2}", text)
    text = re.sub(r",(?=\d)", "{,}", text).replace("inf", r"\infty").replace("<", "{<}")
    text = re.sub(r"\*+", r"^{\g<0>}", text).replace("\u00b1", r"{\pm}")
    text = text.replace("}^{*", "}{}^{*")  # Stars may follow a power of ten.
    return "$" + text.replace(" ", r"\,") + "$"


def _estimate_rows(table: EstimateTable) -> Iterator[_Row]:
    # About what the first column holds on one line, less its indent and the gaps between columns.
    letters = max(int((_LINE_EMS - _numbers_width(table) - 4 - table.has_bias) / _DIGIT_EMS), 10)
    for panel in table.panels:
        intervals = {line.interval for line in panel.lines}
        shared = in_words(intervals.pop()) if len(intervals) == 1 < len(panel.lines) else ""
        words = f"{panel.heading}, {shared} intervals" if shared else panel.heading
        source = _across(rf"\itshape {latex(words)}", 6 + table.has_bias)
        yield _Row(source, 2 + len(words) // 80, heading=True)
        for line in panel.lines:
            remarks = "; ".join(
                filter(None, ["" if shared else in_words(line.interval), line.details])
            )
            label = f"{line.label} ({remarks})" if remarks else line.label
            cells = [latex(label), *map(_number, _numbers(line, bias=table.has_bias))]
            if line.headline:
                cells[:2] = [rf"\textbf{{\boldmath {cell}}}" for cell in cells[:2]]
            start = r"\raggedright\leftskip1.5em\hspace*{-0.75em}"
            yield _Row(start + " & ".join(cells) + r" \\", 1 + len(label) // letters)


def _check_rows(result: Presented) -> Iterator[_Row]:
    for check, subject, statistic, p_value, status in wording.check_rows(result)[1:]:
        words = [rf"\raggedright {latex(text)}" for text in (check, subject)]
        cells = [*words, _number(statistic), _number(p_value), latex(status)]
        yield _Row(" & ".join(cells) + r" \\", 1 + max(len(check), len(subject)) // 26)


def _pages(
    rows: Iterator[_Row], most: int = _ROWS_ON_A_PAGE, *, repeat: bool = True
) -> list[list[_Row]]:
    """The rows by page. A panel moves whole to the next page if it can, or repeats its heading."""
    panels: list[list[_Row]] = []
    for row in rows:
        if row.heading or not panels:
            panels.append([])
        panels[-1].append(row)
    pages: list[list[_Row]] = [[]]
    for panel in panels:
        if pages[-1] and _height([*pages[-1], *panel]) > most:
            pages.append([])
        for row in panel:
            if len(pages[-1]) > 1 and _height([*pages[-1], row]) > most:
                pages.append(panel[:1] if repeat and panel[0].heading else [])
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
        title = caption + (_CONTINUED if index else "")
        floats.append(_float(title, columns, header, body, "" if index else notes))
    return floats


def _float(caption: str, columns: str, header: str, body: Sequence[str], notes: str) -> str:
    lines = [
        r"\begin{table}[!htbp]",
        r"\centering",
        *[r"\addtocounter{table}{-1}"] * caption.endswith(_CONTINUED),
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

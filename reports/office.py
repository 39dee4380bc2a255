"""A paper's table as a Word document or an Excel workbook, in which all text stays text."""

import io
import re
from importlib import import_module
from typing import Any

from rdx.reports.errors import OutputError
from rdx.reports.grid import PaperTable, Row
from rdx.reports.text import one_line

_NUMBER = re.compile(r"(\(|\u00b1)?(-?[\d,]+)(?:\.(\d+))?(\**)\)?")
_UPRIGHT_COLUMNS = 6
_TEXT_INCHES = (6.5, 9.0)
"""The width of the text on an upright page, and on one that is turned."""
_LABEL_LETTERS, _CELL_LETTERS, _LINE_POINTS = 36, 22, 15


def table_docx(table: PaperTable, caption: str) -> bytes:
    """A document with the caption, a table with three rules, and the notes."""
    docx, units = _library("docx", "python-docx", "Word"), import_module("docx.shared")
    document, count = docx.Document(), len(table.header)
    document.core_properties.author = document.core_properties.comments = ""
    style, page = document.styles["Normal"], document.sections[0]
    style.font.name, style.font.size = "Times New Roman", units.Pt(10 if count < 3 else 9)
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = units.Pt(1), 1
    page.left_margin = page.right_margin = units.Inches(1)
    if wide := count > _UPRIGHT_COLUMNS:
        page.orientation, page.page_width, page.page_height = 1, page.page_height, page.page_width
    title = document.add_paragraph()
    title.add_run(one_line(caption)).bold = True
    title.paragraph_format.space_after = units.Pt(6)

    grid = document.add_table(0, count + 1)
    grid.autofit = False
    widths = [units.Inches(_TEXT_INCHES[wide] * share) for share in _shares(table)]
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    header = [text.replace(") ", ")\n", 1) if table.numbered else text for text in table.headings]
    body = table.spanned
    rows = [Row("", header, numeric=False), *body, *table.foot]
    ruled = {0, len(body), len(rows) - 1}
    for place, row in enumerate(rows):
        line, in_block = grid.add_row(), table.blocks and 0 < place <= len(body)
        _set(line._tr.get_or_add_trPr(), "cantSplit")
        if place == 0:
            _set(line._tr.get_or_add_trPr(), "tblHeader")
        cells = [line.cells[0].merge(line.cells[-1])] if in_block and row.leads else line.cells
        for column, (cell, text) in enumerate(zip(cells, row.printed, strict=False)):
            paragraph = cell.paragraphs[0]
            run = paragraph.add_run(text.replace("-", "\u2212") if column and row.numeric else text)
            run.bold = in_block and row.leads and not column
            paragraph.alignment, layout = int(column > 0), paragraph.paragraph_format
            layout.space_before = units.Pt(5 if row.leads else 1)
            layout.left_indent = units.Pt(8 * (in_block and not row.leads and not column))
            layout.keep_with_next = in_block and place not in ruled and not rows[place + 1].leads
            if place in ruled:
                borders = _set(cell._tc.get_or_add_tcPr(), "tcBorders")
                for side in ("top", "bottom")[place > 0 :]:
                    _set(borders, side, val="single", sz="6", color="000000")
    notes = document.add_paragraph()
    notes.paragraph_format.space_before = units.Pt(6)
    notes.add_run("Notes. ").italic = True
    notes.add_run(table.notes)
    document.save(file := io.BytesIO())
    return file.getvalue()


def table_xlsx(table: PaperTable, caption: str) -> bytes:
    """A sheet whose numbers are numbers, formatted to look as they are printed."""
    book, styles = (
        _library("openpyxl", "openpyxl", "Excel").Workbook(),
        import_module("openpyxl.styles"),
    )
    sheet, rule, count = book.active, styles.Side(style="thin"), len(table.header)
    bold = styles.Font(name="Calibri", size=11, bold=True)
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    sheet.title, book.properties.creator = "Table", None

    def write(line: int, column: int, text: str, *, numeric: bool = False) -> Any:
        cell = sheet.cell(line, column + 1)
        if numeric and (found := _NUMBER.fullmatch(text)):
            cell.value, cell.number_format = _as_number(found)
        elif text:
            # Left alone, a label that starts with = would be stored as a formula.
            cell.value = text
            cell.data_type, cell.quotePrefix = "s", True
        side = "center" if column else "left"
        cell.alignment = styles.Alignment(horizontal=side, vertical="top", wrap_text=line > 1)
        return cell

    write(1, 0, one_line(caption)).font = bold
    rows = [Row("", table.headings, numeric=False), *table.body, *table.foot]
    for place, row in enumerate(rows):
        lines = max(len(row.label) / _LABEL_LETTERS, *(len(c) / _CELL_LETTERS for c in row.cells))
        sheet.row_dimensions[place + 2].height = _LINE_POINTS * (1 + int(1.1 * lines))
        for column, text in enumerate([row.label, *row.cells]):
            cell = write(place + 2, column, text, numeric=row.numeric and column > 0)
            if place == 0 or (table.blocks and row.leads and not column):
                cell.font = bold
            if place in (0, len(table.body), len(rows) - 1):
                cell.border = styles.Border(top=None if place else rule, bottom=rule)
    last, letters = len(rows) + 2, _LABEL_LETTERS + _CELL_LETTERS * count
    write(last, 0, f"Notes. {table.notes}")
    sheet.merge_cells(start_row=last, end_row=last, start_column=1, end_column=count + 1)
    sheet.row_dimensions[last].height = min(_LINE_POINTS * (len(table.notes) // letters + 2), 400)
    for column in range(count + 1):
        sheet.column_dimensions[sheet.cell(2, column + 1).column_letter].width = (
            _CELL_LETTERS if column else _LABEL_LETTERS
        )
    sheet.freeze_panes = "B3"
    book.save(file := io.BytesIO())
    return file.getvalue()


def _as_number(found: re.Match[str]) -> tuple[float, str]:
    """A printed number, and the format that gives back its decimals, brackets and stars."""
    mark, whole, decimals, stars = (part or "" for part in found.groups())
    digits = "#,##0" + f".{'0' * len(decimals)}" * bool(decimals)
    before, after = (f'"{text}"' * bool(text) for text in (mark, stars + ")" * (mark == "(")))
    return float(f"{whole.replace(',', '')}.{decimals}0"), before + digits + after


def _shares(table: PaperTable) -> list[float]:
    """Each column's share of the width. Numbers keep to one line, and words may wrap."""
    rows = [*table.body, *table.foot]
    label = min(max(len(row.printed[0]) for row in rows), 22)
    needs = [
        max(
            len(max(heading.split() or [""], key=len)),
            *(len(r.cells[i]) for r in rows if r.numeric),
        )
        for i, heading in enumerate(table.header)
    ]
    needs = [label + 2, *((max(needs) if table.numbered else need) + 3 for need in needs)]
    return [need / sum(needs) for need in needs]


def _set(parent: Any, name: str, **attributes: str) -> Any:
    """Add an element for which python-docx has no property."""
    element = import_module("docx.oxml").OxmlElement(f"w:{name}")
    for key, value in attributes.items():
        element.set(import_module("docx.oxml.ns").qn(f"w:{key}"), value)
    parent.append(element)
    return element


def _library(module: str, package: str, program: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise OutputError(
            f"Writing for {program} needs {package}, from rdx's `office` extra. "
            f"Run: pip install {package}"
        ) from None

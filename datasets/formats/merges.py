"""The merged cells of an OpenDocument sheet, which its reader does not report."""

import zipfile
from pathlib import Path
from xml.parsers import expat

Range = tuple[tuple[int, int], tuple[int, int]]
_TABLE = "urn:oasis:names:tc:opendocument:xmlns:table:1.0 "


def merged_in_ods(path: Path, sheet: str) -> list[Range]:
    """The first and last cell, as row and column from 0, of each range that is merged downwards."""
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if b"number-rows-spanned" not in content:
        return []
    ranges: list[Range] = []
    inside, row, next_row, column = False, 0, 0, 0

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal inside, row, next_row, column

        def count(what: str) -> int:
            return int(attributes.get(f"{_TABLE}number-{what}", 1))

        tag = tag.removeprefix(_TABLE)
        if tag == "table":
            inside, next_row = attributes.get(f"{_TABLE}name") == sheet, 0
        elif inside and tag == "table-row":
            row, next_row, column = next_row, next_row + count("rows-repeated"), 0
        elif inside and tag in ("table-cell", "covered-table-cell"):
            start, column = column, column + count("columns-repeated")
            if (bottom := row + count("rows-spanned") - 1) > row:
                ranges.extend(((row, c), (bottom, c)) for c in range(start, min(column, 2**14)))

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler = enter
    parser.Parse(content, True)
    return ranges

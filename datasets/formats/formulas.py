"""Formulas of an .xlsx file that no spreadsheet has calculated.

A program that writes a formula leaves its value out, or stores 0 and asks for the workbook to be
calculated when it is opened. The reader would give those as a blank and as 0.
"""

import re
import zipfile
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

_CELL = re.compile(
    rb'<(?:\w+:)?c( [^>]*?\br="([A-Z]+)([0-9]+)"[^>]*+)>\s*'
    rb"<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</(?:\w+:)?f>)\s*(<(?:\w+:)?(?:v|is)\b[^>]*>([^<]*))?"
)
_TO_BE_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"|calcOnSave="(?:0|false)"')


def uncalculated(path: Path, sheet: str, members: Collection[str]) -> dict[int, list[int]]:
    """The rows, from 1, of such formulas in each column, from 0. Only `members` have formulas."""
    if not members:
        return {}
    with zipfile.ZipFile(path) as archive:
        book = archive.read("xl/workbook.xml")
        member = _member(book, archive.read("xl/_rels/workbook.xml.rels"), sheet)
        content = archive.read(member) if member in members else b""
    empty: dict[bytes, list[int]] = {}
    zero: dict[bytes, list[int]] = {}
    calculated = set()
    for attributes, letters, row, tag, value in _CELL.findall(content):
        if not tag or not (value or b't="str"' in attributes or b"inlineStr" in attributes):
            empty.setdefault(letters, []).append(int(row))
        elif value in (b"0", b"0.0"):
            zero.setdefault(letters, []).append(int(row))
        else:
            calculated.add(letters)
    # Such a program can also be given the values, and then not all of a column's are 0.
    for letters in set(zero) - calculated if _TO_BE_CALCULATED.search(book) else ():
        empty[letters] = sorted(empty.get(letters, []) + zero[letters])
    return {column_number(letters) - 1: rows for letters, rows in empty.items()}


def has_formulas(xml: bytes) -> bool:
    """Whether this part of a sheet has a formula."""
    return b"f" in xml and b"f>" in xml  # The first search is far quicker, and mostly fails.


def column_number(letters: bytes) -> int:
    """A column's number, from 1 for A."""
    return sum((c - ord("@")) * int(26**i) for i, c in enumerate(reversed(letters)))


def _member(book: bytes, relations: bytes, sheet: str) -> str:
    """The archive's file that holds the sheet."""
    tabs = ElementTree.fromstring(book).findall(".//{*}sheet")
    ids = [v for t in tabs if t.get("name") == sheet for k, v in t.items() if k.endswith("}id")]
    targets = (r.get("Target", "") for r in ElementTree.fromstring(relations) if r.get("Id") in ids)
    return str(PurePosixPath("/xl", next(targets, ""))).lstrip("/")

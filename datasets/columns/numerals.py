"""Numbers as people write them: decimal commas, thousands separators, signs and currencies."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rdx.datasets.columns.base import Bools, Floats, Style
from rdx.datasets.columns.strings import Texts, floats, matching, normalized, rewritten

_CURRENCIES = "$€£¥₹₩"
_MINUSES = "\u2212\u2013\u2010\u2011"
_GROUPERS = " '\u2019"
_OTHER = {".": ",", ",": "."}


def _numeral(decimal: str) -> str:
    """The pattern of a number with this decimal mark. Lakhs, as in 12,34,567, are allowed."""
    marks = _OTHER[decimal] + _GROUPERS
    grouped = "|".join(f"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+" for mark in marks)
    if decimal == ".":
        grouped += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
    digits = f"(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"[-+]?(?:(?:{digits})(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))"


_NUMERAL = {decimal: _numeral(decimal) for decimal in _OTHER}


@dataclass(frozen=True)
class Numerals:
    """Texts read as numbers."""

    values: Floats
    """NaN where a text is not a number."""
    unclear: Bools
    """Texts such as 1,234 whose mark nothing settles. Their values are NaN."""
    number_like: Bools
    """Texts that are numbers under either mark, or percentages or sums of money."""
    guessed: dict[str, Any]


def parse_numerals(texts: Texts, style: Style) -> Numerals:
    """Read tidied texts as numbers, all with the one decimal mark that they show."""
    texts = _with_plain_signs(texts)
    bare, currency = _without_currency(texts)
    fits = {mark: matching(bare, pattern) for mark, pattern in _NUMERAL.items()}
    either = fits["."] & fits[","]
    marked = {mark: either & matching(bare, f".*[{mark}].*") for mark in _OTHER}
    decimal = style.decimal or _shown_decimal(fits) or _likely_decimal(bare, marked, style)
    unclear = (marked["."] | marked[","]) & (decimal is None)
    readable = fits[decimal or "."] & ~unclear

    digits = pc.if_else(readable, bare, pa.scalar(None, bare.type))
    grouped = False
    for mark in _OTHER[decimal or "."] + _GROUPERS:
        if pc.any(pc.match_substring(digits, mark)).as_py():
            digits, grouped = pc.replace_substring(digits, mark, ""), True
    if decimal == ",":
        digits = pc.replace_substring(digits, ",", ".")

    guessed: dict[str, Any] = {}
    if readable.any():
        if not style.decimal and (decimal == "," or grouped):
            guessed["decimal"] = decimal or "."
        if currency:
            guessed["currency"] = currency
    quantity = matching(texts, f"[-+]?[{_CURRENCIES}] ?-?[0-9.,]+|-?[0-9.,]+ ?[%{_CURRENCIES}]")
    return Numerals(floats(digits), unclear, fits["."] | fits[","] | quantity, guessed)


def decimal_shown_by(cells: Iterable[str]) -> Literal[".", ",", "either", "unknown"]:
    """The decimal mark that a sample of a file's cells shows beyond doubt."""
    point, comma = (re.compile(_NUMERAL[mark]) for mark in ".,")
    shown = set()
    for cell in cells:
        if len(cell) < 40 and ("." in cell or "," in cell):
            plain = cell.strip().lstrip(_MINUSES)
            shown.add((bool(point.fullmatch(plain)), bool(comma.fullmatch(plain))))
    if (False, True) in shown:
        return "unknown" if (True, False) in shown else ","
    return "." if (True, False) in shown else "either"


def looks_grouped(texts: Texts) -> bool:
    """Whether 950 stands beside 1.200, as no program would write them if they were fractions."""
    if not pc.any(pc.match_substring(texts, ".")).as_py():
        return False
    grouped = matching(texts, r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
    others = matching(texts, r".*[0-9]\.[0-9].*") & ~grouped
    padded = grouped & matching(texts, ".*0")
    return bool(not others.any() and padded.any() and matching(texts, "-?[1-9][0-9]{0,2}").any())


def _with_plain_signs(texts: Texts) -> Texts:
    """Typographic minuses, (12) and 12- as -12; full-width digits and hard spaces as plain."""
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        for minus in _MINUSES:
            texts = pc.replace_substring(texts, minus, "-")
        for space in "\xa0\u202f\u2009":
            texts = pc.replace_substring(texts, space, " ")
        texts = pc.replace_substring(texts, "∞", "inf")
        # Only full-width forms are folded: the same folding would turn 10² into 102.
        wide = pc.match_substring_regex(texts, "^[ -~\uff01-\uff5e]+$")
        texts = pc.if_else(wide, normalized(texts, "NFKC"), texts)
    amount = f"[{_CURRENCIES}]?[0-9.,][0-9.,{_GROUPERS}]*[{_CURRENCIES}]?"
    return rewritten(texts, rf"^(?:\(({amount})\)|({amount})-)$", r"-\1\2")


def _without_currency(texts: Texts) -> tuple[Texts, str | None]:
    """The texts without their currency sign, if they have just one kind."""
    priced = texts.filter(pc.match_substring_regex(texts, f"[{_CURRENCIES}]"))
    signs = [sign for sign in _CURRENCIES if pc.any(pc.match_substring(priced, sign)).as_py()]
    if len(signs) != 1:
        return texts, None
    return rewritten(texts, f"^([-+]?)[{signs[0]}] ?| ?[{signs[0]}]$", r"\1"), signs[0]


def _shown_decimal(fits: dict[str, Bools]) -> str | None:
    """The mark that more texts need. Those that need the other are then not numbers."""
    points, commas = (np.count_nonzero(fits[m] & ~fits[_OTHER[m]]) for m in ".,")
    return None if points == commas == 0 else "." if points >= commas else ","


def _likely_decimal(texts: Texts, marked: dict[str, Bools], style: Style) -> str | None:
    """The mark of a column whose every value could be read both ways, or None."""
    if not (marked["."].any() or marked[","].any()):
        return "."
    if style.likely_decimal in _OTHER:
        return style.likely_decimal
    doubt = style.likely_decimal == "either" or marked[","].any() or looks_grouped(texts)
    return None if doubt else "."

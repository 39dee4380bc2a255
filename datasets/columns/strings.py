"""Operations on Arrow arrays of text, which have no nulls here: a blank is the empty text."""

import unicodedata
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rdx.datasets.columns.base import Bools, Floats

Texts = Any
"""An Arrow array of strings. Arrow ships no types to name it by."""

SPACES = " \t\r\n\v\f\0\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"

_SPREADSHEET_ERRORS = (
    *("#N/A", "#NA", "#NV", "#N/D", "#N/B", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!"),
    *("#NAME?", "#NUM!", "#WERT!", "#VALEUR!"),
)
BLANKS = (
    *("", ".", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NaT", "NULL", "null", r"\N"),
    *_SPREADSHEET_ERRORS,
)
"""What programs write for a missing value."""
BLANKS_AMONG_NUMBERS = (*(word.lower() for word in BLANKS), "n.a.", "-nan", "(null)")
"""Among numbers these are blanks in any letter case. Among names, Na and Nan are names."""

_MAY_CHANGE = {"NFC": r"[^\x00-\xff\x{202f}\x{20ac}\x{2212}]", "NFKC": r"[^\x00-\x7f]"}
"""Latin-1, and the signs common in numbers, are already composed."""


def as_texts(values: Iterable[str]) -> Texts:
    """Python strings as an array."""
    return pa.array(list(values), pa.large_string())


def bools(mask: Any) -> Bools:
    """An Arrow mask for numpy."""
    return np.asarray(mask.to_numpy(zero_copy_only=False), dtype=np.bool_)


def floats(texts: Texts) -> Floats:
    """Plain numerals as numbers, with NaN for a null. Any other text raises `ArrowInvalid`."""
    return np.asarray(pc.cast(texts, pa.float64()).to_numpy(zero_copy_only=False))


def among(texts: Texts, words: Iterable[str]) -> Bools:
    """The texts that are one of `words`."""
    return bools(pc.is_in(texts, pa.array(list(words), texts.type)))


def matching(texts: Texts, pattern: str) -> Bools:
    """The texts that `pattern` matches from end to end."""
    return bools(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def rewritten(texts: Texts, pattern: str, replacement: str) -> Texts:
    """The texts with each match of `pattern` replaced; those with none cost little."""
    found = pc.match_substring_regex(texts, pattern)
    if not pc.any(found).as_py():
        return texts
    changed = pc.replace_substring_regex(texts.filter(found), pattern, replacement)
    return pc.replace_with_mask(texts, found, changed)


def normalized(texts: Texts, form: Literal["NFC", "NFKC"]) -> Texts:
    """The texts in a Unicode normal form. Arrow's own kernel does not compose accents."""
    if pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        return texts
    foreign = pc.match_substring_regex(texts, _MAY_CHANGE[form])
    if not pc.any(foreign).as_py():
        return texts
    changed = [unicodedata.normalize(form, text) for text in texts.filter(foreign).to_pylist()]
    return pc.replace_with_mask(texts, foreign, pa.array(changed, texts.type))


def tidied(texts: Texts) -> Texts:
    """The texts without outer spaces or Excel's ="007" wrapping, and with accents composed."""
    return normalized(rewritten(pc.utf8_trim(texts, SPACES), r'^="(.*)"$', r"\1"), "NFC")


def folded(texts: Texts) -> Texts:
    """The texts without what a typist varies: case, width, spacing and a final full stop."""
    lower = pc.utf8_lower(normalized(texts, "NFKC"))
    return rewritten(rewritten(lower, r"\s\s+|[\t\r\n]", " "), r"(\pL)\.$", r"\1")

"""Plain text as LaTeX that prints it, with any engine and no packages."""

import itertools
import re
import unicodedata

from rdx.reports.text import one_line

_LONG_WORD = re.compile(r"[^\s_]{20,}")
_MAY_BREAK = "\u200b"
_SYMBOLS = {
    _MAY_BREAK: r"\allowbreak{}",
    **{mark: "\\" + mark for mark in "&%$#{}"},
    "_": r"\_\allowbreak{}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # After `\\` or a rule, these would be read as its arguments.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u00a0": "~",
    "\u2212": "$-$",
}
# Letters and signs that pdfLaTeX takes as they are, whatever the document's font encoding.
_NATIVE = set("ßæÆœŒøØłŁ\u0131£€¥§°±\u00d7µ²³½¼¾\u2018\u2019“”\u2013—…¡¿")
# Those that need the T1 encoding, which every LaTeX has but not every document selects.
_T1 = set("ąĄęĘįĮųŲðÐþÞđĐŋŊ«»„")
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d",
    "\u0327": "c",
}  # fmt: skip
_MATHS = {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "→": "to"}
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"


def latex(text: str) -> str:
    r"""`text`, escaped.

    pdfLaTeX stops at a letter that it has no font for, so it prints such a letter's code point,
    and XeLaTeX and LuaLaTeX, which define `\Umathcode`, get the letter itself.
    """
    parts = []
    letters = unicodedata.normalize("NFC", one_line(text))
    letters = _LONG_WORD.sub(lambda word: re.sub(r"(.{8})", rf"\1{_MAY_BREAK}", word[0]), letters)
    for foreign, run in itertools.groupby(letters, key=lambda letter: _known(letter) is None):
        if foreign:
            word = "".join(run)
            codes = r"\allowbreak{}".join(f"(U+{ord(letter):04X})" for letter in word)
            parts.append(rf"\ifdefined\Umathcode{{}}{word}\else{{}}{codes}\fi{{}}")
        else:
            parts.extend(_known(letter) or "" for letter in run)
    return re.sub(r"-(?=-)", "-{}", "".join(parts))


def _known(letter: str) -> str | None:
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if letter.isascii() or letter in _NATIVE:
        return letter
    if letter in _T1:
        return rf"{{\ifdefined\Umathcode\else\fontencoding{{T1}}\selectfont\fi{{}}{letter}}}"
    if command := _MATHS.get(letter) or _greek(letter):
        return f"$\\{command}$"
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if not (base.isascii() and base.isalpha() and all(mark in _ACCENTS for mark in marks)):
        return None
    for mark in marks:
        base = f"\\{_ACCENTS[mark]}{{{base}}}"
    return base


def _greek(letter: str) -> str | None:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not found or not "\u0391" <= letter <= "\u03c9":
        return None
    name = found[2].lower().replace("lamda", "lambda")
    if found[1] == "SMALL":
        return None if name == "omicron" else name
    return name.title() if name.title() in _GREEK_CAPITALS.split() else None

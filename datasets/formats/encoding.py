"""Which encoding a text file has, and its cells as Unicode."""

import codecs
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rdx.datasets.errors import DataError
from rdx.datasets.formats.source import Source
from rdx.datasets.limits import MIB

WESTERN = "cp1252"
CODE_PAGES = (WESTERN, "cp1250", "cp1251", "gbk", "cp932", "cp949", "big5", "mac_roman")
"""In all of these, the bytes of a delimiter, a quote and a line end mean what they do in ASCII."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_LETTER = "[\udc8a\udc8c\udc8e\udc9a\udc9c\udc9e\udcc0-\udcff]"
_SIGN = "[\udc80\udc85\udc91-\udc97\udc99\udca0-\udcbf]"
_WESTERN_RUN = re.compile(
    f"(?<![\udc80-\udcff])(?:{_LETTER}|{_SIGN}|(?<=[A-Za-z]){_LETTER}{{2}}|{_LETTER}{{2}}(?=[a-z]))"
    "(?![\udc80-\udcff])"
)


def to_utf8(source: Source, encoding: str | None) -> None:
    """Replace the source by a UTF-8 copy, if the spec or its first bytes give another encoding."""
    shown = _shown(source.head(512))
    if shown and not encoding:
        source.guessed["encoding"] = shown
    if encoding and source.head().startswith(codecs.BOM_UTF8):
        shown = "utf-8"
    if encoding and shown and not codecs.lookup(encoding).name.startswith(shown[:6].rstrip("-")):
        raise DataError(f"{source.name} is in {shown}, not {encoding}. Remove `data.encoding`.")
    encoding = encoding or shown
    if encoding is None or codecs.lookup(encoding).name.startswith("utf-8"):
        return
    decoder, target = codecs.getincrementaldecoder(encoding)(), source.scratch()
    with source.path.open("rb") as stream, target.open("wb") as out:
        try:
            while chunk := stream.read(MIB):
                out.write(decoder.decode(chunk).encode())
            out.write(decoder.decode(b"", final=True).encode())
        except UnicodeError as error:
            raise DataError(
                f"{source.name} is not valid {encoding} ({error}). Correct `data.encoding`, or "
                "save the file as UTF-8."
            ) from None
    source.path = target


def is_undecoded(text: str) -> bool:
    """Whether text read as UTF-8 with `surrogateescape` has bytes that were not UTF-8."""
    return not text.isascii() and bool(_UNDECODED.search(text))


def redecoded(text: str, code_page: str) -> str:
    """Such text in `code_page`. Among Western letters, what was valid UTF-8 is kept."""
    if not is_undecoded(text):
        return text
    if code_page == WESTERN:
        return _UNDECODED.sub(lambda b: _raw(b[0]).decode(WESTERN, "backslashreplace"), text)
    return _raw(text).decode(code_page, "backslashreplace")


def looks_western(text: str) -> bool:
    """Whether the undecoded bytes stand alone among Latin letters, as accents do."""
    return not is_undecoded(_WESTERN_RUN.sub("", text))


def decoded(
    cells: Any, name: str, row_numbers: Sequence[int] | Any, source: Source, declared: bool
) -> Any:
    """A column of bytes as text. If it is not UTF-8, its code page is guessed or asked for."""
    try:
        return cells.cast(pa.string())
    except pa.ArrowInvalid:
        encoded = pc.dictionary_encode(cells.cast(pa.large_binary()).combine_chunks())
    texts = [cell.decode(errors="surrogateescape") for cell in encoded.dictionary.to_pylist()]
    code_page = source.guessed.get("encoding", WESTERN)
    undecoded = [i for i, text in enumerate(texts) if is_undecoded(text)]
    foreign = [i for i in undecoded if declared or not looks_western(texts[i])]
    if foreign and code_page == WESTERN:
        row = row_numbers[int(np.argmax(np.asarray(encoded.indices) == foreign[0]))]
        raise DataError(
            f"The column {name!r} of {source.name} is not UTF-8. Row {row} could be "
            f"{_readings(texts[foreign[0]])}. Give the right code page as `data.encoding`."
        )
    source.guessed["encoding"] = code_page
    # Bytes of another script can be valid UTF-8 by chance, so there every cell is decoded again.
    texts = [
        redecoded(t, WESTERN)
        if code_page == WESTERN
        else _raw(t).decode(code_page, "backslashreplace")
        for t in texts
    ]
    return pa.array(texts, pa.large_string()).take(encoded.indices)


def _shown(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 32:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _raw(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _readings(text: str) -> str:
    readings = {page: _raw(text).decode(page, "replace")[:30] for page in CODE_PAGES}
    return ", ".join(f"{t!r} ({page})" for page, t in readings.items() if "\ufffd" not in t)

"""R's serialisation format, versions 2 and 3, as plain values.

Functions, promises, byte code and environments are stepped over, so nothing can be evaluated.
"""

import codecs
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdx.datasets.columns.labels import label_of
from rdx.datasets.errors import DataError
from rdx.datasets.limits import check_fits

PAIRS, LOGICAL, INTEGER, REAL, TEXT, LIST = 2, 10, 13, 14, 16, 19
_SYMBOL, _ENVIRONMENT, _CHARACTERS, _COMPLEX, _EXPRESSION, _BYTE_CODE = 1, 4, 9, 15, 20, 21
_POINTER, _WEAK_REFERENCE, _RAW, _S4, _COMPACT, _REFERENCE = 22, 23, 24, 25, 238, 255
_LINKED = {PAIRS, 3, 5, 6, 17}
_BUILT_IN = {7, 8}
_CONSTANTS = {241, 242, 250, 251, 252, 253, 254}
_PACKAGES = {247, 248, 249}
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_NA = -(2**31)
_TWO_INTEGERS = struct.Struct(">ii")


@dataclass
class RObject:
    """A value of R's, with its type's code. Its content is decoded when first needed."""

    kind: int
    load: Callable[[], Any] = list
    attributes: "dict[str, RObject]" = field(default_factory=dict)

    @cached_property
    def values(self) -> Any:
        """An array, texts with "" for NA, a list's objects, or a pairlist's names and objects."""
        return self.load()

    def numbers(self) -> NDArray[np.float64]:
        """The values of a numeric or logical vector, with a plain NaN for every kind of NA."""
        blank = np.isnan(self.values) if self.kind == REAL else self.values == _NA
        return np.where(blank, np.nan, self.values)

    def words(self, attribute: str) -> list[str]:
        """An attribute that is text, or nothing."""
        found = self.attributes.get(attribute)
        return list(found.values) if found and found.kind == TEXT else []

    def items(self) -> "list[tuple[str, RObject]]":
        """The named entries of a list, such as a data frame's columns."""
        return list(zip(self.words("names"), self.values, strict=False))


def parse(content: bytes, encoding: str | None) -> dict[str, RObject]:
    """A file's objects by name. The one object of an .rds file has none."""
    start = content.index(b"\n") + 1 if content.startswith(b"RD") else 0
    reader = _Ascii if content[start : start + 1] == b"A" else _Binary
    stream = reader(content, content.index(b"\n", start) + 1)
    version, _, _ = (stream.integer() for _ in range(3))
    native = stream.string(stream.integer()).decode() if version == 3 else "utf-8"
    stream.encoding = encoding or ("utf-8" if native.startswith(("ANSI", "US-")) else native)
    root = stream.item()
    return dict(root.values) if root.kind == PAIRS else {"": root}


class _Binary:
    def __init__(self, content: bytes, at: int) -> None:
        self.content, self.at, self.encoding = content, at, "utf-8"
        self._shared: list[RObject] = []

    def integer(self) -> int:
        return int.from_bytes(self.string(4), signed=True)

    def string(self, length: int) -> bytes:
        if not 0 <= length <= len(self.content) - self.at:
            raise ValueError("it is cut short")
        self.at += length
        return self.content[self.at - length : self.at]

    def array(self, dtype: str, length: int) -> NDArray[Any]:
        values = np.frombuffer(self.content, dtype, length, self.at)
        self.at += values.nbytes
        return values

    def texts(self, length: int) -> Callable[[], list[str]]:
        """Step over texts, most of which are in columns that nobody asks for."""
        content, start, unpack = self.content, self.at, _TWO_INTEGERS.unpack_from
        at = start
        for _ in range(length):
            size = unpack(content, at)[1]
            at += 8 + size if size > 0 else 8
        self.at = at

        def load() -> list[str]:
            texts, at = [], start
            for _ in range(length):
                flags, size = unpack(content, at)
                texts.append(self._decoded(content[at + 8 : (at := at + 8 + max(size, 0))], flags))
            return texts

        return load

    def item(self, flags: int | None = None) -> RObject:
        flags = self.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind in _CONSTANTS:
            return RObject(kind)
        if kind == _REFERENCE:
            return self._shared[(flags >> 8 or self.integer()) - 1]
        if kind in _LINKED:
            return self._pairs(flags)
        if kind == _COMPACT:
            return _expanded(self.item(), self.item(), self.item())
        found = RObject(kind)
        if kind in (_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_PACKAGES):
            self._shared.append(found)
        found.load = self._content(kind, flags)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = dict(self.item().values)
        return found

    def _content(self, kind: int, flags: int) -> Callable[[], Any]:
        values: Any = []
        if kind == TEXT:
            return self.texts(self._length())
        if kind == _SYMBOL:
            return self.item().load
        if kind in (_CHARACTERS, *_BUILT_IN):
            raw = self.string(size) if (size := self.integer()) >= 0 else b""
            return lambda: self._decoded(raw, flags)
        if kind in (LOGICAL, INTEGER, REAL, _COMPLEX, _RAW):
            dtype = {REAL: ">f8", _COMPLEX: ">f8", _RAW: "u1"}.get(kind, ">i4")
            values = self.array(dtype, self._length() * (2 if kind == _COMPLEX else 1))
        elif kind in (LIST, _EXPRESSION):
            values = [self.item() for _ in range(self._length())]
        elif kind == _BYTE_CODE:
            self.integer()
            self._skip_byte_code()
        elif kind in (_ENVIRONMENT, _POINTER, *_PACKAGES):
            if kind != _POINTER:
                self.integer()
            for _ in range({_ENVIRONMENT: 4, _POINTER: 2}.get(kind) or self.integer()):
                self.item()
        elif kind not in (_WEAK_REFERENCE, _S4):
            raise ValueError(f"it has an object of the unknown type {kind}")
        return lambda: values

    def _length(self) -> int:
        if (length := self.integer()) < 0:
            raise ValueError("it is damaged, or has a vector of over two billion values")
        return length

    def _pairs(self, flags: int) -> RObject:
        kind, pairs = flags & 0xFF, []
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else None
            pairs.append((tag.values if tag and tag.kind == _SYMBOL else "", self.item()))
            flags = self.integer()
        self.item(flags)
        return RObject(kind, lambda: pairs)

    def _skip_byte_code(self) -> None:
        self.item()
        for _ in range(self.integer()):
            if (kind := self.integer()) == _BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_call(kind)

    def _skip_call(self, kind: int) -> None:
        """In byte code, 244 defines a shared call, 243 uses one, and 239 and 240 are annotated."""
        while kind in (PAIRS, 6, 239, 240, 244):
            if kind == 244:
                _, kind = self.integer(), self.integer()
            for _ in range(2 if kind in (239, 240) else 1):
                self.item()
            self._skip_call(self.integer())
            kind = self.integer()
        if kind == 243:
            self.integer()
        else:
            self.item()

    def _decoded(self, raw: bytes, flags: int) -> str:
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        try:
            return raw.decode(encoding)
        except UnicodeError:
            raise DataError(
                f"The text {raw[:40]!r} in the R file is not {encoding}. Give its code page as "
                "`data.encoding`, such as cp1252."
            ) from None


class _Ascii(_Binary):
    """What `ascii = TRUE` writes: a line for each number or text."""

    def integer(self) -> int:
        return _NA if (line := self._line()) == b"NA" else int(line)

    def string(self, length: int) -> bytes:
        escaped = self._line().replace(b"\\\\", b"\\134").replace(b"\\?", b"?")
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def array(self, dtype: str, length: int) -> NDArray[Any]:
        if dtype == ">i4":
            return np.array([self.integer() for _ in range(length)], dtype)
        lines = [self._line() for _ in range(length)]
        return np.array([] if dtype == "u1" else list(map(_real, lines)), dtype)

    def texts(self, length: int) -> Callable[[], list[str]]:
        items = [self.item() for _ in range(length)]
        return lambda: [item.values for item in items]

    def _line(self) -> bytes:
        start, self.at = self.at, self.content.index(b"\n", self.at) + 1
        return self.content[start : self.at].strip()


def _real(line: bytes) -> float:
    """A number as text, which is hexadecimal under `ascii = NA`."""
    return float.fromhex(line.decode()) if b"x" in line else float(line.replace(b"NA", b"nan"))


def _expanded(about: RObject, state: RObject, attributes: RObject) -> RObject:
    """A vector in a form of its own: a sequence, numbers meant as text, a wrapper, or Arrow's."""
    name, named = about.values[0][1].values, dict(attributes.values)
    if name.startswith("compact_"):
        length, start, step = state.values.tolist()

        def sequence() -> NDArray[np.float64]:
            check_fits(f"The {length:,.0f} rows of the R file", 32 * length)
            return np.asarray(start + step * np.arange(length))

        return RObject(REAL, sequence, named)
    if name == "deferred_string":
        numbers = state.values[0][1].numbers
        return RObject(TEXT, lambda: [label_of(x) if x == x else "" for x in numbers()], named)
    if name.startswith("wrap_"):
        inner = state.values[0][1] if state.kind == PAIRS else state.values[0]
        return RObject(inner.kind, inner.load, named)
    if name.startswith("arrow::") and state.kind in (LOGICAL, INTEGER, REAL, TEXT):
        return RObject(state.kind, state.load, state.attributes | named)
    return RObject(_COMPACT)

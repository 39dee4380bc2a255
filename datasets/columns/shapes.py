"""Long columns of numerals such as -1.234,50, which have few shapes however many values they have.

What a shape means is worked out once, and the digits are then read by byte for the whole column.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rdx.datasets.columns.base import Floats
from rdx.datasets.columns.strings import Texts, floats

_ZERO = np.uint8(ord("0"))


def shapes_of(texts: Texts) -> tuple[Texts, NDArray[Any]]:
    """The distinct shapes, and each text's place among them. That of 7,250.05 is 1,100.00."""
    offsets, data = _parts(texts)
    value = data - _ZERO
    digit = value < 10
    first = np.append(True, ~digit)
    first[offsets] = True
    shaped = data - value * digit + (digit & first[:-1] & (value > 0))
    encoded = pc.dictionary_encode(_texts(offsets, shaped))
    return encoded.dictionary, np.asarray(encoded.indices)


def magnitudes(texts: Texts, decimal: str) -> Floats:
    """The numbers that the texts' digits and decimal marks spell, with all else left out."""
    offsets, data = _parts(texts)
    mark = data == ord(decimal)
    kept = (data - _ZERO < 10) | mark
    data = data + mark * np.uint8(ord(".") - ord(decimal))
    left_out = np.flatnonzero(~kept)
    return floats(_texts(offsets - np.searchsorted(left_out, offsets), data[kept]))


def _parts(texts: Texts) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """Where each text starts, with a last entry for the end, and the bytes of them all."""
    _, starts, content = texts.buffers()
    offsets = np.frombuffer(starts, np.int64)[texts.offset :][: len(texts) + 1]
    return offsets - offsets[0], np.frombuffer(content or b"", np.uint8)[offsets[0] : offsets[-1]]


def _texts(offsets: NDArray[Any], data: NDArray[Any]) -> Texts:
    return pa.LargeStringArray.from_buffers(len(offsets) - 1, *map(pa.py_buffer, (offsets, data)))

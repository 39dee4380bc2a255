"""Labels as integer codes, and how a number or a value from the spec is spelt as one."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]

EXACT_INTEGERS = 2**53
"""A float holds every whole number below this."""

YES_NO = (
    {"true": 1, "false": 0, "yes": 1, "no": 0, "1": 1, "0": 0},
    {"t": 1, "f": 0},
    {"y": 1, "n": 0},
    {"wahr": 1, "falsch": 0, "ja": 1, "nein": 0},
    {"vrai": 1, "faux": 0, "oui": 1, "non": 0},
    {"verdadero": 1, "verdadeiro": 1, "vero": 1, "falso": 0},
)
"""A column is yes-or-no if one of these has all its values, in any letter case."""

_FRACTION = re.compile(r"-?(0|[1-9][0-9]*)\.[0-9]+")


class Labels:
    """A column of names: `codes` index `levels`, and -1 is a blank.

    Levels are sorted, as numbers when all of them are, so codes do not depend on row order.
    They are spelt only when asked for, since most labels are ids that nobody reads.
    `aliases` has the label for each code that the file stores in its place.
    """

    def __init__(
        self,
        codes: Ints,
        levels: Sequence[str] | Callable[[], Sequence[str]],
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self.codes, self.aliases = codes, aliases or {}
        self._levels = levels

    def __reduce__(self) -> tuple[Any, ...]:
        return Labels, (self.codes, self.levels, self.aliases)

    @cached_property
    def levels(self) -> Sequence[str]:
        """The distinct labels."""
        return self._levels() if callable(self._levels) else self._levels

    def find(self, value: object) -> int | None:
        """The code of the label that `value`, from a spec or an earlier fit, stands for."""
        return next((self._codes[s] for s in self._spellings(value) if s in self._codes), None)

    def take(self, rows: Ints) -> "Labels":
        """The labels of these rows, without the levels that none of them has."""
        codes = np.where(rows < 0, -1, self.codes[rows])
        codes, kept = rank_known(codes, codes >= 0)
        return Labels(codes, lambda: [self.levels[code] for code in kept.tolist()], self.aliases)

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {level: code for code, level in enumerate(self.levels)}

    def _spellings(self, value: object) -> list[str]:
        text = label_of(value)
        spellings = [text, self.aliases.get(text, text)]
        if _FRACTION.fullmatch(text):
            spellings.append(label_of(float(text)))
        if (answer := yes_or_no(text)) is not None and set(self.levels) <= {"0", "1"}:
            spellings.append(str(answer))
        if isinstance(value, bool):
            word = str(value)
            spellings += [word, word.lower(), word.upper()]
        return spellings


def label_of(value: object) -> str:
    """A value as a label: 1, 1.0 and true are all "1"."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return unicodedata.normalize("NFC", str(value)).strip()


def yes_or_no(word: str) -> int | None:
    """1 or 0 for a word such as TRUE or no, and None for any other."""
    word = word.lower()
    return next((words[word] for words in YES_NO if word in words), None)


def rank(values: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    """Each value's position among the sorted distinct values, and those values.

    Whole numbers in a range not much wider than their count are ranked without a sort.
    """
    if len(values) == 0:
        return np.empty(0, np.int64), values
    low, high = values.min().item(), values.max().item()
    if low > -EXACT_INTEGERS and high < EXACT_INTEGERS and high - low < 8 * len(values) + 1024:
        whole = values.astype(np.int64, copy=False)
        if values.dtype.kind != "f" or np.array_equal(whole, values):
            offsets = whole - int(low) if low else whole
            seen = np.zeros(int(high - low) + 1, np.bool_)
            seen[offsets] = True
            codes = offsets if seen.all() else (np.cumsum(seen, dtype=np.int64) - 1)[offsets]
            return codes, np.flatnonzero(seen) + int(low)
    distinct, codes = np.unique(values, return_inverse=True)
    return codes.astype(np.int64, copy=False), distinct


def rank_known(values: NDArray[Any], known: NDArray[np.bool_]) -> tuple[Ints, NDArray[Any]]:
    """As `rank`, for the values that are `known`; the others get -1."""
    if known.all():
        return rank(values)
    codes = np.full(len(values), -1, np.int64)
    codes[known], distinct = rank(values[known])
    return codes, distinct

"""Numbers that carry value labels, as Stata and SPSS store them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rdx.datasets.columns.base import Bools, Cast, Column, Dates, Fault, Floats, Style
from rdx.datasets.columns.labels import Labels, label_of, rank_known, yes_or_no
from rdx.datasets.columns.strings import as_texts
from rdx.datasets.columns.text import TextColumn
from rdx.datasets.columns.typed import NumberColumn

_NO_ANSWER = re.compile(
    r"\b(refus\w+|do(n.?t| not) know|missing|not applicable|inapplicable|unknown|no answer"
    r"|no response|not in universe|niu|n/a|not (asked|ascertained|answered|stated|reported)"
    r"|can.?t (say|choose)|prefer not|declined|(valid|legitimate) skip|skipped|non-?response"
    r"|wei(ß|ss) nicht|keine angabe|verweigert|trifft nicht zu|ne sait pas|sans réponse"
    r"|no sabe|no contesta|não sabe|non sa|weet niet)\b"
    r"|^\W*((iap|inap|nap|dk|na|nr|rf|ref|nsp|ns/nc|k\.a)\b\W*)+$",
    re.IGNORECASE,
)
_TOP_CODE = re.compile(r"[0-9+<>]|top|more|over|above|older|less|under|below", re.IGNORECASE)


class CodedColumn(Column):
    """Codes where numbers are needed, and their names where labels are."""

    def __init__(self, values: Floats, names: Mapping[float, str], style: Style) -> None:
        self.style = style
        listed = {label_of(code) for code in style.missing}
        blanks = [code for code, name in names.items() if name.strip() in listed]
        self.codes = NumberColumn(values, replace(style, missing=[*style.missing, *blanks]))
        self._rows, distinct = rank_known(values, ~self.codes.blank)
        self._names = {code: names.get(code, "").strip() for code in distinct.tolist()}

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def blank(self) -> Bools:
        return self.codes.blank

    @property
    def numeric(self) -> Cast[bool]:
        if self.style.type:
            return Cast(self.style.type == "number")
        if self._yes_or_no or not all(self._names.values()):
            return Cast(True)
        return Cast(False, guessed={"type": "label"})

    @property
    def recoded(self) -> bool:
        """Whether `numbers` gives 1 and 0 for a yes and a no that are stored as other codes."""
        differ = any(yes_or_no(name) != code for code, name in self._names.items())
        return self.style.type != "number" and self._yes_or_no and differ

    @property
    def outside_labels(self) -> list[float]:
        """The labelled codes of a column of unlabelled amounts, other than top codes."""
        named = [code for code, name in self._names.items() if name and not _TOP_CODE.search(name)]
        return [] if all(self._names.values()) else named

    @property
    def order(self) -> Sequence[str]:
        """The labels in the order of their codes."""
        labels = self.labels.values
        codes = np.empty(len(self._names) + 1, np.int64)
        codes[self._rows] = labels.codes
        return [labels.levels[code] for code in codes[:-1].tolist()]

    @cached_property
    def numbers(self) -> Cast[Floats]:
        if self.style.type == "number":
            return self.codes.numbers
        if self._yes_or_no:
            guessed = {"values": "yes is 1 and no is 0"} if self.recoded else {}
            return Cast(self._text.numbers.values, guessed=guessed)
        unanswered = [bool(_NO_ANSWER.search(name)) for name in self._names.values()]
        fault = Fault(
            np.array([*unanswered, False])[self._rows],
            "has codes whose labels say that there is no value",
            "List them under `data.missing`, or to use them as they are, give the column the "
            "type `number` under `data.types`.",
        )
        return replace(self.codes.numbers, faults=[fault])

    @property
    def labels(self) -> Cast[Labels]:
        return self._text.labels

    @cached_property
    def times(self) -> Cast[Floats | Dates]:
        """The dates or numbers that the labels spell, if they all do, and otherwise the codes."""
        named = self._text.times
        if self.style.type == "number" or any(fault.rows.any() for fault in named.faults):
            return self.numbers
        return named

    def cell(self, row: int) -> str:
        name = "" if self.blank[row] else self._names[self.codes.numbers.values[row]]
        return f"{self.codes.cell(row)} = {name}" if name else self.codes.cell(row)

    def content(self) -> Sequence[Any]:
        return [*self.codes.content(), repr(self._names).encode()]

    @property
    def _yes_or_no(self) -> bool:
        answers = [yes_or_no(name) for name in self._names.values()]
        return None not in answers and len(set(answers)) == len(answers)

    @cached_property
    def _text(self) -> TextColumn:
        """The names as a column. Codes that share a name stay apart."""
        uses = Counter(self._names.values())
        names = [
            f"{name} ({label_of(code)})" if name and uses[name] > 1 else name or label_of(code)
            for code, name in self._names.items()
        ]
        cells = as_texts(["", *names]).take(self._rows + 1)
        return TextColumn(cells, replace(self.style, type="label", missing=(), decimal=None))

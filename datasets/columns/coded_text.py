"""Text that carries value labels, as SPSS stores it: M for Male."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rdx.datasets.columns.base import Bools, Cast, Column, Dates, Floats, Scalar, Style
from rdx.datasets.columns.coded import CodedColumn
from rdx.datasets.columns.labels import Labels, label_of, yes_or_no
from rdx.datasets.columns.strings import as_texts
from rdx.datasets.columns.text import TextColumn


class CodedText(Column):
    """Codes where numbers are needed, and their names where labels are. A spec may use either."""

    def __init__(self, cells: Sequence[str | None], names: Mapping[str, str], style: Style) -> None:
        self.style = style
        names = {label_of(code): label_of(name) for code, name in names.items() if name.strip()}
        listed = set(map(label_of, style.missing))
        blanks = [code for code, name in names.items() if name in listed]
        self._cells = [label_of(cell or "") for cell in cells]
        present = set(self._cells) - {"", *listed, *blanks}
        self._all_named = present <= set(names)
        # A code that has a label, such as NA for North America, is meant as it is written.
        own = style.type or ("label" if self._all_named else None)
        coded = replace(style, missing=[*style.missing, *blanks], type=own)
        self.codes = TextColumn(as_texts(self._cells), coded)
        uses = Counter(names.get(code, code) for code in present)
        self._names = {c: f"{n} ({c})" if uses[n] > 1 else n for c, n in names.items()}

    def __len__(self) -> int:
        return len(self._cells)

    @property
    def blank(self) -> Bools:
        return self.codes.blank

    @property
    def numeric(self) -> Cast[bool]:
        return self.codes.numeric if self.style.type else self._numbered.numeric

    @property
    def numbers(self) -> Cast[Floats]:
        return self.codes.numbers if self.style.type == "number" else self._numbered.numbers

    @cached_property
    def labels(self) -> Cast[Labels]:
        named = self._text.labels
        return replace(named, values=Labels(named.values.codes, named.values.levels, self._names))

    @property
    def times(self) -> Cast[Floats | Dates]:
        coded = self.codes.times
        return self._text.times if any(fault.rows.any() for fault in coded.faults) else coded

    def code_of(self, value: Scalar) -> Scalar:
        """The code that a value from the spec stands for, if it is a name."""
        codes = {name: code for code, name in self._names.items()} | {c: c for c in self._names}
        return codes.get(value, value) if isinstance(value, str) else value

    def cell(self, row: int) -> str:
        code = self._cells[row]
        return f"{code} = {self._names[code]}" if code in self._names else code

    def content(self) -> Sequence[Any]:
        return [*self.codes.content(), repr(self._names).encode()]

    @cached_property
    def _text(self) -> TextColumn:
        cells = as_texts(
            "" if blank else self._names.get(code, code)
            for code, blank in zip(self._cells, self.blank.tolist(), strict=True)
        )
        return TextColumn(cells, replace(self.style, type="label", missing=()))

    @cached_property
    def _numbered(self) -> Column:
        """The column that gives numbers: by the rules for numeric codes, if these are numerals."""
        values = self.codes.numbers.values
        if not np.any(np.isnan(values) & ~self.blank):
            codes = dict(zip(self._cells, values.tolist(), strict=True))
            names = {codes[code]: name for code, name in self._names.items() if code in codes}
            return CodedColumn(values, names, self.style)
        answers = all(yes_or_no(name) is not None for name in self.labels.values.levels)
        return self._text if answers else self.codes

"""A column of text, which may turn out to hold numbers, yes and no, names or dates."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rdx.datasets.columns.base import Bools, Cast, Column, Dates, Fault, Floats, Ints, Style
from rdx.datasets.columns.dates import by_row, parse_dates
from rdx.datasets.columns.labels import EXACT_INTEGERS, YES_NO, Labels, label_of
from rdx.datasets.columns.numerals import looks_grouped, parse_numerals
from rdx.datasets.columns.shapes import magnitudes, shapes_of
from rdx.datasets.columns.strings import (
    BLANKS,
    BLANKS_AMONG_NUMBERS,
    SPACES,
    Texts,
    among,
    bools,
    floats,
    matching,
    tidied,
)
from rdx.datasets.columns.text_labels import AS_WRITTEN, STATA_CODE, text_labels
from rdx.datasets.columns.typed import NumberColumn, missing_numbers, numbers_as_times

_PROBE = 1000
_MANY_NUMBERS = 10
_LONG = 20_000
"""From this many rows, formatted numerals are quicker to read by their shapes."""


@dataclass(frozen=True)
class _Vocabulary:
    """The column's tidied texts and what each means. Row i has the text `codes[i]`."""

    texts: Texts
    codes: Ints
    counts: Ints
    blank: Bools
    numbers: Floats
    unclear: Bools
    numeric: bool
    guessed: dict[str, Any]

    def by_row(self, faults: Sequence[Fault]) -> list[Fault]:
        return [replace(f, rows=f.rows[self.codes]) for f in faults if f.rows.any()]


class TextColumn(Column):
    """Cells as text. `known` has the value of those that the source stored as numbers.

    Plain numerals are cast in one step. Anything else is worked out once for each distinct text,
    or in a long column of numerals, for each distinct shape.
    """

    def __init__(self, cells: Any, style: Style, known: Floats | None = None) -> None:
        self.style = style
        self._cells = cells.fill_null("") if cells.null_count else cells
        self._known = known

    def __len__(self) -> int:
        return len(self._cells)

    @cached_property
    def blank(self) -> Bools:
        if self._only_numbers is not None:
            return np.isnan(self._only_numbers.values)
        return self._vocabulary.blank[self._vocabulary.codes]

    @cached_property
    def numeric(self) -> Cast[bool]:
        if self.style.type:
            return Cast(self.style.type == "number")
        if self.style.category or (self._only_numbers is None and not self._vocabulary.numeric):
            return Cast(False)
        values = self.numbers.values
        if not (self.numbers.faults or np.any(values != np.floor(values), where=~np.isnan(values))):
            digits = pc.ascii_trim(self._cells, ' "=')
            if np.any(_padded(digits) & ~self.blank):
                return Cast(False, guessed={"type": "label"})
        return Cast(True)

    @cached_property
    def numbers(self) -> Cast[Floats]:
        if self._only_numbers is not None:
            return self._only_numbers
        words = self._vocabulary
        stray = np.isnan(words.numbers) & ~words.blank & ~words.unclear
        only_first = words.counts[stray].sum() == 1 and stray[words.codes[0]]
        units = (
            "If that row gives units or descriptions, set `data.skip: 1`. " if only_first else ""
        )
        faults = [
            Fault(
                words.unclear & ~words.blank,
                "has a mark that could be the decimal mark or a thousands separator",
                'Set `data.decimal` to "." or ",".',
            ),
            Fault(
                stray,
                "must hold numbers, but has something else",
                f"{units}Correct the cells, or list codes for a blank under `data.missing`. "
                f"If it is a covariate that holds categories, {AS_WRITTEN}.",
            ),
        ]
        return Cast(words.numbers[words.codes], words.by_row(faults), words.guessed)

    @cached_property
    def labels(self) -> Cast[Labels]:
        if self._plain is not None and self._are_counts(self._plain):
            return NumberColumn(self._plain, Style()).labels
        words = self._vocabulary
        named = text_labels(words.texts, words.blank, words.numbers, words.counts, self.style)
        labels = Labels(named.values.codes[words.codes], lambda: named.values.levels)
        guessed = {key: words.guessed[key] for key in ("NA",) if key in words.guessed}
        return Cast(labels, words.by_row(named.faults), guessed)

    @cached_property
    def times(self) -> Cast[Floats | Dates]:
        date_format = self.style.date_format
        if self._only_numbers is not None or self._vocabulary.numeric:
            if not date_format:
                return numbers_as_times(self.numbers, self.style)
            dates = self._dates()
            return self.numbers if np.isnat(dates.values).all() else dates
        dates = self._dates()
        return (self._numbered() or dates) if np.isnat(dates.values).all() else dates

    def cell(self, row: int) -> str:
        return str(self._cells[row].as_py())

    def content(self) -> Sequence[Any]:
        lengths = np.asarray(pc.binary_length(self._cells), dtype=np.int64)
        whole = _whole(self._cells)
        start = int(np.frombuffer(whole.buffers()[1], np.int64)[whole.offset])
        text = whole.buffers()[2] or b""
        return [b"text", lengths, text[start : start + int(lengths.sum())]]

    def compacted(self) -> Column:
        """The column without its text, if that is plain counts or measurements and can go."""
        values = self._plain
        if values is None or self.style.decimal:
            return self
        probe = values[:_PROBE]
        measured = len(np.unique(probe[probe != np.floor(probe)])) > _PROBE / 2
        return NumberColumn(values, self.style) if measured or self._are_counts(values) else self

    @cached_property
    def _only_numbers(self) -> Cast[Floats] | None:
        """The numbers, if a quick way shows that every cell is one or is blank."""
        if self._plain is not None:
            return Cast(self._plain)
        probe = self._cells[:_PROBE]
        if len(self) < _LONG or self._known is not None or len(probe.unique()) < _PROBE / 2:
            return None
        return _by_shape(_whole(probe), self.style) and _by_shape(_whole(self._cells), self.style)

    @cached_property
    def _plain(self) -> Floats | None:
        """The numbers, if every cell is a plain numeral or a blank."""
        style = self.style
        codes = missing_numbers(style.missing)
        # Where the comma may be the decimal mark, 1.234 may be over a thousand.
        doubt = style.decimal == "," or style.likely_decimal in (",", "either")
        doubt = (doubt or looks_grouped(self._cells[:_PROBE])) and style.decimal != "."
        if doubt and pc.any(pc.match_substring(self._cells, ".")).as_py():
            return None
        values = _plain_numbers(self._cells, list(map(label_of, style.missing)))
        if values is None:
            return None
        if codes and (coded := np.isin(values, codes)).any():
            if _padded(self._cells.filter(coded)).any():
                return None
            values = np.where(coded, np.nan, values)
        return None if np.isnan(values).all() else values

    @cached_property
    def _vocabulary(self) -> _Vocabulary:
        texts, codes = self._distinct()
        counts = np.bincount(codes, minlength=len(texts))
        listed = among(texts, ["", *map(label_of, self.style.missing)])
        skipped = listed if self._known is None else listed | ~np.isnan(self._known)
        numerals = parse_numerals(pc.if_else(skipped, pa.scalar("", texts.type), texts), self.style)
        numbers, number_like = numerals.values, numerals.number_like
        if self._known is not None:
            numbers = np.where(np.isnan(self._known), numbers, self._known)
            number_like = number_like | ~np.isnan(self._known)
        if codes_for_blank := missing_numbers(self.style.missing):
            listed = listed | (np.isin(numbers, codes_for_blank) & ~_padded(texts))

        lower = pc.utf8_lower(texts)
        blank = listed | among(lower, BLANKS_AMONG_NUMBERS)
        guessed = dict(numerals.guessed)
        if (answers := _answers(lower, numbers, blank)) is not None:
            numbers, numeric = answers, True
        else:
            stray = ~number_like & ~blank & ~matching(texts, STATA_CODE)
            numeric = _mostly_numbers(texts, counts, number_like & ~blank, stray)
        if not numeric:
            blank, about_na = self._blank_names(texts, listed)
            guessed.update(about_na)
        numbers = np.where(blank, np.nan, numbers)
        return _Vocabulary(texts, codes, counts, blank, numbers, numerals.unclear, numeric, guessed)

    def _are_counts(self, values: Floats) -> bool:
        """Whether the numbers say all that the cells do: bare digits, not padded or too many."""
        if np.nanmax(values) >= EXACT_INTEGERS:
            return False
        counts = bools(pc.ascii_is_decimal(self._cells)) & ~_padded(self._cells)
        return bool(np.all(counts | np.isnan(values)))

    def _distinct(self) -> tuple[Texts, Ints]:
        """Tidied texts and each row's place among them. Measurements are not worth hashing."""
        cells = _whole(self._cells)
        probe = cells[:_PROBE]
        if self._known is not None or len(probe.unique()) > 0.95 * len(probe) > _PROBE / 2:
            return tidied(cells), np.arange(len(cells))
        encoded = pc.dictionary_encode(cells)
        return tidied(encoded.dictionary), np.asarray(encoded.indices, dtype=np.int64)

    def _blank_names(self, texts: Texts, listed: Bools) -> tuple[Bools, dict[str, str]]:
        """The blanks in a column of names. NA is a name among codes like it, such as NZ."""
        if self.style.type == "label":
            return listed, {}
        blank = listed | among(texts, BLANKS)
        is_na = among(texts, ["NA"]) & ~listed
        if not is_na.any():
            return blank, {}
        if 2 * np.count_nonzero(matching(texts, "[A-Z]{2,5}") & ~blank) >= np.count_nonzero(~blank):
            return blank & ~is_na, {"NA": "label"}
        return blank, {"NA": "blank"}

    def _dates(self) -> Cast[Dates]:
        words = self._vocabulary
        encoded = pc.dictionary_encode(
            pc.if_else(words.blank, pa.scalar("", words.texts.type), words.texts)
        )
        codes = np.asarray(encoded.indices)[words.codes]
        return by_row(parse_dates(encoded.dictionary.to_pylist(), self.style), codes)

    def _numbered(self) -> Cast[Floats] | None:
        """Periods such as `wave 1` and `wave 2`, as their numbers."""
        words = self._vocabulary
        pattern = r"^(?P<word>\pL+)[ _]?(?P<number>[0-9]{1,9})$"
        parts = pc.extract_regex(words.texts.filter(~words.blank), pattern)
        if parts.null_count or len(pc.utf8_lower(parts.field("word")).unique()) != 1:
            return None
        values = np.full(len(words.texts), np.nan)
        values[~words.blank] = floats(parts.field("number"))
        return Cast(values[words.codes], guessed={"prefix": parts.field("word")[0].as_py().lower()})


def _plain_numbers(cells: Any, listed: Sequence[str]) -> Floats | None:
    """The numbers in cells that Arrow can cast once the blanks are out of the way."""
    blanks, nothing = pa.array([*BLANKS, *listed], cells.type), pa.scalar(None, cells.type)

    def around_blanks(part: Any) -> Floats:
        return floats(pc.if_else(pc.is_in(part, blanks), nothing, part))

    # A failed cast is slow, and so is a search for blanks, so a few cells go first.
    for cast in (around_blanks,) if listed else (floats, around_blanks):
        with suppress(pa.ArrowInvalid):
            cast(cells[:_PROBE])
            return cast(cells)
    return None


def _by_shape(cells: Texts, style: Style) -> Cast[Floats] | None:
    """The numbers in cells whose every shape is a number or a blank, beyond doubt."""
    if style.missing:
        listed = among(pc.utf8_trim(cells, SPACES), map(label_of, style.missing))
        cells = pc.if_else(listed, pa.scalar("", cells.type), cells)
    shapes, codes = shapes_of(cells)
    if len(shapes) >= _LONG:
        return None
    column = TextColumn(shapes, replace(style, missing=()))
    known, numerals = column.numbers, matching(shapes, "(?s).*[0-9].*")
    if known.faults or not np.all(numerals | column.blank) or column.blank.all():
        return None
    decimal = style.decimal or known.guessed.get("decimal", ".")
    values = np.full(len(cells), np.nan)
    # Exponents and other letters are few, and so are the digits of other scripts.
    usual = ~column.blank & ~matching(shapes, r"(?s).*[\pL\x{ff00}-\x{ffef}].*")
    rows, rest = usual[codes], (~usual & ~column.blank)[codes]
    signs = np.copysign(1, known.values)[codes[rows]]
    values[rows] = signs * magnitudes(cells if rows.all() else cells.filter(rows), decimal)
    values[rest] = parse_numerals(tidied(cells.filter(rest)), Style(decimal=decimal)).values
    if (coded := np.isin(values, missing_numbers(style.missing))).any():
        if _padded(tidied(cells.filter(coded))).any():
            return None
        values[coded] = np.nan
    return Cast(values, guessed=known.guessed)


def _padded(cells: Any) -> Bools:
    """The cells that are digits with a leading zero."""
    padded = pc.and_(pc.starts_with(cells, "0"), pc.greater(pc.binary_length(cells), 1))
    return bools(pc.and_(padded, pc.ascii_is_decimal(cells)))


def _whole(cells: Any) -> Texts:
    cells = cells.cast(pa.large_string())
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def _answers(lower: Texts, numbers: Floats, blank: Bools) -> Floats | None:
    """1 and 0, if every text that is not blank is a yes or a no."""
    in_words = ~blank & (numbers != 0) & (numbers != 1)
    if not in_words.any() or not np.isnan(numbers[in_words]).all():
        return None
    for words in YES_NO:
        if among(lower, words)[in_words].all():
            yes = among(lower, [word for word, value in words.items() if value])
            return np.where(in_words, yes, numbers)
    return None


def _mostly_numbers(texts: Texts, counts: Ints, number_like: Bools, stray: Bools) -> bool:
    """Whether numbers fill half the rows, or are many and more varied than the words."""
    if counts[number_like].sum() >= counts[stray].sum():
        return True
    numbers = len(texts.filter(number_like).unique())
    return numbers >= _MANY_NUMBERS and numbers > len(texts.filter(stray).unique())

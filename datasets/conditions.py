"""Comparing a column with values from the spec, as numbers, dates or labels."""

import operator
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any, Protocol

import numpy as np

from rdx.datasets.columns.base import Bools, Floats, Scalar
from rdx.datasets.columns.coded import CodedColumn
from rdx.datasets.columns.coded_text import CodedText
from rdx.datasets.columns.dates import Span, formatted_span, is_date_like, span_of
from rdx.datasets.columns.labels import EXACT_INTEGERS, Labels, label_of, yes_or_no
from rdx.datasets.columns.ordered import OrderedColumn
from rdx.datasets.columns.strings import BLANKS, among, as_texts, folded
from rdx.datasets.columns.typed import DateColumn, DurationColumn
from rdx.datasets.errors import DataError
from rdx.datasets.rounding import DOUBLE, SINGLE, near_misses
from rdx.datasets.table import Table
from rdx.datasets.timeline import holds_dates, time_since

ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Condition(Protocol):
    """A test on one column, as the spec writes it."""

    @property
    def column(self) -> str: ...
    @property
    def op(self) -> str: ...
    @property
    def value(self) -> Any: ...


def matches(table: Table, conditions: Iterable[Condition]) -> Bools:
    """The rows that meet every condition.

    Each is tried on the rows that met those before it, so one can guard the next.
    """
    met = np.ones(table.n_rows, np.bool_)
    for rule in conditions:
        left = table if met.all() else table.take(np.flatnonzero(met))
        met[met.copy()] = meets(left, rule)
    return met


def meets(table: Table, rule: Condition) -> Bools:
    """The rows of `table` that meet `rule`. A blank cell fails every test but `missing`."""
    name, blank = rule.column, table.blank(rule.column)
    if rule.op in ("missing", "not_missing"):
        return blank if rule.op == "missing" else ~blank
    if blank.all():
        return ~blank
    values = rule.value if isinstance(rule.value, list) else [rule.value]
    column = table.columns[name]
    if isinstance(column, CodedText):
        values = list(map(column.code_of, values))
        table = replace(table, columns={name: column.codes})
    if isinstance(column, DurationColumn):
        values = list(map(column.number_of, values))
    if isinstance(column, CodedColumn) and column.recoded and {int, float} & set(map(type, values)):
        raise DataError(
            f"A condition compares {name!r} with a number, but its codes for yes and no are not 1 "
            "and 0. Write yes or no, or give the column the type `number` under `data.types`."
        )
    if rule.op in ORDERINGS:
        return ~blank & _ordered(table, name, rule.op, values[0])
    if rule.op in ("between", "not_between"):
        low, high = values
        early, late = ~_ordered(table, name, ">=", low), ~_ordered(table, name, "<=", high)
        if np.any(early & late & ~blank):
            raise DataError(f"A condition on {name!r} has {low!r} before {high!r}. Swap the two.")
        return ~blank & (early | late if rule.op == "not_between" else ~(early | late))
    found = np.zeros(table.n_rows, np.bool_)
    for value in values:
        found |= _equal(table, name, value)
    return ~blank & (found if rule.op in ("==", "in") else ~found)


def _ordered(table: Table, name: str, op: str, value: Scalar) -> Bools:
    column = table.columns[name]
    if isinstance(column, OrderedColumn) and column.by_place:
        if (place := column.place_of(value)) is None:
            raise _mismatch(name, "labels in an order", value)
        return np.asarray(ORDERINGS[op](table.times(name), place))
    if span := _span(table, name, value):
        before = _before(table, name, span, end=op in ("<=", ">"))
        return np.asarray(before if op in ("<", "<=") else ~before)
    number, numeric = _number(value), table.is_numeric(name)
    if number is not None and (numeric or not isinstance(value, str)):
        return np.asarray(ORDERINGS[op](_numbers_beside(table, name, number), number))
    if numeric:
        raise _mismatch(name, "numbers", value)
    labels, text = table.labels(name), label_of(value)
    if isinstance(column, CodedColumn) and text in (order := list(column.order)):
        passed = [ORDERINGS[op](order.index(level), order.index(text)) for level in labels.levels]
    elif span_of(text) and not any(map(is_date_like, labels.levels[:100])):
        raise _mismatch(name, "labels", value)
    else:
        _refuse_unclear_order(name, [*labels.levels, text])
        passed = [ORDERINGS[op](level, text) for level in labels.levels]
    return np.asarray(np.array([*passed, False])[labels.codes])


def _before(table: Table, name: str, span: Span, *, end: bool) -> Bools:
    """The rows before the span's start, or before its `end`."""
    return time_since(table, name, span.bounds()[end], span.offset) < np.timedelta64(0, "us")


def _numbers_beside(table: Table, name: str, number: float) -> Floats:
    """The column's numbers, with those a rounding error from `number` made equal to it."""
    values = table.numbers(name, allow_infinite=True)
    precision = DOUBLE if table.columns[name].style.type == "number" else SINGLE
    missed = np.isfinite(number) and near_misses(values, number, precision)
    return np.where(missed, number, values) if np.any(missed) else values


def _refuse_unclear_order(name: str, texts: list[str]) -> None:
    """Refuse to compare by the alphabet where that puts `wave 10` before `wave 2`."""

    def by_number(text: str) -> str:
        return re.sub(r"(?<![0-9.])[0-9]+", lambda digits: digits[0].zfill(20), text)

    if sorted(texts) != sorted(sorted(texts), key=by_number):
        raise DataError(
            f"A condition compares the labels of {name!r} by their order, which the alphabet and "
            "the numbers in them give differently. List them under `data.order`, or use `in`."
        )


def _equal(table: Table, name: str, value: Scalar) -> Bools:
    if span := _span(table, name, value):
        return _before(table, name, span, end=True) & ~_before(table, name, span, end=False)
    column, number = table.columns[name], _number(value)
    numeric = table.is_numeric(name)
    if isinstance(column, CodedColumn) and type(value) in (int, float) and not numeric:
        return np.asarray(table.rows_of(column.codes.numbers.values, np.nan) == number)
    if numeric and number is not None and not EXACT_INTEGERS <= abs(number) < np.inf:
        return np.asarray(_numbers_beside(table, name, number) == number)

    # A filter is one way to be rid of faulty cells, so they are no error here.
    labels = column.labels.values
    code = labels.find(value)
    if code is None and numeric and number is None:
        raise _mismatch(name, "numbers", value)
    if not numeric:
        _refuse_near_miss(table, name, labels, value, code)
        if code is None and not column.style.type and _is_unlike(value, labels):
            raise _mismatch(name, "labels", value)
    return np.asarray(table.rows_of(labels.codes, -1) == (-2 if code is None else code))


def _is_unlike(value: Scalar, labels: Labels) -> bool:
    """Whether the value is a number or a date, and no label is anything of the kind."""
    if isinstance(value, str) and not span_of(value):
        return False
    return all(_number(level) is None and not is_date_like(level) for level in labels.levels)


def _refuse_near_miss(
    table: Table, name: str, labels: Labels, value: Scalar, code: int | None
) -> None:
    """Refuse a value that misses labels by their case, leading zeros or code page."""
    style, text = table.columns[name].style, label_of(value)
    if code is not None and style.type == "label":
        return
    near = among(folded(as_texts(labels.levels)), folded(as_texts([text])).to_pylist())
    if code is None and text.isdecimal():
        near |= [level.lstrip("0") == text.lstrip("0") for level in labels.levels]
    others = [labels.levels[i] for i in np.flatnonzero(near).tolist() if i != code]
    if others:
        raise DataError(
            f"A condition compares {name!r} with {value!r}, but the column has {others[0]!r}. "
            "Spell it one way in the spec and the data. If they differ, give the column the "
            "type `label` under `data.types`."
        )
    if code is None and text in BLANKS:
        raise _mismatch(name, f"no label {text!r}", value)
    if code is None and style.encoding and not text.isascii():
        raise DataError(
            f"A condition compares {name!r} with {value!r}, which it does not hold when read as "
            f"{style.encoding}. Give the file's code page as `data.encoding`."
        )


def _number(value: Scalar) -> float | None:
    if isinstance(value, str) and (answer := yes_or_no(value.strip())) is not None:
        return answer
    with suppress(ValueError, OverflowError):
        number = float(value.replace("\u2212", "-") if isinstance(value, str) else value)
        return None if np.isnan(number) else number
    return None


def _span(table: Table, name: str, value: Scalar) -> Span | None:
    """The stretch of time that `value` names, if the column holds dates."""
    column, text = table.columns[name], label_of(value)
    date_format = column.style.date_format
    if column.style.type == "label":
        return None
    year = Span(datetime(int(text), 1, 1), 12) if re.fullmatch("[12][0-9]{3}", text) else None
    if isinstance(column, DateColumn) and (number := _number(value)) and column.stores(number):
        return None
    if table.is_numeric(name) and not isinstance(column, DateColumn):
        month = re.fullmatch("((?:19|20)[0-9]{2})([0-9]{2})", text)
        span = year or span_of(f"{month[1]}-{month[2]}" if month else text)
        # 2019 is a year, and 201901 a month, only beside numbers that all have more digits.
        if not span or ((year or month) and np.any(column.numbers.values < 10 ** len(text))):
            return None
        return span if column.times.values.dtype.kind == "M" or holds_dates(table, name) else None
    known = np.flatnonzero(~column.blank)
    sample = [column.cell(row).strip() for row in known[:: len(known) // 20 + 1].tolist()]
    dated = [
        is_date_like(c) or bool(date_format and formatted_span(c, date_format)) for c in sample
    ]
    if 2 * sum(dated) <= len(sample):
        return None
    span = year or span_of(text)
    if span is None and date_format:
        span = formatted_span(text, date_format, column.style.latest_year)
    if span is None and column.labels.values.find(value) is None:
        raise _mismatch(name, "dates", value)
    return span


def _mismatch(name: str, holds: str, value: Scalar) -> DataError:
    if label_of(value) in BLANKS:
        remedy = "To test for a blank, use the op `missing` or `not_missing`."
    elif holds == "dates":
        remedy = "Write the value year first, as in 2019-12-31, 2019-12, 2019Q4 or 2019."
    elif holds.startswith("labels"):
        remedy = "Give one of its labels as the `value`."
    else:
        remedy = "Give a number as its `value`."
    return DataError(
        f"A condition compares {name!r}, which holds {holds}, with {value!r}. {remedy}"
    )

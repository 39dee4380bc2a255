"""Noticing numbers that stand for a blank, such as 99999 or -9, in a file that does not say so."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from rdx.datasets.columns.base import Floats, Ints
from rdx.datasets.columns.coded import CodedColumn
from rdx.datasets.columns.labels import label_of, rank
from rdx.datasets.table import Table

_USUAL = re.compile(
    r"-[1-9]|-?(?:[7-9]|9+[0-9]|9*(?:66|77|88)|6{2,}|7{2,}|8{2,}|9+\.9*[7-9])|-1{2,}"
    r"|255|-?3276[78]|65535|-?214748364[78]"
)
"""What codebooks choose, and the ends of the integer types."""
_MOST_CODES = 8
_TAIL = 50
_MANY_VALUES = 10
_CHANCE = 2e-4


def notice_blank_codes(table: Table) -> None:
    """Enter a notice for each column that was used as numbers and seems to hold such codes."""
    own = replace(table, columns=table.ledger.measured)
    for name, column in own.columns.items():
        if column.style.type != "number":
            notice_codes_in(own, name, table.rows_of(column.numbers.values, np.nan))


def notice_codes_in(table: Table, name: str, values: Floats) -> None:
    """Enter a notice if a column, whose cells have these values, seems to hold such codes."""
    column = table.columns[name]
    codes = suspect_codes(values, column.outside_labels if isinstance(column, CodedColumn) else ())
    if not codes:
        return

    def cell(value: float) -> str:
        return table.cell(name, int(np.argmax(values == value))).strip()

    listed = ", ".join(f"{cell(code)} in {np.sum(values == code):,} rows" for code in codes)
    rest = values[np.isfinite(values) & ~np.isin(values, codes)]
    written = ", ".join(
        cell(code).split(" = ")[0] if "," not in cell(code) else label_of(code) for code in codes
    )
    table.ledger.notices["missing_code", name] = (
        f"{name!r} is {listed}, while its other values run from {cell(rest.min())} to "
        f"{cell(rest.max())}. That looks like a code for a blank, and it was used as a real value. "
        f"If it is a code, set `data.missing` to {{{name}: [{written}]}}. If not, give the column "
        "the type `number` under `data.types`."
    )


def suspect_codes(values: Floats, labelled: Collection[float] = ()) -> list[float]:
    """The values at either end of a column that look like codes. Zero never does.

    `labelled` are values that have a label in a column whose others have none.
    """
    if len(values) < 20:
        return []
    if not np.isfinite(ends := (values.min(), values.max())).all():
        return suspect_codes(values[np.isfinite(values)], labelled)
    if not any(end and (_is_usual(end) or np.count_nonzero(values == end) > 1) for end in ends):
        return []
    codes, distinct = rank(values)
    distinct, counts = distinct.astype(np.float64), np.bincount(codes)
    high = _codes_at_end(distinct[::-1], counts[::-1], labelled)
    kept = len(distinct) - high
    low = _codes_at_end(distinct[:kept], counts[:kept], labelled)
    return [*distinct[:low].tolist(), *distinct[kept:].tolist()]


def _codes_at_end(distinct: Floats, counts: Ints, labelled: Collection[float]) -> int:
    """How many of the first values are codes, when they run from one end inwards."""
    found = 0
    for size in range(1, min(_MOST_CODES, len(distinct) - 2) + 1):
        group, rest, last = distinct[:size], distinct[size:], float(distinct[size - 1])
        if last == 0 or (counts[size - 1] == 1 and not _is_usual(last)):
            break
        # Codes below the data are negative, and codes above them positive.
        usual = all(map(_is_usual, group.tolist())) and (last < 0) == (last < rest[0])
        varied, rows = len(rest) >= _MANY_VALUES, int(counts[:size].sum())
        step = float(np.abs(np.diff(rest[:_TAIL])).min())
        # On a scale such as -1, 0, 1, 2 nothing stands apart.
        gap = abs(last - rest[0]) / step
        apart = gap > 1.5 or abs(rest[1] - rest[0]) > 10 * step
        ratio, chance = _remoteness(last, rows, rest, counts[size:], step)
        if not usual:
            # A top code may be the mean of what it replaces, and the log of a zero any fraction.
            far = chance < _CHANCE and ratio >= (10 if varied and last.is_integer() else 50)
        elif set(group.tolist()) <= set(labelled):
            far = apart
        elif varied and last < 0 <= rest[0]:
            far = apart and (gap > 5 or counts[size] >= _MANY_VALUES)
        elif abs(last) < 10:
            far = apart and ratio >= 2 and chance < _CHANCE / 100
        else:
            lenience = 20 if abs(last) >= 999 and ratio >= 5 else 1
            far = apart and ratio >= 1.5 and chance < _CHANCE * lenience
        found = size if far and (rows > 1 or abs(last) >= 97) else found
    return found


def _remoteness(
    value: float, rows: int, rest: Floats, counts: Ints, step: float
) -> tuple[float, float]:
    """How many times as far out as the end of `rest` a value lies, and the chance of that.

    In a Pareto tail of index 1 / g, the m furthest rows all lie r times as far out as the next
    with chance r^(-m / g). Top-coding them does not raise it. With g from Hill's estimator on k
    rows, the chance is (1 + m log r / (k g))^-k.
    """
    running = np.cumsum(counts)
    centre = rest[max(int(np.searchsorted(running, running[-1] / 2)), min(len(rest) // 2, 5))]
    k = int(np.clip(running[-1] // 5, 2, _TAIL))
    places = np.searchsorted(running, np.arange(1, min(k + 1, running[-1]) + 1))
    tail = np.abs(rest[places] - centre) + step
    heaviness = max(float(np.mean(np.log(tail[:-1] / tail[-1]))), 0.15)
    ratio = float((abs(value - centre) + step) / tail[0])
    return ratio, float((1 + rows * np.log(ratio) / (k * heaviness)) ** -k)


def _is_usual(value: float) -> bool:
    return abs(value) >= 1e20 or bool(_USUAL.fullmatch(label_of(float(value))))

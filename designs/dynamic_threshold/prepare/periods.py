"""From a column of years, visit numbers or dates to whole steps of time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdx.datasets.errors import DataError
from rdx.estimators.core.arrays import Bools, Floats, Ints, compact, lookup
from rdx.estimators.core.lazy import by_runs, kept


def code_periods(values: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    """Each row's position among the distinct periods, and those periods in order."""
    if values.dtype.kind == "f":
        low = values.min()
        if values.max() - low < 4 * len(values):
            offsets = (values - low).astype(np.int64)
            if np.array_equal(offsets + low, values):
                return kept(compact(offsets)[0]), np.flatnonzero(np.bincount(offsets)) + low
    distinct = np.unique(values)
    return kept(np.searchsorted(distinct, values)), distinct


def steps_of(
    distinct: NDArray[Any], period: Ints, continues: Bools, spacing: str | float, name: str
) -> tuple[Ints, Ints, str]:
    """Each row's period, each period in steps since the first, and the step in words.

    `period` is sorted within units, and `continues` marks rows that their unit follows up. An
    automatic step is the shortest gap, if all others are multiples of it and most of a unit's
    rows are one step apart. Units on different phases of one cycle, such as seats elected in turn,
    share a period for each round of it.
    """
    if not isinstance(spacing, str):
        position, unit = _plain(distinct)
        steps = _whole((position - position[0]) / spacing)
        if steps is None:
            if rounds := _rounds(lookup(position, period), continues, spacing):
                return *rounds, _in_words(spacing, unit)
            raise DataError(
                f"The periods in {name!r} are not whole multiples of `method.spacing` "
                f"({spacing:g}) apart. Correct it, or set it to `visit`."
            )
        return period, steps, _in_words(spacing, unit)
    for position, unit in _readings(distinct):
        gaps = np.diff(position)
        step = float(gaps.min())
        if step <= 0 or (multiples := _whole(gaps / step, 1e-2)) is None:
            continue
        steps = np.append(0, np.cumsum(multiples))
        next_step = by_runs(_to_next, lookup(steps, period)) == 1
        if 2 * np.count_nonzero(next_step & continues) >= np.count_nonzero(continues):
            return period, steps, _in_words(step, unit)
    readings = list(_readings(distinct))
    if distinct.dtype.kind == "M":  # Election days are whole weeks apart, and yet keep their month.
        readings.append((distinct.astype("datetime64[M]").astype(np.float64), "month"))
    for position, unit in readings if continues.any() else ():
        of_row = lookup(position, period)
        gaps = np.where(continues, by_runs(_to_next, of_row), np.inf)
        step = float(gaps.min())
        usual = 2 * np.count_nonzero(gaps < 1.01 * step) >= np.count_nonzero(continues)
        if step > 0 and usual and (rounds := _rounds(of_row, continues, step)):
            return *rounds, _in_words(step, unit)
    examples = ", ".join(map(period_text, distinct[:4]))
    raise DataError(
        f"The periods in {name!r} are not evenly spaced ({len(distinct):,} values, starting "
        f"{examples}), so the discount has no clear meaning. Set `method.spacing: visit` to count "
        "each of a unit's rows as its next period, or give the length of a period as a number."
    )


def period_text(value: Any) -> str:
    """A period for a message, with no needless time of day or decimals."""
    return str(value).removesuffix("T00:00:00.000000").removesuffix(".0")


def _to_next(values: NDArray[Any]) -> NDArray[Any]:
    """The next row's value less each row's own. It means nothing in a unit's last row."""
    return np.diff(values, append=0)


def _rounds(position: Floats, continues: Bools, step: float) -> tuple[Ints, Ints] | None:
    """Each row's period and the periods' steps, if each unit keeps to a cycle of this length."""
    gaps = _whole(np.where(continues, by_runs(_to_next, position), 0) / step, 1e-2)
    if gaps is None or np.any(continues & (gaps == 0)):
        return None

    def counted_on(entry: Ints, gaps: Ints, continues: Bools) -> Ints:
        """The round of each unit's first row, plus its gaps so far."""
        starts, elapsed = np.append(True, ~continues[:-1]), np.cumsum(gaps) - gaps
        return np.asarray(elapsed + (entry - elapsed)[starts][np.cumsum(starts) - 1])

    entry = np.floor((position - position.min()) / step + 1e-6).astype(np.int64)
    return code_periods(by_runs(counted_on, entry, gaps, continues))


def _plain(distinct: NDArray[Any]) -> tuple[Floats, str]:
    if distinct.dtype.kind == "M":
        return (distinct - distinct[0]) / np.timedelta64(1, "D"), "day"
    return distinct, ""


def _readings(distinct: NDArray[Any]) -> Iterator[tuple[Floats, str]]:
    """Ways to place the periods on a line, the likeliest first."""
    if distinct.dtype.kind == "f":
        yield from _calendar_codes(distinct)
    else:
        # Months differ in length, but dates four weeks apart are not months.
        position, _ = _plain(distinct)
        if np.any(np.diff(position) % 7):
            # Stata's year has 52 weeks, of which the last is longer.
            years = distinct.astype("datetime64[Y]")
            weeks = (distinct - years) / np.timedelta64(7, "D")
            if np.all(weeks % 1 == 0) and weeks.any() and weeks.max() < 52:
                yield 52 * years.astype(np.float64) + weeks, "week"
            yield distinct.astype("datetime64[M]").astype(np.float64), "month"
    yield _plain(distinct)
    if distinct.dtype.kind == "M":  # a clock change makes one day an hour longer
        yield np.round(_plain(distinct)[0]), "day"


def _calendar_codes(numbers: Floats) -> Iterator[tuple[Floats, str]]:
    """Codes such as 20194 and 201904, which the reader leaves as numbers."""
    for base, parts, unit in ((10, 4, "quarter"), (100, 4, "quarter"), (100, 12, "month")):
        year, part = np.divmod(numbers, base)
        if year[0] >= 1600 and year[-1] <= 2400 and np.isin(part, range(1, parts + 1)).all():
            yield year * parts + part, unit


def _whole(values: Floats, tolerance: float = 1e-3) -> Ints | None:
    rounded = np.round(values)
    fits = np.abs(values - rounded).max() <= tolerance and rounded.max() < 1e11
    return rounded.astype(np.int64) if fits else None


def _in_words(step: float, unit: str) -> str:
    return f"{step:g} {unit}{'s' if unit and step != 1 else ''}".strip()

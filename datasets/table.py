"""A table of raw columns, each given its type when a design asks for it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from rdx.datasets.columns.base import Bools, Cast, Column, Dates, Floats, Ints, Style
from rdx.datasets.columns.building import from_numpy
from rdx.datasets.columns.labels import Labels as Labels
from rdx.datasets.columns.labels import rank_known
from rdx.datasets.columns.typed import NumberColumn
from rdx.datasets.errors import DataError

T = TypeVar("T")

_EXAMPLES = 5


@dataclass
class Ledger:
    """What happened to the rows since they were read. Tables cut from one another share it."""

    read: int
    sha256: str = ""
    dropped: dict[str, int] = field(default_factory=dict)
    sound: dict[str, str] = field(default_factory=dict)
    """By reason for dropping them, why some rows that have no fault are of no use."""
    guessed: dict[str, Any] = field(default_factory=dict)
    """What the reader worked out about the file, such as its delimiter."""
    facts: dict[str, Any] = field(default_factory=dict)
    """More for the result's `data`, such as the blanks in each derived column."""
    notices: dict[tuple[str, str], str] = field(default_factory=dict)
    """Warnings about the data, by code and column."""
    measured: dict[str, Column] = field(default_factory=dict)
    """The source's own columns that were used as numbers."""
    computed: set[str] = field(default_factory=set)
    """The names whose columns are no longer the source's own."""
    partial: bool = False
    """Whether these rows are a piece of a larger source, so that all of them may be dropped."""

    def guess(self, name: str, **guessed: Any) -> None:
        """Record what was worked out about a column."""
        self.guessed.setdefault("columns", {}).setdefault(name, {}).update(guessed)


def nothing_left(reason: str, count: int) -> DataError:
    """The error for dropping the last rows."""
    return DataError(
        f"No rows are left after dropping {count:,} ({reason}). "
        "Check the spec's columns and filter against the data."
    )


@dataclass(frozen=True)
class Table:
    """Columns under the names that the spec gives them. Returned arrays may be read-only.

    A table cut from another keeps the whole columns and a list of rows. So how a column is
    written is judged from all of it, while only faults in the rows kept are errors.
    """

    columns: Mapping[str, Column]
    n_rows: int
    ledger: Ledger
    row_numbers: Sequence[int] | Ints | None = None
    """What the source calls each row of the whole columns; by default 1, 2, 3 and so on."""
    rows: Ints | None = None
    """This table's rows of the whole columns, with -1 for a blank row; None is all of them."""
    _casts: dict[tuple[str, str], Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Table":
        """A table of numpy arrays of one length, in which NaN and None are blanks."""
        columns = {name: from_numpy(values, Style()) for name, values in arrays.items()}
        n_rows = len(next(iter(columns.values())))
        return cls(columns, n_rows, Ledger(n_rows))

    def numbers(self, name: str, *, allow_infinite: bool = False) -> Floats:
        """The column as numbers, with NaN for a blank. Text among them is refused."""
        if (name, "numbers") not in self._casts:
            whole = self._accept(name, self.columns[name].numbers)
            self._casts[name, "numbers"] = _read_only(self.rows_of(whole, np.nan))
            if name not in self.ledger.computed:
                self.ledger.measured[name] = self.columns[name]
        values: Floats = self._casts[name, "numbers"]
        if not allow_infinite:
            self._refuse_infinite(name, values)
        return values

    def flags(self, name: str) -> Floats:
        """A yes-or-no column as 1, 0 and NaN."""
        values = self.rows_of(self.columns[name].numbers.values, np.nan)
        self.refuse(
            name,
            (values != 0) & (values != 1) & ~self.blank(name),
            "must hold 0 and 1, true and false, or yes and no, but has something else",
            "Recode it, or list codes that mean a blank under `data.missing`.",
        )
        return self.numbers(name)

    def is_numeric(self, name: str) -> bool:
        """Whether a column that may be either holds numbers rather than categories.

        Numbers with a few words among them count as numbers, which `numbers` then refuses.
        """
        return self._accept(name, self.columns[name].numeric)

    def labels(self, name: str) -> Labels:
        """The column as names, such as ids, actions or categories."""
        if (name, "labels") not in self._casts:
            whole = self._accept(name, self.columns[name].labels)
            part = whole if self.rows is None else whole.take(self.rows)
            self._casts[name, "labels"] = Labels(
                _read_only(part.codes), lambda: part.levels, part.aliases
            )
        labels: Labels = self._casts[name, "labels"]
        return labels

    def codes(self, name: str, levels: Sequence[str]) -> Ints:
        """Each cell's place among `levels` from another table: -1 if blank, -2 if not there."""
        labels = self.labels(name)
        places = np.full(len(labels.levels) + 1, -2)
        places[-1] = -1
        for place, level in enumerate(levels):
            if (code := labels.find(level)) is not None and (
                places[code] < 0 or labels.levels[code] == level
            ):
                places[code] = place
        return places[labels.codes]

    def groups(self, names: Sequence[str]) -> Ints:
        """Codes from 0 for the groups that these columns name together; -1 if any is blank."""
        codes = self.labels(names[0]).codes
        for name in names[1:]:
            other = self.labels(name).codes
            pairs = codes * (other.max(initial=0) + 1) + other
            codes = rank_known(pairs, (codes >= 0) & (other >= 0))[0]
        return codes

    def times(self, name: str) -> Floats | Dates:
        """A column of periods: numbers with NaN for a blank, or datetime64[us] with NaT.

        A month, quarter or week is its first day.
        """
        cast = self.columns[name].times
        whole: Any = self._accept(name, cast)
        whole = cast.clock.periods(whole) if cast.clock else whole
        dated = whole.dtype.kind == "M"
        values = _read_only(self.rows_of(whole, np.datetime64("NaT", "us") if dated else np.nan))
        if not dated:
            self._refuse_infinite(name, values)
        return values

    def local_times(self, name: str) -> Dates:
        """A column whose `times` are dates, as its own clock shows them."""
        return self.rows_of(
            self._accept(name, self.columns[name].times), np.datetime64("NaT", "us")
        )

    def blank(self, name: str) -> Bools:
        """The rows in which the column is blank."""
        whole = self.columns[name].blank
        return whole.copy() if self.rows is None else self.rows_of(whole, True)

    def cell(self, name: str, row: int) -> str:
        """One cell as text, for a message."""
        position = self._position(row)
        return "" if position < 0 else self.columns[name].cell(position)

    def row_number(self, row: int) -> int:
        """The number that a row has in its file, for a message."""
        position = self._position(row)
        return position + 1 if self.row_numbers is None else int(self.row_numbers[position])

    def refuse(self, name: str, rows: Bools, problem: str, remedy: str) -> None:
        """Raise "The column 'x' `problem` in 3 rows: ..." with examples, if there are any rows."""
        if not rows.any():
            return
        faulty = np.flatnonzero(rows)
        examples: dict[str, int] = {}
        for row in faulty[:1000].tolist():
            examples.setdefault(self.cell(name, row), self.row_number(row))
        shown = [f"{_shortened(cell)!r} (row {row})" for cell, row in examples.items()]
        listed = ", ".join(shown[:_EXAMPLES]) + (" and others" if len(shown) > _EXAMPLES else "")
        count = f"{len(faulty):,} {'row' if len(faulty) == 1 else 'rows'}"
        raise DataError(f"The column {name!r} {problem} in {count}: {listed}. {remedy}")

    def take(self, rows: Ints) -> "Table":
        """These rows, in this order, with nothing entered in the ledger; -1 gives a blank row."""
        rows = np.array(rows, np.int64)
        if self.rows is not None:
            rows = _gather(self.rows, rows, -1)
        return replace(self, n_rows=len(rows), rows=rows)

    def where(self, rows: Bools) -> "Table":
        """The rows for which this is true, with nothing entered in the ledger."""
        return self.take(np.flatnonzero(rows))

    def with_column(self, name: str, column: Column) -> "Table":
        """The table with this whole column added, or in the place of its namesake."""
        self.ledger.computed.add(name)
        return replace(self, columns={**self.columns, name: column})

    def with_numbers(self, name: str, values: Floats) -> "Table":
        """The table with these numbers, one for each of its rows, in the column `name`."""
        whole = np.full(len(next(iter(self.columns.values()))), np.nan)
        whole[slice(None) if self.rows is None else self.rows] = values
        return self.with_column(name, NumberColumn(whole, Style(type="number")))

    def drop(self, rows: Bools, reason: str) -> "Table":
        """The table without these rows, which the ledger counts under `reason`."""
        count = int(np.count_nonzero(rows))
        if self.ledger.partial:  # so that the pieces' reasons add up in the order of the whole's
            self.ledger.dropped.setdefault(reason, 0)
        if count == 0:
            return self
        if count == self.n_rows and not self.ledger.partial:
            raise nothing_left(reason, count)
        self.ledger.dropped[reason] = self.ledger.dropped.get(reason, 0) + count
        return self.where(~rows)

    def drop_blanks(self, names: Iterable[str]) -> "Table":
        """The table without the rows that are blank in any of these columns."""
        table = self
        for name in names:
            if self.columns[name].blank.all() and self.n_rows and not self.ledger.partial:
                raise DataError(
                    f"The column {name!r} is blank in all {len(self.columns[name]):,} rows. Name "
                    "another, or check `data.missing`. If it holds a workbook's formulas, open "
                    "and save the workbook, so that their values are stored."
                )
            if table.rows is not None or self.ledger.partial or table.columns[name].blank.any():
                table = table.drop(table.blank(name), f"blank {name}")
        return table

    def rows_of(self, whole: NDArray[Any], blank: Any) -> NDArray[Any]:
        """This table's part of an array that runs over the whole columns."""
        return whole if self.rows is None else _gather(whole, self.rows, blank)

    def _accept(self, name: str, cast: Cast[T]) -> T:
        """The cast's values, once its faults are ruled out and its guesses are recorded."""
        for fault in cast.faults:
            self.refuse(name, self.rows_of(fault.rows, False), fault.problem, fault.remedy)
        if cast.guessed:
            self.ledger.guess(name, **cast.guessed)
        if cast.clock:
            self.ledger.guess(name, clock=cast.clock.name)
        for code, notice in cast.notices.items():
            self.ledger.notices[code, name] = f"The column {name!r} {notice}"
        return cast.values

    def _refuse_infinite(self, name: str, values: Floats) -> None:
        if (name, "finite") not in self._casts:
            remedy = "Correct them, or list them under `data.missing`."
            self.refuse(name, np.isinf(values), "is infinite", remedy)
            self._casts[name, "finite"] = True

    def _position(self, row: int) -> int:
        return int(row if self.rows is None else self.rows[row])


def _gather(values: NDArray[Any], rows: Ints, blank: Any) -> NDArray[Any]:
    if len(values) == 0:
        return np.full(len(rows), blank, values.dtype)
    taken = values[rows]
    if rows.min(initial=0) < 0:
        taken[rows < 0] = blank
    return taken


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    view = values.view()
    view.flags.writeable = False
    return view


def _shortened(cell: str) -> str:
    return cell if len(cell) <= 40 else f"{cell[:37]}..."

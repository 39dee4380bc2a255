"""A table of raw columns, each given its type when a design asks for it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rdx.datasets.errors import DataError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_BLANKS = ["", "NA", "NaN", "nan", "."]


class Condition(Protocol):
    """A test on one column, as the spec writes it."""

    @property
    def column(self) -> str: ...
    @property
    def op(self) -> str: ...
    @property
    def value(self) -> Any: ...


@dataclass(frozen=True)
class Labels:
    """A column of names: `codes` index `levels`, and -1 is a blank.

    Levels are sorted, as numbers when all of them are, so codes do not depend on row order.
    """

    codes: Ints
    levels: Sequence[str]


@dataclass
class Ledger:
    """What happened to the rows since they were read. Tables cut from one another share it."""

    read: int
    sha256: str = ""
    dropped: dict[str, int] = field(default_factory=dict)
    guessed: dict[str, Any] = field(default_factory=dict)
    """What the reader worked out about the file, such as its delimiter."""


@dataclass(frozen=True)
class Table:
    """Columns under the names that the spec gives them. Returned arrays may be read-only."""

    columns: Mapping[str, pa.ChunkedArray]
    n_rows: int
    ledger: Ledger

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Table":
        """A table of numpy arrays of one length, in which NaN and None are blanks."""
        columns = {k: pa.chunked_array([pa.array(v, from_pandas=True)]) for k, v in arrays.items()}
        n_rows = len(next(iter(columns.values())))
        return cls(columns, n_rows, Ledger(n_rows))

    def numbers(self, name: str, *, allow_infinite: bool = False) -> Floats:
        """The column as numbers, with NaN for a blank. Text among them is refused."""
        try:
            values = self._cast(name)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise DataError(
                f"The column {name!r} must hold numbers: {error}. Correct it, or list codes "
                "that mean a blank under `data.missing`."
            ) from None
        if not allow_infinite and np.isinf(values).any():
            raise DataError(
                f"The column {name!r} is infinite in {np.isinf(values).sum():,} rows. "
                "Correct them, or leave them blank."
            )
        return values

    def flags(self, name: str) -> Floats:
        """A yes-or-no column as 1, 0 and NaN."""
        values = self.numbers(name)
        if np.any((values != 0) & (values != 1) & ~np.isnan(values)):
            raise DataError(f"The column {name!r} must hold only 0 and 1. Recode it.")
        return values

    def is_numeric(self, name: str) -> bool:
        """Whether a column that may be either holds numbers rather than categories."""
        try:
            self._cast(name)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return False
        return True

    def labels(self, name: str) -> Labels:
        """The column as names, such as ids, actions or categories."""
        encoded = pc.dictionary_encode(self.columns[name].combine_chunks())
        keys = np.array(pc.cast(encoded.dictionary, pa.string()).to_pylist(), dtype=np.str_)
        try:
            order = np.argsort(keys.astype(np.float64), kind="stable")
        except ValueError:
            order = np.argsort(keys)
        rank = np.full(len(order) + 1, -1)
        rank[order] = np.arange(len(order))
        return Labels(rank[encoded.indices.fill_null(-1).to_numpy()], keys[order].tolist())

    def groups(self, names: Sequence[str]) -> Ints:
        """Codes from 0 for the groups that these columns name together; -1 if any is blank."""
        codes = self.labels(names[0]).codes
        for name in names[1:]:
            other = self.labels(name).codes
            known = (codes >= 0) & (other >= 0)
            pairs = codes[known] * (other.max() + 1) + other[known]
            codes = np.full(self.n_rows, -1)
            codes[known] = np.unique(pairs, return_inverse=True)[1]
        return codes

    def times(self, name: str) -> Floats | NDArray[np.datetime64]:
        """A column of periods: numbers with NaN for a blank, or dates with NaT."""
        if self.is_numeric(name):
            return self.numbers(name)
        try:
            return np.asarray(pc.cast(self.columns[name], pa.timestamp("us")).to_numpy())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise DataError(f"The column {name!r} must hold numbers or dates: {error}.") from None

    def blank(self, name: str) -> Bools:
        """The rows in which the column is blank."""
        if self.is_numeric(name):
            return np.isnan(self._cast(name))
        return np.asarray(self.columns[name].is_null().to_numpy())

    def cell(self, name: str, row: int) -> str:
        """One cell as text, for a message."""
        return str(self.columns[name][int(row)].as_py())

    def matches(self, conditions: Iterable[Condition]) -> Bools:
        """The rows that meet every condition."""
        met = np.ones(self.n_rows, dtype=np.bool_)
        for rule in conditions:
            blank = self.blank(rule.column)
            if rule.op in ("missing", "not_missing"):
                met &= blank == (rule.op == "missing")
                continue
            wanted = rule.value if isinstance(rule.value, list) else [rule.value]
            cells: NDArray[Any]
            if self.is_numeric(rule.column) and not any(isinstance(v, str) for v in wanted):
                cells = self.numbers(rule.column, allow_infinite=True)
            else:
                labels = self.labels(rule.column)
                cells, wanted = np.array([*labels.levels, ""])[labels.codes], list(map(str, wanted))
            order = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
            if rule.op in order:
                met &= ~blank & order[rule.op](cells, wanted[0])
            else:
                met &= ~blank & (np.isin(cells, wanted) == (rule.op in ("==", "in")))
        return met

    def take(self, rows: Ints) -> "Table":
        """These rows, in this order, with nothing entered in the ledger; -1 gives a blank row."""
        index = pa.array(rows, mask=rows < 0)
        columns = {name: column.take(index) for name, column in self.columns.items()}
        return replace(self, columns=columns, n_rows=len(rows))

    def drop(self, rows: Bools, reason: str) -> "Table":
        """The table without these rows, which the ledger counts under `reason`."""
        count = int(np.count_nonzero(rows))
        if count == 0:
            return self
        if count == self.n_rows:
            raise DataError(
                f"No rows are left after dropping {count:,} ({reason}). "
                "Check the spec's columns and filter against the data."
            )
        self.ledger.dropped[reason] = self.ledger.dropped.get(reason, 0) + count
        return self.take(np.flatnonzero(~rows))

    def drop_blanks(self, names: Iterable[str]) -> "Table":
        """The table without the rows that are blank in any of these columns."""
        table = self
        for name in names:
            table = table.drop(table.blank(name), f"blank {name}")
        return table

    def _cast(self, name: str) -> Floats:
        column = self.columns[name]
        if pa.types.is_string(column.type):
            column = pc.if_else(pc.is_in(column, pa.array(_BLANKS)), None, column)
        return np.asarray(pc.cast(column, pa.float64(), safe=False).to_numpy(), dtype=np.float64)

"""Columns that are never held whole, and the source of their blocks.

A `LazyColumn` stands wherever a one-dimensional array would. Elementwise numpy functions of it give
another, and reductions make one pass over its blocks. Any other use reads it whole, if its source
allows that much memory. So an estimator is written once, for arrays and for files alike.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.rows import Blocks, Index, Rows, as_places

T = TypeVar("T")
U = TypeVar("U")
Array = NDArray[Any]

# A lazy column is sorted by dealing it into this many ranges, so that many of them make a run.
_RANGES = 2**15


class Source(Protocol):
    """Rows that are kept outside memory, in `runs` that split no cluster."""

    runs: Sequence[slice]
    count: int
    parts: Mapping[int, slice]
    """If it was `gathered`: the rows that each run of the other source gave, by its start."""

    def map(self, function: Callable[[slice], T]) -> Iterator[T]:
        """One pass: the function's value for each run, in order."""

    def keep(self, values: Callable[[slice], Array]) -> Array:
        """A column that is computed once, a run at a time, and stored."""

    def gathered(self, values: Callable[[slice], Sequence[Array]]) -> list[Array]:
        """Columns of a new source, to which each run gives any number of rows.

        What one run gives stays within one of the new runs.
        """

    def scattered(self, parts: Iterable[tuple[Ints, Array]], fill: float) -> Array:
        """A column that is `fill` but in some rows. Each part has later rows, and their values."""

    def zeros(self) -> Array:
        """A stored column of zeros, to which rows that rise can be assigned."""

    def in_order(self, columns: Sequence[Array], keys: Sequence[int]) -> list[Array]:
        """The columns, of a new source, sorted by those at `keys`. Rows that tie keep their order.

        The first key has codes from 0, and no run splits the rows that share one.
        """

    def head(self, count: int) -> "Source":
        """The source of the first rows alone."""

    def allow(self, n_bytes: int, *, lasting: bool = False) -> None:
        """Raise an error unless an array of this size may be held, for a block or `lasting`."""

    @property
    def rows(self) -> Rows:
        """The runs, as blocks."""
        return LazyBlocks((), self, lambda run: run)

    @property
    def numbering(self) -> Ints:
        """The column 0, 1, 2 and so on."""
        return self.column(as_places)

    def column(self, values: Callable[[Index], Array], *, stored: bool = False) -> Array:
        """A column that is computed, or if `stored` read, whenever some rows are asked for."""
        column = LazyColumn(self, values)
        column.stored = stored
        return cast(Array, column)


@dataclass(frozen=True)
class LazyBlocks(Blocks[T]):
    """Blocks that are computed again in every pass."""

    source: Source
    of_run: Callable[[slice], T]

    def map(self, function: Callable[[T], U]) -> Iterator[U]:
        return self.source.map(self.made(function).of_run)

    def made(self, function: Callable[[T], U]) -> "LazyBlocks[U]":
        before = self.of_run
        return LazyBlocks((), self.source, lambda run: function(before(run)))


class LazyColumn(NDArrayOperatorsMixin):
    """A read-only column, whose `values` are computed for the rows that are asked for.

    With a `width`, it is an (n, width) matrix. Rows or columns can be cut from that, and any other
    use reads it whole.
    """

    stored = False

    def __init__(
        self, source: Source, values: Callable[[Index], Array], width: tuple[int, ...] = ()
    ) -> None:
        self.source, self._values, self.shape = source, values, (source.count, *width)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)

    def __len__(self) -> int:
        return self.source.count

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return self._values(slice(0, 1)).dtype

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, tuple):
            rows, across = rows
            if not (isinstance(rows, slice) and rows == slice(None)):
                return self[rows][:, across]
            width = np.empty((0, *self.shape[1:]))[:, across].shape[1:]
            return LazyColumn(self.source, lambda own: self._values(own)[:, across], width)
        if isinstance(rows, slice):
            start, stop, step = rows.indices(len(self))
            self.source.allow((stop - start) // step * 8 * math.prod(self.shape[1:]))
            return self._values(slice(start, stop) if step == 1 else np.arange(start, stop, step))
        if isinstance(rows, int | np.integer):
            return self._values(np.array([rows % len(self)]))[0]
        if rows.dtype == np.bool_:
            return _joined(self.source, lambda run: self[run][rows[run]])
        if isinstance(rows, LazyColumn):
            taken: Any = LazyColumn(
                rows.source, lambda own: self._values(rows[own]), self.shape[1:]
            )
            return kept(taken) if self.ndim == 1 else taken
        return self._values(np.asarray(rows))

    def looked_up_in(self, table: Array) -> Array:
        """The table's entry for each row's code."""
        return _elementwise(table.take, self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self[:], dtype, copy=copy or None)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(own, LazyColumn) for own in options.get("out", ())):
            del options["out"]  # So `a += b` binds a new column to the name.
        if ufunc is np.matmul and all(np.ndim(own) == 1 for own in inputs):
            return sum(self.source.map(lambda run: inputs[0][run] @ inputs[1][run]))
        flat = all(np.ndim(own) <= 1 for own in inputs) and ufunc is not np.matmul
        if method == "__call__" and flat and "out" not in options:
            return _elementwise(ufunc, *inputs, **options)
        if method == "reduce" and not options:
            return _reduced(ufunc.reduce, ufunc.reduce, self)
        return _held(getattr(ufunc, method), *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        unusual = options.keys() - {"dtype", "minlength"} or (function is np.where and not args[1:])
        if unusual or (self.ndim > 1 and function not in (np.ndim, np.shape)):
            return _held(function, *args, **options)
        return _FUNCTIONS.get(function, partial(_held, function))(*args, **options)

    def __getattr__(self, name: str) -> Any:
        """An array's methods. Those that numpy also has as functions are done by blocks."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        if name in ("min", "max", "sum", "any", "all", "mean", "std", "var", "astype", "copy"):
            return partial(getattr(np, name), self)
        return getattr(self[:], name)


class WritableColumn(LazyColumn):
    """A lazy column that takes `column[rows] = values`, for rows that rise."""

    def __init__(
        self, source: Source, values: Callable[[Index], Array], put: Callable[[Ints, Array], None]
    ) -> None:
        super().__init__(source, values)
        self._put = put

    def __setitem__(self, rows: Ints, values: Array) -> None:
        self._put(rows, values)


def zeros(like: Array) -> Floats:
    """A column of zeros `like` another, whose rows can be assigned."""
    source = source_of(like)
    return source.zeros() if source else np.zeros(len(like))


def numbering(like: Array) -> Ints:
    """The column 0, 1, 2 and so on, `like` another."""
    source = source_of(like)
    return source.numbering if source else np.arange(len(like))


def source_of(*columns: object) -> Source | None:
    """That of the first of these that is lazy; None if all are in memory."""
    return next((own.source for own in columns if isinstance(own, LazyColumn)), None)


def allow(column: Array, n_bytes: float) -> None:
    """If the column is lazy, raise its source's error unless this much may be held."""
    if source := source_of(column):
        source.allow(int(n_bytes), lasting=True)


def stacked(parts: Sequence[Array], count: int) -> Array:
    """Columns, or matrices, of `count` rows side by side. Each column's rows are contiguous."""

    def values(rows: Index) -> Array:
        empty = np.empty((0, len(np.broadcast_to(0, count)[rows])))
        return np.ascontiguousarray(np.vstack([empty, *(part[rows].T for part in parts)])).T

    if (source := source_of(*parts)) is None:
        return values(slice(0, count))
    width = sum(math.prod(part.shape[1:]) for part in parts)
    return cast(Array, LazyColumn(source, values, (width,)))


def kept(column: Array) -> Array:
    """The column, stored if it is lazy, so that it is not computed again."""
    if not isinstance(column, LazyColumn) or column.stored:
        return column
    return column.source.keep(column.__getitem__)


def over_runs(function: Callable[..., T], *columns: Array) -> Iterator[T]:
    """The function's value for each run of lazy columns; for arrays, its one value."""
    if (source := source_of(*columns)) is None:
        return iter([function(*columns)])
    return source.map(lambda run: function(*(own[run] for own in columns)))


def by_runs(function: Callable[..., Array], *columns: Array) -> Array:
    """A column in which each row's value may depend on the others of its cluster."""
    if (source := source_of(*columns)) is None:
        return function(*columns)
    return source.keep(lambda run: function(*(own[run] for own in columns)))


def places(chosen: Bools) -> Ints:
    """The rows that are chosen. A lazy column taken at these is a lazy column of a new source."""
    if (source := source_of(chosen)) is None:
        return np.flatnonzero(chosen)
    return source.gathered(lambda run: [np.flatnonzero(chosen[run]) + run.start])[0]


def joined(blocks: Blocks[T], columns: Callable[[T], Sequence[Array]]) -> list[Array]:
    """Some columns of every block, end to end. They are lazy if the blocks are."""
    if isinstance(blocks, LazyBlocks):
        return blocks.source.gathered(blocks.made(columns).of_run)
    by_column = zip(*blocks.map(columns), strict=True)
    return [parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in by_column]


def runs(column: Array) -> Blocks[Any]:
    """Slices that cover a column in order; in memory, one."""
    source = source_of(column)
    return source.rows if source else Blocks([slice(0, len(column))])


def head(column: Array, count: int) -> Array:
    """`column[:count]`, which stays lazy."""
    if not isinstance(column, LazyColumn):
        return column[:count]
    return LazyColumn(column.source.head(count), column.__getitem__, column.shape[1:])


def rises(column: Array) -> bool:
    """Whether no value is less than the one before it."""
    parts = over_runs(lambda own: (own[0], own[-1], np.any(own[1:] < own[:-1])), column)
    first, last, falls = map(np.array, zip(*parts, strict=True))
    return not (falls.any() or np.any(first[1:] < last[:-1]))


def in_order(key: Array, *others: Array, stable: bool = False) -> list[Array]:
    """A key with no blank, sorted, and other columns in that order. No run splits a tie.

    Rows that tie keep their order if the key is lazy, or with `stable`.
    """
    if (source := source_of(key)) is None:
        if not others:
            return [np.sort(key)]
        order = np.argsort(key, stable=stable)
        return [own[order] for own in (key, *others)]
    edges = np.unique(key[:: len(key) // _RANGES + 2])
    return source.in_order([kept(np.searchsorted(edges, key)), key, *others], [0, 1])[1:]


def runs_of(column: Array, blocks: Blocks[Any]) -> Blocks[slice]:
    """The rows of a `joined` column that came from each of its blocks; in memory, all together."""
    if (source := source_of(column)) is None:
        return runs(column)
    assert isinstance(blocks, LazyBlocks)
    return LazyBlocks((), blocks.source, lambda run: source.parts[run.start])


def scattered(like: Array, rows: Ints, values: Floats, fill: float) -> Floats:
    """A column `like` another, with the values in these rows. If lazy, they rise run by run."""
    if (source := source_of(like)) is None:
        column = np.full(len(like), fill)
        column[rows] = values
        return column
    return source.scattered(over_runs(lambda *part: part, rows, values), fill)


def a_row_of_each(codes: Ints) -> Ints:
    """The last row of each code from 0. Rows with the code -1 are passed over."""
    rows = np.empty(int(codes.max()) + 2, dtype=np.int64)
    start = 0
    for own in over_runs(np.asarray, codes):
        rows[own] = np.arange(start, start := start + len(own))
    return rows[:-1]


def _elementwise(function: Callable[..., Any], *args: Any, **options: Any) -> Array:
    source = source_of(*args)
    assert source is not None
    by_row = [np.shape(own) == (source.count,) for own in args]

    def values(rows: Index) -> Array:
        pairs = zip(args, by_row, strict=True)
        return np.asarray(function(*(own[rows] if cut else own for own, cut in pairs), **options))

    return source.column(values)


def _searchsorted(table: Any, column: Any) -> Any:
    if isinstance(table, LazyColumn):
        if np.ndim(column):
            return _held(np.searchsorted, table, column)
        low, high = 0, len(table)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if table[middle] < column else (low, middle)
        return low
    return _elementwise(table.searchsorted, column)


def _reduced(of_run: Callable[..., Any], of_all: Callable[..., Any], column: Any) -> Any:
    return of_all(list(column.source.map(lambda run: of_run(column[run]))))


def _joined(source: Source, values: Callable[[slice], Array]) -> Array:
    parts, size = [], 0
    for part in source.map(values):
        parts.append(part)
        source.allow(2 * (size := size + part.nbytes))
    return np.concatenate(parts)


def _bincount(codes: Any, weights: Any = None, minlength: int = 0) -> Array:
    def counts(run: slice) -> tuple[int, Array]:
        own = codes[run].astype(np.int64, copy=False)
        low = int(own.min())  # Rows in order of their codes have few of them in a run.
        return low, np.bincount(own - low, None if weights is None else weights[run])

    total = np.zeros(minlength, np.int64 if weights is None else np.float64)
    source, size = source_of(codes, weights), minlength
    assert source is not None
    for low, part in source.map(counts):
        size = max(size, end := low + len(part))
        if end > len(total):
            total = np.append(total, np.zeros(max(end - len(total), len(total) // 2), total.dtype))
        total[low:end] += part
    return total[:size]


def _distinct(column: Any) -> Array:
    parts, size = [column[:0]], 0
    for part in over_runs(np.unique, column):
        parts.append(part)
        if (size := size + len(part)) > len(parts[0]):
            column.source.allow(16 * size)
            parts, size = [np.unique(np.concatenate(parts))], 0
    return np.unique(np.concatenate(parts))


def _variance(column: Any) -> Any:
    return np.mean((column - np.mean(column)) ** 2)


def _held(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    def whole(own: Any) -> Any:
        if isinstance(own, list | tuple):
            return type(own)(map(whole, own))
        return own[:] if isinstance(own, LazyColumn) else own

    return function(*whole(args), **{name: whole(own) for name, own in options.items()})


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{
        function: partial(_elementwise, function)
        for function in (np.where, np.clip, np.round, np.nan_to_num, np.astype, np.isin)
    },
    **{own: partial(_elementwise, own) for own in (np.ones_like, np.zeros_like, np.full_like)},
    np.searchsorted: _searchsorted,
    **{own: partial(_reduced, own, own) for own in (np.min, np.max, np.sum, np.any, np.all)},
    np.nanmin: partial(_reduced, np.fmin.reduce, np.fmin.reduce),
    np.nanmax: partial(_reduced, np.fmax.reduce, np.fmax.reduce),
    np.count_nonzero: partial(_reduced, np.count_nonzero, sum),
    np.unique: _distinct,
    np.mean: lambda column: np.sum(column) / len(column),
    np.var: _variance,
    np.std: lambda column: np.sqrt(_variance(column)),
    np.bincount: _bincount,
    np.array_equal: lambda one, other: bool(np.all(one == other)),
    np.flatnonzero: lambda c: _joined(c.source, lambda run: np.flatnonzero(c[run]) + run.start),
    np.copy: lambda column: column,
    np.ndim: lambda column: column.ndim,
    np.shape: lambda column: column.shape,
}

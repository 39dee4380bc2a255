"""Data that are too large to hold: deciding so, and reading them a piece at a time."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rdx.api.analysis import Analysis
from rdx.api.exit_codes import USER_ERRORS
from rdx.api.memory import Resources, holds_easily, read_roles, require_room
from rdx.api.sources import load_table, own_columns, source_pieces, source_rows
from rdx.configs.spec import Spec
from rdx.datasets.blank_codes import notice_blank_codes
from rdx.datasets.errors import DataError
from rdx.datasets.table import Ledger, Table, nothing_left
from rdx.designs.cutoff.rounding import unrounded
from rdx.designs.cutoff.running import measured, on_one_scale, precision_of, review, score_roles
from rdx.designs.shared.design import ByBlocks
from rdx.designs.shared.models.joint import traced
from rdx.designs.shared.progress import doing
from rdx.designs.shared.stored.source import BLOCK_ROWS, NeedsRows, Room
from rdx.designs.shared.stored.table import Key, Store, StoredTable
from rdx.estimators.core.arrays import Ints
from rdx.estimators.core.lazy import Array, by_runs

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_BYTES = 120 * 2**20
"""Blocks of rows that each take much, as a long panel's do, are cut down to this."""
_PIECE_ROWS = 2**18
_UNREADABLE = "only Parquet files and tidy, uncompressed text files are read by blocks"


@dataclass(frozen=True)
class Family:
    """Models that share their rows and clusters."""

    table: Table
    """The rows that any of them uses, `traced`."""
    own_rows: Callable[[int], tuple[Analysis, Table]]
    """From a model's place among them to its spec as it is fitted, and its table."""


class ModelError(Exception):
    """The data do not suit one of several models."""

    def __init__(self, model: Analysis, error: Exception) -> None:
        super().__init__(model, error)
        self.model, self.error = model, error


@dataclass(frozen=True, kw_only=True)
class LargeData(Table):
    """Stands for rows that are too many to hold. They are read when some models ask for them."""

    analysis: Analysis
    frame: "pd.DataFrame | None"
    resources: Resources
    room: Room

    def held(self, analysis: Analysis, reason: NeedsRows) -> tuple[Analysis, Table]:
        """The same rows in memory, for the reason given."""
        analysis, table = held_data(analysis, self.frame, self.resources, reason)
        self.ledger.sha256 = table.ledger.sha256
        return analysis, table

    def stored(self, models: Sequence[Analysis]) -> Family:
        """The rows of models that differ only in their outcomes, from one reading of the source."""
        store, ledgers, fitted = Store(self.room), [Ledger(0) for _ in models], list(models)
        scores = _Scores(Store(self.room))
        for piece in source_pieces(self.analysis, self.frame, _PIECE_ROWS):
            if piece is None:
                raise NeedsRows(_UNREADABLE)
            parts = {}
            for number, model in enumerate(models):
                try:
                    fitted[number], own = _usable(model, piece, None if number else scores)
                    if own.n_rows:
                        parts[number] = own.rows, store.columns(own, read_roles(model))
                        notice_blank_codes(own)
                except USER_ERRORS as error:
                    raise ModelError(model, error) from None
                _enter(ledgers[number], own.ledger)
            if parts:
                store.add(_merged(parts, models, piece.n_rows))
            doing(f"reading, row {ledgers[0].read:,}")
        for model, ledger in zip(models, ledgers, strict=True):
            ledger.dropped = {reason: count for reason, count in ledger.dropped.items() if count}
            if ledger.read == sum(ledger.dropped.values()) > 0:
                raise ModelError(model, nothing_left(*ledger.dropped.popitem()))
        self._require_same_source(ledgers[0].sha256)
        scores.review(fitted[0].spec, store, ledgers)
        del scores  # And so its files.
        needs = list(_by_blocks(fitted[0]).needs(fitted[0].spec, store.census()))
        self.room.require(needs)
        sizes = (int(_BLOCK_BYTES / need.each) for need in needs if need.in_a_block)
        self.room.block_rows = min([BLOCK_ROWS, *sizes])
        table = traced(store.table(models[0].spec.columns.by_role(), Ledger(0)))
        assert isinstance(table, StoredTable)

        def own_rows(number: int) -> tuple[Analysis, Table]:
            own = table if models[1:] else replace(table, rows=None)
            if models[1:] and not (used := table.column("used", str(number))).all():
                own = table.where(used)
            model, own = fitted[number], replace(own, ledger=ledgers[number])
            if unrounded(model.spec) is model.spec:
                return model, own
            return model, _by_blocks(model).usable_rows(model.spec, own)

        return Family(table, own_rows)

    def _require_same_source(self, sha256: str) -> None:
        self.ledger.sha256 = self.ledger.sha256 or sha256
        if self.ledger.sha256 != sha256:
            raise DataError(
                "The data changed between the fits of two variants. Wait until whatever writes "
                "them has finished, or fit a copy."
            )


def open_data(
    analysis: Analysis, frame: "pd.DataFrame | None", resources: Resources
) -> tuple[Analysis, Table]:
    """The spec and its data, with any cutoff on their scale; or the spec and `LargeData`.

    Raises `DataError` if the rows have to be held, and cannot be.
    """
    reason = next(filter(None, map(_obstacle, analysis.models or [analysis])), None)
    if reason or holds_easily(analysis, source_rows(analysis, frame), resources):
        return held_data(analysis, frame, resources, reason or _UNREADABLE)
    large = LargeData(
        {},
        0,
        Ledger(0),
        analysis=analysis,
        frame=frame,
        resources=resources,
        room=resources.room(BLOCK_ROWS),
    )
    return analysis, large


def _obstacle(model: Analysis) -> str | None:
    spec, by_blocks = model.spec, model.design.by_blocks
    if by_blocks is None:
        return f"`{spec.design}` works on all of them at once"
    return by_blocks.obstacle(spec) if by_blocks.obstacle else None


def _by_blocks(model: Analysis) -> ByBlocks[Any]:
    assert model.design.by_blocks is not None
    return model.design.by_blocks


def held_data(
    analysis: Analysis, frame: "pd.DataFrame | None", resources: Resources, reason: str | NeedsRows
) -> tuple[Analysis, Table]:
    """`open_data`, in memory. The `reason` for that completes "... because"."""
    require_room(analysis, source_rows(analysis, frame), resources, reason)
    doing("reading the data")
    table = load_table(analysis, frame)
    if resources.memory:
        require_room(analysis, table.n_rows, resources, reason, table)
    spec, table = (analysis.spec, table) if analysis.models else measured(analysis.spec, table)
    return replace(analysis, spec=spec), table


@dataclass
class _Scores:
    """The running variable before any row is dropped.

    A piece cannot judge its heaps or rounding errors, least of all in a file that is sorted by it.
    """

    store: Store
    precision: float = 0.0

    def add(self, spec: Spec, piece: Table) -> None:
        if roles := score_roles(spec):
            self.store.add(self.store.columns(piece, roles))
            self.precision = precision_of(spec, piece)

    def review(self, spec: Spec, used: Store, ledgers: Sequence[Ledger]) -> None:
        """Correct the rows that are `used`, and tell each ledger."""
        if not self.precision:
            return
        names, found = [name for [name] in score_roles(spec).values()], Ledger(0)
        if tidy := review(spec, found, self.precision, *self.store.numbers(names))[1]:
            used.correct(names[0], by_runs(tidy, *used.numbers(names)))
        for ledger in ledgers:
            # As in memory, suspected codes for blanks come last.
            last = {
                key: ledger.notices.pop(key) for key in [*ledger.notices] if "missing_code" in key
            }
            ledger.notices |= found.notices | last
            ledger.facts |= found.facts
            _add(ledger.guessed, found.guessed)


def _usable(model: Analysis, piece: Table, scores: _Scores | None) -> tuple[Analysis, Table]:
    """A model's own rows of a piece of the source, with its own ledger."""
    own = replace(piece, ledger=deepcopy(piece.ledger))
    if own.n_rows:
        own = own_columns(model, own)
    if own.n_rows:
        spec, own = on_one_scale(model.spec, own)
        if scores:
            scores.add(spec, own)
        model, own = replace(model, spec=spec), _by_blocks(model).usable_rows(unrounded(spec), own)
    return model, own


def _merged(
    parts: Mapping[int, tuple[Ints | None, Mapping[Key, Array]]],
    models: Sequence[Analysis],
    count: int,
) -> Mapping[Key, Array]:
    """The columns of the rows that any model uses, among `count`, and which of those each uses."""
    if len(models) == 1:
        return parts[0][1]
    used = np.zeros((len(models), count), np.bool_)
    merged: dict[Key, Array] = {("numbers", own.outcome): np.full(count, np.nan) for own in models}
    for number, (rows, columns) in parts.items():
        own = slice(None) if rows is None else rows
        used[number, own] = True
        for key, values in columns.items():
            blank = np.nan if values.dtype.kind == "f" else 0
            merged.setdefault(key, np.full(count, blank, values.dtype))[own] = values
    merged |= {("used", str(number)): own for number, own in enumerate(used)}
    wanted = used.any(axis=0)
    return {key: values[wanted] for key, values in merged.items()}


def _enter(whole: Ledger, piece: Ledger) -> None:
    """Add a piece's ledger to the whole's. A warning comes from the first piece that has it."""
    where = f"Among the rows from {whole.read + 1:,} to {whole.read + piece.read:,}: "
    for key, message in piece.notices.items():
        whole.notices.setdefault(key, where + message)
    whole.read, whole.sha256 = whole.read + piece.read, piece.sha256
    _add(whole.dropped, piece.dropped)
    _add(whole.facts, piece.facts)
    columns = piece.guessed.pop("columns", {})
    whole.guessed |= piece.guessed
    if columns:
        _add(whole.guessed.setdefault("columns", {}), columns, "rows_")


def _add(total: dict[str, Any], part: dict[str, Any], counts: str = "") -> None:
    """Integers whose keys start with `counts` add up. All pieces must agree on anything else."""
    for key, value in part.items():
        if isinstance(value, dict):
            _add(total.setdefault(key, {}), value, counts)
        elif type(value) is int and key.startswith(counts):
            total[key] = total.get(key, 0) + value
        elif total.setdefault(key, value) != value:
            raise NeedsRows(f"parts of the data differ in how they are written ({key})")

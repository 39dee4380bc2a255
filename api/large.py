"""Data that are too large to hold: deciding so, and reading them a piece at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rdx.api.analysis import Analysis
from rdx.api.memory import PROGRAM, Resources
from rdx.api.sources import load_table, source_pieces, source_rows
from rdx.datasets.blank_codes import notice_blank_codes
from rdx.datasets.errors import DataError
from rdx.datasets.limits import MIB, size
from rdx.datasets.table import Ledger, Table
from rdx.designs.cutoff.running import measured
from rdx.designs.shared.stored.source import NeedsRows, Room
from rdx.designs.shared.stored.table import StoredTable, stored_table

if TYPE_CHECKING:
    import pandas as pd

BLOCK_ROWS = 2**17
"""Enough that Python's own time for a block is small beside numpy's."""
_PIECE_ROWS = 2**18
_CELL_BYTES = 24
"""A cell as it is read, as a number, and in a fit's working copy."""
_UNREADABLE = "only Parquet files and tidy, uncompressed text files are read by blocks"
_HELD_ROLES = {
    "absorb": "it has fixed effects",
    "second_cluster": "it has two ways of clustering",
    "time": "its errors may be serially correlated",
    "by": "it has subgroups",
}


def open_data(
    analysis: Analysis, frame: "pd.DataFrame | None", resources: Resources
) -> tuple[Analysis, Table]:
    """The spec and its data, with any cutoff on their scale: in memory, or as a `StoredTable`.

    Raises `DataError` if the rows have to be held, and cannot be.
    """
    spec, by_blocks, rows = analysis.spec, analysis.design.by_blocks, source_rows(analysis, frame)

    def held(reason: str) -> tuple[Analysis, Table]:
        _require_room(analysis, rows, resources, reason)
        table = load_table(analysis, frame)
        if resources.memory:
            _require_room(analysis, table.n_rows, resources, reason)
        own, table = (spec, table) if analysis.models else measured(spec, table)
        return replace(analysis, spec=own), table

    reasons = [reason for role, reason in _HELD_ROLES.items() if role in spec.columns.by_role()]
    reasons += ["it has several models"] * bool(analysis.models)
    reasons += ["it has a balance table"] * bool(spec.columns.balance)
    reasons += ["its figure has bands"] * bool(spec.figure.bands)
    if by_blocks is None:
        return held(f"`{spec.design}` works on all of them at once")
    if reason := next(iter(reasons), None) or by_blocks.obstacle(spec):
        return held(reason)
    if _needed(analysis, rows) <= resources.for_holding:
        return held(_UNREADABLE)
    try:
        return _stored(analysis, frame, resources, lambda reason: held(reason)[1])
    except NeedsRows as error:
        reason = str(error)
    return held(reason)


def _require_room(analysis: Analysis, rows: float, resources: Resources, reason: str) -> None:
    if (needed := _needed(analysis, rows)) > resources.for_data:
        raise DataError(
            f"This fit has to hold its rows, because {reason}. About {rows:,.0f} rows need about "
            f"{size(needed + PROGRAM)} of memory, and it may use {size(resources.limit)}. Raise "
            "--memory, use a machine with more, or save a file with fewer rows."
        )


def _needed(analysis: Analysis, rows: float) -> float:
    models = analysis.models or [analysis]
    columns = {name for model in models for name in model.spec.used_columns()}
    return rows * (analysis.design.row_bytes + _CELL_BYTES * len(columns))


def _stored(
    analysis: Analysis,
    frame: "pd.DataFrame | None",
    resources: Resources,
    held: Callable[[str], Table],
) -> tuple[Analysis, StoredTable]:
    by_blocks, whole, specs = analysis.design.by_blocks, Ledger(0), [analysis.spec]

    def usable() -> Iterator[Table]:
        assert by_blocks is not None
        for piece in source_pieces(analysis, frame, _PIECE_ROWS):
            if piece is None:
                raise NeedsRows(_UNREADABLE)
            if piece.n_rows:
                specs[0], piece = measured(analysis.spec, piece)
                piece = by_blocks.usable_rows(specs[0], piece)
            if piece.n_rows:
                yield piece
                notice_blank_codes(piece)
            _enter(whole, piece.ledger)
            if resources.progress:
                resources.progress(f"reading, row {whole.read:,}")

    largest, shared = max(resources.for_data / 4, 64 * MIB), resources.scheduler is not None
    room = Room(largest, BLOCK_ROWS, shared, progress=resources.progress)
    table = stored_table(usable(), analysis.spec.columns.by_role(), whole, room, held)
    return replace(analysis, spec=specs[0]), table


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

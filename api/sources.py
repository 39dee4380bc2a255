"""From a spec's `data` to a table."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING

import numpy as np

from rdx.api.analysis import Analysis
from rdx.configs.data import ExampleData, FileData, SimulatedData, Source
from rdx.configs.errors import SpecError
from rdx.configs.model import suggest
from rdx.datasets.columns.ordered import OrderedColumn
from rdx.datasets.conditions import matches
from rdx.datasets.deriving import derived
from rdx.datasets.errors import DataError, OptionError
from rdx.datasets.examples import load_example
from rdx.datasets.limits import check_fits
from rdx.datasets.reading import (
    ReadOptions,
    file_pieces,
    fingerprinted,
    frame_pieces,
    read_file,
    read_frame,
    refuse_idle_options,
    row_count,
)
from rdx.datasets.simulators.base import Arrays, Simulator
from rdx.datasets.table import Table

if TYPE_CHECKING:
    import pandas as pd

FILTERED = "excluded by data.filter"

_PILOT_UNITS = 200
_DRAW_COPIES = 4
"""A draw, its working arrays and a fit's, as a multiple of the columns drawn."""


def load_table(analysis: Analysis, frame: "pd.DataFrame | None" = None) -> Table:
    """The spec's columns from its source, or from `frame` if given, less the rows filtered out.

    With several models it has all their columns and every row, and each model's is `shaped` later.
    """
    source = analysis.spec.data
    names, options = _wanted(analysis)
    labelled = _labelled(*analysis.spec.labels)
    with _as_spec_errors():
        if frame is not None:
            table = read_frame(frame, names, options, optional=labelled)
        elif isinstance(source, SimulatedData):
            return fingerprinted(drawn_table(analysis, np.random.default_rng(source.seed)))
        elif isinstance(source, ExampleData):
            table = read_frame(load_example(source.dataset), names, options, optional=labelled)
        elif source.path is None:
            raise SpecError("The spec names no data. Add `data: your-file.csv`, or pass `--data`.")
        else:
            path = data_path(analysis.folder, source.path)
            table = read_file(path, names, options, optional=labelled)
        table = _without_labelled(analysis, table, names)
        refuse_idle_options(table, options)
    return table if analysis.models else shaped(source, table)


def _labelled(*keys: str) -> list[str]:
    """The columns that keys of `labels` may mean: a key, or what precedes a value or period."""
    meant = ((key, key.partition("=")[0], key.partition("@")[0]) for key in keys)
    return list(dict.fromkeys(name for names in meant for name in names))


def _without_labelled(analysis: Analysis, table: Table, names: list[str]) -> Table:
    """The columns `names`. Any others were read only to show that `labels` names real columns."""
    _refuse_idle_labels(analysis, table.columns)
    return replace(table, columns={k: v for k, v in table.columns.items() if k in names})


def _refuse_idle_labels(analysis: Analysis, columns: Iterable[str]) -> None:
    derived = (name for model in analysis.models or [analysis] for name in model.spec.data.derive)
    known = [*columns, *derived]
    for key in analysis.spec.labels:
        if not set(_labelled(key)) & set(known):
            raise SpecError(
                f"`labels` names {key!r}, which is not a column of the data. {suggest(key, known)}"
            )


def source_rows(analysis: Analysis, frame: "pd.DataFrame | None") -> float:
    """About how many rows `source_pieces` would read; 0 if it cannot read this source."""
    source = analysis.spec.data
    if frame is not None:
        return len(frame) if hasattr(frame, "iloc") else 0
    if not isinstance(source, FileData) or source.path is None:
        return 0
    with _as_spec_errors():
        return row_count(data_path(analysis.folder, source.path), _wanted(analysis)[1])


def source_pieces(
    analysis: Analysis, frame: "pd.DataFrame | None", rows: int
) -> Iterator[Table | None]:
    """Every model's columns, about `rows` rows at a time. None: the rest cannot be read so."""
    source, (names, options) = analysis.spec.data, _wanted(analysis)
    labelled = _labelled(*analysis.spec.labels)
    if frame is None:
        assert isinstance(source, FileData) and source.path is not None
        pieces = file_pieces(
            data_path(analysis.folder, source.path), names, options, rows, labelled
        )
    else:
        pieces = frame_pieces(frame, names, options, rows, labelled)
    with _as_spec_errors():
        for number, piece in enumerate(pieces):
            if piece is not None and piece.n_rows:
                piece = _without_labelled(analysis, piece, names)
                if number == 0:
                    refuse_idle_options(piece, options)
                piece.ledger.partial = True
            yield piece


def _wanted(analysis: Analysis) -> tuple[list[str], ReadOptions]:
    """The source's columns that the spec uses, and how to read them."""
    source = analysis.spec.data
    names, options = _inputs(analysis), _options(source)
    for model in analysis.models or [analysis]:
        _refuse_unused_columns(model.spec.data, options, names)
    return names, options


def _inputs(analysis: Analysis) -> list[str]:
    specs = (model.spec for model in analysis.models or [analysis])
    return list(dict.fromkeys(name for s in specs for name in s.data.inputs(s.used_columns())))


def _options(source: Source) -> ReadOptions:
    return read_options(source) if isinstance(source, FileData | ExampleData) else ReadOptions()


@contextmanager
def _as_spec_errors() -> Iterator[None]:
    try:
        yield
    except OptionError as error:
        raise SpecError(str(error)) from None


def drawn_table(analysis: Analysis, rng: np.random.Generator) -> Table:
    """One draw from the spec's simulator, less the rows filtered out."""
    source, simulator = analysis.spec.data, analysis.simulator
    if simulator is None or not isinstance(source, SimulatedData):
        raise SpecError("This needs simulated data, such as `data: {simulate: glucose}`.")
    arrays, names = draw(simulator, source.n, rng), _inputs(analysis)
    _refuse_idle_labels(analysis, arrays)
    for name in names:
        if name not in arrays:
            raise SpecError(
                f"The simulator `{simulator.name}` has no column {name!r}. "
                f"Use one of: {', '.join(arrays)}."
            )
    table = Table.from_arrays({name: arrays[name] for name in names})
    return table if analysis.models else shaped(source, table)


def draw(simulator: Simulator, n: int, rng: np.random.Generator) -> Arrays:
    """The simulator's columns for `n` units, refused at once if they cannot fit in memory."""
    if n > 100 * _PILOT_UNITS:
        pilot = simulator.draw(_PILOT_UNITS, np.random.default_rng(0))
        per_unit = sum(np.asarray(column).nbytes for column in pilot.values()) / _PILOT_UNITS
        check_fits(
            f"{n:,} units from the simulator `{simulator.name}`",
            _DRAW_COPIES * per_unit * n,
            "Lower `n`.",
        )
    try:
        return simulator.sample(n, rng)
    except MemoryError:
        raise DataError(
            f"{n:,} units from the simulator `{simulator.name}` do not fit in memory. Lower `n`."
        ) from None


def read_options(source: FileData | ExampleData) -> ReadOptions:
    """What the spec says about how to read its data."""
    return ReadOptions(**source.model_dump(exclude={"path", "dataset", *Source.model_fields}))


def data_path(folder: Path, written: str) -> Path:
    """The file that a spec in `folder` means by `written`."""
    if written == "-":
        return Path("-")
    if "\\" in written and not os.path.lexists(folder / written):
        written = PureWindowsPath(written).as_posix()
    # Unlike Path.expanduser, this leaves alone a name such as ~lock.csv.
    path = folder / os.path.expanduser(written)  # noqa: PTH111
    return path.absolute() if path == Path("-") else path


def in_order(source: Source, table: Table) -> Table:
    """The table with the orders that the spec states, for those columns that it has."""
    ordered = {
        name: OrderedColumn(table.columns[name], order, stated=True)
        for name, order in source.order.items()
        if name in table.columns and name not in source.derive
    }
    return replace(table, columns={**table.columns, **ordered}) if ordered else table


def _refuse_unused_columns(source: Source, options: ReadOptions, read: list[str]) -> None:
    for key, by_column in (
        ("missing", options.missing),
        ("types", options.types),
        ("order", source.order),
    ):
        names = [*read, *source.derive] if key == "types" else read
        for name in by_column if isinstance(by_column, Mapping) else ():
            if name not in names:
                raise SpecError(
                    f"`data.{key}` names {name!r}, which is not a column that the spec uses"
                    f"{' from the file' if name in source.derive else ''}. "
                    f"{suggest(name, names)}"
                )


def own_columns(model: Analysis, table: Table) -> Table:
    """A model's part of the table that all share, derived and filtered."""
    source = model.spec.data
    columns = {name: table.columns[name] for name in source.inputs(model.spec.used_columns())}
    return shaped(source, replace(table, columns=columns))


def shaped(source: Source, table: Table) -> Table:
    """The table after `order`, `derive` and `filter`."""
    if table.n_rows == 0:
        raise DataError("The data have a header but no rows. Check `data` in the spec.")
    table, failures = derived(in_order(source, table), source.derive, _options(source))
    if source.filter:
        table = table.drop(~matches(table, source.filter), FILTERED)
    for name, rows in failures.items():
        failed, step = table.rows_of(rows, False), source.derive[name]
        counts = {"blank": int(table.blank(name).sum()), "not_computable": int(failed.sum())}
        table.ledger.facts.setdefault("derived", {})[name] = counts
        if failed.any():
            table.ledger.notices["not_computable", name] = (
                f"{name!r} is blank in {failed.sum():,} rows where `{step.operation}` of "
                f"{' and '.join(map(repr, step.operands))} has no finite value, such as row "
                f"{table.row_number(int(failed.argmax()))}. If treatment affects which rows those "
                "are, the rest give a biased estimate. Choose an operation that suits all rows."
            )
    return table

"""The table of every replication's rows, which is saved as `replications.parquet`."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from rdx.api.studies.cells import Cell
from rdx.api.studies.draws import Draws
from rdx.api.studies.measures import scores
from rdx.estimators.core.arrays import Ints


def replication_table(
    cells: Sequence[Cell], draws: Sequence[Draws], columns: Mapping[str, str], keys: Sequence[str]
) -> pa.Table:
    """One row for each reported row, and one for each failed replication.

    `columns` gives the column name of each of the grid's keys.
    """
    parts = [_cell_rows(cell, drawn) for cell, drawn in zip(cells, draws, strict=True)]
    cell_of = np.repeat(np.arange(len(cells)), [len(codes) for codes, _ in parts])
    starts = np.cumsum([0, *(len(drawn.labels) + 1 for drawn in draws)])
    codes = np.concatenate([codes for codes, _ in parts]) + starts[cell_of]
    blank = (None,) * (4 + len(keys))
    labels = [label for drawn in draws for label in (*drawn.labels, blank)]
    table = {"cell": pa.array(cell_of)}
    for key, name in columns.items():
        table[name] = _repeated([cell.settings[key] for cell in cells], cell_of)
    rest = pa.concat_tables([rows for _, rows in parts], promote_options="default")
    table["replication"] = rest["replication"]
    for place, name in enumerate(("term", "estimator", "interval", "position", *keys)):
        if name != "position" or any(label[place] is not None for label in labels):
            table[name] = _repeated([label[place] for label in labels], codes)
    for name in rest.column_names:
        unused = name in ("dose", "band_low", "band_high", "weak") and "position" not in table
        if not unused and (name == "dose" or name not in table):
            table[name] = rest[name]
    return pa.table(table)


def _cell_rows(cell: Cell, draws: Draws) -> tuple[Ints, pa.Table]:
    """Each row's label, which for a failure is one past the last, and its other columns."""
    failed = [o["replication"] for o in draws.outcomes if o["failure"] is not None]
    replication = np.concatenate([draws.replication, np.array(failed, np.int64)])
    order = np.argsort(replication, kind="stable")
    replication = replication[order]

    def padded(values: Any, filler: Any) -> Any:
        return np.concatenate([values, np.full(len(failed), filler)])[order]

    values = {name: padded(column, np.nan) for name, column in draws.values.items()}
    values["covered"] = scores(values)["covered"]
    columns = {name: pa.array(column, mask=np.isnan(column)) for name, column in values.items()}
    seeds = np.array([cell.seeds(index) for index in range(cell.replications)], np.int64)
    table = {
        "replication": replication,
        "headline": padded(draws.headline, False),
        **columns,
        **{name: columns[name].cast(pa.bool_()) for name in ("weak", "covered")},
        "warnings": _texts([" ".join(o["warnings"]) for o in draws.outcomes], replication),
        "failure": _texts([o["failure"] for o in draws.outcomes], replication),
        "data_seed": seeds[replication, 0],
        "fit_seed": seeds[replication, 1],
    }
    return padded(draws.codes, len(draws.labels)), pa.table(table)


def _texts(texts: Sequence[str | None], codes: Ints) -> pa.Array:
    return pa.array(texts, pa.string()).dictionary_encode().take(codes)


def _repeated(values: Sequence[Any], codes: Ints) -> pa.Array:
    """`values[codes]` as a column of one type; a mixture such as 6 and `auto` becomes text."""
    kinds = {float if type(value) is int else type(value) for value in values if value is not None}
    if kinds in ({float}, {bool}):
        return pa.array(values).take(codes)
    return _texts([v if v is None or isinstance(v, str) else json.dumps(v) for v in values], codes)

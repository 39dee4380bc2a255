"""Drawing, fitting and attaching the truth: the work that a study sends to its workers."""

import json
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np
import pyarrow as pa

from rdx.api.exit_codes import USER_ERRORS
from rdx.api.fitting import estimate
from rdx.api.registry import presentation_of
from rdx.api.studies.cells import Cell
from rdx.api.studies.populations import DIFFERENCE, REPLAY
from rdx.configs.errors import SpecError
from rdx.designs.shared.design import Run
from rdx.reports.findings import Findings, Record

POINTWISE = "pointwise"

Label = tuple[Any, ...]
"""What identifies a row across replications: term, estimator, interval, position on the curve
(None for an estimate), and then the design's keys."""


class Outcome(TypedDict):
    """How one replication ended."""

    replication: int
    failure: str | None
    bug: bool
    """Whether the failure was one that rdx did not foresee."""
    warnings: list[str]
    checks: list[tuple[str, str, str, float | None]]
    """Check, subject, status and p-value."""
    draw: NotRequired[str]
    """A hash of the data and their truth, if they came from the user's function."""


@dataclass(frozen=True)
class Block:
    """Some replications of one cell."""

    outcomes: Sequence[Outcome]
    rows: pa.Table
    """`replication`, `label` as JSON, and each numeric column of the estimates and the curve,
    with `truth` and `own_truth`. A replication's rows are in order, so its headline is first."""
    seconds: float = 0.0


def replicate(cell: Cell, indices: Sequence[int]) -> Block:
    """Run these replications of `cell`. One that fails is recorded, and is not drawn again."""
    start = time.perf_counter()
    keys = presentation_of(cell.spec["design"]).keys
    outcomes: list[Outcome] = []
    rows: list[tuple[int, Label, Record]] = []
    for index in indices:
        outcome, found = _replication(cell, index, keys)
        outcomes.append(outcome)
        rows += ((index, label, row) for label, row in found.items())
    return Block(outcomes, _as_table(rows, keys), time.perf_counter() - start)


def _replication(
    cell: Cell, index: int, keys: Sequence[str]
) -> tuple[Outcome, dict[Label, Record]]:
    data_seed, fit_seed = cell.seeds(index)
    outcome = Outcome(replication=index, failure=None, bug=False, warnings=[], checks=[])
    population = cell.population
    try:
        draw = population.draw(data_seed)
    except USER_ERRORS as error:
        # Only a filter can make one draw unusable and not the next.
        if isinstance(error, SpecError) or not population.analysis.spec.data.filter:
            raise
        outcome["failure"] = str(error)
        return outcome, {}
    if digest := population.digest(draw):
        outcome["draw"] = digest
    spec = draw.analysis.spec.model_copy(update={"seed": fit_seed})
    try:
        findings = estimate(replace(draw.analysis, spec=spec), draw.table, Run(describe=False))
        rows = _labelled_rows(findings, keys)
        population.add_truths(list(rows.values()), draw, findings)
    except USER_ERRORS as error:
        outcome["failure"] = str(error)
        return outcome, {}
    except MemoryError:
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}, line {place.lineno}"
        outcome["failure"], outcome["bug"] = f"{type(error).__name__} ({where}): {error}", True
        return outcome, {}
    outcome["warnings"] = sorted({warning["code"] for warning in findings.warnings})
    if spec.checks:
        outcome["checks"] = [
            (c["check"], c["subject"], c["status"], _number(c["p_value"])) for c in findings.checks
        ]
    return outcome, rows


def _number(value: Any) -> float | None:
    return None if value is None or np.isnan(value) else float(value)


def _labelled_rows(findings: Findings, keys: Sequence[str]) -> dict[Label, Record]:
    rows: dict[Label, Record] = {}
    for row in (*findings.estimates, *_of_tables(findings)):
        label = (row["term"], row["estimator"], row["interval"], None, *map(row.get, keys))
        label = tuple(None if part != part else part for part in label)
        if label in rows:
            raise ValueError(f"Two estimates share a term, estimator, interval and keys: {label}")
        rows[label] = dict(row)
    positions: dict[tuple[str, str], int] = {}
    blank_keys = (None,) * len(keys)
    moved = findings.tables.get("cutoff_curve", ())
    as_doses = [{**row, "estimator": REPLAY, "dose": row["cutoff"]} for row in moved]
    for row in (*findings.tables.get("curve", ()), *as_doses):
        curve = (row["quantity"], row["estimator"])
        position = positions[curve] = positions.get(curve, -1) + 1
        rows[*curve, POINTWISE, position, *blank_keys] = {**row, "term": row["quantity"]}
    return rows


def _of_tables(findings: Findings) -> Iterator[Record]:
    """The tables' rows that have an interval, written as the headline is."""
    head, tables = findings.estimates[0], findings.tables
    for row in tables.get("differences", ()):
        yield (
            head | row | {"term": DIFFERENCE, "estimator": f"{row['group']} less {row['against']}"}
        )
    for row in tables.get("bandwidth_sweep", ()):
        factor = row.get("multiple") or row["bandwidth"] / head["bandwidth"]
        yield head | row | {"estimator": f"{factor:.3g} times the bandwidth", "interval": "sweep"}


def _as_table(rows: Sequence[tuple[int, Label, Record]], keys: Sequence[str]) -> pa.Table:
    codes: dict[Label, int] = {}
    coded = np.array([codes.setdefault(label, len(codes)) for _, label, _ in rows], np.int32)
    texts = [json.dumps(label, default=lambda scalar: scalar.item()) for label in codes]
    columns = {
        "replication": np.array([index for index, _, _ in rows], np.int64),
        "label": pa.DictionaryArray.from_arrays(coded, pa.array(texts, pa.string())),
    }
    records = [record for _, _, record in rows]
    for name in sorted(set().union(*records) - (set(keys) - {"dose"})):
        values = [record.get(name) for record in records]
        if not any(issubclass(kind, str) for kind in set(map(type, values))):
            columns[name] = np.array(values, np.float64)
    return pa.table(columns)

"""Fitting a spec: spec, table, arrays, estimates, result."""

import os
import platform
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, lru_cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import scipy.linalg  # noqa: F401  (loads its BLAS, so that the thread limit reaches it)
from threadpoolctl import ThreadpoolController

from rdx.api.analysis import Analysis, SpecLike, analysis_of, as_document
from rdx.api.large import open_data
from rdx.api.memory import DEFAULT_RESOURCES, Resources, in_bytes
from rdx.api.release import VERSION, build
from rdx.api.result import Result
from rdx.api.sources import FILTERED
from rdx.configs.data import Source
from rdx.configs.document import Document
from rdx.configs.spec import Spec
from rdx.datasets.blank_codes import notice_blank_codes
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
from rdx.designs.shared.design import Run
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.repeats import check_repeats
from rdx.designs.shared.sampling_checks import check_crossed
from rdx.designs.shared.stored.source import NeedsRows
from rdx.designs.shared.stored.table import StoredTable
from rdx.designs.shared.subgroups import add_subgroups, group_rows
from rdx.estimators.errors import EstimationError
from rdx.reports.system import way
from rdx.reports.text import with_singulars

if TYPE_CHECKING:
    import pandas as pd

    DataLike = pd.DataFrame | str | os.PathLike[str] | None

T = TypeVar("T")

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "pandas", "pyarrow")


def fit(
    spec: SpecLike,
    data: "DataLike" = None,
    *,
    jobs: int = 1,
    memory: str | float | None = None,
) -> Result:
    """Fit a spec, given as a YAML file's path or as a mapping.

    `data`, a data frame or a file's path, takes the place of the spec's own file. `jobs` is the
    number of threads for learners that can use several; it changes no number. `memory`, such as
    `"2GB"`, is the most that the fit may use: larger data are fitted by blocks.

    Raises `SpecError`, `DataError` or `EstimationError`, each with cause and remedy.
    """
    return fit_table(*open_spec(spec, data, Resources(in_bytes(memory))), jobs=jobs)


def fit_table(analysis: Analysis, table: Table, *, jobs: int = 1) -> Result:
    """The result for data already read, which may be on another machine than the file."""
    findings, table = _by_blocks_if_possible(table, lambda own: estimate(analysis, own, Run(jobs)))
    notice_blank_codes(table)
    for (code, _), message in table.ledger.notices.items():
        findings.warn(code, message)
    lost = {reason: n for reason, n in table.ledger.dropped.items() if reason != FILTERED}
    if lost:
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in lost.items())
        findings.warn(
            "rows_dropped",
            f"{sum(lost.values()):,} of {table.ledger.read:,} rows were left out ({reasons}). "
            "The result describes the rest. Correct those rows, or exclude them with "
            "`data.filter` if that is what you intend.",
        )
    return Result(
        design=analysis.spec.design,
        spec=analysis.spec.as_record(),
        data=_account(table),
        versions={**versions(), "build": build()},
        findings=findings.stored(),
        spec_folder=analysis.folder.absolute(),
    )


def validate(spec: SpecLike, data: "DataLike" = None) -> dict[str, Any]:
    """Check a spec and its data without fitting; return the rows read, used and dropped.

    Any warnings about the data are under `warnings`.
    """
    analysis, table = open_spec(spec, data)
    with _fitting(analysis):
        _, table = _by_blocks_if_possible(table, partial(analysis.design.prepare, analysis.spec))
    if "by" in analysis.spec.columns.by_role():
        group_rows(analysis.spec, table)
    notice_blank_codes(table)
    notices = [
        {"code": code, "message": with_singulars(message)}
        for (code, _), message in table.ledger.notices.items()
    ]
    return _account(table) | ({"warnings": notices} if notices else {})


def estimate(analysis: Analysis, table: Table, run: Run) -> Evidence:
    """The design's findings in `table`. Fits and studies both come through here."""
    design, spec = analysis.design, analysis.spec

    def of_group(own: Spec, rows: Table) -> Evidence:
        with _fitting(analysis):
            return design.estimate(own, design.prepare(own, rows), replace(run, describe=False))

    with _fitting(analysis):
        findings = design.estimate(spec, design.prepare(spec, table), run)
        check_crossed(findings, spec, table)
        check_repeats(findings, spec, table)
    if "by" in spec.columns.by_role():
        add_subgroups(findings, spec, table, of_group, describe=run.describe)
    return findings


@cache
def versions() -> Mapping[str, str]:
    """The versions of everything that can move a number."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"rdx": VERSION, "python": platform.python_version(), **libraries}


def open_spec(
    spec: SpecLike, data: "DataLike" = None, resources: Resources = DEFAULT_RESOURCES
) -> tuple[Analysis, Table]:
    """Check a spec and read its data."""
    document = as_document(spec)
    if data is None:
        return open_data(analysis_of(document), None, resources)
    if isinstance(data, str | os.PathLike):
        # Stored relative to the spec, so that the result does not depend on the working folder.
        name = os.fspath(data)
        path = name if name == "-" else way(document.folder, Path(os.path.expanduser(name)))  # noqa: PTH111
        return open_data(analysis_of(_with_path(document, path)), None, resources)
    return open_data(analysis_of(_with_path(document, None)), data, resources)


def _by_blocks_if_possible(table: Table, work: Callable[[Table], T]) -> tuple[T, Table]:
    """The work's result and its table, which is read into memory if a step turns out to need it."""
    try:
        return work(table), table
    except NeedsRows as error:
        assert isinstance(table, StoredTable)
        reason = str(error)
    table = table.held(reason)
    return work(table), table


def _with_path(document: Document, path: str | None) -> Document:
    """The spec with another file in place of its data, keeping its filter and reading options."""
    source = document.values.get("data")
    if not isinstance(source, Mapping):
        return document.setting("data", {"path": path})
    if "simulate" in source or "dataset" in source:
        simulator = analysis_of(document).simulator
        document = document.over(simulator.spec()) if simulator else document
        source = {key: source[key] for key in Source.model_fields if key in source}
    return document.setting("data", {**source, "path": path})


def _account(table: Table) -> dict[str, Any]:
    ledger = table.ledger
    return {
        "sha256": ledger.sha256,
        "rows_read": ledger.read,
        "rows_used": ledger.read - sum(ledger.dropped.values()),
        "rows_dropped": dict(ledger.dropped),
        "guessed": dict(ledger.guessed),
        **ledger.facts,
    }


@lru_cache(maxsize=1)
def _thread_pools(_modules_loaded: int) -> Any:
    """Finding the native thread pools is slow, so it is redone only after an import."""
    return ThreadpoolController()


@contextmanager
def _fitting(analysis: Analysis) -> Iterator[None]:
    """Use one BLAS thread, since more would change the last digits, and name columns in errors."""
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1):
            yield
    except EstimationError as error:
        roles = analysis.spec.columns.by_role().items()
        named = error.naming({role: ", ".join(map(repr, names)) for role, names in roles})
        raise EstimationError(with_singulars(str(named))) from None
    except DataError as error:
        raise DataError(with_singulars(str(error))) from None

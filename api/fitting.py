"""Fitting a spec: spec, table, arrays, estimates, result."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import scipy.linalg  # noqa: F401  (loads its BLAS, so that the thread limit reaches it)
from threadpoolctl import ThreadpoolController

from rdx.api.analysis import Analysis, SpecLike, as_document, models_of
from rdx.api.exit_codes import USER_ERRORS
from rdx.api.large import LargeData, open_data
from rdx.api.memory import DEFAULT_RESOURCES, Resources, in_bytes, keep_freed_memory
from rdx.api.models import Attempt, fit_models, own_rows
from rdx.api.registry import design_named
from rdx.api.release import build, versions
from rdx.api.result import Result
from rdx.api.sources import FILTERED
from rdx.configs.data import ExampleData, Source
from rdx.configs.document import Document
from rdx.configs.spec import Spec
from rdx.datasets.blank_codes import notice_blank_codes
from rdx.datasets.errors import DataError
from rdx.datasets.table import Ledger, Table
from rdx.designs.cutoff.running import unit_hint
from rdx.designs.shared.design import Run
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.models.balance import add_balance, balance_variables
from rdx.designs.shared.models.family import Fitted, adjust, together
from rdx.designs.shared.progress import stage
from rdx.designs.shared.repeats import check_repeats
from rdx.designs.shared.sampling_checks import check_crossed
from rdx.designs.shared.stored.source import NeedsRows
from rdx.designs.shared.stored.table import StoredTable
from rdx.designs.shared.subgroups import add_subgroups, group_rows
from rdx.estimators.errors import EstimationError
from rdx.reports.naming import Names
from rdx.reports.system import way
from rdx.reports.text import with_singulars

if TYPE_CHECKING:
    import pandas as pd

    DataLike = pd.DataFrame | str | os.PathLike[str] | None

T = TypeVar("T")


def fit(
    spec: SpecLike,
    data: "DataLike" = None,
    *,
    jobs: int = 1,
    memory: str | float | None = None,
) -> Result:
    """Fit a spec, and run its checks. Nothing is printed or written.

    Args:
        spec: A YAML file's path, or a mapping with the same keys.
        data: A data frame or a file's path, which takes the place of the spec's own file.
        jobs: The number of processes for several outcomes or variants. For one model, it is the
            number of threads for learners that can use several. It changes no number.
        memory: The most that the process may use, such as `"2GB"`. Larger data go by blocks.

    Returns:
        The estimates, checks, warnings and tables. Its `save` writes the output folder.

    Raises:
        SpecError: A key is unknown, missing, or does not go with another.
        DataError: The data cannot be read, or do not suit the spec.
        EstimationError: The data are valid, but the estimate does not exist for them.

    Example:
        >>> from rdx.api import fit, simulate
        >>> frame = simulate("cutoff", n=2000, seed=1).data
        >>> columns = {"running": "score", "outcome": "outcome"}
        >>> result = fit({"design": "rd", "columns": columns, "cutoff": 0}, frame)
        >>> headline = result.estimates.iloc[0]
        >>> print(headline.term, headline.conf_low < headline.estimate < headline.conf_high)
        effect True
    """
    return fit_table(*open_spec(spec, data, Resources(in_bytes(memory))), jobs=jobs)


def fit_table(analysis: Analysis, table: Table, *, jobs: int = 1) -> Result:
    """The result for data already read, which may be on another machine than the file."""
    attempts = _by_blocks_if_possible(analysis, table, partial(_attempts, jobs=jobs))
    spec = analysis.record(attempts[0].spec)
    account = next(attempt.account for attempt in attempts if attempt.account)
    names = Names.from_fit(spec, account)
    findings = together([attempt.model for attempt in attempts], names, analysis.spec.level)
    return Result(
        design=analysis.spec.design,
        spec=spec,
        data=account,
        versions={**versions(), "build": build()},
        findings=names.in_sentences(findings),
        spec_folder=analysis.folder.absolute(),
    )


def _attempts(analysis: Analysis, table: Table, jobs: int) -> list[Attempt]:
    if analysis.models:
        return fit_models(analysis, table, _fit_model, jobs)
    attempt = _fit_model(analysis, table, jobs)
    adjust([attempt.model])
    return [attempt]


def _fit_model(analysis: Analysis, table: Table, jobs: int = 1) -> Attempt:
    """One outcome under one variant, with the warnings about its own rows."""
    findings = estimate(analysis, table, Run(jobs))
    notice_blank_codes(table)
    for (code, _), message in table.ledger.notices.items():
        findings.warn(code, message)
    lost = {reason: n for reason, n in table.ledger.dropped.items() if reason != FILTERED}
    if lost:
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in lost.items())
        advice = [why for reason, why in table.ledger.sound.items() if reason in lost]
        if len(advice) < len(lost):
            advice.append(
                f"Correct {'the others' if advice else 'those rows'}, or exclude them with "
                "`data.filter` if that is what you intend."
            )
        findings.warn(
            "rows_dropped",
            f"{sum(lost.values()):,} of {table.ledger.read:,} rows were left out ({reasons}). "
            f"The result describes the rest. {' '.join(advice)}",
        )
    account = _account(table)
    row = {**findings.headline_row(), "rows_used": account["rows_used"]}
    row["warnings"] = " ".join(c for c in row["warnings"].split() if c not in findings.of_groups)
    model = Fitted(analysis.outcome, analysis.variant, findings.stored(), row, findings.headline)
    return Attempt(model, analysis.spec, account)


def validate(spec: SpecLike, data: "DataLike" = None) -> dict[str, Any]:
    """Check a spec and its data, without fitting. Every outcome and variant is checked.

    Args:
        spec: A YAML file's path, or a mapping with the same keys.
        data: A data frame or a file's path, which takes the place of the spec's own file.

    Returns:
        The rows that the first model reads, uses and drops, as in `Result.data`. Any warnings about
        the data are under `warnings`.

    Raises:
        SpecError: A key is unknown, missing, or does not go with another.
        DataError: The data cannot be read, or do not suit the spec.

    Example:
        >>> from rdx.api import simulate, validate
        >>> drawn = simulate("cutoff", n=500)
        >>> validate(drawn.spec, drawn.data)["rows_used"]
        500
    """
    return _by_blocks_if_possible(*open_spec(spec, data), _validate_all)


def _validate_all(analysis: Analysis, table: Table) -> dict[str, Any]:
    if not analysis.models:
        return _validated(analysis, table)
    accounts = []
    for model in analysis.models:
        try:
            accounts.append(_validated(*own_rows(model, table)))
        except USER_ERRORS as error:
            which = f"For {model.outcome} in the variant {model.variant}"
            raise type(error)(f"{which}: {error}") from None
    notices = {w["message"]: w for account in accounts for w in account.get("warnings", [])}
    return accounts[0] | ({"warnings": list(notices.values())} if notices else {})


def _validated(analysis: Analysis, table: Table) -> dict[str, Any]:
    with _fitting(analysis):
        analysis.design.prepare(analysis.spec, table)
    if "by" in analysis.spec.columns.by_role():
        group_rows(analysis.spec, table)
    for name in analysis.spec.columns.balance:
        list(balance_variables(table, name))
    notice_blank_codes(table)
    notices = [
        {"code": code, "message": with_singulars(message)}
        for (code, _), message in table.ledger.notices.items()
    ]
    return _account(table) | ({"warnings": notices} if notices else {})


def estimate(analysis: Analysis, table: Table, run: Run) -> Evidence:
    """The design's findings in `table`. Fits and studies both come through here."""
    design, spec = analysis.design, analysis.spec

    def fitted(own: Spec, rows: Table) -> Evidence:
        """A balance test may be a fit of another design."""
        its = design if own.design == spec.design else design_named(own.design)
        with _fitting(analysis):
            with stage("preparing the rows"):
                prepared = its.prepare(own, rows)
            with stage("estimating"):
                found = its.estimate(own, prepared, run)
            if run.describe and its.beside:
                found.beside = its.beside(own, prepared, found)
        return found

    def usable(rows: Table) -> Table:
        """The rows that would be stored, were they too many to hold."""
        if design.by_blocks is None or isinstance(rows, StoredTable) or not rows.n_rows:
            return rows
        own = replace(rows, ledger=Ledger(rows.n_rows, partial=True))
        return replace(design.by_blocks.usable_rows(spec, own), ledger=rows.ledger)

    findings = fitted(spec, table)
    with _fitting(analysis):
        check_crossed(findings, spec, table)
        check_repeats(findings, spec, table)
    if spec.columns.balance and design.placebo and run.describe:
        placebo = partial(design.placebo, spec, findings)
        add_balance(findings, spec, usable(table), placebo, fitted)
    if "by" in spec.columns.by_role():
        add_subgroups(findings, spec, table, fitted, usable, describe=run.describe)
    return findings


def open_spec(
    spec: SpecLike, data: "DataLike" = None, resources: Resources = DEFAULT_RESOURCES
) -> tuple[Analysis, Table]:
    """Check a spec and read its data."""
    document = as_document(spec)
    if data is None:
        return open_data(models_of(document), None, resources)
    if isinstance(data, str | os.PathLike):
        # Stored relative to the spec, so that the result does not depend on the working folder.
        name = os.fspath(data)
        path = name if name == "-" else way(document.folder, Path(os.path.expanduser(name)))  # noqa: PTH111
        return open_data(models_of(_with_path(document, path)), None, resources)
    return open_data(models_of(_with_path(document, None)), data, resources)


def _by_blocks_if_possible(
    analysis: Analysis, table: Table, work: Callable[[Analysis, Table], T]
) -> T:
    """The work's result. Large data are read into memory if a step turns out to need them so."""
    if not isinstance(table, LargeData):
        return work(analysis, table)
    try:
        return work(analysis, table) if analysis.models else work(*own_rows(analysis, table))
    except NeedsRows as error:
        reason = error.with_traceback(None)
    return work(*table.held(analysis, reason))


def _with_path(document: Document, path: str | None) -> Document:
    """The spec with another file in place of its data, keeping its filter and reading options."""
    source = document.values.get("data")
    if not isinstance(source, Mapping):
        return document.setting("data", {"path": path})
    if "simulate" in source or "dataset" in source:
        simulator = models_of(document).simulator
        document = document.over(simulator.spec()) if simulator else document
        kept = (Source if simulator else ExampleData).model_fields.keys() - {"dataset"}
        source = {key: value for key, value in source.items() if key in kept}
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
    keep_freed_memory()
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1):
            yield
    except EstimationError as error:
        roles = analysis.spec.columns.by_role().items()
        named = error.naming({role: ", ".join(map(repr, names)) for role, names in roles})
        message = with_singulars(str(named)) + unit_hint(analysis.spec, error)
        raise EstimationError(message) from None
    except DataError as error:
        raise DataError(with_singulars(str(error))) from None

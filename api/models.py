"""Fitting each outcome and variant of a spec to a table that was read once."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from rdx.api.analysis import Analysis
from rdx.api.exit_codes import USER_ERRORS
from rdx.api.large import LargeData, ModelError
from rdx.api.parallel import Workers
from rdx.api.sources import own_columns
from rdx.configs.spec import Spec
from rdx.datasets.table import Table
from rdx.designs.cutoff.running import measured
from rdx.designs.shared.models.family import Fitted, adjust
from rdx.designs.shared.models.joint import joint_correlation, settled, traced
from rdx.designs.shared.progress import stage
from rdx.estimators.core.arrays import Floats


@dataclass(frozen=True)
class Attempt:
    """A model, with its spec as it was fitted and the account of its rows; or with its error."""

    model: Fitted
    spec: Spec
    account: dict[str, Any]
    error: Exception | None = None


FitOne = Callable[[Analysis, Table], Attempt]


def own_rows(model: Analysis, table: Table) -> tuple[Analysis, Table]:
    """A model's own table from the one that all share: derived, filtered, and newly counted."""
    if isinstance(table, LargeData):
        try:
            return table.stored([model]).own_rows(0)
        except ModelError as refused:
            raise refused.error from None
    own = own_columns(model, replace(table, ledger=deepcopy(table.ledger)))
    spec, own = measured(model.spec, own)
    return replace(model, spec=spec), traced(own)


def fit_models(analysis: Analysis, table: Table, fit_one: FitOne, jobs: int) -> list[Attempt]:
    """Each model's attempt, with adjusted p-values. If all fail, the first's error is raised."""
    models = [analysis.models[0], *map(_untested, analysis.models[1:])]
    families: dict[str, list[int]] = {}
    for number, model in enumerate(models):
        families.setdefault(model.variant, []).append(number)
    attempts: dict[int, Attempt] = {}
    if isinstance(table, LargeData):
        for family in families.values():
            attempts |= _by_blocks({number: models[number] for number in family}, table, fit_one)
    else:
        attempts = _in_memory(models, families, table, fit_one, jobs)
    ordered = [attempts[number] for number in range(len(models))]
    if (error := ordered[0].error) and all(attempt.error for attempt in ordered):
        raise error
    return ordered


def _in_memory(
    models: Sequence[Analysis],
    families: Mapping[str, Sequence[int]],
    table: Table,
    fit_one: FitOne,
    jobs: int,
) -> dict[int, Attempt]:
    attempts: dict[int, Attempt] = {}
    tasks = (
        (number, (fit_one, model, partial(own_rows, model, table)))
        for number, model in enumerate(models)
    )
    with closing(Workers(jobs).run(_attempt, tasks, [models[0].spec.design])) as finished:
        for number, attempt in finished:
            attempts[number] = attempt
            family = families[attempt.model.variant]
            if all(member in attempts for member in family):
                tested = [(models[n], attempts[n].model) for n in family]
                tested = [pair for pair in tested if pair[1].has_p_value]
                correlation = _correlation(tested, table) if len(tested) > 1 else None
                adjust([attempts[n].model for n in family], correlation, models[number].spec.seed)
    return attempts


def _by_blocks(
    models: Mapping[int, Analysis], data: LargeData, fit_one: FitOne
) -> dict[int, Attempt]:
    """One variant's models, one after another. The source is read again if it does not suit one."""
    attempts: dict[int, Attempt] = {}
    while left := {number: model for number, model in models.items() if number not in attempts}:
        try:
            family = data.stored(list(left.values()))
        except ModelError as refused:
            attempts |= {
                n: _failed(m, refused.error) for n, m in left.items() if m is refused.model
            }
            continue
        for place, (number, model) in enumerate(left.items()):
            attempts[number] = found = _attempt(fit_one, model, partial(family.own_rows, place))
            found.model.centre = (
                settled(family.table, found.model.centre) if len(left) > 1 else None
            )
    spec, fitted = next(iter(models.values())).spec, [attempts[number].model for number in models]
    centres = [model.centre for model in fitted if model.has_p_value]
    adjust(
        fitted, joint_correlation(spec, family.table, centres) if centres[1:] else None, spec.seed
    )
    return attempts


def _correlation(tested: Sequence[tuple[Analysis, Fitted]], table: Table) -> Floats | None:
    """That of one variant's headlines, which share its rows and clusters."""
    first, rows = own_rows(tested[0][0], table)
    return joint_correlation(first.spec, rows, [fitted.centre for _, fitted in tested])


def _attempt(
    fit_one: FitOne, model: Analysis, rows: Callable[[], tuple[Analysis, Table]]
) -> Attempt:
    try:
        with stage(f"{model.outcome} in the variant {model.variant}"):
            return fit_one(*rows())
    except USER_ERRORS as error:
        return _failed(model, error)


def _failed(model: Analysis, error: Exception) -> Attempt:
    return Attempt(Fitted(model.outcome, model.variant, error=str(error)), model.spec, {}, error)


def _untested(model: Analysis) -> Analysis:
    """The model without balance or sensitivity tables, which are the headline's alone."""
    columns = model.spec.columns.model_copy(update={"balance": []})
    return replace(
        model, spec=model.spec.model_copy(update={"columns": columns, "sensitivity": False})
    )

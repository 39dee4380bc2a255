"""Fitting each outcome and variant of a spec to a table that was read once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

from rdx.api.analysis import Analysis
from rdx.api.exit_codes import USER_ERRORS
from rdx.api.parallel import Workers
from rdx.api.sources import shaped
from rdx.configs.spec import Spec
from rdx.datasets.table import Table
from rdx.designs.cutoff.running import measured
from rdx.designs.shared.models.family import Fitted, adjust
from rdx.designs.shared.models.joint import in_bundles, joint_correlation, kept_only_sums, traced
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
    source = model.spec.data
    columns = {name: table.columns[name] for name in source.inputs(model.spec.used_columns())}
    own = replace(table, columns=columns, ledger=deepcopy(table.ledger))
    spec, own = measured(model.spec, shaped(source, own))
    return replace(model, spec=spec), traced(own)


def fit_models(analysis: Analysis, table: Table, fit_one: FitOne, jobs: int) -> list[Attempt]:
    """Each model's attempt, with adjusted p-values. If all fail, the first's error is raised."""
    models, attempts = analysis.models, dict[int, Attempt]()
    families: dict[str, list[int]] = {}
    for number, model in enumerate(models):
        families.setdefault(model.variant, []).append(number)

    def tasks() -> Iterator[tuple[int, tuple[Any, ...]]]:
        for number, model in enumerate(models):
            yield number, (fit_one, _untested(model) if number else model, table)

    with closing(Workers(jobs).run(_attempt, tasks(), [analysis.spec.design])) as finished:
        for number, attempt in finished:
            attempts[number] = attempt
            family = families[attempt.model.variant]
            if all(member in attempts for member in family):
                tested = [(models[n], attempts[n].model) for n in family]
                tested = [pair for pair in tested if pair[1].has_p_value]
                correlation = _correlation(tested, table, fit_one) if len(tested) > 1 else None
                adjust([attempts[n].model for n in family], correlation, models[number].spec.seed)
    ordered = [attempts[number] for number in range(len(models))]
    if (error := ordered[0].error) and all(attempt.error for attempt in ordered):
        raise error
    return ordered


def _correlation(
    tested: Sequence[tuple[Analysis, Fitted]], table: Table, fit_one: FitOne
) -> Floats | None:
    """That of one variant's headlines, which share its rows and clusters."""
    first, rows = own_rows(tested[0][0], table)
    spec, centres = first.spec, [fitted.centre for _, fitted in tested]
    if any(map(kept_only_sums, centres)):
        centres = []
        for model, fitted in tested:
            own, rows = own_rows(model, table)
            spec, rows = in_bundles(own.spec, rows, fitted.row["estimator"])
            try:
                centres.append(fit_one(replace(own, spec=spec), rows).model.centre)
            except USER_ERRORS:
                return None
    return joint_correlation(spec, rows, centres)


def _attempt(fit_one: FitOne, model: Analysis, table: Table) -> Attempt:
    try:
        return fit_one(*own_rows(model, table))
    except USER_ERRORS as error:
        return Attempt(
            Fitted(model.outcome, model.variant, error=str(error)), model.spec, {}, error
        )


def _untested(model: Analysis) -> Analysis:
    """The model without balance or sensitivity tables, which are the headline's alone."""
    columns = model.spec.columns.model_copy(update={"balance": []})
    return replace(
        model, spec=model.spec.model_copy(update={"columns": columns, "sensitivity": False})
    )

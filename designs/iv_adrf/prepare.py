"""From a table to the arrays of a dose-response fit, refusing data that cannot support one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, groupby

import numpy as np

from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.datasets.table import Table
from rdx.designs.dose.doses import refuse_doses_outside
from rdx.designs.shared import roles
from rdx.designs.shared.sampling import complete_rows, sampling_of
from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Bools, Floats, Ints, compact
from rdx.estimators.core.linalg import independent_columns
from rdx.estimators.core.projection import side_by_side
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.errors import EstimationError
from rdx.estimators.iv_adrf.sample import Sample

_SPARE_ROWS = 10
# An instrument with more levels than this is kept as codes, and gets no dummies.
MOST_DUMMIES = 30


@dataclass(frozen=True)
class Prepared:
    """Complete rows, with no constant or collinear column."""

    sample: Sample
    instruments: roles.Covariates
    """All but those in `sample.judges`."""
    covariates: roles.Covariates
    sampling: Sampling
    redundant: Sequence[str]
    """The instruments and covariates that were left out."""


def variables(columns: roles.Covariates) -> dict[str, Floats]:
    """Each data column's part of the matrix, by name."""
    parts, start = {}, 0
    for name, run in groupby(columns.sources):
        stop = start + len(list(run))
        parts[name], start = columns.matrix[:, start:stop], stop
    return parts


def prepare(spec: IvAdrfSpec, table: Table) -> Prepared:
    """Drop incomplete rows and redundant columns."""
    columns = spec.columns
    table = complete_rows(spec, table)
    outcome, dose = table.numbers(columns.outcome), table.numbers(columns.treatment)
    judges = _judges(table, columns.instruments)
    instruments = roles.covariates(table, [z for z in columns.instruments if z not in judges])
    covariates = roles.covariates(table, columns.covariates)
    for role, name in (("outcome", columns.outcome), ("dose", columns.treatment)):
        roles.require_variation(role, name, table.numbers(name))
    for name, values in variables(instruments).items():
        roles.require_variation("instrument", name, values)
    sampling = sampling_of(spec, table)
    weights = None if sampling.weights is None else sampling.weights / sampling.weights.mean()
    effects = FixedEffects(sampling.absorbed, weights) if sampling.absorbed else None
    of_covariates, of_instruments = _independent(
        covariates.matrix, instruments.matrix, dose, effects
    )
    beyond = any(
        not effects or effects.with_factors([z]).rank > effects.rank for z in judges.values()
    )
    if columns.instruments and not (of_instruments.any() or beyond):
        raise EstimationError(
            f"The covariates{' and fixed effects' * bool(effects)} determine {{instruments}} "
            "exactly, so nothing is left to move the dose. Remove those that repeat the instrument."
        )
    redundant = [
        *compress(covariates.names, ~of_covariates),
        *compress(instruments.names, ~of_instruments),
    ]
    refuse_doses_outside(spec, float(dose.min()), float(dose.max()))
    instruments, covariates = _kept(instruments, of_instruments), _kept(covariates, of_covariates)
    sample = Sample(
        outcome,
        dose,
        list(variables(instruments).values()),
        list(variables(covariates).values()),
        replace(sampling, weights=weights),
        list(judges.values()),
    )
    return Prepared(sample, instruments, covariates, sampling, redundant)


def _judges(table: Table, names: Sequence[str]) -> dict[str, Ints]:
    coded = {z: compact(table.labels(z).codes) for z in names if not table.is_numeric(z)}
    return {name: codes for name, (codes, count) in coded.items() if count > MOST_DUMMIES}


def _independent(
    covariates: Floats, instruments: Floats, dose: Floats, effects: FixedEffects | None
) -> tuple[Bools, Bools]:
    """The covariates, and then the instruments, that add to those before them."""
    matrix = side_by_side([covariates, instruments, dose[:, None]], len(dose))
    p, (n, width) = covariates.shape[1], matrix.shape
    if n < width + _SPARE_ROWS:
        raise EstimationError(
            f"There are {n:,} complete rows, and these instruments and covariates need at least "
            f"{width + _SPARE_ROWS}. Use fewer columns, or more rows."
        )
    # Removing fixed effects leaves more rounding error than centring does.
    scale = np.einsum("ij,ij->j", matrix, matrix) + (1e6 * n * matrix.var(axis=0) if effects else 0)
    matrix -= matrix.mean(axis=0)
    matrix = effects.residuals(matrix) if effects else matrix
    products = matrix.T @ matrix
    kept = independent_columns(products[:-1, :-1], scale[:-1])
    given = [*range(p), width - 1]
    if not independent_columns(products[np.ix_(given, given)], scale[given])[-1]:
        raise EstimationError(
            f"The covariates{' and fixed effects' * bool(effects)} determine {{treatment}} "
            "exactly, so its effect cannot be told from theirs. Remove those that repeat the dose."
        )
    return kept[:p], kept[p:]


def _kept(columns: roles.Covariates, kept: Bools) -> roles.Covariates:
    if kept.all():
        return columns
    names, sources = (list(compress(part, kept)) for part in (columns.names, columns.sources))
    return roles.Covariates(columns.matrix[:, kept], names, sources)


def product_names(data: Prepared, pairs: list[tuple[int, int]]) -> list[str]:
    """Products of covariates as text, such as `age * south`."""
    return [" * ".join(data.covariates.names[i] for i in pair) for pair in pairs]

"""From a table to the arrays of a dose-response fit, refusing data that cannot support one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, groupby

import numpy as np

from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.datasets.table import Table
from rdx.designs.shared import roles
from rdx.designs.shared.doses import refuse_doses_outside
from rdx.designs.shared.sampling import complete_rows, sampling_of
from rdx.estimators.arrays import Bools, Floats, Ints
from rdx.estimators.errors import EstimationError
from rdx.estimators.linalg import independent_columns

_SPARE_ROWS = 10


@dataclass(frozen=True)
class Prepared:
    """Complete rows, with no constant or collinear column."""

    outcome: Floats
    dose: Floats
    instruments: roles.Covariates
    covariates: roles.Covariates
    clusters: Ints | None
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
    instruments = roles.covariates(table, columns.instruments)
    covariates = roles.covariates(table, columns.covariates)
    for role, name in (("outcome", columns.outcome), ("dose", columns.treatment)):
        roles.require_variation(role, name, table.numbers(name))
    for name, values in variables(instruments).items():
        roles.require_variation("instrument", name, values)
    of_covariates, of_instruments = _independent(covariates.matrix, instruments.matrix, dose)
    redundant = [
        *compress(covariates.names, ~of_covariates),
        *compress(instruments.names, ~of_instruments),
    ]
    refuse_doses_outside(spec, float(dose.min()), float(dose.max()))
    return Prepared(
        outcome,
        dose,
        _kept(instruments, of_instruments),
        _kept(covariates, of_covariates),
        sampling_of(spec, table).cells,
        redundant,
    )


def _independent(covariates: Floats, instruments: Floats, dose: Floats) -> tuple[Bools, Bools]:
    """The covariates, and then the instruments, that add to those before them."""
    matrix = np.column_stack([covariates, instruments, dose])
    p, (n, width) = covariates.shape[1], matrix.shape
    if n < width + _SPARE_ROWS:
        raise EstimationError(
            f"There are {n:,} complete rows, and these instruments and covariates need at least "
            f"{width + _SPARE_ROWS}. Use fewer columns, or more rows."
        )
    scale = np.einsum("ij,ij->j", matrix, matrix)
    matrix -= matrix.mean(axis=0)
    products = matrix.T @ matrix
    kept = independent_columns(products[:-1, :-1], scale[:-1])
    if not kept[p:].any():
        raise EstimationError(
            "The covariates determine {instruments} exactly, so nothing is left to move the dose. "
            "Remove the covariates that repeat the instrument."
        )
    given = [*range(p), width - 1]
    if not independent_columns(products[np.ix_(given, given)], scale[given])[-1]:
        raise EstimationError(
            "The covariates determine {treatment} exactly, so its effect cannot be told from "
            "theirs. Remove the covariates that are computed from the dose."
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

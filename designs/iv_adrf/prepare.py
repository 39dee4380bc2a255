"""From a table to the arrays of a dose-response fit, refusing data that cannot support one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, groupby

import numpy as np

from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.datasets.table import Table
from rdx.designs.dose.doses import refuse_doses_outside
from rdx.designs.shared import roles
from rdx.designs.shared.sampling import complete_rows, sampling_of
from rdx.estimators.core.arrays import Bools, Floats, Ints, compact
from rdx.estimators.core.least_squares import Block
from rdx.estimators.core.linalg import TOLERANCE
from rdx.estimators.core.projection import side_by_side
from rdx.estimators.core.rows import added
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.errors import EstimationError
from rdx.estimators.iv_adrf.linear import LinearIv
from rdx.estimators.iv_adrf.residualised import regression_on
from rdx.estimators.iv_adrf.sample import Sample

# Rows beyond the number of columns, without which no standard error means anything.
_SPARE_ROWS = 10
# An instrument with more levels than this is kept as codes, and gets no dummies.
MOST_DUMMIES = 30


@dataclass(frozen=True)
class Prepared:
    """Complete rows, with no constant or collinear column."""

    sample: Sample
    instruments: roles.Covariates
    """All but those in `sample.factor_instruments`."""
    factor_names: Sequence[str]
    """The names of those."""
    covariates: roles.Covariates
    sampling: Sampling
    redundant: Sequence[str]
    """The instruments and covariates that were left out."""
    table: Table

    @cached_property
    def linear(self) -> LinearIv:
        """The linear estimators of these rows."""
        return LinearIv(self.sample)


def variables(columns: roles.Covariates) -> dict[str, Floats]:
    """Each data column's part of the matrix, by name."""
    parts, start = {}, 0
    for name, run in groupby(columns.sources):
        stop = start + len(list(run))
        parts[name], start = columns.matrix[:, start:stop], stop
    return parts


def prepare(spec: IvAdrfSpec, table: Table) -> Prepared:
    """Drop incomplete rows and redundant columns, and if UJIVE leads, the rows it cannot use."""
    data, asked = _prepared(spec, complete_rows(spec, table)), spec.method.estimator
    if asked == "jive" or (asked == "auto" and data.linear.many):
        jackknife = data.linear.jackknife
        if (alone := jackknife.full_leverage).all():
            raise jackknife.uninformative()
        if alone.any():
            return _prepared(spec, data.table.drop(alone, "leverage 1 in the first stage"))
    return data


def instrument_columns(spec: IvAdrfSpec, table: Table) -> tuple[roles.Covariates, dict[str, Ints]]:
    """The instruments as numbers and dummies, and by name the codes of those with many levels."""
    parts, factors = [], {}
    for name, term in spec.columns.instrument_terms().items():
        if len(term) == 1 and table.is_numeric(name):
            parts.append(roles.covariates(table, term))
            continue
        codes, count = compact(table.groups(term))
        if count > MOST_DUMMIES:
            factors[name] = codes
        else:
            parts.append(
                _interacted(table, name, term) if term[1:] else roles.covariates(table, term)
            )
    if len(parts) == 1:
        return parts[0], factors
    matrix = side_by_side([part.matrix for part in parts], table.n_rows)
    names = [name for part in parts for name in part.names]
    return roles.Covariates(matrix, names, [s for part in parts for s in part.sources]), factors


def _interacted(table: Table, name: str, term: Sequence[str]) -> roles.Covariates:
    """A dummy for each combination of these columns' values but the first."""
    codes, labels = compact(table.groups(term))[0], [table.labels(column) for column in term]
    rows = np.unique(codes, return_index=True)[1]
    rows = rows[len(rows) > 1 :]
    names = [
        " * ".join(f"{c}={own.levels[own.codes[row]]}" for c, own in zip(term, labels, strict=True))
        for row in rows
    ]
    matrix = np.equal.outer(codes[rows], codes).T.astype(np.float64)
    return roles.Covariates(matrix, names, [name] * len(rows))


def _prepared(spec: IvAdrfSpec, table: Table) -> Prepared:
    columns = spec.columns
    outcome, dose = table.numbers(columns.outcome), table.numbers(columns.treatment)
    instruments, factors = instrument_columns(spec, table)
    covariates = roles.covariates(table, columns.covariates)
    for role, name in (("outcome", columns.outcome), ("dose", columns.treatment)):
        roles.require_variation(role, name, table.numbers(name))
    for name, values in variables(instruments).items():
        roles.require_variation("instrument", name, values)
    sampling = sampling_of(spec, table)
    weights = None if sampling.weights is None else sampling.weights / sampling.weights.mean()
    sample = Sample(outcome, dose, [], [], replace(sampling, weights=weights), [*factors.values()])
    of_covariates, of_instruments = _independent(sample, covariates.matrix, instruments.matrix)
    effects, with_factors = sample.effects, sample.first_stage_effects
    beyond = with_factors is not None and with_factors.rank > (effects.rank if effects else 1)
    if columns.instruments and not (of_instruments.any() or beyond):
        raise EstimationError(
            f"The covariates{' and fixed effects' * bool(effects)} determine {{instruments}} "
            "exactly, so nothing is left to move the dose. Remove those that repeat the instrument."
        )
    # An interaction's dummies always repeat the controls that are among its columns.
    interacted = {name for name, term in columns.instrument_terms().items() if term[1:]}
    expected = np.array([name in interacted for name in instruments.sources], np.bool_)
    redundant = [
        *compress(covariates.names, ~of_covariates),
        *compress(instruments.names, ~of_instruments & ~expected),
    ]
    refuse_doses_outside(spec, float(dose.min()), float(dose.max()))
    instruments, covariates = _kept(instruments, of_instruments), _kept(covariates, of_covariates)
    sample = sample.with_columns(
        list(variables(instruments).values()), list(variables(covariates).values())
    )
    return Prepared(sample, instruments, list(factors), covariates, sampling, redundant, table)


def _independent(sample: Sample, covariates: Floats, instruments: Floats) -> tuple[Bools, Bools]:
    """The covariates, and then the instruments, that add to those before them."""
    p, width = covariates.shape[1], covariates.shape[1] + instruments.shape[1] + 1
    if sample.n < width + _SPARE_ROWS:
        raise EstimationError(
            f"There are {sample.n:,} complete rows, and these instruments and covariates need at "
            f"least {width + _SPARE_ROWS}. Use fewer columns, or more rows."
        )
    design = regression_on(sample, [covariates, instruments], sample.effects)
    fit = design.regress(lambda block: sample.dose[block.rows][None])

    def squares(block: Block) -> tuple[float, float]:
        centred = (sample.dose[block.rows] - centre) * block.root
        return float(np.sum(fit.residuals(block) ** 2)), float(centred @ centred)

    centre = sample.means()[1]
    left, total = added(design.blocks.map(squares))
    of_instruments = fit.coordinates[0, design.kept[:p].sum() :]
    if left + of_instruments @ of_instruments <= TOLERANCE * total:
        raise EstimationError(
            f"The covariates{' and fixed effects' * bool(sample.effects)} determine {{treatment}} "
            "exactly, so its effect cannot be told from theirs. Remove those that repeat the dose."
        )
    return design.kept[:p], design.kept[p:]


def _kept(columns: roles.Covariates, kept: Bools) -> roles.Covariates:
    if kept.all():
        return columns
    names, sources = (list(compress(part, kept)) for part in (columns.names, columns.sources))
    return roles.Covariates(columns.matrix[:, kept], names, sources)


def product_names(data: Prepared, pairs: list[tuple[int, int]]) -> list[str]:
    """Products of covariates as text, such as `age * south`."""
    return [" * ".join(data.covariates.names[i] for i in pair) for pair in pairs]

"""From a table to the arrays of a dose-response fit, refusing data that cannot support one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, groupby
from typing import Literal

import numpy as np

from rdx.configs.designs.iv_adrf import LINEAR, IvAdrfSpec
from rdx.datasets.table import Table
from rdx.designs.dose.doses import refuse_doses_outside
from rdx.designs.shared import roles
from rdx.designs.shared.sampling import complete_rows, sampling_of
from rdx.designs.shared.stored.census import Census
from rdx.designs.shared.stored.limits import cells_need, shared_needs
from rdx.designs.shared.stored.source import STEPS, Need
from rdx.estimators.core.arrays import Bools, Floats, Ints, compact
from rdx.estimators.core.lazy import a_row_of_each, stacked
from rdx.estimators.core.linalg import TOLERANCE
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.errors import EstimationError
from rdx.estimators.iv_adrf.linear import LinearIv
from rdx.estimators.iv_adrf.residualised import Residualised, cell_bytes, regression_on
from rdx.estimators.iv_adrf.sample import IvSample

# Rows beyond the number of columns, without which no standard error means anything.
_SPARE_ROWS = 10
# An instrument with more levels than this is kept as codes, and gets no dummies.
MOST_DUMMIES = 30


@dataclass(frozen=True)
class Prepared:
    """Complete rows, with no constant or collinear column."""

    sample: IvSample
    instruments: roles.Covariates
    """All but those in `sample.factor_instruments`."""
    factor_names: Sequence[str]
    """The names of those."""
    covariates: roles.Covariates
    sampling: Sampling
    redundant: Sequence[str]
    """The instruments and covariates that were left out."""
    table: Table
    linear: LinearIv
    """The linear estimators of these rows."""

    def by_name(self, role: Literal["instruments", "covariates"]) -> dict[str, Floats]:
        """The columns of `sample.thinned` that have this role, by their names in the data."""
        columns, values = {
            "instruments": (self.instruments, self.sample.thinned.instruments),
            "covariates": (self.covariates, self.sample.thinned.covariates),
        }[role]
        return dict(zip(dict.fromkeys(columns.sources), values, strict=True))


def variables(columns: roles.Covariates) -> dict[str, Floats]:
    """Each data column's part of the matrix, by name."""
    parts, start = {}, 0
    for name, run in groupby(columns.sources):
        stop = start + len(list(run))
        parts[name], start = columns.matrix[:, start:stop], stop
    return parts


def obstacle_to_blocks(spec: IvAdrfSpec) -> str | None:
    """Why a fit of this spec has to hold its rows."""
    if spec.method.estimator not in LINEAR:
        return "it fits curves, which `method.estimator: 2sls` does not"
    return None


def needs_by_blocks(spec: IvAdrfSpec, census: Census) -> Iterator[Need]:
    """What a fit by blocks holds. An instrument with many levels is fitted as a fixed effect."""
    terms = spec.columns.instrument_terms().values()
    coded = [term for term in terms if term[1:] or term[0] in census.categories]
    levels = list(map(census.groups, coded))
    factors = [term for term, count in zip(coded, levels, strict=True) if count > MOST_DUMMIES]
    yield from shared_needs(spec, census, factors)
    columns = 0 if factors else len(terms) - 2 * len(coded) + sum(levels)
    yield cells_need(spec, census, STEPS * cell_bytes(4 + columns))


def prepare(spec: IvAdrfSpec, table: Table) -> Prepared:
    """Drop incomplete rows and redundant columns, and if UJIVE leads, the rows it cannot use."""
    data, asked = _prepared(spec, complete_rows(spec, table)), spec.method.estimator
    if asked == "jive" or (asked == "auto" and data.linear.many):
        jackknife = data.linear.jackknife
        if (alone := jackknife.full_leverage).all():
            raise jackknife.uninformative()
        if alone.any():
            reason = "leverage 1 in the first stage"
            data.table.ledger.sound[reason] = (
                "A row of leverage 1, such as a judge's only case, has no fault: no other row "
                "predicts its dose, so `jive` cannot use it."
            )
            return _prepared(spec, data.table.drop(alone, reason))
    return data


def instrument_columns(spec: IvAdrfSpec, table: Table) -> tuple[roles.Covariates, dict[str, Ints]]:
    """The instruments as numbers and dummies, and by name the codes of those with many levels."""
    parts = []
    factors: dict[str, Ints] = {}
    for name, term in spec.columns.instrument_terms().items():
        if len(term) == 1 and table.is_numeric(term[0]):
            parts.append(roles.covariates(table, term))
            continue
        if term[1:] or len(table.labels(term[0]).levels) > MOST_DUMMIES:
            codes, count = compact(table.groups(term))
            factors |= {name: codes} if count > MOST_DUMMIES else {}
        if name in factors:
            continue
        parts.append(_interacted(table, name, term) if term[1:] else roles.covariates(table, term))
    if len(parts) == 1:
        return parts[0], factors
    matrix = stacked([part.matrix for part in parts], table.n_rows)
    names = [name for part in parts for name in part.names]
    return roles.Covariates(matrix, names, [s for part in parts for s in part.sources]), factors


def _interacted(table: Table, name: str, term: Sequence[str]) -> roles.Covariates:
    """A dummy for each combination of these columns' values but the first."""
    codes, labels = compact(table.groups(term))[0], [table.labels(column) for column in term]
    rows = a_row_of_each(codes)
    rows = rows[len(rows) > 1 :]
    names = [
        " * ".join(f"{c}={own.levels[own.codes[row]]}" for c, own in zip(term, labels, strict=True))
        for row in rows
    ]
    matrix = stacked([1.0 * (codes == code) for code in codes[rows]], table.n_rows)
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
    sample = IvSample(
        outcome,
        dose,
        list(variables(instruments).values()),
        list(variables(covariates).values()),
        replace(sampling, weights=weights),
        list(factors.values()),
    )
    net, of_covariates, of_instruments = _independent(sample, covariates, instruments)
    effects = sample.effects
    if columns.instruments and net.count == 0:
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
    if spec.method.estimator not in LINEAR:
        refuse_doses_outside(spec, float(dose.min()), float(dose.max()))
    if of_covariates.all() and of_instruments.all():
        linear = LinearIv(sample, net=net)
    else:
        instruments = _kept(instruments, of_instruments)
        covariates = _kept(covariates, of_covariates)
        kept = (list(variables(each).values()) for each in (instruments, covariates))
        linear = LinearIv(sample := sample.with_columns(*kept), [covariates.matrix])
    return Prepared(
        sample, instruments, list(factors), covariates, sampling, redundant, table, linear
    )


def _independent(
    sample: IvSample, covariates: roles.Covariates, instruments: roles.Covariates
) -> tuple[Residualised, Bools, Bools]:
    """The sample net of the covariates; and which of those and of the instruments add anything."""
    width = len(covariates.names) + len(instruments.names) + 1
    if sample.n < width + _SPARE_ROWS:
        raise EstimationError(
            f"There are {sample.n:,} complete rows, and these instruments and covariates need at "
            f"least {width + _SPARE_ROWS}. Use fewer columns, or more rows."
        )
    net = Residualised(sample, [covariates.matrix])
    left = net.total[1, 1]
    removed = sample.n * sample.dose.var() if sample.effects else net.explained_by_controls[1]
    if left <= TOLERANCE * (left + removed):
        raise EstimationError(
            f"The covariates{' and fixed effects' * bool(sample.effects)} determine {{treatment}} "
            "exactly, so its effect cannot be told from theirs. Remove those that repeat the dose."
        )
    if not sample.factor_instruments:
        return net, net.kept_controls, net.kept
    # A covariate that is the same for each judge is still needed, to compare judges who share it.
    design = regression_on(sample, [covariates.matrix, instruments.matrix], sample.effects)
    return net, design.kept[: len(covariates.names)], design.kept[len(covariates.names) :]


def _kept(columns: roles.Covariates, kept: Bools) -> roles.Covariates:
    if kept.all():
        return columns
    names, sources = (list(compress(part, kept)) for part in (columns.names, columns.sources))
    return roles.Covariates(columns.matrix[:, kept], names, sources)


def product_names(data: Prepared, pairs: list[tuple[int, int]]) -> list[str]:
    """Products of covariates as text, such as `age * south`."""
    return [" * ".join(data.covariates.names[i] for i in pair) for pair in pairs]

"""From a table to the design's arrays."""

from dataclasses import dataclass, replace

import numpy as np

from rdx.configs.designs.rd import RdSpec
from rdx.datasets.table import Table
from rdx.designs.cutoff.periods import read_periods, require_both_periods
from rdx.designs.cutoff.rounding import exact_distances
from rdx.designs.cutoff.rows import (
    Rows,
    centred_adjusters,
    first_levels,
    oriented,
    require_variation,
    treatment_of,
)
from rdx.designs.cutoff.running import distances
from rdx.designs.shared import roles
from rdx.designs.shared.sampling import complete_rows, sampling_of
from rdx.estimators.core.arrays import Floats
from rdx.estimators.cutoff.ratio import Problem
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.cutoff.serial import with_persistence
from rdx.estimators.errors import EstimationError, WindowError


@dataclass(frozen=True)
class Prepared:
    """The design's arrays."""

    rows: Rows
    problem: Problem
    """Of the rows outside any donut."""
    cutoffs: Floats | None
    """Each row's own, if it has one."""
    periods: tuple[str, ...] = ()
    """With `columns.after`, the earlier period's label and the later one's."""


def prepare(spec: RdSpec, table: Table) -> Prepared:
    """Check the data against the spec and make arrays of them."""
    columns, origin = spec.columns, 0.0 if spec.cutoff is None else spec.cutoff
    table, distance, step = exact_distances(spec, _complete(spec, table))
    cutoffs = table.numbers(columns.cutoff) if columns.cutoff else None
    sign, x, side = oriented(spec, distance)
    outcome = table.numbers(columns.outcome)
    treatment = treatment_of(table, columns.treatment) if columns.treatment else None
    covariates, sampling = (
        roles.covariate_columns(table, columns.covariates),
        sampling_of(spec, table),
    )
    adjusters = centred_adjusters(covariates, np.ones_like(side))
    after, periods = read_periods(table, columns.after) if columns.after else (None, ())
    sample = Sample(x, side, sampling, list(adjusters.values()), after=after, step=step)
    require_variation(spec, sample, outcome, treatment)
    require_both_periods(spec, sample, periods)
    sample = replace(sample, sampling=with_persistence(sample, outcome, treatment))
    firsts = first_levels(table, columns.covariates)
    rows = Rows(spec, origin, sign, sample, sampling, covariates, list(adjusters), firsts)
    if spec.donut:
        sample = sample.only(sample.distance >= spec.donut * (1 - 1e-9))
        try:
            require_variation(spec, sample, outcome, treatment)
        except EstimationError:
            raise WindowError(
                f"A `donut` of {spec.donut:g} leaves too few values of {{running}} on a side. It "
                "is a distance from the cutoff, in that column's units: lower it."
            ) from None
    return Prepared(rows, Problem(sample, outcome, treatment, len(x)), cutoffs, periods)


def usable_rows(spec: RdSpec, table: Table) -> Table:
    """One piece of a large table, without the rows that `prepare` would drop."""
    table = _complete(spec, table)
    return exact_distances(spec, table)[0] if table.n_rows else table


def _complete(spec: RdSpec, table: Table) -> Table:
    running = spec.columns.running
    table.numbers(spec.columns.outcome)
    table = table.drop(np.isnan(distances(table, running, 0)), f"blank {running}")
    return complete_rows(spec, table)

"""From a table to the design's arrays, with every rule for blanks and repeats applied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from rdx.configs.designs.dynamic_threshold import DynamicThresholdSpec
from rdx.configs.errors import SpecError
from rdx.datasets.errors import DataError
from rdx.datasets.table import Table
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
from rdx.designs.dynamic_threshold.prepare.arrangement import Arrangement, arrange
from rdx.designs.shared import roles
from rdx.designs.shared.sampling import drop_weightless, grouping_columns, sampling_of
from rdx.estimators.core.arrays import Floats, group_sums, lookup
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.core.variance import VARIANCES
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.cutoff.serial import with_persistence
from rdx.estimators.dynamic_threshold.panel import Layout
from rdx.estimators.dynamic_threshold.problem import Observations
from rdx.reports.numbers import percent

# The bias of a fixed effect is of the order of this share (Nickell 1981). A level of five units
# is the smallest that passes.
_MOST_OWN_SHARE = 0.2


@dataclass(frozen=True)
class Prepared:
    """The design's arrays, and what the user should hear about how they were made."""

    data: Observations
    rows: Rows
    step: str = ""
    counts: dict[str, int] = field(default_factory=dict)
    """How many rows or units were merged, blank or absent."""


def prepare(spec: DynamicThresholdSpec, table: Table) -> Prepared:
    """Check the data against the spec and make arrays of them."""
    columns = spec.columns
    table.numbers(columns.outcome)
    arrangement = None
    if columns.period:
        table = usable_rows(spec, table)
        times = table.times(columns.period)
        if times.min() < times.max():
            table, arrangement = _panel_rows(spec, table)
    if arrangement is None:
        table = _one_period_rows(spec, table)
        arrangement = arrange(spec, table) if columns.period else None
    prepared = _arrays(spec, table, arrangement)
    if prepared.data.layout is None and (keys := spec.panel_options()):
        raise SpecError(
            f"`{keys[0]}` needs several periods, and the rows in use have one. Remove the key, or "
            f"check {columns.period!r}, `columns.unit` and `data.filter`."
        )
    data = prepared.data
    require_variation(spec, data.sample, data.outcome, data.treatment)
    return prepared


def usable_rows(spec: DynamicThresholdSpec, table: Table) -> Table:
    """The rows of a panel that have a unit, a period and any cluster."""
    if not (columns := spec.columns).period:
        return _one_period_rows(spec, table)
    return table.drop_blanks([*columns.unit, str(columns.period), *grouping_columns(spec)])


def _one_period_rows(spec: DynamicThresholdSpec, table: Table) -> Table:
    columns, rule = spec.columns, spec.method.missing_outcome
    table = table.drop(
        np.isnan(distances(table, columns.running, spec.cutoff)), f"blank {columns.running}"
    )
    if rule == "error":
        _refuse_blank_outcomes(table, columns.outcome)
    needed = [] if rule == "zero" else [columns.outcome]
    needed += [columns.treatment] if columns.treatment else []
    table = table.drop_blanks([*needed, *columns.covariates, *grouping_columns(spec)])
    table = drop_weightless(table, columns.weights)
    return exact_distances(spec, table)[0] if table.n_rows else table


def _panel_rows(spec: DynamicThresholdSpec, table: Table) -> tuple[Table, Arrangement]:
    """Drop whole units only: a single row's outcome belongs in its unit's earlier sums."""
    columns, rule = spec.columns, spec.method.missing_outcome
    if columns.weights:
        weights, unit = table.numbers(columns.weights), table.groups(columns.unit)
        table.refuse(columns.weights, weights < 0, "is negative", "Weights must be 0 or more.")
        weighted = group_sums((weights > 0).astype(np.float64), unit) > 0
        table = table.drop(~lookup(weighted, unit), f"unit with no {columns.weights}")
        remedy = "Give each of a unit's rows a weight, usually the same one."
        table.refuse(columns.weights, table.blank(columns.weights), "is blank", remedy)
    arrangement = arrange(spec, table)
    if rule == "error":
        _refuse_blank_outcomes(table, columns.outcome)
        if missed := int(arrangement.layout.absent.sum()):
            raise DataError(
                f"Units have no row for {missed:,} periods between their first and last, so "
                f"{columns.outcome!r} is unknown there. Add the rows, or set "
                "`method.missing_outcome` to `reweight`, `zero` or `drop_unit`."
            )
    if rule == "drop_unit":
        layout = arrangement.layout
        blank = np.isnan(arrangement.values(table.numbers(columns.outcome)))
        incomplete = (layout.absent > 0) | (np.bincount(layout.unit, blank) > 0)
        reason = f"unit with a missing {columns.outcome}"
        table = table.drop(lookup(incomplete, table.groups(columns.unit)), reason)
        arrangement = arrange(spec, table)
    return table, arrangement


def _refuse_blank_outcomes(table: Table, name: str) -> None:
    remedy = "Fill them in, or set `method.missing_outcome` to `reweight`, `zero` or `drop_unit`."
    table.refuse(name, table.blank(name), "is blank", remedy)


def _arrays(spec: DynamicThresholdSpec, table: Table, arrangement: Arrangement | None) -> Prepared:
    columns = spec.columns
    arranged: Callable[[Floats], Floats] = arrangement.values if arrangement else lambda own: own
    layout = arrangement.layout if arrangement and len(arrangement.layout.times) > 1 else None

    _, distance, rounding = exact_distances(spec, table, keep=True)
    sign, x, side = oriented(spec, arranged(distance))

    outcome = arranged(table.numbers(columns.outcome))
    if layout is None and spec.method.missing_outcome == "zero":
        outcome = np.where(np.isnan(outcome), 0.0, outcome)
    treatment = arranged(treatment_of(table, columns.treatment)) if columns.treatment else None
    weight = arranged(table.numbers(columns.weights)) if columns.weights else None
    given = roles.covariate_columns(table, columns.covariates)
    covariates = {name: arranged(values) for name, values in given.items()}
    adjusters = centred_adjusters(covariates, ~np.isnan(x))
    sampling = sampling_of(spec, table)
    # A stored table is in panel order already, with each unit in one cluster.
    if arrangement is not None and sampling.source is None:
        sampling = _by_unit(spec, table, sampling, arrangement)
    elif arrangement is not None and arrangement.starts is not None:
        sampling = sampling.take(arrangement.starts)
    if arrangement is not None:
        _refuse_own_effects(spec, sampling, arrangement.layout)
    drawn = replace(sampling, weights=weight)
    if layout is not None and drawn.cells is None:
        variance = VARIANCES[spec.variance](clustered=not spec.method.preset)
        if (anchors := drawn.variance.anchors) is not None:
            variance = replace(variance, anchors=anchors[layout.first])
        drawn = drawn.in_cells(layout.unit, variance)
    period = None if layout is None else layout.period
    sample = Sample(x, side, drawn, list(adjusters.values()), period, step=rounding)
    if columns.time:
        sample = replace(sample, sampling=with_persistence(sample, outcome, treatment))
    data = Observations(sample, outcome, treatment, layout)
    counts = {"rows_merged": table.n_rows - len(x), **_panel_counts(data, covariates)}
    step = arrangement.step if arrangement else ""
    firsts = {name: arranged(own) for name, own in first_levels(table, columns.covariates).items()}
    rows = Rows(spec, spec.cutoff, sign, sample, sampling, covariates, list(adjusters), firsts)
    return Prepared(data, rows, step, counts)


def _by_unit(
    spec: DynamicThresholdSpec, table: Table, sampling: Sampling, arrangement: Arrangement
) -> Sampling:
    """The sampling in panel order, refused where it cuts across a unit's sums."""
    columns = spec.columns
    if columns.cluster and sampling.first is not None:
        unit = table.groups(columns.unit)
        of_unit = np.empty(int(unit.max()) + 1, dtype=np.int64)
        of_unit[unit] = sampling.first
        table.refuse(
            columns.cluster[0],
            of_unit[unit] != sampling.first,
            "differs from another row of the same unit",
            "A unit's sums span its periods, so a cluster must hold whole units. Cluster on "
            "something fixed for each unit, or leave `cluster` out.",
        )
    if sampling.cells is not None or sampling.absorbed or table.rows is not None:
        sampling = sampling.take(arrangement.codes(np.arange(table.n_rows)))
    return sampling


def _refuse_own_effects(spec: DynamicThresholdSpec, sampling: Sampling, layout: Layout) -> None:
    for term, codes in zip(spec.columns.absorb, sampling.absorbed, strict=True):
        if (share := layout.own_share(codes)) > _MOST_OWN_SHARE:
            raise SpecError(
                f"Within the levels of {term!r} under `columns.absorb`, {percent(share)} of a "
                "row's companions are its own unit's other periods. Their sums hold the same "
                "outcomes, so this fixed effect would bias the estimate. Absorb something that "
                "more units share; `method.adjust: history` allows for each unit's own level."
            )


def _panel_counts(data: Observations, covariates: dict[str, Floats]) -> dict[str, int]:
    layout = data.layout
    if layout is None:
        return {}
    assessed = ~np.isnan(data.sample.x)

    def blanks(columns: Sequence[Floats | None]) -> int:
        found = [np.isnan(column) & assessed for column in columns if column is not None]
        return int(np.count_nonzero(reduce(np.logical_or, found))) if found else 0

    return {
        "units": len(layout.first),
        "periods": len(layout.times),
        "rows_not_assessed": len(assessed) - int(np.count_nonzero(assessed)),
        "blank_outcomes": int(np.count_nonzero(np.isnan(data.outcome))),
        "blank_treatments": blanks([data.treatment]),
        "blank_covariates": blanks(list(covariates.values())),
        "missed_periods": int(layout.absent.sum()),
        "early_exits": int(np.sum(layout.period[layout.last] < len(layout.times) - 1)),
    }

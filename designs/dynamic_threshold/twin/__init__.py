"""Fitting the twin of a dynamic threshold design."""

from dataclasses import replace

import numpy as np

from rdx.configs.designs.dynamic_threshold import DynamicThresholdSpec
from rdx.datasets.table import Table
from rdx.designs.cutoff.rows import centred_adjusters, oriented, treatment_of
from rdx.designs.cutoff.running import distances
from rdx.designs.cutoff.twin.jump import fit_cutoff
from rdx.designs.cutoff.twin.sides import Equation, fit_equation
from rdx.designs.dynamic_threshold.prepare.arrangement import arrange
from rdx.designs.dynamic_threshold.twin.assessment import Assessment
from rdx.designs.dynamic_threshold.twin.process import Memory, Paths, Process
from rdx.designs.dynamic_threshold.twin.twin import PanelTwin, groupings_of
from rdx.designs.shared import roles
from rdx.designs.shared.sampling import grouping_columns, sampling_of
from rdx.designs.shared.twin.base import Twin, TwinError
from rdx.designs.shared.twin.resampling import Resampler
from rdx.estimators.core.arrays import Bools, Floats, Ints, compact
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.cutoff.moves.assessment import jumps_at_cutoff
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.dynamic_threshold.panel import Layout
from rdx.reports.findings import Record

# Two curves and ten slopes need about this many rows.
_FEWEST_MOVES = 40
_ROWS_PER_VALUE = 5
"""A score with this many rows for each of its values is taken to be rounded."""


def fit_twin(spec: DynamicThresholdSpec, table: Table, headline: Record) -> Twin:
    """A panel's twin, or with one period an ordinary RD's."""
    columns = spec.columns
    if columns.period:
        table = table.drop_blanks([*columns.unit, columns.period, *grouping_columns(spec)])
        if len(np.unique(table.times(columns.period))) > 1:
            return _fit_panel(spec, _counted_units(spec, table))
    if spec.method.missing_outcome == "zero":
        table = table.with_numbers(columns.outcome, np.nan_to_num(table.numbers(columns.outcome)))
    return fit_cutoff(spec, table)


def _counted_units(spec: DynamicThresholdSpec, table: Table) -> Table:
    """The rows of the units that a fit keeps."""
    columns = spec.columns
    if columns.weights:
        unit = table.groups(columns.unit)
        table = table.take(
            np.flatnonzero(np.bincount(unit, table.numbers(columns.weights) > 0)[unit])
        )
    if spec.method.missing_outcome == "drop_unit":
        arranged = arrange(spec, table)
        blank = np.isnan(arranged.values(table.numbers(columns.outcome)))
        gaps = arranged.layout.absent + np.bincount(arranged.layout.unit, blank)
        table = table.take(np.flatnonzero(gaps[table.groups(columns.unit)] == 0))
    return table


def _fit_panel(spec: DynamicThresholdSpec, table: Table) -> PanelTwin:
    if spec.rounded not in (None, "none"):
        raise TwinError(
            "rounded",
            "a panel's twin applies the rule to the recorded score. Set `rounded: none` for the "
            "study, or write a simulator of your own.",
        )
    columns, arranged = spec.columns, arrange(spec, table)
    layout, source = arranged.layout, arranged.codes(np.arange(table.n_rows))
    sign, x, side = oriented(spec, arranged.values(distances(table, columns.running, spec.cutoff)))
    y, assessed = arranged.values(table.numbers(columns.outcome)), ~np.isnan(x)
    treatment = (
        arranged.values(treatment_of(table, columns.treatment)) if columns.treatment else None
    )
    following = np.where(layout.continues, np.roll(x, -1), np.nan)
    rows, drawn = Resampler(spec, table, table.groups(columns.unit)), sampling_of(spec, table)
    sampling = Sampling(
        weights=None if drawn.weights is None else drawn.weights[source],
        absorbed=[layout.period, *(codes[source] for codes in drawn.absorbed)],
        first=None if drawn.first is None else drawn.first[source],
    )
    groupings = groupings_of([way[source] for way in rows.real_ways], layout.unit, layout.period)
    given = roles.covariates(table, columns.covariates)
    named = {
        name: arranged.values(own) for name, own in zip(given.names, given.matrix.T, strict=True)
    }
    fixed = list(centred_adjusters(named, assessed).values())

    def fitted(values: Floats, terms: Floats) -> tuple[Equation, Floats]:
        """The equation with its arrays over all rows, and its surprises, which are 0 at a blank."""
        known = ~np.isnan(values) & (True if sampling.weights is None else sampling.weights > 0)
        own = fit_equation(
            values[known],
            x[known],
            side[known],
            np.column_stack([*terms, *fixed])[known],
            _of_rows(sampling, known),
            [codes[known] for codes in groupings],
        )
        base, spread, surprises = np.zeros((3, len(x)))
        base[known] = own.base - own.slopes[: len(terms)] @ terms[:, known]
        spread[known], surprises[known] = own.spread_base, own.residuals
        base, spread = (
            np.where(known, v, _period_means(v, known, layout.period)) for v in (base, spread)
        )
        return replace(own, base=base, spread_base=spread, residuals=np.empty(0)), surprises

    usual = fitted(y, 1.0 * ~assessed[None])[0].curves
    net = y - usual(x, side)
    levels = np.array([_period_means(own, ~np.isnan(own), layout.period) for own in (net, x)])
    terms = _memories(
        layout, net - levels[0], x - levels[1], side if treatment is None else treatment
    )
    terms, assessment = np.vstack([terms, ~assessed]), None
    skips = layout.continues & np.isnan(following)
    if jumps_at_cutoff(Sample(x, side, period=layout.period).only(layout.continues), layout, skips):
        again = fitted(np.where(assessed & layout.continues, ~skips, np.nan), terms)[0]
        assessment = Assessment.fitted(again, layout, x, side)
    of_treatment, surprises = None, np.zeros(len(x))
    if treatment is not None:
        of_treatment, surprises = fitted(np.where(assessed, treatment, np.nan), terms)
    of_outcome, news = fitted(y, terms := np.vstack([terms, surprises]))
    moves = np.count_nonzero(~np.isnan(following))
    if 0 < moves < _FEWEST_MOVES:
        raise TwinError(
            "columns.period",
            f"only {moves} scores follow an earlier row of their unit, and a twin needs "
            f"{_FEWEST_MOVES} to learn how scores move. Write a simulator of your own.",
        )
    # If only first rows have a score, no next score is ever used, and any equation will do.
    of_next = fitted(following if moves else x, np.vstack([terms, news]))[0]
    values, entries = (
        np.unique(x[assessed]),
        np.nanstd(x[layout.first]) if assessed[layout.first].any() else 0.0,
    )
    process = Process(
        x=x,
        treatment=treatment,
        known=~np.isnan(y),
        levels=levels,
        usual=usual,
        equations=(of_treatment, of_outcome, of_next),
        at_cutoff=spec.treated.startswith("at_or"),
        blur=0.5 * float(entries) * len(layout.first) ** -0.2,
        lattice=values if len(values) * _ROWS_PER_VALUE < assessed.sum() else None,
        limits=(values[0], values[-1]),
        assessment=assessment,
    )
    return PanelTwin(
        rows=rows,
        spec=spec,
        process=process,
        layout=layout,
        source=source,
        sign=sign,
        weights=np.ones(len(x)) if sampling.weights is None else sampling.weights,
        worth=_worth(spec, layout, process.known),
    )


def _of_rows(sampling: Sampling, rows: Bools) -> Sampling:
    return Sampling(
        weights=None if sampling.weights is None else sampling.weights[rows],
        absorbed=[compact(codes[rows])[0] for codes in sampling.absorbed],
        first=None if sampling.first is None else sampling.first[rows],
    )


def _period_means(values: Floats, known: Bools, period: Ints) -> Floats:
    """For each row. A period with no known value takes after its neighbours."""
    counts = np.bincount(period, known)
    sums, seen = np.bincount(period, np.where(known, values, 0)), np.flatnonzero(counts)
    return np.asarray(np.interp(period, seen, sums[seen] / counts[seen]))


def _memories(layout: Layout, outcome: Floats, x: Floats, given: Floats | Bools) -> Floats:
    """(terms, rows): what `Memory` holds as each real row begins."""
    units = len(layout.first)
    memory, terms = Memory(units), np.empty((Memory.WIDTH, len(x)))
    for at in Paths.of(layout, np.arange(units)).steps()[1]:
        terms[:, at] = memory.terms[:, : len(at)]
        memory.add(outcome[at], x[at], given[at].astype(np.float64))
    return terms


def _worth(spec: DynamicThresholdSpec, layout: Layout, known: Bools) -> Floats:
    """Under `zero` a blank counts for nothing. Otherwise rows stand in for missed periods too."""
    if spec.method.missing_outcome == "zero":
        return np.array([known, known], np.float64)
    count = len(layout.times)
    entered = np.cumsum(np.bincount(layout.period[layout.first], minlength=count))
    left = np.cumsum(np.bincount(layout.period[layout.last] + 1, minlength=count + 1))[:count]
    due = (entered - left) / np.maximum(np.bincount(layout.period, minlength=count), 1)
    return np.array([np.ones(len(known)), due[layout.period]])

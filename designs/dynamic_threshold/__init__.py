"""The design `dynamic_threshold`: a cutoff rule applied period after period."""

from collections.abc import Iterator
from functools import partial

from rdx.configs.designs.dynamic_threshold import DynamicThresholdSpec
from rdx.datasets.simulators.dynamic_threshold import Glucose
from rdx.datasets.simulators.steering import Steering
from rdx.datasets.simulators.two_basins import TwoBasins
from rdx.designs.cutoff.beside import jump_placebo
from rdx.designs.cutoff.curve import (
    CURVE_BYTES,
    add_cutoff_curve,
    candidates,
    curve_needs,
    most_candidates,
)
from rdx.designs.cutoff.validity import check_sampling
from rdx.designs.dynamic_threshold import records
from rdx.designs.dynamic_threshold.checks import diagnostics, validity
from rdx.designs.dynamic_threshold.fit import Estimation
from rdx.designs.dynamic_threshold.prepare.arrays import Prepared, prepare, usable_rows
from rdx.designs.dynamic_threshold.sensitivity import weigh
from rdx.designs.dynamic_threshold.summary import finding
from rdx.designs.dynamic_threshold.summary.methods import PRESENTATION
from rdx.designs.shared.design import ByBlocks, Design, Run
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.sensitivity import add_sensitivity
from rdx.designs.shared.stored.census import Census
from rdx.designs.shared.stored.limits import largest_need, quoted, shared_needs
from rdx.designs.shared.stored.source import Need
from rdx.estimators.cutoff.moves.curve import Moves
from rdx.estimators.cutoff.moves.scores import Scores
from rdx.estimators.dynamic_threshold.lags import TABLED_LAGS


def estimate(spec: DynamicThresholdSpec, prepared: Prepared, run: Run) -> Evidence:
    """Fit every discount. Checks and descriptive tables are for the first, the headline."""
    estimation, findings = Estimation(spec, prepared), Evidence(checked=spec.checks)
    findings.tuning, answers = {"discounts": []}, []
    if estimation.panel is not None or prepared.counts["rows_merged"]:
        findings.tuning["panel"] = {"period_length": prepared.step, **prepared.counts}
    for discount in spec.discount:
        fitted = estimation.fit(discount)
        rows, centre = records.effect_records(estimation, fitted, findings)
        findings.estimates += rows
        findings.tuning["discounts"].append(records.tuning(fitted))
        validity.about_fit(estimation, fitted, findings)
        if discount == spec.discount[0]:
            findings.headline = centre
            check_sampling(prepared.rows, fitted.direct, findings)
            if spec.checks:
                diagnostics.run_checks(estimation, fitted, findings)
            if spec.cutoffs:
                own, scores = prepared.rows, Scores(prepared.data.sample)
                cutoffs = candidates(own, scores)
                moves = Moves(
                    prepared.data, estimation.panel, discount, scores, cutoffs - own.origin
                )
                jump = fitted.direct.main.outcome
                answers = add_cutoff_curve(own, moves, cutoffs, jump, findings)
            if run.describe:
                records.describe(estimation, fitted, findings)
            add_sensitivity(findings, spec, run, partial(weigh, estimation, fitted, rows[0]))
        del fitted
    validity.about_data(estimation, findings)
    findings.summary[:0] = finding.paragraphs(estimation, findings)
    findings.summary[1:1] = answers
    return findings


def _option_bytes(spec: DynamicThresholdSpec) -> int:
    # The curve holds a unit's sums, and a unit has two rows or more.
    return CURVE_BYTES // 2 * most_candidates(spec) + 200 * (spec.method.adjust == "markov")


def _needs(spec: DynamicThresholdSpec, census: Census) -> Iterator[Need]:
    columns = spec.columns
    yield from shared_needs(spec, census)
    yield from curve_needs(spec, census)
    if not columns.period:
        return
    lags = min(census.groups([columns.period]), TABLED_LAGS)
    yield largest_need(census, columns.cluster or columns.unit, 420 + 45 * lags)
    if spec.method.adjust == "markov":
        rows = census.largest_group([columns.period])
        if spec.method.spacing == "visit":
            rows = census.groups(columns.unit)
        yield Need(
            rows, 120, f"rows of one period of {quoted([columns.period])}", "use `adjust: history`"
        )


DESIGN = Design(
    spec=DynamicThresholdSpec,
    simulators=(Glucose, TwoBasins, Steering),
    prepare=prepare,
    estimate=estimate,
    presentation=PRESENTATION,
    starter={"simulate": "glucose", "n": 4000, "seed": 1},
    row_bytes=700,
    option_bytes=_option_bytes,
    by_blocks=ByBlocks(usable_rows, needs=_needs),
    beside=records.beside_headline,
    placebo=jump_placebo,
    figure_keys=("bins", "range", "bands", "size", "panels"),
)

"""The design `rd`: an ordinary regression discontinuity."""

from collections.abc import Iterator
from functools import partial

from rdx.configs.designs.rd import RdSpec
from rdx.datasets.simulators.rd import Cutoff
from rdx.designs.cutoff.beside import beside_a_jump, jump_placebo
from rdx.designs.cutoff.curve import CURVE_BYTES, curve_needs, most_candidates
from rdx.designs.cutoff.records import picture
from rdx.designs.rd import checks, records, summary
from rdx.designs.rd.fit import fit
from rdx.designs.rd.prepare import Prepared, prepare, usable_rows
from rdx.designs.rd.sensitivity import weigh
from rdx.designs.shared.design import ByBlocks, Design, Run
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.progress import stage
from rdx.designs.shared.sensitivity import add_sensitivity
from rdx.designs.shared.stored.census import Census
from rdx.designs.shared.stored.limits import covariate_count, shared_needs, ties_need
from rdx.designs.shared.stored.source import Need

# The published rules and nearest neighbours work on every column of the rows that tie.
_SORTED_COLUMN_BYTES = 26


def estimate(spec: RdSpec, prepared: Prepared, run: Run) -> Evidence:
    """The effect, pooled over any cutoffs, with its checks and tables."""
    fitted, findings = (
        fit(spec, prepared.problem, prepared.rows),
        Evidence(checked=spec.checks),
    )
    findings.estimates, findings.headline = records.estimates(spec, fitted, findings)
    findings.tuning = records.tuning(prepared, fitted)
    with stage("running the checks"):
        density = checks.add_checks(spec, prepared, fitted, findings)
    if prepared.periods:
        records.add_periods(prepared, fitted.found, findings, describe=run.describe)
    elif run.describe:
        findings.tables.update(picture(prepared.rows, fitted.found))
    if run.describe:
        records.add_cutoffs(spec, prepared, findings)
    findings.summary = summary.paragraphs(spec, prepared.problem.treatment, findings)
    if spec.cutoffs:
        findings.summary[1:1] = records.add_moves(spec, prepared, fitted, findings)
    add_sensitivity(findings, spec, run, partial(weigh, spec, fitted.found, density, findings))
    return findings


def _option_bytes(spec: RdSpec) -> int:
    return CURVE_BYTES * most_candidates(spec)


def _needs(spec: RdSpec, census: Census) -> Iterator[Need]:
    method = spec.method
    yield from shared_needs(spec, census)
    yield from curve_needs(spec, census)
    remedy = "use the default `interval`, `vce` and `bandwidth`"
    if method.selected or method.vce == "nn":
        columns = 1 + bool(spec.columns.treatment) + covariate_count(spec, census)
        yield ties_need(census, spec.columns.running, remedy, _SORTED_COLUMN_BYTES * columns)
    elif method.interval == "honest" and not spec.cutoffs:
        yield ties_need(census, spec.columns.running, remedy)


DESIGN = Design(
    spec=RdSpec,
    simulators=(Cutoff,),
    prepare=prepare,
    estimate=estimate,
    presentation=summary.PRESENTATION,
    starter={"simulate": "cutoff", "n": 4000, "seed": 1},
    beside=beside_a_jump,
    placebo=jump_placebo,
    figure_keys=("bins", "range", "bands", "size", "panels"),
    row_bytes=250,
    option_bytes=_option_bytes,
    by_blocks=ByBlocks(usable_rows, needs=_needs),
)

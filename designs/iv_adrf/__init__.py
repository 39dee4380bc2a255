"""The design `iv_adrf`: a dose-response curve under unmeasured confounding."""

from functools import partial

from rdx.configs.designs.iv_adrf import LINEAR, IvAdrfSpec
from rdx.datasets.simulators.iv_adrf import Additive, Triangular
from rdx.datasets.simulators.iv_processes import Judges, Pushed
from rdx.designs.dose.doses import average_slope, best_dose
from rdx.designs.iv_adrf import records
from rdx.designs.iv_adrf.checks import adjustment, diagnostics, instruments, judges, slips, validity
from rdx.designs.iv_adrf.checks.checker import Checker
from rdx.designs.iv_adrf.checks.placebo import balance_placebo
from rdx.designs.iv_adrf.fit.adjustment import Adjusted, adjusted
from rdx.designs.iv_adrf.fit.curves import Fits, fit_curves
from rdx.designs.iv_adrf.fit.headline import (
    FEWEST_FOR_A_CURVE,
    Obstacle,
    choose_headline,
    obstacle_to_curves,
)
from rdx.designs.iv_adrf.fit.linear import LinearFits, curve_sample, fit_linear
from rdx.designs.iv_adrf.prepare import Prepared, needs_by_blocks, obstacle_to_blocks, prepare
from rdx.designs.iv_adrf.sensitivity import weigh
from rdx.designs.iv_adrf.summary.finding import linear_summary, summary
from rdx.designs.iv_adrf.summary.methods import PRESENTATION
from rdx.designs.shared.design import ByBlocks, Design, Run
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.sampling import complete_rows
from rdx.designs.shared.sensitivity import add_sensitivity
from rdx.estimators.errors import EstimationError

_NOT_IDENTIFIED = {
    "control_function": "The control function is not identified: given the covariates, "
    "{instruments} leaves too little variation in {treatment}. Set `method.estimator` to `auto`.",
    "npiv": "Sieve IV is not identified: {instruments} or {treatment} has too few values for a "
    "cubic, or for `method.df`. Set `method.estimator` to `auto`, or lower `method.df`.",
    "no_confounding": "There are too few rows, or too little overlap, for a curve in {treatment}: "
    "it needs five bins of 30 rows, or two doses with 30 each. Use more rows or other `doses`.",
}


def estimate(spec: IvAdrfSpec, data: Prepared, run: Run) -> Evidence:
    """The linear estimators, and unless the spec asks for no more, the curves."""
    checker = Checker(spec, data, findings := Evidence(checked=spec.checks))
    linear, controls, obstacle, fits = fit_linear(spec, data), None, None, None
    model, instrumented = linear.model, data.sample.instrumented
    findings.headline = linear.main.slope
    if spec.method.estimator in LINEAR:
        findings.estimates = records.linear_records(spec, linear)
        findings.summary = linear_summary(spec, linear, findings.estimates)
    else:
        obstacle = obstacle_to_curves(spec, data, linear) if instrumented else None
        search = not linear.slips.instruments_from_covariates
        controls = adjusted(spec, curve_sample(spec, model).arranged(), search=search)
        fits = _add_curves(checker, linear if instrumented else None, obstacle, controls, run)
    slips.warn_of_slips(checker, linear.slips)
    if instrumented:
        findings.estimates += records.stage_records(spec, data)
        instruments.check_instruments(checker, linear)
        adjustment.check_linear_controls(checker, linear, controls)
    if run.describe and (instrumented or controls is None):
        findings.tables["line"] = records.line_table(linear)
    if judges.is_judge_design(data):
        if run.describe:
            findings.tables["leniency"] = judges.leniency_table(model)
        if spec.checks:
            judges.check_monotonicity(checker, model)
    caveat = f"A curve needs {FEWEST_FOR_A_CURVE}, so only a slope is reported."
    instruments.check_sample(
        checker,
        model.ols_effective_clusters if checker.leader == "ols" else model.effective_clusters,
        caveat * (obstacle == "few_clusters" and checker.linear_leads),
    )
    if run.describe:
        findings.tables["histogram"] = records.histogram_table(data.sample)
    add_sensitivity(findings, spec, run, partial(weigh, spec, data, linear, fits, findings))
    return findings


def _add_curves(
    checker: Checker,
    linear: LinearFits | None,
    obstacle: Obstacle | None,
    controls: Adjusted,
    run: Run,
) -> Fits:
    spec, findings = checker.spec, checker.findings
    fits = fit_curves(spec, controls.sample, linear.main if linear else None)
    leader = choose_headline(spec, linear, obstacle, fits.verdict) if linear else "no_confounding"
    if leader in _NOT_IDENTIFIED and (
        leader not in fits.curves or fits.curves[leader].has_estimate.sum() < 2
    ):
        raise EstimationError(_NOT_IDENTIFIED[leader])
    standing = set() if obstacle else set(fits.verdict.usable) - {"npiv"}
    best = {
        k: best_dose(spec, curve) for k, curve in fits.curves.items() if k in {leader, *standing}
    }
    findings.estimates = records.estimate_records(spec, fits, linear, leader, best)
    findings.summary = summary(spec, fits, linear, obstacle, findings.estimates, best.get(leader))
    if leader not in LINEAR:
        findings.headline = average_slope(fits.curves[leader]) if leader in fits.curves else None
    findings.tuning = records.tuning(checker.data, fits, leader)
    findings.tables["curve"] = records.curve_table(spec, fits, leader, best)
    if run.describe and linear and fits.binned:
        findings.tables["bins"] = records.bin_table(spec, fits.binned)
        findings.tables["leverage"] = records.leverage_table(fits, fits.binned)
    # The models' failings are news only if they are why no curve leads.
    other_cause = obstacle is not None or fits.verdict.npiv == "imprecise"
    validity.check_curves(checker, fits, alarm=checker.linear_leads and not other_cause)
    adjustment.check_adjustment(checker, controls)
    if spec.checks and fits.binned:
        diagnostics.check_tuning(checker, fits, fits.binned)
    findings.tables = {name: rows for name, rows in findings.tables.items() if rows}
    return fits


DESIGN = Design(
    spec=IvAdrfSpec,
    simulators=(Additive, Triangular, Pushed, Judges),
    prepare=prepare,
    estimate=estimate,
    presentation=PRESENTATION,
    starter={"simulate": "additive", "n": 3000, "seed": 1},
    row_bytes=1500,
    by_blocks=ByBlocks(complete_rows, obstacle_to_blocks, needs_by_blocks),
    beside=records.beside_headline,
    placebo=balance_placebo,
    figure_keys=("range", "bands", "size", "panels"),
)

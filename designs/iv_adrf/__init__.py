"""The design `iv_adrf`: a dose-response curve under unmeasured confounding."""

from dataclasses import replace

from rdx.configs.designs.iv_adrf import LINES, IvAdrfSpec
from rdx.datasets.simulators.iv_adrf import Additive, Triangular
from rdx.datasets.simulators.iv_processes import Judges, Pushed
from rdx.designs.dose.doses import average_slope, best_dose
from rdx.designs.iv_adrf import records
from rdx.designs.iv_adrf.checks import adjustment, diagnostics, instruments, validity
from rdx.designs.iv_adrf.checks.checker import Checker
from rdx.designs.iv_adrf.fit.adjustment import Adjusted, adjusted
from rdx.designs.iv_adrf.fit.curves import Fits, fit_curves
from rdx.designs.iv_adrf.fit.lines import Straight, curve_sample, fit_lines
from rdx.designs.iv_adrf.prepare import Prepared, prepare
from rdx.designs.iv_adrf.summary.finding import line_summary, summary
from rdx.designs.iv_adrf.summary.methods import PRESENTATION
from rdx.designs.shared.design import Design, Run
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.core.intervals import WEAK_F
from rdx.estimators.errors import EstimationError
from rdx.estimators.iv_adrf.linear import Lines

_NOT_IDENTIFIED = {
    "control_function": "The control function is not identified: given the covariates, "
    "{instruments} leaves too little variation in {treatment}. Set `method.estimator` to `auto`.",
    "npiv": "Sieve IV is not identified: {instruments} or {treatment} has too few values for a "
    "cubic, or for `method.df`. Set `method.estimator` to `auto`, or lower `method.df`.",
    "no_confounding": "There are too few rows, or too little overlap, for a curve in {treatment}: "
    "it needs five bins of 30 rows, or two doses with 30 each. Use more rows or other `doses`.",
}


def estimate(spec: IvAdrfSpec, data: Prepared, run: Run) -> Evidence:
    """The straight lines, and unless the spec asks for no more, the curves."""
    checker = Checker(spec, data, findings := Evidence(checked=spec.checks))
    if not spec.columns.instruments:
        lines = Lines(replace(data.sample, instruments=[data.sample.dose[:, None]]))
        sample = replace(data.sample, degrees=lines.degrees).arranged()
        _add_curves(checker, None, adjusted(spec, sample), run)
    else:
        straight, controls = fit_lines(spec, data), None
        lines, findings.headline = straight.lines, straight.line.slope
        if spec.method.estimator in LINES:
            findings.estimates = records.line_records(spec, straight, data.sample.n)
            findings.summary = line_summary(spec, straight, findings.estimates)
        else:
            controls = adjusted(spec, curve_sample(spec, straight), search=not straight.derived)
            _add_curves(checker, straight, controls, run)
        instruments.check_instruments(checker, straight)
        adjustment.check_linear_controls(checker, straight, controls)
        if run.describe:
            findings.tables["line"] = records.line_table(straight, data.sample)
    instruments.check_sample(checker, lines.effective_clusters)
    if run.describe:
        findings.tables["histogram"] = records.histogram_table(data.sample)
    return findings


def _leader(spec: IvAdrfSpec, straight: Straight | None, fits: Fits) -> str:
    leader: str = spec.method.estimator if straight else "no_confounding"
    if straight and leader == "auto":
        return (not straight.obstacle and fits.verdict.curve) or straight.name
    if leader in _NOT_IDENTIFIED and (
        leader not in fits.curves or fits.curves[leader].has_estimate.sum() < 2
    ):
        raise EstimationError(_NOT_IDENTIFIED[leader])
    return leader


def _add_curves(checker: Checker, straight: Straight | None, controls: Adjusted, run: Run) -> None:
    spec, findings = checker.spec, checker.findings
    weak = straight is not None and straight.line.f_statistic < WEAK_F
    fits = fit_curves(spec, controls.sample, weak=weak)
    leader = _leader(spec, straight, fits)
    standing = {name for name, its in vars(fits.verdict).items() if its == "usable"} - {"npiv"}
    best = {
        k: best_dose(spec, curve) for k, curve in fits.curves.items() if k in {leader, *standing}
    }
    findings.estimates = records.estimate_records(spec, fits, straight, leader, best)
    findings.summary = summary(spec, fits, straight, findings.estimates, best.get(leader))
    if leader not in LINES:
        findings.headline = average_slope(fits.curves[leader]) if leader in fits.curves else None
    findings.tuning = records.tuning(checker.data, fits, leader)
    findings.tables["curve"] = records.curve_table(spec, fits, leader, best)
    if run.describe and straight and fits.binned:
        findings.tables["bins"] = records.bin_table(spec, fits.binned)
        findings.tables["leverage"] = records.leverage_table(fits, fits.binned)
    validity.check_curves(checker, fits, straight)
    adjustment.check_adjustment(checker, controls)
    if spec.checks and fits.binned:
        diagnostics.check_tuning(checker, fits, fits.binned)
    findings.tables = {name: rows for name, rows in findings.tables.items() if rows}


DESIGN = Design(
    spec=IvAdrfSpec,
    simulators=(Additive, Triangular, Pushed, Judges),
    prepare=prepare,
    estimate=estimate,
    presentation=PRESENTATION,
    starter={"simulate": "additive", "n": 3000, "seed": 1},
)

"""The design `iv_adrf`: a dose-response curve under unmeasured confounding."""

from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.datasets.simulators.iv_adrf import Additive, Triangular
from rdx.designs.iv_adrf import records
from rdx.designs.iv_adrf.checks.diagnostics import check_overlap, check_tuning
from rdx.designs.iv_adrf.checks.validity import Checker, check_curves, check_line
from rdx.designs.iv_adrf.fit import fit_curves
from rdx.designs.iv_adrf.prepare import Prepared, prepare
from rdx.designs.iv_adrf.summary.finding import line_summary, summary
from rdx.designs.iv_adrf.summary.methods import PRESENTATION
from rdx.designs.shared.design import Design, Run
from rdx.designs.shared.doses import average_slope, best_dose
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.errors import EstimationError
from rdx.estimators.iv_adrf.linear import TwoStage, two_stage_least_squares


def estimate(spec: IvAdrfSpec, data: Prepared, run: Run) -> Evidence:
    """The straight line, and unless the spec asks for no more, the curves."""
    findings = Evidence(checked=spec.checks)
    checker = Checker(spec, data, findings)
    line = two_stage_least_squares(
        data.outcome, data.dose, data.instruments.matrix, data.covariates.matrix, data.clusters
    )
    findings.headline = line.slope
    if spec.method.estimator == "2sls":
        findings.estimates = records.line_records(spec, line, len(data.outcome))
        findings.summary = [line_summary(spec, line, findings.estimates[0])]
    else:
        _add_curves(checker, line, run)
    check_line(checker, line, findings.estimates[0]["estimator"])
    if spec.checks:
        check_overlap(checker)
    if run.describe:
        findings.tables["line"] = records.line_table(line, data.outcome, data.dose)
        findings.tables["histogram"] = records.histogram_table(data.dose)
    return findings


def _add_curves(checker: Checker, line: TwoStage, run: Run) -> None:
    spec, findings = checker.spec, checker.findings
    fits = fit_curves(spec, checker.data)
    leader = fits.verdict.estimator if spec.method.estimator == "auto" else spec.method.estimator
    if leader == "control_function" and fits.control is None:
        raise EstimationError(
            "The control function is not identified: given the covariates, {instruments} leaves "
            "too little variation in {treatment}. Set `method.estimator` to `auto`."
        )
    believed = {leader, *(name for name, its in vars(fits.verdict).items() if its == "usable")}
    best = {name: best_dose(spec, curve) for name, curve in fits.curves.items() if name in believed}
    findings.estimates = records.estimate_records(spec, fits, line, leader, best)
    findings.summary = summary(spec, fits, line, findings.estimates, best.get(leader))
    if leader != "2sls":
        findings.headline = average_slope(fits.curves[leader]) if leader in fits.curves else None
    findings.tuning = records.tuning(checker.data, fits, leader)
    findings.tables["curve"] = records.curve_table(spec, fits, leader, best)
    if run.describe:
        findings.tables["bins"] = records.bin_table(spec, fits)
        findings.tables["leverage"] = records.leverage_table(fits)
    check_curves(checker, fits, leader)
    if spec.checks:
        check_tuning(checker, fits, leader)
    findings.tables = {name: rows for name, rows in findings.tables.items() if rows}


DESIGN = Design(
    spec=IvAdrfSpec,
    simulators=(Additive, Triangular),
    prepare=prepare,
    estimate=estimate,
    presentation=PRESENTATION,
    starter={"simulate": "additive", "n": 3000, "seed": 1},
)

"""The design `continuous_rd`: the dose-response curve at a cutoff."""

from rdx.api.design import Design, Run
from rdx.api.designs.continuous_rd import records
from rdx.api.designs.continuous_rd.cautions import add_cautions
from rdx.api.designs.continuous_rd.checks import add_checks
from rdx.api.designs.continuous_rd.fits import fit_all
from rdx.api.designs.continuous_rd.preparing import Prepared, prepare
from rdx.api.designs.continuous_rd.summary import summary
from rdx.configs.designs.continuous_rd import ContinuousRdSpec
from rdx.datasets.simulators.continuous_rd import EqualMeans, Sleep
from rdx.reports.findings import Findings


def estimate(spec: ContinuousRdSpec, data: Prepared, run: Run) -> Findings:
    """The curve, its companions and its checks."""
    fits = fit_all(spec, data.sample)
    best = records.best_doses(spec, fits)
    findings = Findings(records.estimate_records(spec, fits, best))
    headline = findings.estimates[0]["estimator"]
    findings.summary = summary(spec, fits, findings.estimates, best.get(headline))
    findings.tuning = records.tuning(spec, fits)
    findings.tables["curve"] = records.curve_table(spec, fits, best)
    if run.describe:
        findings.tables["dose_quantiles"] = records.dose_quantile_table(fits)
        if quantile_curves := records.quantile_curve_table(fits):
            findings.tables["quantile_curves"] = quantile_curves
    add_cautions(findings, spec, data, fits)
    if spec.checks:
        add_checks(findings, spec, data, fits)
    return findings


DESIGN = Design(
    spec=ContinuousRdSpec,
    simulators=(Sleep, EqualMeans),
    prepare=prepare,
    estimate=estimate,
    starter={"simulate": "sleep", "n": 3000, "seed": 1},
)

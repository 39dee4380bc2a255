"""The warnings and checks of an ordinary RD."""

from rdx.configs.designs.rd import RdSpec
from rdx.designs.cutoff import diagnostics, validity
from rdx.designs.cutoff.checks import check_balance, check_density
from rdx.designs.rd.fit import Fitted
from rdx.designs.rd.prepare import Prepared
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.cutoff.checks.refits import jump_test


def add_checks(spec: RdSpec, prepared: Prepared, fitted: Fitted, findings: Evidence) -> None:
    """Add what bears on validity, and with the spec's `checks` the diagnostics too."""
    rows, found = prepared.rows, fitted.found
    validity.check_strength(found, spec.level, "first stage", findings)
    validity.about_window(rows, found, findings)
    validity.check_sampling(rows, found, findings)
    if not spec.checks:
        return
    check_density(
        findings, rows.sample, spec.columns.running, rows.origin, sign=rows.sign, smooth=True
    )
    test = jump_test(found.problem.sample.unadjusted(), found.smoother, found.bandwidth.value)
    check_balance(findings, test, rows.covariates)
    if not spec.method.derivative:
        diagnostics.check_agreement(rows, found.problem.treatment, test, findings)
    diagnostics.check_placebos(rows, found, findings)
    diagnostics.check_sweep(rows, found, "effect", findings)
    if not spec.donut:
        diagnostics.check_donut(rows, found, findings)

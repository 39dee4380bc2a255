"""The warnings and checks of an ordinary RD."""

from functools import partial

from rdx.configs.designs.rd import RdSpec
from rdx.designs.cutoff import diagnostics, validity
from rdx.designs.cutoff.checks import DensityJump, check_balance, check_density
from rdx.designs.rd.fit import Fitted
from rdx.designs.rd.prepare import Prepared
from rdx.designs.rd.records import PERIODS
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.cutoff.checks.balance import JumpTest
from rdx.estimators.cutoff.periods import one_period


def add_checks(
    spec: RdSpec, prepared: Prepared, fitted: Fitted, findings: Evidence
) -> DensityJump | None:
    """Add what bears on validity, and with `checks` the diagnostics. Gives the density's jump."""
    rows, found = prepared.rows, fitted.found
    validity.check_strength(found, spec.level, "first stage", findings)
    validity.about_window(rows, found, findings)
    validity.check_sampling(rows, found, findings)
    if not spec.checks:
        return None
    diagnostics.check_errors_and_rounding(rows, found, findings)
    density = partial(
        check_density, findings, spec, cutoff=rows.origin, sign=rows.sign, smooth=True
    )
    jump = None if prepared.periods else density(rows.sample)
    for period in zip(PERIODS, prepared.periods, strict=False):
        density(one_period(rows.sample, after=period[0] == "after"), period=period)
    test = JumpTest(found.problem.sample.unadjusted(), found.smoother, found.bandwidth.value)
    check_balance(findings, test, rows.first_levels | rows.covariates)
    if spec.method.derivative:
        diagnostics.check_level(rows, found, findings)
    else:
        diagnostics.check_agreement(rows, found.problem.treatment, test, findings)
    diagnostics.check_placebos(rows, found, findings)
    diagnostics.check_sweep(rows, found, "effect", findings)
    if not spec.donut:
        diagnostics.check_donut(rows, found, findings)
    return jump

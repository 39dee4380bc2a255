"""The checks that every design with a cutoff shares: density and balance."""

from collections.abc import Mapping

from rdx.designs.shared.evidence import Evidence
from rdx.estimators.arrays import Floats
from rdx.estimators.balance import JumpTest
from rdx.estimators.density import density_test
from rdx.estimators.local import Sample
from rdx.reports.numbers import number, p_phrase

SIZE = 0.05
"""A check warns at this significance level, shared among the tests that make it up."""


def check_density(
    findings: Evidence, sample: Sample, running: str, cutoff: float, *, sign: float = 1.0
) -> None:
    """Add the check `density` and its table. The sample's x is `sign` (running - cutoff)."""
    test = density_test(sample)
    if test is None:
        message = f"{running} has too few rows or distinct values near the cutoff for this test."
        findings.skip("density", running, message)
        return
    above, below = (test.side, test.other) if sign > 0 else (test.other, test.side)
    findings.tables["density"] = [
        {"side": name, "running": cutoff + sign * x, "width": h.width, "density": d, "fitted": f}
        for name, h in (("below", below), ("above", above))
        for x, d, f in zip(h.x.tolist(), h.density.tolist(), h.fitted.tolist(), strict=True)
    ]
    seen = (
        f"The density of {running} is {number(below.at_cutoff, 3)} just below the cutoff and "
        f"{number(above.at_cutoff, 3)} just above ({p_phrase(test.p_value)})"
    )
    jumps = test.p_value < SIZE
    message = (
        f"{seen}. If units can steer {running} across the cutoff, the two sides are not "
        "comparable and the estimate is biased. Find out how it is recorded (resits, rounding, "
        "discretion), and refit without the values next to the cutoff, using `data.filter`."
        if jumps
        else f"{seen}: no sign of sorting."
    )
    findings.check("density", running, jumps, message, sign * test.statistic, test.p_value)


def check_balance(findings: Evidence, test: JumpTest, variables: Mapping[str, Floats]) -> None:
    """Add a check `balance` for each variable, by name. Give `test` a sample without adjusters."""
    for name, values in variables.items():
        jump = test(values)
        if jump is None:
            findings.skip("balance", name, f"Too few rows near the cutoff have {name}.")
            continue
        if jump.std_error == 0 and jump.estimate == 0:
            message = f"Near the cutoff {name} is fixed by the running variable, so it cannot jump."
            findings.skip("balance", name, message)
            continue
        seen = f"{name} changes by {number(jump.estimate, 3)} at the cutoff"
        seen += f" ({p_phrase(jump.p_value)})"
        jumps = jump.p_value < SIZE / len(variables)
        message = (
            f"{seen}, though treatment cannot have caused that. The two sides may differ in other "
            "ways too. Look for sorting or another rule at this cutoff, and try a smaller "
            "`method.bandwidth`; a variable measured after treatment must not be a covariate."
            if jumps
            else f"{seen}: no sign of imbalance"
            + (f" among {len(variables)} variables." if jump.p_value < SIZE else ".")
        )
        findings.check("balance", name, jumps, message, jump.estimate, jump.p_value)

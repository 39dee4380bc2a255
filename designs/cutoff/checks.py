"""The checks that every design with a cutoff shares: density and balance."""

from collections.abc import Mapping

import numpy as np
from numpy.polynomial.polynomial import polyval

from rdx.designs.shared.evidence import Evidence
from rdx.estimators.core.arrays import Floats
from rdx.estimators.cutoff.checks.balance import JumpTest
from rdx.estimators.cutoff.checks.density import DensityTest, density_test
from rdx.estimators.cutoff.checks.histogram import StepTest, step_test
from rdx.estimators.cutoff.sample import Sample
from rdx.reports.findings import Record
from rdx.reports.numbers import number, p_phrase

SIZE = 0.05
"""A check warns at this significance level, shared among the tests that make it up."""
_EMPHATIC = 0.001


def check_density(
    findings: Evidence,
    sample: Sample,
    running: str,
    cutoff: float,
    *,
    sign: float = 1.0,
    smooth: bool = False,
) -> None:
    """Add the check `density` and its table. The sample's x is `sign` (running - cutoff).

    `smooth` asks for the test of Cattaneo, Jansson and Ma, and not the histogram's alone. The
    histogram's, which has more power, is then added for a rounded or heaped score, or if it is
    emphatic. Heaps and a coarse grid mislead the smooth test, which then warns only if both do.
    """
    test, steps = density_test(sample, sign) if smooth else None, step_test(sample, heaps=smooth)
    if steps is not None:
        findings.tables["density"] = _histogram(steps, test, cutoff, sign)
    grid = None
    if steps and (steps.on_grid or steps.heaped or test is None or steps.p_value < _EMPHATIC):
        grid = steps
    stepped = grid is not None and grid.p_value < (SIZE if test is None else SIZE / 5)
    if test is None and grid is None:
        message = f"{running} has too few rows or distinct values near the cutoff for this test."
        findings.skip("density", running, message)
    if test is not None:
        doubted = grid is not None and (test.coarse or grid.heaped) and grid.p_value >= SIZE
        otherwise = ": no sign of sorting."
        if doubted and test.p_value < SIZE:
            otherwise = ", but rounding or heaping misleads this test. The next allows for them."
        elif stepped:
            otherwise = ", but the next test has more power."
        seen = _seen(f"The density of {running}", *test.densities, test.p_value)
        jumps = test.p_value < SIZE and not doubted
        findings.test(
            "density", running, jumps, seen + (_sorting(running) if jumps else otherwise), test
        )
    if grid is not None:
        below, above = (grid.other, grid.side) if sign > 0 else (grid.side, grid.other)
        subject, what = running, f"The density of {running}"
        if test is not None:
            subject, what = f"{running}, by histogram", "In a histogram, the density"
        seen = _seen(what, below.at_cutoff, above.at_cutoff, grid.p_value)
        message = seen + (_sorting(running) if stepped else ": no sign of sorting.")
        findings.check("density", subject, stepped, message, sign * grid.statistic, grid.p_value)


def _seen(subject: str, below: float, above: float, p_value: float) -> str:
    return (
        f"{subject} is {number(below, 3)} just below the cutoff and {number(above, 3)} just above "
        f"({p_phrase(p_value)})"
    )


def _sorting(running: str) -> str:
    return (
        f". If units can steer {running} across the cutoff, the two sides are not comparable and "
        "the estimate is biased. Find out how it is recorded (resits, rounding, discretion), and "
        "refit without the values next to the cutoff, using `data.filter`."
    )


def _histogram(
    steps: StepTest, test: DensityTest | None, cutoff: float, sign: float
) -> list[Record]:
    """The bins, with the smooth test's curve as far as its windows reach."""
    rows: list[Record] = []
    sides = (steps.other, steps.side) if sign > 0 else (steps.side, steps.other)
    for index, (name, bins) in enumerate(zip(("below", "above"), sides, strict=True)):
        x, fitted = sign * bins.x, bins.fitted
        if test is not None and not test.coarse:
            inside = np.abs(x) <= test.bandwidths[index]
            fitted = np.where(inside, polyval(x, test.slopes[index]), np.nan)
        rows += [
            {"side": name, "running": cutoff + at, "width": bins.width, "density": d, "fitted": f}
            for at, d, f in zip(x.tolist(), bins.density.tolist(), fitted.tolist(), strict=True)
        ]
    return rows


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

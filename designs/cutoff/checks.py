"""The checks that every design with a cutoff shares: density and balance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from rdx.configs.spec import Spec
from rdx.designs.cutoff.running import donut_of, running_text, way_to_leave_out
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.core.arrays import Floats
from rdx.estimators.cutoff.checks.balance import JumpTest
from rdx.estimators.cutoff.checks.density import DensityTest, density_test
from rdx.estimators.cutoff.checks.histogram import StepTest, step_test
from rdx.estimators.cutoff.checks.holes import heap_at_cutoff
from rdx.estimators.cutoff.sample import Sample
from rdx.reports.findings import Record
from rdx.reports.numbers import number, p_phrase

SIZE = 0.05
"""A check warns at this significance level, shared among the tests that make it up."""
# The histogram's test joins in from this p-value, which adds next to nothing to the check's size.
_EMPHATIC = 0.001


@dataclass(frozen=True)
class DensityJump:
    """The densities at the cutoff, on the sample's `side` and the other, by the deciding test."""

    side: float
    other: float
    statistic: float
    warns: bool

    def excess(self, on_side: bool) -> tuple[float, float]:
        """The share of one side's units that the other side lacks, and its standard error."""
        own, other = (self.side, self.other) if on_side else (self.other, self.side)
        if min(own, other) <= 0 or not self.statistic:
            return float(own > other), 0.0
        each = abs((own - other) / self.statistic) / (own + other) ** 0.5
        # A density's variance is in proportion to it.
        return 1 - other / own, each * (other + other**2 / own) ** 0.5 / own


def check_density(
    findings: Evidence,
    spec: Spec,
    sample: Sample,
    cutoff: float,
    *,
    sign: float = 1.0,
    smooth: bool = False,
    period: tuple[str, str] | None = None,
) -> DensityJump | None:
    """Add the check `density` and its table. The sample's x is `sign` (running - cutoff).

    `smooth` asks for the test of Cattaneo, Jansson and Ma, and not the histogram's alone. The
    histogram's, which has more power, is then added for a rounded or heaped score, or if it is
    emphatic. Heaps and a coarse grid mislead the smooth test, which then warns only if both do.
    It cannot cross a hole at all. `period` is `before` or `after`, with its label in the data.
    """
    [running], steps = spec.columns.by_role()["running"], step_test(sample, heaps=smooth)
    name = running + (
        f" where {spec.columns.by_role()['after'][0]} is {period[1]}" if period else ""
    )
    holed = steps is not None and any(steps.holes)
    test = density_test(sample, sign) if smooth and not holed else None
    test = test if test is not None and min(test.densities) > 0 else None
    if steps is not None:
        rows = _histogram(steps, test, cutoff, sign)
        rows = [{"period": period[0], **row} for row in rows] if period else rows
        findings.tables.setdefault("density", []).extend(rows)
    if steps is not None and holed:
        _warn_of_hole(findings, spec, sample, name, cutoff, sign)
    grid = None
    if steps and (steps.on_grid or steps.heaped or test is None or steps.p_value < _EMPHATIC):
        grid = steps
    size = SIZE / 2 if period else SIZE
    stepped = grid is not None and grid.p_value < (size if test is None else size / 5)
    misled = test is not None and grid is not None and (test.coarse or grid.heaped)
    misled = misled and grid is not None and grid.p_value >= size
    jumps = test is not None and test.p_value < size and not misled
    if not (jumps or stepped) and heap_at_cutoff(sample.x) is not None:
        message = f"{name} has a heap exactly at the cutoff, so no test can rule out sorting."
        findings.skip("density", name, message)
        return None
    if grid is not None and holed and min(grid.side.at_cutoff, grid.other.at_cutoff) <= 0:
        findings.skip(
            "density", name, f"The gap in {name} is too wide to carry its density across."
        )
        return None
    if test is None and grid is None:
        message = f"{name} has too few rows or distinct values near the cutoff for this test."
        findings.skip("density", name, message)
    if test is not None:
        otherwise = ": no sign of sorting."
        if misled and test.p_value < size:
            otherwise = ", but rounding or heaping misleads this test. The next allows for them."
        elif stepped:
            otherwise = ", but the next test has more power."
        seen = _seen(f"The density of {name}", *test.densities, test.p_value)
        findings.test("density", name, jumps, seen + (_sorting(spec) if jumps else otherwise), test)
    if grid is not None:
        below, above = (grid.other, grid.side) if sign > 0 else (grid.side, grid.other)
        subject, what = (
            name,
            f"{'Carried across the gap, the' if holed else 'The'} density of {name}",
        )
        if test is not None:
            subject, what = f"{name}, by histogram", f"In a histogram, the density of {name}"
        seen = _seen(what, below.at_cutoff, above.at_cutoff, grid.p_value)
        message = seen + (_sorting(spec) if stepped else ": no sign of sorting.")
        findings.check("density", subject, stepped, message, sign * grid.statistic, grid.p_value)
    if grid is not None and (test is None or misled or (stepped and not jumps)):
        return DensityJump(grid.side.at_cutoff, grid.other.at_cutoff, grid.statistic, stepped)
    if test is None:
        return None
    other, side = test.densities[:: 1 if sign > 0 else -1]
    return DensityJump(side, other, test.statistic, jumps)


def _seen(subject: str, below: float, above: float, p_value: float) -> str:
    """A fitted curve can dip under zero where rows are few, and is then called near it."""
    low, high = (number(density, 3) if density > 0 else "near 0" for density in (below, above))
    return f"{subject} is {low} just below the cutoff and {high} just above ({p_phrase(p_value)})"


def _sorting(spec: Spec) -> str:
    remedy = f"refit without the values next to the cutoff, using {way_to_leave_out(spec)}"
    if donut_of(spec):
        remedy = "see in the plot of the density that `donut` covers the values that it disturbs"
    return (
        f". If units can steer {spec.columns.by_role()['running'][0]} across the cutoff, the two "
        "sides are not comparable and the estimate is biased. Find out how it is recorded (resits, "
        f"rounding, discretion), and {remedy}."
    )


def _warn_of_hole(
    findings: Evidence, spec: Spec, sample: Sample, name: str, cutoff: float, sign: float
) -> None:
    """Name the gap, unless the spec's `donut` or rounding leaves those values out anyway."""
    ends = sample.starts
    if max(ends) <= max(donut_of(spec), 1.1 * sample.step):
        return
    low, high = (running_text(cutoff, end) for end in sorted([sign * ends[0], -sign * ends[1]]))
    findings.warn(
        "gap_at_cutoff",
        f"There is a gap at the cutoff: no row has {name} between {low} and {high}, where its "
        "neighbours suggest many. The estimate carries each side's curve across the gap, and so "
        "rests on their shape. Find out why those rows are missing: a filter or the way the score "
        "is defined is harmless, but units that avoid those values are sorting.",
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

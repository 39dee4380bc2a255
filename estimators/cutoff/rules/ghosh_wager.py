"""The bandwidths of Ghosh and Wager, in their paper and in their package dynMPE.

In the latter, a pilot fit gives the ratio's variance, a
local quadratic of G - tau H gives its bias, and three times that estimate's variance guards
against a curvature near 0. Windows are also capped at the data's range, and widened to enough
distinct values of the running variable.
"""

from dataclasses import replace

from rdx.estimators.core.arrays import Floats
from rdx.estimators.cutoff.bandwidth import Bandwidth, widened_fit
from rdx.estimators.cutoff.fit import LocalFit
from rdx.estimators.cutoff.ratio import Problem, Smoother, direct_jumps
from rdx.estimators.cutoff.rules.imbens_kalyanaraman import (
    Sides,
    between_medians,
    imbens_kalyanaraman,
    polynomial_fit,
)
from rdx.estimators.errors import EstimationError


def paper_bandwidth(sides: Sides, outcome: Floats, smoother: Smoother) -> Bandwidth:
    """The paper's bandwidth, chosen for the static RD and used for every estimator."""
    h = imbens_kalyanaraman(sides, outcome, smoother.kernel, early=True)
    return Bandwidth(sides.limited(h), h)


def dynmpe_bandwidth(sides: Sides, problem: Problem, smoother: Smoother) -> Bandwidth:
    """h = (V / (n xi^2 (B^2 + 3 Var B)))^(1/5), for variance V / (n h) and curvature jump B."""
    h0 = sides.limited(imbens_kalyanaraman(sides, problem.outcome, smoother.kernel))
    h0, fit = widened_fit(problem.sample, smoother, h0)
    pilot = direct_jumps(problem, fit)
    variance = h0 * (pilot.effect.std_error * pilot.treatment.value) ** 2
    residual = problem.outcome
    if problem.treatment is not None:
        residual = residual - pilot.effect.value * problem.treatment
    residual = pilot.fit.net_of_adjusters(residual)
    del pilot, fit

    bias = _curvature_fit(sides, problem, smoother, residual).jump(residual)
    roughness = smoother.kernel.bias_constant**2 * (bias.value**2 + 3 * bias.std_error**2)
    h = (variance / roughness) ** 0.2 if roughness > 0 else sides.extent
    return Bandwidth(sides.limited(h), h)


def _curvature_fit(
    sides: Sides, problem: Problem, smoother: Smoother, residual: Floats
) -> LocalFit:
    """The local quadratic for the jump in the second derivative, with a window for each side."""
    sample, n = problem.sample, problem.units
    weight = None if sample.sampling.weights is None else sides.split(sample.sampling.weights)
    h1 = sides.density_window(n)
    mass, near = [], 0.0
    for side, distance in enumerate(sides.distance):
        inside = distance <= h1 * (1 + 1e-12)
        mass.append(float(len(distance) if weight is None else weight[side].sum()))
        near += float(inside.sum() if weight is None else weight[side] @ inside)
    density = near / (2 * h1 * sum(mass))
    parts = between_medians(sides, sides.split(residual), weight)
    third, noise = polynomial_fit(parts, 3, sides.spread)
    above, below = (
        sides.curvature_window(side, 7200 * noise, density * third**2 * n * mass[side] / sum(mass))
        for side in (0, 1)
    )
    smoother = replace(smoother, degree=2, derivative=2)
    try:
        return smoother.fit(sample.unadjusted(), (above, below))
    except EstimationError:
        return smoother.fit(sample.unadjusted(), 2 * sides.extent)

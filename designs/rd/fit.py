"""The spec's choices applied to the data."""

from collections.abc import Sequence
from dataclasses import dataclass

from rdx.configs.designs.rd import RdSpec
from rdx.designs.cutoff.rows import Rows
from rdx.estimators.cutoff.bandwidth import Bandwidth, Discontinuity, at_bandwidth, automatic
from rdx.estimators.cutoff.bias.bounded import (
    BoundedCurvature,
    honest_bandwidth,
    net_problem,
    rule_of_thumb,
)
from rdx.estimators.cutoff.fit import Width, both
from rdx.estimators.cutoff.kernels import KERNELS
from rdx.estimators.cutoff.ratio import Problem, Smoother
from rdx.estimators.cutoff.rules.selectors import select
from rdx.estimators.cutoff.rules.sidewise import Corrected, Side, bias_corrected
from rdx.estimators.cutoff.windows import NEEDED_VALUES


@dataclass(frozen=True)
class Fitted:
    """The main fit, and the bandwidth of its bias correction."""

    found: Discontinuity
    b: Width
    sidewise: Corrected | None = None
    """The estimates from each side by itself, under the preset or if b is not h."""


def fit(spec: RdSpec, problem: Problem, rows: Rows) -> Fitted:
    """The fit of a problem made from all or some of `rows`."""
    method, sign, lowest = spec.method, rows.sign, spec.method.derivative + 1
    degrees = (lowest, lowest + 1) if method.degree == "auto" else (method.degree,)
    smoother = Smoother(KERNELS[method.kernel], method.vce, degrees[0], method.derivative)
    net, bounded = problem, None
    if method.interval == "honest":
        net, bounded = _bounded(spec, problem, smoother)
    sides, b = None, None
    if method.bandwidth == "auto" and bounded is None:
        found = automatic(problem, smoother, degrees)
    else:
        if not isinstance(method.bandwidth, str):
            h = _width(method.bandwidth, sign)
        elif method.bandwidth != "auto":
            sides = _sides(problem, smoother)
            origins = [float(values.mean()) for values in rows.covariates.values()]
            h, b = select(sides, smoother, method.bandwidth, origins)
        else:
            assert bounded is not None
            h = honest_bandwidth(net, smoother, bounded.bounds[0])
        # rdrobust asks for no more values than the polynomial needs.
        fewest = 1 if method.preset or method.selected else NEEDED_VALUES
        found = at_bandwidth(problem, smoother, Bandwidth(h), bounded, fewest)
    h = found.bandwidth.value
    b = b or h if isinstance(method.bias_bandwidth, str) else _width(method.bias_bandwidth, sign)
    if both(b) == both(h) and not method.preset:
        return Fitted(found, b)
    sides = sides or _sides(problem, smoother)
    separate = method.preset == "rdrobust"
    return Fitted(found, b, bias_corrected(sides, found.smoother, h, b, separate=separate))


def _sides(problem: Problem, smoother: Smoother) -> tuple[Side, Side]:
    return Side(problem, smoother, treated=True), Side(problem, smoother, treated=False)


def _width(given: float | Sequence[float], sign: float) -> Width:
    """A spec's `[below, above]` as (treated, untreated)."""
    if not isinstance(given, Sequence):
        return given
    return (given[1], given[0]) if sign > 0 else (given[0], given[1])


def _bounded(
    spec: RdSpec, problem: Problem, smoother: Smoother
) -> tuple[Problem, BoundedCurvature]:
    """The problem net of covariates and fixed effects, and the bounds on its curvature."""
    given = spec.method.curvature
    if not isinstance(given, str):
        top, bottom = given if isinstance(given, list) else (given, 0.0)
        if spec.method.bandwidth == "auto":
            problem = net_problem(problem, smoother, top)
        return problem, BoundedCurvature((top, bottom))
    net = net_problem(problem, smoother, None)
    top, bottom = (
        0.0 if values is None else rule_of_thumb(net.sample, values)
        for values in (net.outcome, net.treatment)
    )
    return net, BoundedCurvature((top, bottom))

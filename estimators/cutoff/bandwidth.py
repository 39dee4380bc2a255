"""The automatic degree and bandwidth, and the record of a fit at a cutoff."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdx.estimators.core.estimate import Scalar
from rdx.estimators.core.intervals import Interval
from rdx.estimators.cutoff.bias.models import Allowance, EstimatedBias, net_outcome
from rdx.estimators.cutoff.bias.posterior import Curvature
from rdx.estimators.cutoff.bias.profile import Bins
from rdx.estimators.cutoff.fit import LocalFit, Sample, Width, both
from rdx.estimators.cutoff.ratio import (
    Jumps,
    Problem,
    Ratio,
    Smoother,
    direct_jumps,
    require_first_stage,
)
from rdx.estimators.cutoff.windows import NEEDED_VALUES, require_values
from rdx.estimators.errors import EstimationError


@dataclass(frozen=True)
class Bandwidth:
    """The bandwidth used, and the rule's own before the data's limits."""

    value: Width
    unlimited: float = np.inf

    @property
    def widened(self) -> bool:
        """Whether the rule's window held too few distinct values."""
        return min(both(self.value)) > self.unlimited


@dataclass(frozen=True)
class Discontinuity:
    """A problem's main fit, with all that a refit of it needs."""

    problem: Problem
    smoother: Smoother
    bandwidth: Bandwidth
    main: Ratio
    allowance: Allowance
    jumps: Jumps = direct_jumps

    @property
    def h(self) -> float:
        """The bandwidth, or the wider of two."""
        return max(both(self.bandwidth.value))

    def corrected(self) -> Scalar:
        """The bias-corrected effect, from a fit of one more degree in the same window."""
        fit = self.smoother.higher().fit(self.problem.sample, self.bandwidth.value)
        return self.main.corrected(self.jumps(self.problem, fit))

    def intervals(
        self, level: float, corrected: Scalar | None, cost: float = 0.0
    ) -> dict[str, Interval]:
        """The intervals by name, of the effect less `cost`. `robust` needs `corrected`."""
        main = self.main.charged(cost) if cost else self.main
        found = {
            "bias_aware": self.allowance.interval(main, level),
            "conventional": main.effect.interval(level),
        }
        if corrected is not None:
            found["robust"] = replace(corrected, value=corrected.value - cost).interval(level)
        return {**found, "anderson_rubin": self.allowance.anderson_rubin(main, level)}


def at_bandwidth(
    problem: Problem,
    smoother: Smoother,
    bandwidth: Bandwidth,
    allowance: Allowance | None = None,
    fewest: int = NEEDED_VALUES,
) -> Discontinuity:
    """The fit at a bandwidth with `fewest` values a side. By default its bias is estimated."""
    main = _main(problem, smoother.fit(problem.sample, bandwidth.value), fewest)
    return Discontinuity(problem, smoother, bandwidth, main, allowance or estimated(problem, main))


def estimated(problem: Problem, ratio: Ratio) -> Allowance:
    """The allowance for the bias of `ratio`, from the problem's data."""
    return EstimatedBias(problem, ratio, Bins(problem.sample, max(both(ratio.fit.h))))


def automatic(problem: Problem, smoother: Smoother, degrees: Sequence[int]) -> Discontinuity:
    """The fit of whichever of `degrees`, at whichever bandwidth, `Curvature` prefers."""
    sample, values = problem.sample, problem.outcome
    bins, plain = Bins(sample), problem.treatment is None and not len(sample.adjusters)
    if not plain:
        rough = max(2 * bins.median * (problem.units / 100) ** -0.2, bins.least)
        pilot = replace(smoother, vce="cr0", degree=max(degrees[0], 1))
        values = net_outcome(problem, direct_jumps(problem, widened_fit(sample, pilot, rough)[1]))
    curvature = Curvature(bins, values)
    choice = curvature.choose(degrees, smoother.derivative, smoother.kernel)
    smoother = replace(smoother, degree=choice.degree)
    h, fit = widened_fit(sample, smoother, choice.h, 1.25)
    main = _main(problem, fit)
    bins = bins if h <= choice.h else Bins(sample, h)
    allowance = EstimatedBias(problem, main, bins, curvature if plain and h <= choice.h else None)
    return Discontinuity(problem, smoother, Bandwidth(h, choice.unlimited), main, allowance)


def widened_fit(
    sample: Sample, smoother: Smoother, h: float, factor: float = 2.0
) -> tuple[float, LocalFit]:
    """The fit at `h`, times `factor` until it holds enough rows or all of them."""
    while True:
        try:
            return h, smoother.fit(sample, h)
        except EstimationError:
            if h > np.nanmax(sample.distance):
                raise
            h *= factor


def _main(problem: Problem, fit: LocalFit, fewest: int = NEEDED_VALUES) -> Ratio:
    require_values(problem.sample.x[fit.rows], fit.side, max(both(fit.h)), needed=fewest)
    main = direct_jumps(problem, fit)
    require_first_stage(problem, main)
    return main

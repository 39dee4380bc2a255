"""The automatic degree and bandwidth, and the record of a fit at a cutoff."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.estimators.core.bias import NO_BIAS
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.core.intervals import Interval
from rdx.estimators.cutoff.bias import constants
from rdx.estimators.cutoff.bias.models import BiasModel, PosteriorBias, net_outcome
from rdx.estimators.cutoff.bias.posterior import Curvature
from rdx.estimators.cutoff.bias.profile import Bins
from rdx.estimators.cutoff.fit import LocalFit, Width, both
from rdx.estimators.cutoff.ratio import (
    Jumps,
    Problem,
    Ratio,
    Smoother,
    direct_jumps,
    require_first_stage,
)
from rdx.estimators.cutoff.sample import Sample
from rdx.estimators.cutoff.windows import NEEDED_VALUES
from rdx.estimators.errors import EstimationError

# By noise alone, a window this much narrower has an interval 20% longer. So one that is 3% shorter
# is seldom so by chance.
_NARROWER, _CLEAR_GAIN = 0.7, 0.97


@dataclass(frozen=True)
class Bandwidth:
    """The bandwidth used, and the rule's own before the data's limits."""

    value: Width
    unlimited: float = np.inf
    degrees: Sequence[int] = ()
    """If `Curvature` chose it, the degrees that it chose among. It may choose again for a jump."""

    @property
    def widened(self) -> bool:
        """Whether the rule's window held too few distinct values."""
        return min(both(self.value)) > self.unlimited


@dataclass(frozen=True)
class Jump:
    """One of a ratio's two jumps, with its bias, and the window that it comes from."""

    estimate: Scalar
    rows: int
    h: float


@dataclass(frozen=True)
class Discontinuity:
    """A problem's main fit, with all that a refit of it needs."""

    problem: Problem
    smoother: Smoother
    bandwidth: Bandwidth
    main: Ratio
    """Its effect carries the bias that `bias_model` gives it."""
    bias_model: BiasModel
    jumps: Jumps = direct_jumps

    @property
    def h(self) -> float:
        """The bandwidth, or the wider of two."""
        return max(both(self.bandwidth.value))

    def under(self, model: BiasModel) -> "Discontinuity":
        """The same fit with the bias of another model."""
        return replace(self, main=model.attached(self.main), bias_model=model)

    @cached_property
    def parts(self) -> tuple[Jump, Jump]:
        """The jumps in the outcome and in the treatment, as they are reported.

        The effect's window suits the outcome less the effect times the treatment. That can be
        straight where each is curved, and then each jump's bias there swamps it. Such a jump takes
        the window and degree that suit it, if the bandwidth is automatic.
        """
        return self._part(0), self._part(1)

    @property
    def displaced_denominator(self) -> Scalar | None:
        """The jump in treatment that the effect divides by, if `parts` has another in its place."""
        if self.problem.treatment is None:
            return None
        own = self.bias_model.jump(self.main, 1)
        return None if own.value == self.parts[1].estimate.value else own

    def _part(self, which: int) -> Jump:
        model, smoother = self.bias_model, self.smoother
        shared = Jump(model.jump(self.main, which), self.main.fit.count, self.h)
        tolerated, estimate = constants.CONSTANTS, shared.estimate
        swamped = estimate.bias.bound > max(
            tolerated.borrowed_bias * estimate.std_error,
            tolerated.borrowed_share * abs(estimate.value),
        )
        choosing = self.bandwidth.degrees and self.problem.treatment is not None
        if not (swamped and choosing and isinstance(model, PosteriorBias)):
            return shared
        choice = model.shape(which).choose(
            self.bandwidth.degrees, smoother.derivative, smoother.kernel
        )
        smoother = replace(smoother, degree=choice.degree)
        h, fit = widened_fit(self.problem.sample, smoother, choice.h, 1.25)
        own = Jump(model.jump(self.jumps(self.problem, fit), which), fit.count, h)
        return min(shared, own, key=lambda jump: jump.estimate.interval().length)

    def corrected(self) -> Scalar:
        """The bias-corrected effect, from a fit of one more degree in the same window."""
        fit = self.smoother.higher().fit(self.problem.sample, self.bandwidth.value, self.main.fit)
        return self.main.corrected(self.jumps(self.problem, fit))

    def intervals(
        self, level: float, corrected: Scalar | None, cost: float = 0.0
    ) -> dict[str, Interval]:
        """The intervals by name, of the effect less `cost`. `robust` needs `corrected`."""
        main = self.main.charged(cost) if cost else self.main
        found = {
            "bias_aware": main.interval(level),
            "conventional": main.effect.with_bias(NO_BIAS).interval(level),
        }
        if corrected is not None:
            found["robust"] = replace(corrected, value=corrected.value - cost).interval(level)
        return {**found, "anderson_rubin": main.anderson_rubin(level)}


def at_bandwidth(
    problem: Problem,
    smoother: Smoother,
    bandwidth: Bandwidth,
    model: BiasModel | None = None,
    fewest: int = NEEDED_VALUES,
) -> Discontinuity:
    """The fit at a bandwidth with `fewest` values a side. By default its bias is estimated."""
    main = _main(problem, smoother.fit(problem.sample, bandwidth.value), fewest)
    model = model or estimated(problem, main)
    return Discontinuity(problem, smoother, bandwidth, model.attached(main), model)


def estimated(problem: Problem, ratio: Ratio) -> BiasModel:
    """The model of the bias of `ratio` that rests on the problem's data."""
    return PosteriorBias(problem, ratio, Bins(problem.sample, max(both(ratio.fit.h))))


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
    model = PosteriorBias(problem, main, bins, curvature if plain and h <= choice.h else None)
    bandwidth = Bandwidth(h, choice.unlimited, degrees)
    found = Discontinuity(problem, smoother, bandwidth, model.attached(main), model)
    return found if sample.after is None else narrowed(found, bins.least)


def narrowed(found: Discontinuity, least: float) -> Discontinuity:
    """The fit in a narrower window, down to `least`, while that clearly shortens its interval.

    This is for curvature that did not enter the choice of the window. In a difference in
    discontinuities, that is the curve which both periods share: it still adds to the residuals,
    and to the bias if the periods' rows lie differently.
    """
    while (h := _NARROWER * found.h) >= least:
        try:
            main = _main(found.problem, found.smoother.fit(found.problem.sample, h))
        except EstimationError:
            break
        main = found.bias_model.attached(main)
        if main.effect.interval().length > _CLEAR_GAIN * found.main.effect.interval().length:
            break
        found = replace(found, main=main, bandwidth=Bandwidth(h, h, found.bandwidth.degrees))
    return found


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
    fit.require_values(fewest)
    main = direct_jumps(problem, fit)
    require_first_stage(problem, main)
    return main

"""The bias that an interval allows for: a set share of a standard error, or a bound from data."""

import math
from dataclasses import replace
from functools import cached_property

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.estimate import Scalar, stack
from rdx.estimators.core.intervals import SMOOTHING_BIAS, Interval, critical_value
from rdx.estimators.cutoff.bias.posterior import Curvature
from rdx.estimators.cutoff.bias.profile import Bins
from rdx.estimators.cutoff.fit import LocalFit
from rdx.estimators.cutoff.ratio import Problem, Ratio

# A ratio's interval moves no further than for a denominator this many critical values from 0.
_LEAST_STRENGTH = 3


class Allowance:
    """The same bias, in standard errors, for every estimate."""

    def __init__(self, share: float = SMOOTHING_BIAS) -> None:
        self._share = share

    def of_effect(self, ratio: Ratio) -> float:
        """The bias of the effect in any fit of the problem, in its standard errors."""
        return self._share

    def of_jumps(self, ratio: Ratio) -> tuple[float, float]:
        """Likewise for the jumps in outcome and treatment."""
        return self._share, self._share

    def interval(self, ratio: Ratio, level: float) -> Interval:
        """The effect's interval."""
        return ratio.effect.interval(level, self.of_effect(ratio))

    def anderson_rubin(self, ratio: Ratio, level: float) -> Interval:
        """The effect's confidence set, however weak the jump in treatment."""
        return ratio.outcome.ratio_set(ratio.treatment, level, self.of_effect(ratio))


class EstimatedBias(Allowance):
    """The bound that `Curvature` puts on the bias. `ratio` is the problem's main fit."""

    def __init__(
        self, problem: Problem, ratio: Ratio, bins: Bins, curvature: Curvature | None = None
    ) -> None:
        super().__init__()
        self._problem, self._ratio, self._bins, self._given = problem, ratio, bins, curvature

    def of_effect(self, ratio: Ratio) -> float:
        """From the shape of the outcome less the effect times the treatment."""
        error = ratio.effect.std_error * abs(ratio.treatment.value)
        return self._in_errors(self._curvature, ratio.fit, error)

    def of_jumps(self, ratio: Ratio) -> tuple[float, float]:
        """Each from its own shape."""
        problem, fit = self._problem, ratio.fit
        if problem.treatment is None:
            return self.of_effect(ratio), 0.0

        def own(values: Floats, jump: Scalar) -> float:
            curvature = Curvature(self._bins, fit.net_of_adjusters(values))
            return self._in_errors(curvature, fit, jump.std_error)

        return own(problem.outcome, ratio.outcome), own(problem.treatment, ratio.treatment)

    def interval(self, ratio: Ratio, level: float) -> Interval:
        """A ratio is skewed, so its interval moves as the Anderson-Rubin set does, to first order.

        That is by z^2 times the effect's covariance with the log of the denominator.
        """
        effect, bias, z = ratio.effect, self.of_effect(ratio), critical_value(level)
        if math.isinf(ratio.strength):
            return effect.interval(level, bias)
        covariance = stack(effect, ratio.treatment).covariance[0, 1] / ratio.treatment.value
        shift = z**2 * float(covariance) * min(1, ratio.strength / (_LEAST_STRENGTH * z))
        moved = replace(effect, value=effect.value - shift).interval(level, bias)
        return replace(moved, estimate=effect.value)

    @cached_property
    def _curvature(self) -> Curvature:
        return self._given or Curvature(self._bins, net_outcome(self._problem, self._ratio))

    def _in_errors(self, curvature: Curvature, fit: LocalFit, error: float) -> float:
        bound = curvature.bound(fit.h, fit.degree, fit.derivative, fit.kernel)
        return self._share if math.isnan(bound) or error == 0 else min(bound / error, 1e6)


def net_outcome(problem: Problem, ratio: Ratio) -> Floats:
    """The outcome less the parts of treatment and adjusters. Its bias is the effect's."""
    values = problem.outcome
    if problem.treatment is not None and ratio.treatment.value:
        values = values - ratio.effect.value * problem.treatment
    return ratio.fit.net_of_adjusters(values)

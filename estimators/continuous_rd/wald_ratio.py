"""The usual fuzzy RD: the jump in the mean outcome over the jump in the mean dose."""

from dataclasses import dataclass

from rdx.estimators.continuous_rd.window import Window
from rdx.estimators.core.intervals import Interval
from rdx.estimators.cutoff.bandwidth import estimated
from rdx.estimators.cutoff.bias.models import FixedBias
from rdx.estimators.cutoff.fit import LocalFit
from rdx.estimators.cutoff.ratio import Problem, direct_jumps


@dataclass(frozen=True)
class WaldRatio:
    """The ratio with two intervals, and its denominator."""

    bias_aware: Interval
    anderson_rubin: Interval
    dose_jump: Interval


def wald_ratio(window: Window, level: float, *, estimate_bias: bool = True) -> WaldRatio | None:
    """Two-stage least squares in the window, with CR3 errors; None if the mean dose is the same."""
    data = window.sample
    problem = Problem(data.around_cutoff, data.outcome, data.dose, len(data.x))
    ratio = direct_jumps(problem, LocalFit(problem.sample, window.h))
    if abs(ratio.treatment.value) <= 1e-12 * window.law.sd:
        return None
    model = estimated(problem, ratio) if estimate_bias else FixedBias()
    ratio = model.attached(ratio)
    return WaldRatio(
        ratio.interval(level), ratio.anderson_rubin(level), model.jump(ratio, 1).interval(level)
    )

"""The usual fuzzy RD: the jump in the mean outcome over the jump in the mean dose."""

from dataclasses import dataclass, replace

from rdx.estimators.continuous_rd.window import DoseSample, Window
from rdx.estimators.core.intervals import (
    SMOOTHING_BIAS,
    Interval,
)
from rdx.estimators.cutoff.fit import LocalFit, Sample


@dataclass(frozen=True)
class WaldRatio:
    """The ratio with two intervals, and its denominator."""

    bias_aware: Interval
    anderson_rubin: Interval
    dose_jump: Interval


def around_cutoff(sample: DoseSample) -> Sample:
    """The sample as local jumps and the checks at a cutoff take it, without covariates."""
    return Sample(sample.x, sample.above, sample.weight, sample.cluster, variance=sample.variance)


def wald_ratio(window: Window, level: float) -> WaldRatio | None:
    """Two-stage least squares in the window, with CR3 errors; None if the mean dose is the same."""
    data = window.sample
    sample = replace(around_cutoff(data), adjusters=list(data.covariates), absorbed=data.absorbed)
    fit = LocalFit(sample, window.h)
    top, bottom = fit.jump(data.outcome), fit.jump(data.dose)
    if abs(bottom.value) <= 1e-12 * window.law.sd:
        return None
    return WaldRatio(
        top.over(bottom).interval(level, SMOOTHING_BIAS),
        top.ratio_set(bottom, level, SMOOTHING_BIAS),
        bottom.interval(level, SMOOTHING_BIAS),
    )

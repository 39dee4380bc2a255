"""The usual fuzzy RD: the jump in the mean outcome over the jump in the mean dose."""

from dataclasses import dataclass

from rdx.estimators.continuous_rd.window import DoseSample, Window
from rdx.estimators.intervals import SMOOTHING_BIAS, Interval, anderson_rubin, normal_interval
from rdx.estimators.local import LocalFit, Sample


@dataclass(frozen=True)
class WaldRatio:
    """The ratio with two intervals, and its denominator."""

    bias_aware: Interval
    anderson_rubin: Interval
    dose_jump: Interval


def around_cutoff(sample: DoseSample) -> Sample:
    """The sample as local jumps and the checks at a cutoff take it, without covariates."""
    return Sample(sample.x, sample.above, sample.weight, sample.cluster)


def wald_ratio(window: Window, level: float) -> WaldRatio | None:
    """Two-stage least squares in the window, with CR3 errors; None if the mean dose is the same."""
    data = window.sample
    sample = Sample(data.x, data.above, data.weight, data.cluster, adjusters=list(data.covariates))
    fit = LocalFit(sample, window.h)
    top, bottom = fit.jump(data.outcome), fit.jump(data.dose)
    if abs(bottom.estimate) <= 1e-12 * window.law.sd:
        return None
    ratio = top.over(bottom)
    together = float(top.contributions @ bottom.contributions)
    covariance = top.std_error**2, together, bottom.std_error**2
    return WaldRatio(
        normal_interval(ratio.estimate, ratio.std_error, level, SMOOTHING_BIAS),
        anderson_rubin(top.estimate, bottom.estimate, covariance, level, SMOOTHING_BIAS),
        normal_interval(bottom.estimate, bottom.std_error, level, SMOOTHING_BIAS),
    )

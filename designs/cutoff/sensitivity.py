"""Curvature, which every design with a cutoff weighs."""

import math
from collections.abc import Sequence
from dataclasses import replace

from rdx.designs.shared.sensitivity import Benchmark, Weighed, multiples
from rdx.estimators.core.bias import NO_BIAS
from rdx.estimators.cutoff.bandwidth import Discontinuity
from rdx.estimators.cutoff.bias.models import PosteriorBias, net_outcome
from rdx.estimators.cutoff.bias.posterior import Curvature
from rdx.estimators.cutoff.bias.profile import Bins, Profile
from rdx.estimators.cutoff.ratio import STRONG, Ratio
from rdx.estimators.sensitivity import curvature
from rdx.reports.findings import Record

NO_SORTING_BOUNDS = "Bounds under sorting are known only for one jump in a mean, as in `rd`."


def as_reported(ratio: Ratio, row: Record) -> Ratio:
    """The ratio without its bias, if the row's interval allows for none."""
    return replace(ratio, bias=NO_BIAS) if row["interval"] in ("conventional", "robust") else ratio


def weigh_curvature(found: Discontinuity, row: Record, level: float) -> Weighed:
    """The honest interval of the fit behind a row of the estimates."""
    ratio, problem, smoother = found.main, found.problem, found.smoother
    if smoother.degree < 1 or smoother.derivative > 1:
        reason = "A bound on the second derivative limits the bias only of a jump or a kink, "
        return Weighed("curvature", row, note=reason + "with `method.degree` of 1 or more.")
    bias = curvature.unit_bias(ratio.fit) / abs(ratio.treatment.value)
    weak = ratio.strength < STRONG or row["interval"] == "anderson_rubin"
    violation = curvature.honest(ratio.effect, bias, level, ratio.jumps if weak else None)
    sample, model = problem.sample, found.bias_model
    if isinstance(model, PosteriorBias):
        profiles = model.net_shape.profiles
    else:
        profiles = Curvature(Bins(sample, found.h), net_outcome(problem, ratio)).profiles
    thumb = None
    if not sample.sampling.absorbed and sample.period is None and sample.after is None:
        thumb = curvature.rule_of_thumb(sample, net_outcome(problem, ratio))
    marks = curvature_benchmarks(profiles, found.h, level, thumb)
    note = ""
    if row["conf_low"] <= 0 <= row["conf_high"] and violation.to_insignificant() > 0:
        note = "The reported interval, which allows for bias in its own way, already includes zero."
    return Weighed("curvature", {**row, "interval": "honest"}, violation, marks, note)


def curvature_benchmarks(
    profiles: Sequence[Profile], h: float, level: float, thumb: float | None = None
) -> list[Benchmark]:
    """The least curvature that an outcome's bins show, and the rule of thumb: theirs by default."""
    thumb = curvature.rule_of_thumb_in_bins(profiles) if thumb is None else thumb
    least = curvature.least_shown(profiles, h, level)
    shown = [Benchmark("least_shown", 1.0, least)] if math.isfinite(least) else []
    return shown + multiples("rule_of_thumb", thumb, (1.0,))

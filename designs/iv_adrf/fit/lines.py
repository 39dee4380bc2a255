"""The straight lines, and what about the instruments rules out a curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdx.configs.designs.iv_adrf import LINES, IvAdrfSpec
from rdx.designs.iv_adrf.prepare import Prepared, variables
from rdx.estimators.core.arrays import Floats, group_sums
from rdx.estimators.core.sums import spread_rows, weighted
from rdx.estimators.core.variance import VARIANCES
from rdx.estimators.iv_adrf.dependence import is_copy, is_function
from rdx.estimators.iv_adrf.linear import Line, Lines
from rdx.estimators.iv_adrf.sample import FEW_VALUES, Sample

# Effective clusters. With fewer, the models' tests and first-stage F mean little.
_FEWEST_FOR_A_CURVE = 8


@dataclass(frozen=True)
class Straight:
    """The lines to report, the first of which leads if no curve does."""

    lines: Lines
    shown: Mapping[str, Line]
    copies: Sequence[str]
    """The instruments that can be computed from the dose."""
    derived: Mapping[str, Sequence[str]]
    """Those that can be computed from covariates, with these."""
    obstacle: str | None
    """Why no curve may lead, whatever its tests say."""

    @property
    def name(self) -> str:
        """The first line's."""
        return next(iter(self.shown))

    @property
    def line(self) -> Line:
        """The first."""
        return self.shown[self.name]


def fit_lines(spec: IvAdrfSpec, data: Prepared) -> Straight:
    """2SLS, the line that the spec names, and all three if the instruments are many."""
    lines, asked = Lines(data.sample), spec.method.estimator
    names = [asked if asked in LINES else lines.default, *(LINES if lines.many else LINES[:1])]
    numbers = {k: v[:, 0] for k, v in variables(data.instruments).items() if v.shape[1] == 1}
    copies = [name for name, z in numbers.items() if is_copy(z, data.sample.dose)]
    derived = {name: sources for name, z in numbers.items() if (sources := _sources(data, z))}
    obstacle = None
    if len(derived) == len(data.sample.instruments) + len(data.sample.judges):
        obstacle = "the instrument is a function of the covariates"
    elif lines.effective_clusters < _FEWEST_FOR_A_CURVE and spec.variance != "large_sample":
        obstacle = "too few clusters bear on the estimate to test a curve's model"
    elif np.isin(dose := data.sample.dose, (dose.min(), dose.max())).all():
        obstacle = "the dose has only two values"
    return Straight(lines, {name: lines.named(name) for name in names}, copies, derived, obstacle)


def _sources(data: Prepared, instrument: Floats) -> list[str]:
    """The covariate, or all those that are numbers, of which this is a function."""
    rows = spread_rows(len(instrument))
    z, covariates = instrument[rows], {k: v[rows] for k, v in variables(data.covariates).items()}
    fine = {k: v / v.std() for k, v in covariates.items() if v.shape[1] == 1 and np.ptp(v) > 0}
    for name, values in fine.items():
        if is_function(z, values):
            return [name]
    # Neighbours are found only in a few dimensions, so those with many values get a second try.
    for names in dict.fromkeys(
        [tuple(fine), tuple(k for k in fine if len(np.unique(fine[k])) > FEW_VALUES)]
    ):
        if len(names) > 1 and is_function(z, np.hstack([fine[name] for name in names])):
            return list(names)
    return []


def curve_sample(spec: IvAdrfSpec, straight: Straight) -> Sample:
    """The sample for curves. Many instruments become one: the dose that the others predict.

    That ties a judge's rows together, so they are a cluster unless the spec names others.
    """
    lines = straight.lines
    sample = replace(lines.sample, degrees=lines.degrees)
    if lines.many or sample.judges:
        if sample.judges and sample.sampling.cells is None:
            judge, variance = max(sample.judges, key=np.max), VARIANCES[spec.variance]()
            squares = group_sums(weighted(lines.left_out, sample.weights) ** 2, judge)
            degrees = variance.degrees(variance.effective_count(squares))
            by_judge = replace(sample.sampling, cells=judge, variance=variance)
            sample = replace(sample, sampling=by_judge, degrees=degrees)
        index, most = lines.left_out[:, None], max(lines.count // 3, 1)
        sample = replace(sample, instruments=[index], judges=(), most_instrument_df=most)
    return sample.arranged()

"""Every estimator of a continuous-treatment RD, run once on the same rows."""

from dataclasses import dataclass, replace

import numpy as np

from rdx.configs.designs.continuous_rd import ContinuousRdSpec
from rdx.designs.continuous_rd.prepare import refuse_unsupported
from rdx.designs.dose.doses import evenly_spaced, requested_doses
from rdx.estimators.continuous_rd.bandwidth import TunedFit, fit_tuned
from rdx.estimators.continuous_rd.bias import shaped_by_data, with_biases
from rdx.estimators.continuous_rd.by_rank import quantile_effects
from rdx.estimators.continuous_rd.identification import (
    Overlap,
    Strength,
    line_strength,
    overlap,
    slope_set,
    strength,
)
from rdx.estimators.continuous_rd.model import STRAIGHT_LINE, CurveFit, Shape
from rdx.estimators.continuous_rd.moments import LineJumps
from rdx.estimators.continuous_rd.rank_gmm import RankFit, fit_curve
from rdx.estimators.continuous_rd.support import Support, support
from rdx.estimators.continuous_rd.three_step import ThreeStepFit, fit_three_step
from rdx.estimators.continuous_rd.wald_ratio import WaldRatio, wald_ratio
from rdx.estimators.continuous_rd.window import DoseSample, Window
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.curves import Curve
from rdx.estimators.core.intervals import WEAK_F, Interval

NO_JUMP_SIZE = 0.05
"""The dose is taken not to jump unless its jump is significant at this level."""
LINE_SIZE = 0.1
"""A straight line is taken to fit unless a test rejects it at this level."""


@dataclass(frozen=True)
class Fits:
    """The estimates, and what decides how far to trust them."""

    shape: Shape
    tuned: TunedFit
    first: RankFit
    """The fit before the data raised its degree, which has the paper's coefficients."""
    line: RankFit
    """The straight line in the same window. It is the main fit itself if that is straight."""
    line_set: Interval
    """The Anderson-Rubin set of its slope."""
    strength: Strength
    line_strength: Strength
    by_rank: dict[float, Interval]
    """Wald ratios, by the rank that each weighs most."""
    overlap: Overlap
    support: Support
    wald: WaldRatio | None
    doses: Floats
    reference_dose: float
    paper: ThreeStepFit | None = None

    @property
    def main(self) -> RankFit:
        """The fit of the spec's model by rank moments."""
        return self.tuned.fit

    @property
    def window(self) -> Window:
        """The rows behind it."""
        return self.main.window

    @property
    def dose_jumps(self) -> bool:
        """Whether the dose's distribution visibly jumps. If not, no curve is reported."""
        return self.line_strength.test.p_value < NO_JUMP_SIZE

    @property
    def line_leads(self) -> bool:
        """Whether the curve is too weakly identified to lead, and a straight line fits.

        It leads too where the doses are two clumps, since nothing then shows a curve.
        """
        if self.support.clumps and self.paper is None and self.line is not self.main:
            return True
        weak = (
            self.strength.value < WEAK_F and self.tuned.net_shape is not None and self.paper is None
        )
        if not weak or self.line is self.main:
            return False
        tests = self.line.test(), self.main.bias_aware.straightness()
        return all(test is None or test.p_value > LINE_SIZE for test in tests)

    @property
    def line_name(self) -> str:
        """The straight line's estimator in the records."""
        return "rank_gmm" if self.line is self.main else "straight_line"

    @property
    def models(self) -> dict[str, CurveFit]:
        """Each estimator that gives a curve, the headline's first."""
        paper = {} if self.paper is None else {"three_step": self.paper.fit}
        line = {self.line_name: self.line.bias_aware}
        return {**(line if self.line_leads else paper), "rank_gmm": self.main.bias_aware, **line}

    def curve(self, model: CurveFit, doses: Floats | None = None, *, slope: bool = False) -> Curve:
        """A model's curve, by default at the reported doses, with weak ones and gaps marked."""
        curve = model.curve(self.doses if doses is None else doses, slope=slope)
        if not self.dose_jumps:
            return replace(curve, estimate=np.full(len(curve.doses), np.nan))
        outside = self.support.in_gap(curve.doses)
        estimate = np.where(outside, np.nan, curve.estimate)
        return replace(
            curve, estimate=estimate, weak=self.overlap.unmoved(curve.doses), outside=outside
        )


def fit_all(spec: ContinuousRdSpec, sample: DoseSample) -> Fits:
    """Fit the spec's model, and the straight line and the Wald ratio in its window."""
    method = spec.method
    estimated, degree = method.bias == "estimated", 2 if method.degree == "auto" else method.degree
    shape = Shape(
        degree, method.knots, method.interaction, with_square=estimated and bool(method.knots)
    )
    bandwidth = _given(method.bandwidth)
    tuned = fit_tuned(
        sample, shape, bandwidth, _given(method.spread_bandwidth), estimate_bias=estimated
    )
    main = first = tuned.fit
    window = main.window
    if method.degree == "auto" and method.knots is None:
        main, shape = shaped_by_data(main, shape, tuned.spread)
    where = f"within the bandwidth of {window.h:.4g} around the cutoff"
    refuse_unsupported(spec, window.law.values[0], window.law.values[-1], where)
    line = main if shape == STRAIGHT_LINE else fit_curve(window, STRAIGHT_LINE)
    if tuned.net_shape is not None:
        main, first, line = (with_biases(fit, tuned.net_shape) for fit in (main, first, line))
        first = main if main.basis is first.basis else first
        line = main if shape == STRAIGHT_LINE else line
    jumps = LineJumps.of(window)
    of_line = line_strength(window, jumps)
    bias = float(tuned.net_shape.bounds(window.h)[1]) if tuned.net_shape else 0.0
    reference, doses_held = _given(method.reference_dose), support(window)
    fits = Fits(
        shape=shape,
        tuned=replace(tuned, fit=main),
        first=first,
        line=line,
        line_set=slope_set(
            window, jumps, float(line.coefficients[1] / line.basis.sd), spec.level, bias
        ),
        strength=of_line if main.basis.size == 2 else strength(window, main.basis),
        line_strength=of_line,
        by_rank=quantile_effects(window, jumps, spec.level, bias),
        # Units move between two clumps and not within them, so their outer ends always coincide.
        overlap=Overlap([], []) if doses_held.clumps else overlap(window),
        support=doses_held,
        wald=wald_ratio(window, spec.level, estimate_bias=estimated),
        doses=_doses(spec, window),
        reference_dose=window.law.mean if reference is None else reference,
    )
    if method.estimator != "three_step" or not fits.dose_jumps:
        return fits
    paper = fit_three_step(
        sample,
        main.bias_aware,
        fits.reference_dose,
        bandwidth=bandwidth,
        draws=method.bootstrap,
        seed=spec.seed,
        analytic=method.covariance == "analytic",
    )
    return replace(fits, paper=paper)


def _given(value: float | str) -> float | None:
    return None if isinstance(value, str) else value


def _doses(spec: ContinuousRdSpec, window: Window) -> Floats:
    """The spec's doses, or by default those from the window's 10% to its 90% quantile."""
    if (doses := requested_doses(spec)) is not None:
        return doses
    low, high = window.law.quantiles([0.1, 0.9])
    return evenly_spaced(low, high) if high > low else evenly_spaced(*window.law.values[[0, -1]])

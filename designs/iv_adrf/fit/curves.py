"""Fitting every curve that the data allow, with the tests that choose between them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdx.configs.designs.iv_adrf import BINNED_KEYS, IvAdrfSpec
from rdx.designs.dose.doses import average_slope, evenly_spaced, requested_doses
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.curves import Curve
from rdx.estimators.core.intervals import WEAK_F
from rdx.estimators.core.splines import quantiles
from rdx.estimators.core.wald import WaldTest
from rdx.estimators.iv_adrf.binned_curve import BinnedCurve
from rdx.estimators.iv_adrf.bins import MAX_LEVELS, MIN_ROWS, Bins, bin_doses
from rdx.estimators.iv_adrf.choice import STRICT_SIZE, Standing, Verdict, rejects
from rdx.estimators.iv_adrf.control_function import ControlFunction, Varying, fit_control_function
from rdx.estimators.iv_adrf.first_stage import fit_first_stage
from rdx.estimators.iv_adrf.linear import LinearFit
from rdx.estimators.iv_adrf.model_tests import Additivity, additivity_test, shift_test
from rdx.estimators.iv_adrf.rank import fit_location_scale, fit_rank, location_scale_test
from rdx.estimators.iv_adrf.sample import IvSample
from rdx.estimators.iv_adrf.scores import Moments, Residuals, Scores, cross_fit
from rdx.estimators.iv_adrf.sensitivity import narrowed
from rdx.estimators.iv_adrf.sieve import LEAST, Sieve, fit_sieve
from rdx.estimators.iv_adrf.smoothing import MIN_BINS, can_smooth, choose_bandwidth

# A level of a discrete dose with this share of the rows is reported even if it is in a tail.
_COMMON_LEVEL = 0.02
# The share of rows with almost no chance of a dose from which `no_confounding` extrapolates.
MOST_UNREACHED = 0.1
# The rank also holds under a shift, so less evidence calls for it than rejects a model.
_RANK_SIZE = 0.05
# Tuned. A curve is imprecise if its average slope's standard error is this many times the linear
# estimator's. It also is at the lesser ratio, if a typical dose's standard error exceeds this many
# standard deviations of the outcome: its band then spans nearly all the outcomes seen.
_MOST_RATIO, _LEAST_RATIO, _MOST_SPREAD = 15.0, 2.0, 1.0
# With more rows than this, a curve that cannot lead is fitted only if the spec names or tunes it.
_EVERY_CURVE = 100_000
_VARYING: tuple[Varying, ...] = ("linearly", "freely")


@dataclass(frozen=True)
class Binned:
    """The two curves from bins of doses."""

    scores: Scores
    additive: BinnedCurve
    unconfounded: BinnedCurve
    additivity: Additivity | None


@dataclass(frozen=True)
class Controlled:
    """The control function in the form that the spec or the tests chose."""

    curve: ControlFunction | None
    f_statistic: float
    shift: WaldTest | None
    location_scale: WaldTest | None = None
    """Run only if the shift is in doubt, or the spec asks for the rank."""
    ranked: bool = False
    spared: bool = False
    """Whether `curve` was left out to save time, since its model is rejected."""

    @property
    def dose_test(self) -> WaldTest | None:
        """The test of this form's model of the dose."""
        return self.location_scale if self.ranked else self.shift

    @property
    def form(self) -> str | None:
        """Its value of `method.control`."""
        if self.curve is None:
            return None
        return "rank" if self.ranked else "residual" if self.curve.varying == "no" else "varying"


@dataclass(frozen=True)
class Fits:
    """The fitted curves. `sieve` is fitted if it is asked for or no other stands; with fixed
    effects it is the only one. With no instrument there is only `binned`."""

    sample: IvSample
    doses: Floats
    bins: Bins
    binned: Binned | None
    controlled: Controlled | None
    sieve: Sieve | None
    linear_error: float = 0.0
    """The standard error of the linear estimator that leads if no curve does."""
    spared: bool = False
    """Whether `binned` was left out to save time, since its curves could not lead."""
    wants_sieve: bool = False
    """Whether the spec names `npiv`. Otherwise a weak sieve, whose intervals fail, is not shown."""

    @cached_property
    def models(self) -> dict[str, BinnedCurve | ControlFunction | Sieve]:
        """The curves that these data allow, by estimator."""
        binned = self.binned if self.binned and self.binned.additive.exists else None
        models = {
            "additive_iv": binned.additive if binned and self.sample.instruments else None,
            "control_function": self.controlled.curve if self.controlled else None,
            "no_confounding": binned.unconfounded if binned else None,
            "npiv": self.sieve
            if self.wants_sieve or not (self.sieve and self.sieve.weak)
            else None,
        }
        return {name: model for name, model in models.items() if model is not None}

    @cached_property
    def curves(self) -> dict[str, Curve]:
        """Each of `models` at `doses`."""
        return {name: model.at(self.doses) for name, model in self.models.items()}

    def responses(self, name: str) -> Floats | None:
        """How a curve's parameters move with a direct effect of each instrument's column."""
        if not isinstance(model := self.models[name], BinnedCurve):
            return model.responses
        assert self.binned is not None
        return self.binned.scores.responses(self.sample) if name == "additive_iv" else None

    @cached_property
    def verdict(self) -> Verdict:
        """Which curves may lead."""
        control = self._if_precise("control_function", self._control_standing())
        additive = self._if_precise("additive_iv", self._additive_standing(control))
        if self.sieve is not None:
            sieve = self._if_precise("npiv", "weak" if self.sieve.weak else "usable")
            return Verdict(control, additive, sieve)
        spared = "usable" in (control, additive)
        return Verdict(control, additive, "not_needed" if spared else "unavailable")

    def _if_precise(self, name: str, standing: Standing) -> Standing:
        """A curve says nothing if its errors dwarf those of the slope, or the outcome's spread."""
        if standing != "usable" or not self.linear_error > 0:
            return standing
        curve = self.curves[name]
        if (slope := average_slope(curve)) is None:
            return standing
        ratio = slope.std_error / self.linear_error
        spread = np.median(np.diag(curve.covariance)[curve.has_estimate]) ** 0.5
        wide = spread > _MOST_SPREAD * self.sample.outcome.std() and ratio > _LEAST_RATIO
        return "imprecise" if wide or ratio > _MOST_RATIO else standing

    @property
    def unreached(self) -> float:
        """The share of rows whose covariates all but rule a dose out, on average over `doses`."""
        if self.binned is None:
            return 0.0
        return float(np.interp(self.doses, self.bins.dose, self.binned.scores.unreached).mean())

    def _control_standing(self) -> Standing:
        if (fit := self.controlled) is None:
            return "unavailable"
        if self.bins.mass.any():
            return "censored"
        if rejects(fit.dose_test):
            return "rejected"
        if fit.curve is None or fit.f_statistic < WEAK_F:
            return "weak"
        fails = rejects(fit.curve.sufficiency, STRICT_SIZE) or fit.curve.unstable
        return "rejected" if fails else "usable"

    def _additive_standing(self, control: Standing) -> Standing:
        """With most doses weak its test has little power, so it then needs its rival to fall."""
        if self.binned is None:
            return "not_needed" if self.spared else "unavailable"
        if self.binned.additivity and self.binned.additivity.rejected_by:
            return "rejected"
        if (curve := self.curves.get("additive_iv")) is None:
            return "weak"
        strong = curve.has_estimate.sum()
        enough = strong >= curve.is_weak.sum() or control in ("censored", "rejected")
        return "usable" if strong > 1 and enough else "weak"


def fit_curves(spec: IvAdrfSpec, sample: IvSample, linear: LinearFit | None) -> Fits:
    """Fit the curves and run their tests. `linear` is the slope that leads if none does."""
    bins = bin_doses(sample.dose, spec.method.bins, sample.weights)
    doses = requested_doses(spec)
    doses = _default_doses(sample, bins) if doses is None else doses
    if linear is None:
        return Fits(sample, doses, bins, _binned(spec, sample, bins), None, None)
    df = None if isinstance(spec.method.df, str) else spec.method.df
    ties = bins.levels <= MAX_LEVELS or bool(bins.mass.any())
    controlled = None if sample.effects else _controlled(spec, sample, df, ties=ties)
    fits = Fits(sample, doses, bins, None, controlled, None, linear.slope.std_error)
    if not sample.effects:
        needed = _needs_bins(spec, fits)
        fits = replace(
            fits, binned=_binned(spec, sample, bins) if needed else None, spared=not needed
        )
    if not (named := spec.method.estimator == "npiv") and fits.verdict.usable:
        return fits
    sieve = fit_sieve(sample, df)
    if sieve is None or (not df and sieve.dimension < min(LEAST, max(bins.levels - 1, 2))):
        return fits
    weak = linear.f_statistic < WEAK_F
    few = sample.n < MIN_BINS * MIN_ROWS
    return replace(fits, sieve=replace(sieve, weak=sieve.weak or weak or few), wants_sieve=named)


def _needs_bins(spec: IvAdrfSpec, fits: Fits) -> bool:
    """Whether the binned curves are cheap, are asked for or tuned, or may lead."""
    method = spec.method
    asked = method.estimator == "additive_iv" or bool(method.changed(*BINNED_KEYS))
    may_lead = method.estimator == "auto" and fits.verdict.control_function != "usable"
    return fits.sample.n <= _EVERY_CURVE or asked or may_lead


def _binned(spec: IvAdrfSpec, sample: IvSample, bins: Bins) -> Binned:
    scores, residuals = scored(spec, sample, bins, spec.seed)
    additivity = additivity_test(sample, bins, residuals)
    plain, never = scores.unconfounded, np.zeros_like(scores.crossings)
    additive = additive_curve(scores, _bandwidth(spec, bins, scores.instrumented))
    unconfounded = BinnedCurve(bins, plain, plain, never, _bandwidth(spec, bins, plain))
    if spec.method.bandwidth == "auto" and not sample.instruments:
        unconfounded = narrowed(unconfounded)
    elif spec.method.bandwidth == "auto":
        additive = narrowed(additive)
    return Binned(scores, additive, unconfounded, additivity)


def _controlled(spec: IvAdrfSpec, sample: IvSample, df: int | None, *, ties: bool) -> Controlled:
    """The residual if the instrument shifts doses, and the rank if it also stretches them.

    A change of shape may come from a second hidden cause, which no rank controls for, so the rank
    is then used only on request. Doses with `ties` have no rank.
    """
    first, asked = fit_first_stage(sample), spec.method.control
    found = Controlled(None, first.f_statistic, shift_test(sample, first))
    shifts = not rejects(found.shift)
    shift_rejected = asked == "auto" and rejects(found.shift, _RANK_SIZE) and not ties
    if first.residual.any() and (asked == "rank" or shift_rejected):
        standardised = fit_location_scale(sample, first)
        found = replace(found, location_scale=location_scale_test(sample, first, standardised))
        wanted = asked == "rank" or (spec.method.estimator == "control_function" and not shifts)
        if (wanted or not rejects(found.location_scale)) and (
            rank := fit_rank(sample, first, standardised)
        ):
            curve = fit_control_function(sample, first, rank, _VARYING, df)
            return replace(found, curve=curve, ranked=True)
        if asked == "rank":
            return found
    named = spec.method.estimator == "control_function" or spec.method.changed("control", "df")
    if sample.n > _EVERY_CURVE and not (shifts or named):
        return replace(found, spared=True)
    kinds: tuple[Varying, ...] = ("no", *_VARYING) if asked == "auto" and shifts else ("no",)
    curve = fit_control_function(
        sample, first, first, _VARYING if asked == "varying" else kinds, df
    )
    return replace(found, curve=curve)


def scored(spec: IvAdrfSpec, sample: IvSample, bins: Bins, seed: int) -> tuple[Scores, Residuals]:
    """The cross-fitted scores, with folds dealt by `seed`."""
    learner = spec.method.learner if sample.covariates else "ridge"
    return cross_fit(sample, bins, folds=spec.method.folds, seed=seed, learner=learner)


def additive_curve(scores: Scores, bandwidth: float | None) -> BinnedCurve:
    """The `additive_iv` curve of these scores."""
    return BinnedCurve(
        scores.bins, scores.instrumented, scores.smoothed, scores.crossings, bandwidth
    )


def _bandwidth(spec: IvAdrfSpec, bins: Bins, moments: Moments) -> float | None:
    if spec.method.smoother == "spline" or not can_smooth(bins):
        return None
    asked = spec.method.bandwidth
    return choose_bandwidth(bins, moments) if isinstance(asked, str) else asked


def _default_doses(sample: IvSample, bins: Bins) -> Floats:
    """From the 5% to the 95% quantile, at the levels if the dose is discrete; and any end mass."""
    dose, weights = sample.dose, sample.weights
    if bins.levels <= MAX_LEVELS:
        levels, counts = np.unique(dose, return_counts=True)
        common = levels[counts >= max(_COMMON_LEVEL * len(dose), MIN_ROWS)]
        below = np.cumsum(np.bincount(np.searchsorted(levels, dose), weights)) / len(dose)
        ends = np.append(levels[np.searchsorted(below, np.array([0.05, 0.95]) - 1e-12)], common)
        low, high = ends.min(), ends.max()
        return levels[(levels >= low) & (levels <= high)] if low < high else levels
    smoothed = ~bins.mass[bins.index]
    low, high = quantiles(
        dose[smoothed], [0.05, 0.95], None if weights is None else weights[smoothed]
    )
    spread = evenly_spaced(low, high) if low < high else evenly_spaced(bins.low[0], bins.high[-1])
    return np.union1d(spread, bins.dose[bins.mass])

"""Fitting every curve of the design, with the tests that choose between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.designs.iv_adrf.prepare import Prepared, variables
from rdx.designs.shared.doses import evenly_spaced, requested_doses
from rdx.estimators.arrays import Floats
from rdx.estimators.errors import EstimationError
from rdx.estimators.inference.curves import Curve
from rdx.estimators.inference.wald import WaldTest
from rdx.estimators.iv_adrf.binned_curve import BinnedCurve
from rdx.estimators.iv_adrf.bins import MAX_LEVELS, MIN_ROWS, Bins, bin_doses
from rdx.estimators.iv_adrf.choice import Verdict
from rdx.estimators.iv_adrf.control_function import ControlFunction, fit_control_function
from rdx.estimators.iv_adrf.first_stage import fit_first_stage
from rdx.estimators.iv_adrf.model_tests import additivity_test, shift_test
from rdx.estimators.iv_adrf.products import Product, all_pairs, find_products
from rdx.estimators.iv_adrf.sample import Sample
from rdx.estimators.iv_adrf.scores import Moments, Residuals, Scores, cross_fit
from rdx.estimators.iv_adrf.smoothing import can_smooth, choose_bandwidth

MAX_FOUND_PRODUCTS = 20
_MAX_PRODUCTS = 200
# A level of a discrete dose with this share of the rows is reported even if it is in a tail.
_COMMON_LEVEL = 0.02


@dataclass(frozen=True)
class Fits:
    """The fitted curves, and the evidence on their models."""

    sample: Sample
    doses: Floats
    scores: Scores
    additive: BinnedCurve
    unconfounded: BinnedCurve
    control: ControlFunction | None
    control_f: float
    """The F statistic of the control function's first stage."""
    additivity: WaldTest | None
    shift: WaldTest | None
    found: Sequence[Product]
    """The products of covariates that `interactions: auto` found."""

    @cached_property
    def models(self) -> dict[str, BinnedCurve | ControlFunction]:
        """The curves that these data allow, by estimator."""
        models = {
            "additive_iv": self.additive if self.additive.exists else None,
            "control_function": self.control,
            "no_confounding": self.unconfounded if self.unconfounded.exists else None,
        }
        return {name: model for name, model in models.items() if model is not None}

    @cached_property
    def curves(self) -> dict[str, Curve]:
        """Each of `models` at `doses`."""
        return {name: model.at(self.doses) for name, model in self.models.items()}

    @cached_property
    def verdict(self) -> Verdict:
        """Which curves can be believed."""
        additive = self.curves.get("additive_iv")
        return Verdict.of(
            self.additivity,
            self.shift,
            strong_doses=0 if additive is None else int(additive.has_estimate.sum()),
            weak_doses=0 if additive is None else int(additive.is_weak.sum()),
            f_statistic=0.0 if self.control is None else self.control_f,
            censored=bool(self.scores.bins.mass.any()),
        )


def fit_curves(spec: IvAdrfSpec, data: Prepared) -> Fits:
    """Fit all three curves and run both tests."""
    instruments, covariates = (variables(part) for part in (data.instruments, data.covariates))
    sample = Sample.arranged(
        data.outcome, data.dose, [*instruments.values()], [*covariates.values()], data.clusters
    )
    found = find_products(sample) if spec.method.interactions == "auto" else []
    sample = sample.with_products(_products(spec, sample, found))
    bins = bin_doses(sample.dose, spec.method.bins)
    scores, residuals = scored(spec, sample, bins, spec.seed)
    additivity = additivity_test(sample, bins, residuals)
    del residuals  # The largest arrays of a fit.
    first = fit_first_stage(sample)
    doses, bandwidth = requested_doses(spec), _bandwidth(spec, bins, scores.unconfounded)
    never = np.zeros_like(scores.crossings)
    return Fits(
        sample,
        _default_doses(sample.dose, bins) if doses is None else doses,
        scores,
        additive_curve(scores, _bandwidth(spec, bins, scores.instrumented)),
        BinnedCurve(bins, scores.unconfounded, scores.unconfounded, never, bandwidth),
        fit_control_function(sample, first),
        first.f_statistic,
        additivity,
        shift_test(sample, first),
        found,
    )


def scored(spec: IvAdrfSpec, sample: Sample, bins: Bins, seed: int) -> tuple[Scores, Residuals]:
    """The cross-fitted scores, with folds dealt by `seed`."""
    learner = spec.method.learner if sample.covariates else "ridge"
    return cross_fit(sample, bins, folds=spec.method.folds, seed=seed, learner=learner)


def additive_curve(scores: Scores, bandwidth: float | None) -> BinnedCurve:
    """The `additive_iv` curve of these scores."""
    return BinnedCurve(
        scores.bins, scores.instrumented, scores.stretched, scores.crossings, bandwidth
    )


def _products(spec: IvAdrfSpec, sample: Sample, found: Sequence[Product]) -> list[tuple[int, int]]:
    if spec.method.interactions is not True:
        return [product.pair for product in found[:MAX_FOUND_PRODUCTS]]
    pairs, most = all_pairs(sample), min(_MAX_PRODUCTS, sample.n // 20)
    if len(pairs) > most:
        raise EstimationError(
            f"The covariates have {len(pairs):,} products, and {sample.n:,} rows allow {most}. "
            "Set `method.interactions` to `auto`, which adds only those that matter."
        )
    return pairs


def _bandwidth(spec: IvAdrfSpec, bins: Bins, moments: Moments) -> float | None:
    if spec.method.smoother == "spline" or not can_smooth(bins):
        return None
    asked = spec.method.bandwidth
    return choose_bandwidth(bins, moments) if isinstance(asked, str) else asked


def _default_doses(dose: Floats, bins: Bins) -> Floats:
    """From the 5% to the 95% quantile, at the levels if the dose is discrete; and any end mass."""
    levels, counts = np.unique(dose, return_counts=True)
    if len(levels) <= MAX_LEVELS:
        common = levels[counts >= max(_COMMON_LEVEL * len(dose), MIN_ROWS)]
        ends = np.append(np.quantile(dose, [0.05, 0.95], method="inverted_cdf"), common)
        low, high = ends.min(), ends.max()
        return levels[(levels >= low) & (levels <= high)] if low < high else levels
    low, high = np.quantile(dose[~bins.mass[bins.index]], [0.05, 0.95])
    spread = evenly_spaced(low, high) if low < high else evenly_spaced(levels[0], levels[-1])
    return np.union1d(spread, bins.dose[bins.mass])

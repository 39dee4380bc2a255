"""The checks that run only when asked: sensitivity to tuning, and overlap."""

from dataclasses import replace

import numpy as np

from rdx.designs.iv_adrf.checks.validity import Checker
from rdx.designs.iv_adrf.fit import Fits, additive_curve, scored
from rdx.designs.iv_adrf.prepare import variables
from rdx.estimators.inference.curves import Curve
from rdx.estimators.inference.intervals import normal_interval
from rdx.estimators.iv_adrf.choice import TEST_SIZE
from rdx.estimators.iv_adrf.sensitivity import canonical_correlation, largest_move, smoothing_bias
from rdx.reports.numbers import number

_MOST_SEED_MOVE = 1.0
_MOST_CORRELATION = 0.9


def check_overlap(checker: Checker) -> None:
    """How closely each covariate follows the instruments."""
    for name, values in variables(checker.data.covariates).items():
        correlation = canonical_correlation(values, checker.data.instruments.matrix)
        text = f"{name} has a correlation of {correlation:.2f} with the instruments."
        if close := correlation > _MOST_CORRELATION:
            text += (
                " Little of them is left once it is held fixed, so the result leans on how it is "
                "adjusted for. Compare another `method.learner`."
            )
        fails = bool(close)
        checker.findings.check("instrument_correlation", name, fails, text, correlation)


def check_tuning(checker: Checker, fits: Fits, leader: str) -> None:
    """How much `additive_iv` owes to its bandwidth and folds. They warn if it leads."""
    curve = fits.curves.get("additive_iv")
    if curve is None or not curve.has_estimate.any():
        for check in ("bandwidth_sweep", "fold_seed"):
            checker.findings.skip(check, "additive_iv", "This curve has no estimate to check.")
        return
    alarm = leader == "additive_iv"
    others = {**_bandwidths(checker, fits, curve, alarm), **_refold(checker, fits, curve, alarm)}
    checker.findings.tables["sensitivity"] = [
        {"variant": variant, "dose": float(dose), "estimate": float(estimate)}
        for variant, other in others.items()
        for dose, estimate in zip(other.doses, other.estimate, strict=True)
    ]


def _bandwidths(checker: Checker, fits: Fits, curve: Curve, alarm: bool) -> dict[str, Curve]:
    fit, h = fits.additive, fits.additive.bandwidth
    if h is None:
        checker.findings.skip("bandwidth_sweep", "additive_iv", "This curve has no bandwidth.")
        return {}
    half, double = (replace(fit, bandwidth=scale * h).at(fits.doses) for scale in (0.5, 2))
    smoothed = curve.has_estimate & ~np.isin(fits.doses, fit.bins.dose[fit.standalone])
    ratios = np.abs(smoothing_bias(fit, fits.doses, h / 2)) * smoothed
    largest = float(ratios.max())
    p_value = min(normal_interval(largest, 1.0, 0.95).p_value * max(smoothed.sum(), 1), 1.0)
    moves = " and ".join(number(largest_move(curve, c), 2) or "unknown" for c in (half, double))
    text = (
        f"Halving and doubling the bandwidth of {number(h)} move the intervals by up to {moves} "
        "standard errors."
    )
    if biased := p_value < TEST_SIZE:
        text += (
            f" The first is more than chance near {number(fits.doses[ratios.argmax()])}, so the "
            "curve may bend too sharply there for this bandwidth. Lower `method.bandwidth`."
        )
    fails = alarm and biased
    checker.findings.check("bandwidth_sweep", "additive_iv", fails, text, largest, p_value)
    return {"half_bandwidth": half, "double_bandwidth": double}


def _refold(checker: Checker, fits: Fits, curve: Curve, alarm: bool) -> dict[str, Curve]:
    scores, _ = scored(checker.spec, fits.sample, fits.scores.bins, checker.spec.seed + 1)
    other = additive_curve(scores, fits.additive.bandwidth).at(fits.doses)
    move = largest_move(curve, other)
    text = (
        "With other folds, none of the doses that have estimates keeps one."
        if move is None
        else f"Other folds move the intervals by up to {number(move, 2)} standard errors."
    )
    if unstable := move is None or move > _MOST_SEED_MOVE:
        text += " The curve owes much to the seed. Raise `method.folds`, or use fewer covariates."
    checker.findings.check("fold_seed", "additive_iv", alarm and unstable, text, move)
    return {"other_folds": other}

"""The checks that run only when asked: how much a binned curve owes to its tuning."""

from dataclasses import replace

from rdx.designs.iv_adrf.checks.checker import Checker
from rdx.designs.iv_adrf.fit.curves import Binned, Fits, additive_curve, scored
from rdx.estimators.core.curves import Curve
from rdx.estimators.iv_adrf.binned_curve import BinnedCurve
from rdx.estimators.iv_adrf.choice import TEST_SIZE
from rdx.estimators.iv_adrf.sensitivity import largest_move, smoothing_test
from rdx.reports.numbers import number

# In standard errors. A seed that moves the curve further matters as much as the sample does.
_MOST_SEED_MOVE = 1.0
# With this many clusters for each column of the adjustment, the folds hardly matter.
_AMPLE = 5000


def check_tuning(checker: Checker, fits: Fits, binned: Binned) -> None:
    """The bandwidth and folds of `additive_iv`, or with no instrument of `no_confounding`."""
    name = "additive_iv" if fits.sample.instruments else "no_confounding"
    fit = binned.additive if fits.sample.instruments else binned.unconfounded
    if (curve := fits.curves.get(name)) is None or not curve.has_estimate.any():
        for check in ("bandwidth_sweep", "fold_seed"):
            checker.findings.skip(check, name, "This curve has no estimate to check.")
        return
    others = {**_bandwidths(checker, name, fit, curve), **_refold(checker, name, fit, fits)}
    checker.findings.tables["sensitivity"] = [
        {"variant": variant, "dose": float(dose), "estimate": float(estimate)}
        for variant, other in others.items()
        for dose, estimate in zip(other.doses, other.estimate, strict=True)
    ]


def _bandwidths(checker: Checker, name: str, fit: BinnedCurve, curve: Curve) -> dict[str, Curve]:
    if (h := fit.bandwidth) is None:
        checker.findings.skip("bandwidth_sweep", name, "This curve has no bandwidth.")
        return {}
    half, double = (replace(fit, bandwidth=scale * h).at(curve.doses) for scale in (0.5, 2))
    largest, p_value, dose = smoothing_test(fit, curve.doses)
    moves = " and ".join(number(largest_move(curve, c), 2) or "unknown" for c in (half, double))
    text = (
        f"Halving and doubling the bandwidth of {number(h)} move the intervals by up to {moves} "
        "standard errors."
    )
    if biased := p_value < TEST_SIZE:
        text += (
            f" The first is more than chance near {number(dose)}, so the curve may bend too "
            "sharply there for this bandwidth. Lower `method.bandwidth`."
        )
    fails = bool(biased) and checker.leader == name
    checker.findings.check(
        "bandwidth_sweep", name, fails, text, largest, p_value, noted=bool(biased)
    )
    return {"half_bandwidth": half, "double_bandwidth": double}


def _refold(checker: Checker, name: str, fit: BinnedCurve, fits: Fits) -> dict[str, Curve]:
    if fits.sample.n_clusters > _AMPLE * max(fits.sample.controls.shape[1], 10):
        checker.findings.skip("fold_seed", name, "With this many rows, the folds hardly matter.")
        return {}
    scores, _ = scored(checker.spec, fits.sample, fits.bins, checker.spec.seed + 1)
    refit = replace(fit, moments=scores.unconfounded, guide=scores.unconfounded)
    other = (additive_curve(scores, fit.bandwidth) if name == "additive_iv" else refit).at(
        fits.doses
    )
    move = largest_move(fits.curves[name], other)
    text = (
        "With other folds, none of the doses that have estimates keeps one."
        if move is None
        else f"Other folds move the intervals by up to {number(move, 2)} standard errors."
    )
    if unstable := move is None or move > _MOST_SEED_MOVE:
        text += " The curve owes much to the seed. Raise `method.folds`, or use fewer covariates."
    checker.findings.check(
        "fold_seed", name, unstable and checker.leader == name, text, move, noted=unstable
    )
    return {"other_folds": other}

"""What would overturn a dose curve at a cutoff: a direct effect of crossing it, or curvature."""

from copy import copy

import numpy as np

from rdx.configs.designs.continuous_rd import ContinuousRdSpec
from rdx.configs.sensitivity import Sensitivity
from rdx.designs.continuous_rd.fit import Fits
from rdx.designs.cutoff.sensitivity import NO_SORTING_BOUNDS, curvature_benchmarks
from rdx.designs.dose.sensitivity import dose_targets
from rdx.designs.shared.evidence import Evidence
from rdx.designs.shared.sensitivity import NO_INTERVAL, Weighed, multiples, reported
from rdx.estimators.continuous_rd.bias import NetShape, bins_within
from rdx.estimators.continuous_rd.model import STRAIGHT_LINE
from rdx.estimators.continuous_rd.rank_gmm import RankFit, fit_curve
from rdx.estimators.core.estimate import Vector
from rdx.estimators.sensitivity.bounds import anchored, shifted
from rdx.estimators.sensitivity.curvature import honest

_SAME_AT_EVERY_RANK = "The violation is taken to be the same at every rank of the dose."


def weigh(spec: ContinuousRdSpec, fits: Fits, findings: Evidence, _: Sensitivity) -> list[Weighed]:
    """Both assumptions, for the slope and the contrasts. `rank_gmm` stands in for `three_step`."""
    head, window = findings.estimates[0], fits.window
    sorting = Weighed("sorting", head, note=NO_SORTING_BOUNDS)
    if not fits.dose_jumps:
        reason = "The dose does not clearly jump, so there is no curve to weigh."
        return [
            *(Weighed(own, head, note=reason) for own in ("direct_effect", "curvature")),
            sorting,
        ]
    name = head["estimator"] if head["estimator"] == "straight_line" else "rank_gmm"
    fit = fits.line if name == "straight_line" else fits.main
    response, weights = _response(fits, fit), window.intercept_weights()
    below, above = (
        abs(weights[side] @ window.x[side] ** 2) * window.h**2 / 2 for side in window.sides
    )
    reduced = multiples("reduced_form", abs(float(weights * window.sign @ window.y)))
    shape = fits.tuned.net_shape or NetShape(fit, bins_within(window.sample, 2 * window.h))
    bends = curvature_benchmarks(shape.curvature.profiles, window.h, spec.level)
    direct, curved = [], []
    for target in dose_targets(findings, name, fit.bias_aware.curve):
        if (estimate := target.estimate) is None:
            direct.append(Weighed("direct_effect", target.row, note=NO_INTERVAL))
            continue
        row = target.row
        moved = anchored(
            shifted(estimate, response.combined(target.gradient), spec.level), reported(row)
        )
        direct.append(Weighed("direct_effect", row, moved, reduced, _SAME_AT_EVERY_RANK))
        of_sum, of_gap = target.gradient @ fit.shifts
        bent = honest(
            estimate, abs(of_sum + of_gap) * above + abs(of_sum - of_gap) * below, spec.level
        )
        # The reported interval also allows for the dose curve's own shape, so it is the start.
        bent = anchored(bent, reported(row))
        curved.append(Weighed("curvature", row, bent, bends, _SAME_AT_EVERY_RANK))
    return [*direct, *curved, sorting]


def _response(fits: Fits, fit: RankFit) -> Vector:
    """The parameters' move if crossing the cutoff adds 1: the fit is linear in the outcome."""
    window = copy(fit.window)
    window.y, window.outcome_mean = window.above.astype(np.float64), 0.0
    if fit is fits.line:
        return fit_curve(window, STRAIGHT_LINE).bias_aware.parameters
    return fit_curve(window, fits.shape, fits.tuned.spread).bias_aware.parameters

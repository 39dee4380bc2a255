"""The value of a given regime by augmented inverse-propensity weighting, over any stages.

Write d_t for the regime's action at stage t, p_t for the propensity of the action taken, and
Q_t(a) for the regression of Q_{t+1}(d_{t+1}) on the history and the action, with Q_{T+1} = Y.
With residuals e_t = Q_{t+1}(d_{t+1}) - Q_t(A_t),

    V = mean(Q_1(d_1) + sum_t alpha_{t-1} 1{A_t = d_t} e_t / p_t),    alpha_0 = 1

(Murphy, van der Laan and Robins 2001). It is consistent if the propensities or the regressions
are right, so it does not rest on the blip's form. Each regression is a linear smoother, so a
stage's terms amount to weights alpha_t on its target: the Riesz representer. These are the inverse
propensities, corrected to balance what the regression fits (Bruns-Smith and others 2023).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.core.estimate import Scalar, Vector, linear
from rdx.estimators.softmax_dtr.forest import ForestSmoother
from rdx.estimators.softmax_dtr.nuisances import MAX_LEVERAGE, Equation
from rdx.estimators.softmax_dtr.passes import Induction

Shares = Sequence[Floats | Bools]
"""A regime: for each stage, (K, m) chances that a unit with a choice gets each action."""


@dataclass(frozen=True)
class Valued:
    """A regime's value, and its parts by stage. Arrays run over the problem's n units."""

    estimate: Scalar
    representers: Sequence[Floats] = ()
    """alpha_t, with mean 1 under the problem's weights. Observed practice has none."""
    residuals: Sequence[Floats] = ()
    """e_t, corrected for leverage; 0 for a unit without a choice at the stage."""
    shares: Shares = ()


def propensity_floor(own: Equation) -> float:
    """The least that an estimated propensity counts as: 5 / (sqrt(m) log m), for m units.

    This is the bound of Gruber and others (2022). In tiny samples it stops at a tenth.
    """
    units = len(own.weights)
    if own.stage.propensity is not None:
        return 1e-300
    return min(5 / (math.sqrt(units) * math.log(units)), 0.1)


def inverse_propensity(own: Equation, shares: Floats | Bools) -> Floats:
    """(m,): the regime's chance of the action that was taken, over its propensity."""
    chosen, chance = (of_taken(own, x) for x in (shares, own.propensity))
    return chosen / np.maximum(chance, propensity_floor(own))


def of_taken(own: Equation, values: Floats | Bools) -> Floats:
    """(m,): from (K, m) values, those of the actions that were taken."""
    return np.asarray(np.einsum("am,am->m", values, own.stage.taken), np.float64)


def valued(induction: Induction, shares: Shares) -> Valued:
    """The value of the regime that gives these `shares`."""
    problem, representers = induction.problem, riesz_representers(induction, shares)
    residuals: list[Floats] = []
    value, influence = _means(induction, shares, representers, problem.outcome[None], residuals)
    return Valued(problem.estimate(float(value[0]), influence[0]), representers, residuals, shares)


def means_under(induction: Induction, regime: Valued, outcomes: Floats) -> Vector:
    """The means of (r, n) other outcomes under a regime that has been valued."""
    found = _means(induction, regime.shares, regime.representers, outcomes, [])
    return induction.problem.estimate(*found)


def riesz_representers(induction: Induction, shares: Shares) -> list[Floats]:
    """alpha_t for each stage. They depend on no outcome, but through the learners' tuning."""
    alpha, found = np.ones(len(induction.problem.outcome)), []
    for number, given in enumerate(shares):
        own, alpha = induction.equations[number], alpha.copy()
        before, weights = alpha[own.stage.rows], own.weights
        step = before * (inverse_propensity(own, given) - 1)
        moved = np.subtract(given, own.stage.taken, dtype=np.float64) * (weights * before)
        gap = own.model.sums(moved, own.model.terms.values)
        step += (gap - own.regressors @ (weights * step)) @ own.solver / weights
        # A fit from other folds, or a forest's, takes next to nothing from a unit's own outcome.
        if induction.splits.folds is None and not isinstance(own.smoother, ForestSmoother):
            step = own.smoother.residuals(step[None])[0]
        alpha[own.stage.rows] += step
        found.append(alpha)
    return found


def log_ratio(top: Scalar, bottom: Scalar) -> Scalar:
    """log(top / bottom), by the delta method, for two positive estimates."""
    return linear(
        math.log(top.value / bottom.value), (1 / top.value, top), (-1 / bottom.value, bottom)
    )


def widened(estimate: Scalar, further: float) -> Scalar:
    """The estimate with its influence scaled up, so that its variance is `further` more."""
    error = estimate.std_error
    return linear(estimate.value, (math.sqrt(1 + further / error**2) if error else 1.0, estimate))


def _means(
    induction: Induction,
    shares: Shares,
    representers: Sequence[Floats],
    outcomes: Floats,
    residuals: list[Floats],
) -> tuple[Floats, Floats]:
    """(r,) means and (r, n) influences. The first outcome's e_t are put in `residuals`."""
    problem = induction.problem
    mass = problem.weights / len(problem.weights)
    centre = outcomes @ mass
    fitted = outcomes - centre[:, None]
    correction, noise = np.zeros(len(fitted)), np.zeros(fitted.shape)
    for number in reversed(range(len(shares))):
        own = induction.equations[number]
        rows, moved = own.stage.rows, np.subtract(shares[number], own.stage.taken, dtype=float)
        left = own.smoother.residuals(fitted[:, rows])
        for target, error in zip(fitted, left, strict=True):
            psi = own.solver @ error
            error -= psi @ own.regressors
            target[rows] += np.einsum("am,am->m", moved, own.model.blips(psi)) - error
        before = representers[number - 1][rows] if number else 1.0
        correction += left @ (mass[rows] * before * inverse_propensity(own, shares[number]))
        left *= _inflation(induction, own)
        noise[:, rows] += representers[number][rows] * left
        residuals.insert(0, np.zeros(len(mass)))
        residuals[0][rows] = left[0]
    means = fitted @ mass
    return centre + means + correction, mass * (fitted - means[:, None] + noise)


def _inflation(induction: Induction, own: Equation) -> Floats:
    """HC2's 1 / sqrt(1 - h), which is unbiased; HC3's with clusters, whose sums shrink more."""
    if not own.most_leverage or induction.problem.sampling.cells is not None:
        return own.inflation
    return np.asarray((1 - np.clip(own.leverage, 0, MAX_LEVERAGE)) ** -0.5)

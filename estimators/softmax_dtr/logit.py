"""The penalised multinomial logit behind propensities and the chance of staying in a study."""

from itertools import combinations_with_replacement

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.softmax_dtr.standardizing import (
    Columns,
    Standardized,
    at_units,
    standardized,
    unit_blocks,
)

# Keeps intercepts finite when an action is absent, or only ever offered beside certain others.
_INTERCEPT_PENALTY = 1e-6
# Newton's steps start from the fit to about this many units, which spares half of them, if
# each action has this many takers among those.
_STARTING_UNITS, _STARTING_TAKERS = 20_000, 20
# An exponential that underflows takes several times as long.
_LEAST_EXPONENT = -300.0


def softmax(scores: Floats, allowed: Bools) -> Floats:
    """Softmax down each column of (K, m) scores, with weight 0 where not `allowed`."""
    barred = not allowed.all()
    scores = np.where(allowed, scores, -np.inf) if barred else scores
    weights = scores - scores.max(axis=0)
    np.exp(np.maximum(weights, _LEAST_EXPONENT, out=weights), out=weights)
    if barred:
        weights *= allowed
    weights /= weights.sum(axis=0)
    return np.asarray(weights)


def fit_logit(x: Standardized | Floats, taken: Bools, available: Bools, weights: Floats) -> Floats:
    """(K, p) coefficients on x (p, m), whose first row is ones, by damped Newton steps.

    They minimise minus the log-likelihood plus the sum of squared slopes, and sum to zero over
    the actions, so no action is special. With two actions this is the ordinary logit with the
    penalty |slopes|^2 / 2.
    """
    actions = len(taken)
    contrasts = np.linalg.qr(np.eye(actions)[:, 1:] - 1 / actions)[0] / np.sqrt(2)
    penalty = np.tile(np.r_[_INTERCEPT_PENALTY, np.ones(len(x) - 1)], actions - 1)

    def expand(theta: Floats) -> tuple[float, Floats, Floats]:
        loss, gradient, hessian = _expansion(theta, contrasts, x, taken, available, weights)
        loss += float(penalty @ theta**2) / 2
        return loss, gradient + penalty * theta, hessian + np.diag(penalty)

    theta = np.zeros(len(penalty))
    some = slice(None, None, len(weights) // _STARTING_UNITS or 1)
    if some.step > 1 and taken[:, some].sum(axis=1).min() >= _STARTING_TAKERS:
        start = fit_logit(at_units(x, some), taken[:, some], available[:, some], weights[some])
        theta = 2 * (contrasts.T @ start).ravel()
    loss, gradient, hessian = expand(theta)
    for _ in range(100):
        step = np.linalg.solve(hessian, gradient)
        if step @ gradient < 1e-11 * len(weights):
            theta = theta - step
            break
        while (trial := expand(theta - step))[0] > loss and np.abs(step).max() > 1e-10:
            step /= 2
        theta = theta - step
        loss, gradient, hessian = trial
    return np.asarray(contrasts @ theta.reshape(actions - 1, -1))


def _expansion(
    theta: Floats,
    contrasts: Floats,
    x: Standardized | Floats,
    taken: Bools,
    available: Bools,
    weights: Floats,
) -> tuple[float, Floats, Floats]:
    """Minus the log-likelihood at `theta`, with its gradient and Hessian."""
    free, width = contrasts.shape[1], len(x)
    coefficients = contrasts @ theta.reshape(free, width)
    pairs = list(combinations_with_replacement(range(free), 2))
    loss, gradient, hessian = 0.0, np.zeros((free, width)), np.zeros((free, width, free, width))
    for block in unit_blocks(len(weights), 2 * width):
        part, weight = at_units(x, block), weights[block]
        p = softmax(coefficients @ part, available[:, block])
        loss -= float(weight @ np.log(np.maximum((p * taken[:, block]).sum(axis=0), 1e-300)))
        gradient += (contrasts.T @ (p - taken[:, block]) * weight) @ part.T
        means = contrasts.T @ p
        for a, b in pairs:
            curvature = (contrasts[:, a] * contrasts[:, b]) @ p - means[a] * means[b]
            hessian[a, :, b] += (part * (curvature * weight)) @ part.T
    for a, b in pairs:
        hessian[b, :, a] = hessian[a, :, b]
    return loss, gradient.ravel(), hessian.reshape(len(theta), -1)


def logit_propensity(
    x: Standardized, taken: Bools, available: Bools, weights: Floats, folds: Ints | None
) -> Floats:
    """(K, m) fitted probabilities; with `folds`, each unit's come from the other folds."""
    p = np.empty(taken.shape)
    if folds is None:
        coefficients = fit_logit(x, taken, available, weights)
        for block in unit_blocks(x.units, len(x)):
            p[:, block] = softmax(coefficients @ x.at(block), available[:, block])
        return p
    for fold in np.unique(folds):
        held = np.flatnonzero(folds == fold)
        coefficients = fit_logit(x, taken, available, weights * (folds != fold))
        p[:, held] = softmax(coefficients @ x.at(held), available[:, held])
    return p


def chance_of_staying(history: Columns, stayed: Bools, counts: Floats | None) -> Floats:
    """(m,) fitted probabilities of `stayed`, from a logit on the history."""
    taken, x = np.array([~stayed, stayed]), standardized(history, counts)
    weights = np.ones(len(stayed)) if counts is None else counts
    return np.asarray(logit_propensity(x, taken, np.ones_like(taken), weights, None)[1])

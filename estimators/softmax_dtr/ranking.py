"""Whether the blips rank units better than chance: the AUTOC of Yadlowsky and others (2021).

TOC(q) is an action's mean effect in the top share q of the ranking, less its mean effect in all.
Its area is mean(phi_i Gamma_i), with doubly robust scores Gamma and phi = -log(rank share) - 1.
Each fold is ranked by blips from the folds before it. The folds' errors are then uncorrelated
under a constant effect, which they would not be if each were trained on all the rest (Wager 2024).
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import xlogy

from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.softmax_dtr.form import fitted_blips, searched_terms
from rdx.estimators.softmax_dtr.nuisances import Equation
from rdx.estimators.softmax_dtr.passes import Induction
from rdx.estimators.softmax_dtr.weighting import propensity_floor


def action_scores(own: Equation, blips: Floats, residuals: Floats) -> Floats:
    """(K, m) doubly robust scores u(a) + 1{A = a} e / p_a, less a part that all actions share."""
    chances = np.maximum(own.propensity, propensity_floor(own))
    return np.asarray(blips + own.stage.taken * residuals / chances)


def autoc(induction: Induction, number: int, psi: Floats) -> Iterator[tuple[int, Scalar]]:
    """For each action whose blip at this stage has terms, its area against the baseline."""
    own, form, problem = induction.equations[number], induction.forms[number], induction.problem
    stage, blips, residuals = own.stage, own.model.blips(psi), induction.residuals[number]
    if not (own.model.columns > 0).any():
        return
    scores, folds = action_scores(own, blips, residuals), induction.splits.judging[stage.rows]
    z = stage.taken - own.propensity
    target = residuals / own.inflation + np.einsum("am,am->m", z, blips)
    searched, priorities = induction.splits.searched(stage), np.zeros(blips.shape)
    later = np.unique(folds)[1:].tolist()
    for fold in later:
        terms = stage.terms
        if form.flexible:
            terms = searched_terms(own, target, searched[folds[searched] < fold], form.kept)
        table = fitted_blips(own, terms, target, folds < fold)
        np.copyto(priorities, table @ terms, where=folds == fold)
    for a in np.unique(own.model.actions[own.model.columns > 0]).tolist():
        weights, parts = own.weights * (own.allowed[a] & own.allowed[0]), np.zeros(len(folds))
        weights *= folds > folds.min()
        for fold in later:
            if len(rows := np.flatnonzero((folds == fold) & (weights > 0))):
                effects = scores[a, rows] - scores[0, rows]
                effects -= np.average(effects, weights=weights[rows])
                parts[rows] = rank_weights(priorities[a, rows], weights[rows]) * effects
        if parts.any():
            area, influence = np.average(parts, weights=weights), np.zeros(len(problem.outcome))
            influence[stage.rows] = weights * (parts - area) / weights.sum()
            yield a, problem.estimate(float(area), influence)


def rank_weights(priorities: Floats, weights: Floats) -> Floats:
    """The mean of -log(q) - 1 over the ranks q that each unit shares with those that it ties."""
    scale = np.abs(priorities).max() or 1.0
    places = np.unique((-priorities / scale).round(10), return_inverse=True)[1]
    shares = np.bincount(places, weights) / weights.sum()
    edges = np.append(0, np.cumsum(shares))
    return np.asarray((-np.diff(xlogy(edges, edges)) / shares)[places])

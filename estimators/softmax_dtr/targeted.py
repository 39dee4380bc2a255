"""A stage's fit with the terms 1{rule gives a} / p_a added to its blip.

With them a misfit of the blip has no first-order effect on the rule's value, as in targeted
learning. Every rule has terms of its own, so the fit reuses what the stage's equation holds, and
makes only the columns that are new.
"""

from collections.abc import Sequence

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.core.linalg import pseudo_inverse
from rdx.estimators.softmax_dtr.blip import BlipModel, blip_model
from rdx.estimators.softmax_dtr.forest import ForestSmoother
from rdx.estimators.softmax_dtr.influence import Future, Noise, Solution
from rdx.estimators.softmax_dtr.nuisances import SINGULAR, Equation
from rdx.estimators.softmax_dtr.standardizing import Runs, Standardized, filled, unit_blocks
from rdx.estimators.softmax_dtr.widened import orthonormal

# Chances are floored here in the terms that target a rule, which trades a little bias for noise.
CHANCE_FLOOR = 0.1
# A targeting term that fewer units than this inform would fit their noise.
_FEWEST_TARGETED = 6


def targeted(own: Equation, future: Future, solution: Solution, shares: Runs) -> Solution | None:
    """The `solution` again, for a rule that gives these (K, units) shares of the actions.

    None if the rule has no term that the blip lacks and the data can tell.
    """
    if not (added := _added_terms(own, shares)):
        return None
    count, base = len(own.weights), own.model
    model = blip_model(own.stage, base.terms.beside(added), own.history.beside(added), own.weights)
    new = model.columns >= len(base.terms)
    if isinstance(own.smoother, ForestSmoother) or np.sum(~new) != len(base.actions):
        new[:] = True
    regressors, instruments = _columns(own, model, added, new)

    runs = unit_blocks(count, 3 * len(new))
    jacobian = np.asarray(sum(instruments(units) @ regressors(units).T for units in runs))
    if np.linalg.svd(jacobian, compute_uv=False)[-1] < SINGULAR:
        return None
    inverse, errors = np.linalg.inv(jacobian), solution.target(own)
    slopes = inverse @ sum(instruments(units) @ errors[units] for units in runs)
    smoothed = own.smoother.leverage
    for units in runs:
        x = regressors(units)
        leverage = smoothed[units] + np.einsum("ji,ji->i", inverse @ instruments(units), x)
        errors[units] -= slopes @ x
        errors[units] /= 1 - np.clip(leverage, 0, own.most_leverage)
    places = np.argsort(np.argsort(new, kind="stable"))
    influence = future.influence(Noise(own.stage, instruments, errors), inverse[places])
    return Solution(solution.problem, model, slopes[places], influence, errors)


def _columns(
    own: Equation, model: BlipModel, added: Sequence[Floats], new: Bools
) -> tuple[Runs, Runs]:
    """The regressors, and their weighted instruments: the equation's own unless all are `new`, then
    the new coefficients', then the `added` terms net of the history. Forests leave out the last."""
    count, forest = len(own.weights), isinstance(own.smoother, ForestSmoother)

    def unsmoothed(units: slice) -> Floats:
        f, taken = model.terms.at(units), own.stage.taken[:, units]
        z = model.lift(taken - own.propensity[:, units], f, new)
        return z if forest else np.vstack([model.lift(taken, f, new), z, f[-len(added) :]])

    x = z = filled(unsmoothed, count)
    controls = x[:0]
    if not forest:
        left = own.smoother.residuals(x, overwrite=True)
        x, z, controls = np.split(left, [new.sum(), 2 * new.sum()])
        controls = orthonormal(controls, own.weights / count)
    kept = slice(np.sum(~new))

    def regressors(units: slice) -> Floats:
        return np.vstack([own.regressors[kept, units], x[:, units], controls[:, units]])

    def instruments(units: slice) -> Floats:
        rows = np.vstack([own.solver[kept, units], z[:, units], controls[:, units]])
        rows[kept.stop :] *= own.weights[units] / count
        return rows

    return regressors, instruments


def _added_terms(own: Equation, shares: Runs) -> list[Floats]:
    """The actions' terms that enough units inform, each standardised and net of those before."""
    added: list[Floats] = []
    for term, chance, taken in zip(
        filled(shares, len(own.weights)), own.propensity, own.stage.taken, strict=True
    ):
        if term.any():
            raw = term / np.maximum(chance, CHANCE_FLOOR)
            added += _beyond(own.model.terms.beside(added), raw, taken)
    return added


def _beyond(terms: Standardized, new: Floats, taken: Bools) -> list[Floats]:
    """What the `terms` leave of a `new` one, written over it; or nothing, unless in effect enough
    units tell it from them, both with the action and without."""
    runs, grams = unit_blocks(len(new), 3 * len(terms)), np.zeros((2, *[len(terms) + 1] * 2))
    for units in runs:
        others = terms.at(units, 1)
        others[-1] = new[units]
        takers = others * taken[units]
        others -= takers
        grams += takers @ takers.T, others @ others.T
    slopes = [pseudo_inverse(own[:-1, :-1])[0] @ own[-1, :-1] for own in (*grams, grams.sum(0))]
    least = min(own[-1, -1] - own[-1, :-1] @ x for own, x in zip(grams, slopes, strict=False))
    for units in runs:
        new[units] -= slopes[-1] @ terms.at(units)
    squares = new**2
    if squares.max() <= 1e-12 or least * squares.sum() < _FEWEST_TARGETED * (squares @ squares):
        return []
    new /= np.sqrt(squares.mean())
    return [new]

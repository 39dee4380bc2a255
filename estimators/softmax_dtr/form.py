"""A stage's blip form, linear or flexible, and each unit's blips from a fit to other units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdx.estimators.arrays import Floats, Ints
from rdx.estimators.linalg import pseudo_inverse
from rdx.estimators.softmax_dtr.nuisances import Equation, Splits
from rdx.estimators.softmax_dtr.search import Search
from rdx.estimators.softmax_dtr.shapes import Shape, values_of
from rdx.estimators.softmax_dtr.standardizing import standardized, weighted_cross

# A flexible blip keeps all the linear terms if they are no more than this, and else picks them.
_KEPT_TERMS = 8
_MOST_SHAPES = 12
# The search's false alarms for each step: to begin it, and once the blip is known to bend.
_BEGIN, _GO_ON = 0.02, 0.1


@dataclass(frozen=True)
class Form:
    """What was chosen at a stage."""

    held_out: Floats
    """(K, m): each unit's blips, chosen and fitted without its fold."""
    flexible: bool = False
    kept: int = 0
    """How many of the linear terms, the intercept first, stand before the `shapes`."""
    shapes: Sequence[Shape] = ()
    improvement: float | None = None
    """The share of the held-out squared error that a flexible blip saves, if one was found."""

    def terms(self, linear: Floats, inputs: Floats) -> Floats:
        """The flexible blip's terms."""
        return np.vstack([linear[: self.kept], values_of(self.shapes, inputs)])


def choose_form(
    equation: Equation, psi: Floats, residuals: Floats, splits: Splits, setting: str
) -> Form:
    """Under `auto`, the linear fit `psi` stands unless a flexible one predicts other folds better.

    The loss is that of Nie and Wager's R-learner: the squared error in the outcome's residual,
    predicted by the blips times the actions less their propensities.
    """
    stage, weights = equation.stage, equation.weights
    folds = splits.judging[stage.rows]
    linear = Form(_held_out_linear(equation, psi, residuals, folds))
    if setting == "linear" or stage.inputs is None or len(stage.inputs) == 0:
        return linear
    inputs, z, rows = stage.inputs, stage.taken - equation.propensity, splits.searched(stage)
    target = residuals + np.einsum("am,am->m", z, equation.model.blips(psi))

    def search(own: Ints, kept: int) -> Search:
        base = standardized(stage.terms[1:kept, own]).values
        return Search(inputs[:, own], z[:, own], target[own], weights[own], base)

    count = len(stage.terms)
    if setting == "auto" and search(rows, count).best(_BEGIN) is None:
        return linear
    kept = count if count <= _KEPT_TERMS + 1 else 1
    held_out = np.zeros(z.shape)
    for fold in np.unique(folds):
        shapes = search(rows[folds[rows] != fold], kept).run(_GO_ON, _MOST_SHAPES)
        f = standardized(Form(z, True, kept, shapes).terms(stage.terms, inputs)[1:]).values
        x, training = (z[1:, None] * f).reshape(-1, len(target)), weights * (folds != fold)
        slopes = pseudo_inverse(weighted_cross(x, x, training))[0] @ (x @ (training * target))
        held_out[1:, folds == fold] = slopes.reshape(len(z) - 1, -1) @ f[:, folds == fold]
    errors = (target - np.einsum("am,am->m", z, u) for u in (held_out, linear.held_out))
    flexible_loss, linear_loss = (float(weights @ error**2) for error in errors)
    improvement = 1 - flexible_loss / linear_loss if linear_loss > 0 else 0.0
    shapes = search(rows, kept).run(_GO_ON, _MOST_SHAPES)
    if setting == "auto" and (improvement <= 0 or not shapes):
        return Form(linear.held_out, improvement=improvement)
    return Form(held_out, True, kept, shapes, improvement)


def _held_out_linear(equation: Equation, psi: Floats, residuals: Floats, folds: Ints) -> Floats:
    """Without fold k the equation's solution is psi - (I - S_k X_k')^-1 S_k e_k, for solver S."""
    model, blips = equation.model, np.empty(equation.allowed.shape)
    for fold in np.unique(folds):
        own = np.flatnonzero(folds == fold)
        solver = equation.solver[:, own]
        rest = np.eye(len(psi)) - solver @ equation.regressors[:, own].T
        moved = np.linalg.pinv(rest, rcond=1e-6) @ (solver @ residuals[own])
        blips[:, own] = model.blips(psi - moved, own)
    return blips

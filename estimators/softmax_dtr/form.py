"""A stage's blip form, linear or flexible, and its fit without each fold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.linalg import pseudo_inverse
from rdx.estimators.core.rows import Index
from rdx.estimators.softmax_dtr.nuisances import Equation, Splits
from rdx.estimators.softmax_dtr.problem import Stage
from rdx.estimators.softmax_dtr.search import Search
from rdx.estimators.softmax_dtr.shapes import Shape, values_of
from rdx.estimators.softmax_dtr.standardizing import EVERYONE, Columns, cross_products, standardized

# A flexible blip keeps all the linear terms if they are no more than this, and else picks them.
_KEPT_TERMS = 8
# More shapes than this make a rule that nobody can read.
MOST_SHAPES = 12
# The search's false alarms for each step: to begin it, and once the blip is known to be nonlinear.
_BEGIN, _GO_ON = 0.02, 0.1


@dataclass(frozen=True)
class Form:
    """What was chosen at a stage."""

    flexible: bool = False
    kept: int = 0
    """How many of the linear terms, the intercept first, stand before the `shapes`."""
    shapes: Sequence[Shape] = ()
    improvement: float | None = None
    """The share of the held-out squared error that a flexible blip saves, if one was found."""
    without: Mapping[int, Sequence[Shape]] = field(default_factory=dict)
    """The shapes that the search finds without each fold."""

    def terms(self, stage: Stage, fold: int | None = None, units: Index = EVERYONE) -> Floats:
        """(k, units): the blip's terms, or those chosen without a fold."""
        if not self.flexible:
            return stage.terms[:, units]
        assert stage.inputs is not None
        shapes = self.shapes if fold is None else self.without.get(fold, self.shapes)
        values = values_of(shapes, stage.inputs[:, units])
        return np.vstack([stage.terms[: self.kept, units], values])

    def without_fold(self, equation: Equation, left: Floats, folds: Ints, fold: int) -> Floats:
        """(K, k): the other folds' coefficients on `terms`, given an outcome's residuals `left`."""
        stage, held = equation.stage, folds == fold
        if self.flexible:
            assert stage.inputs is not None
            shapes = values_of(self.without.get(fold, self.shapes), stage.inputs)
            return fitted_blips(equation, [*stage.terms[: self.kept], *shapes], left, ~held)
        own, psi = np.flatnonzero(held), equation.solver @ left
        solver, regressors = equation.solver.take(own, 1), equation.regressors.take(own, 1)
        rest = np.linalg.pinv(np.eye(len(psi)) - solver @ regressors.T, rcond=1e-6)
        return equation.model.back @ (psi - rest @ solver @ (left[own] - psi @ regressors))


def fitted_blips(equation: Equation, terms: Columns, left: Floats, training: Bools) -> Floats:
    """(K, k): coefficients on k `terms`, by least squares of the outcome's residuals `left` on the
    terms times the actions less their propensities, among the `training` units."""
    f = standardized(terms[1:] if len(terms) > 1 else np.empty((0, len(left))))

    def with_target(units: slice) -> Floats:
        root = np.sqrt(equation.weights[units]) * training[units]
        z = (equation.stage.taken[1:, units] - equation.propensity[1:, units]) * root
        return np.vstack([*(z[:, None] * f.at(units)), left[units] * root])

    gram = cross_products(with_target, len(left))
    slopes = (pseudo_inverse(gram[:-1, :-1])[0] @ gram[-1, :-1]).reshape(-1, len(f))
    return np.vstack([np.zeros(len(terms)), slopes @ f.back.T])


def searched_terms(equation: Equation, target: Floats, rows: Ints, kept: int) -> Floats:
    """(k, m): the first `kept` terms, and the shapes that a search of these `rows` finds."""
    shapes = _search(equation, target, rows, kept).run(_GO_ON, MOST_SHAPES) if len(rows) else []
    return Form(True, kept, shapes).terms(equation.stage)


def _search(equation: Equation, target: Floats, rows: Ints, kept: int) -> Search:
    stage = equation.stage
    assert stage.inputs is not None
    z = stage.taken[:, rows] - equation.propensity[:, rows]
    base = standardized(stage.terms[1:kept, rows]).values
    return Search(stage.inputs[:, rows], z, target[rows], equation.weights[rows], base)


def choose_form(
    equation: Equation, psi: Floats, residuals: Floats, splits: Splits, setting: str
) -> Form:
    """Under `auto`, the linear fit `psi` stands unless a flexible one predicts other folds better.

    The loss is that of Nie and Wager's R-learner: the squared error in the outcome's residual,
    predicted by the blips times the actions less their propensities.
    """
    stage, weights = equation.stage, equation.weights
    folds = splits.judging[stage.rows]
    linear = Form()
    if stage.inputs is None or len(stage.inputs) == 0:
        return linear
    z, rows = stage.taken - equation.propensity, splits.searched(stage)
    target = residuals + np.einsum("am,am->m", z, equation.model.blips(psi))

    def search(own: Ints, kept: int) -> Search:
        return _search(equation, target, own, kept)

    count = len(stage.terms)
    if setting == "auto" and search(rows, count).best(_BEGIN) is None:
        return linear
    kept = count if count <= _KEPT_TERMS + 1 else 1
    without = {
        fold: search(rows[folds[rows] != fold], kept).run(_GO_ON, MOST_SHAPES)
        for fold in np.unique(folds).tolist()
    }
    flexible = Form(True, kept, search(rows, kept).run(_GO_ON, MOST_SHAPES), None, without)

    def loss(form: Form, left: Floats) -> float:
        errors = target.copy()
        for fold in without:
            own = np.flatnonzero(folds == fold)
            blips = form.without_fold(equation, left, folds, fold) @ form.terms(stage, fold, own)
            errors[own] -= np.einsum("am,am->m", z[:, own], blips)
        return float(weights @ errors**2)

    linear_loss = loss(linear, residuals + psi @ equation.regressors)
    improvement = 1 - loss(flexible, target) / linear_loss if linear_loss > 0 else 0.0
    wins = setting == "flexible" or (improvement > 0 and flexible.shapes)
    return replace(flexible if wins else linear, improvement=improvement)

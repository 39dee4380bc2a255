"""What every pass shares at a stage: propensities, the smoother, and the estimating equation."""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.arrays import Bools, Floats, Ints
from rdx.estimators.errors import EstimationError
from rdx.estimators.folds import deal_folds, row_ranks
from rdx.estimators.softmax_dtr.blip import BlipModel, blip_model
from rdx.estimators.softmax_dtr.forest import ForestSmoother
from rdx.estimators.softmax_dtr.logit import logit_propensity
from rdx.estimators.softmax_dtr.problem import Problem, Settings, Stage, frequency_ranks
from rdx.estimators.softmax_dtr.ridge import Basis, RidgeSmoother
from rdx.estimators.softmax_dtr.standardizing import Standardized, standardized, weighted_cross

MAX_LEVERAGE = 0.75


@dataclass(frozen=True)
class Splits:
    """The units' ranks, which order them for forests, and their folds. Both are (n,)."""

    ranks: Ints
    folds: Ints | None

    def folds_of(self, stage: Stage) -> Ints | None:
        """The folds of the units with a choice at a stage."""
        return None if self.folds is None else self.folds[stage.rows]


@dataclass(frozen=True)
class Equation:
    """A stage's equation Z~ W (R~ - X' psi) = 0, ready for any pseudo-outcome R."""

    stage: Stage
    weights: Floats
    history: Standardized
    model: BlipModel
    smoother: RidgeSmoother | ForestSmoother
    propensity: Floats
    """(K, m)."""
    allowed: Bools
    """(K, m): the available actions that trimming leaves."""
    regressors: Floats
    """(q, m): X."""
    solver: Floats
    """(q, m): M^-1 Z~ W, so that psi is `solver @ R~`."""
    leverage: Floats
    """(m,), before clipping."""
    blip_leverage: Floats
    """(m,): the part of it that is not the smoother's."""
    inflation: Floats
    """(m,): what residuals are multiplied by in the influences, 1 / (1 - h)."""


def split(problem: Problem, settings: Settings) -> Splits:
    """Rank the units by all that is known of them, and deal folds that balance rare actions."""
    if settings.folds == 1 and settings.learner != "forest":
        return Splits(np.arange(len(problem.outcome)), None)
    outcome, count = problem.outcome, len(problem.outcome)
    columns, cells, offset = [outcome], np.zeros(count, dtype=np.int64), 1
    rarity = np.full(count, count + 1)
    for stage in problem.stages:
        places = frequency_ranks(stage.action, outcome[stage.rows], len(stage.available))
        codes = places[stage.action]
        known = () if stage.propensity is None else stage.propensity[np.argsort(places)]
        for values in (codes, *stage.history, *known):
            columns.append(np.full(count, np.nan))
            columns[-1][stage.rows] = values
        takers = np.bincount(codes)[codes]
        cells[stage.rows] = np.where(takers < rarity[stage.rows], offset + codes, cells[stage.rows])
        rarity[stage.rows] = np.minimum(takers, rarity[stage.rows])
        offset += len(places)
    ranks = row_ranks([*columns, problem.weights.round(6)])
    if settings.folds == 1:
        return Splits(ranks, None)
    folds = deal_folds(
        ranks, settings.folds, settings.seed, clusters=problem.clusters, strata=cells
    )
    return Splits(ranks, folds)


def equation(
    problem: Problem, number: int, outcome: Floats, settings: Settings, splits: Splits
) -> Equation:
    """Fit the nuisances of stage `number`, from 0, tuned to the (n,) pseudo-outcome."""
    stage = problem.stages[number]
    weights, target = problem.weights[stage.rows], outcome[stage.rows]
    folds = splits.folds_of(stage)
    history = standardized(stage.history)
    linear = history.values
    model = blip_model(stage, linear, weights)
    _require_support(number, len(weights), len(linear), model, folds)

    smoother: RidgeSmoother | ForestSmoother
    if settings.learner == "forest" and len(linear) > 1:
        smoother, p, regressors = _forests(
            problem, number, linear[1:], model, target, settings, splits
        )
        instruments = regressors
    else:
        phi, known = model.lift(stage.taken), stage.propensity
        p = (
            logit_propensity(linear, stage.taken, stage.available, weights, folds)
            if known is None
            else known
        )
        basis = Basis(linear, folds, curved=settings.learner == "ridge")
        smoother = RidgeSmoother(basis, weights, phi, target)
        both = smoother.residuals(np.vstack([phi, model.lift(stage.taken - p)]))
        regressors, instruments = both[: len(phi)].copy(), both[len(phi) :]

    solver = _solver(number, instruments, regressors, weights)
    blip_leverage = np.einsum("ji,ji->i", regressors, solver)
    leverage = blip_leverage + smoother.leverage()
    return Equation(
        stage=stage,
        weights=weights,
        history=history,
        model=model,
        smoother=smoother,
        propensity=p,
        allowed=stage.available & (p >= np.minimum(settings.trim, p.max(axis=0))),
        regressors=regressors,
        solver=solver,
        leverage=leverage,
        blip_leverage=blip_leverage,
        inflation=1 / (1 - np.clip(leverage, 0, MAX_LEVERAGE * settings.leverage)),
    )


def _forests(
    problem: Problem,
    number: int,
    x: Floats,
    model: BlipModel,
    target: Floats,
    settings: Settings,
    splits: Splits,
) -> tuple[ForestSmoother, Floats, Floats]:
    """The outcome's forest on the (d, m) history, the propensities, and X, which is also Z~."""
    stage = problem.stages[number]
    weights, p = problem.weights[stage.rows], stage.propensity
    order = np.argsort(splits.ranks[stage.rows], kind="stable")

    def forest(targets: Floats, stream: int) -> ForestSmoother:
        folds = splits.folds_of(stage)
        return ForestSmoother(x, targets, weights, order, folds, settings, (number, stream))

    smoother = forest(target[None], 0)
    if p is None and settings.regress_terms:
        # This forest sees the terms in their own units, which decide how it weighs them.
        direct = forest(np.vstack([taken * stage.terms for taken in stage.taken[1:]]), 1)
        return (
            smoother,
            _forest_propensity(direct, stage),
            direct.residuals(model.lift(stage.taken)),
        )
    if p is None:
        places = frequency_ranks(stage.action, problem.outcome[stage.rows], len(stage.taken))
        p = _forest_propensity(forest(stage.taken[np.argsort(places)].astype(float), 1), stage)
    return smoother, p, model.lift(stage.taken - p)


def _forest_propensity(forest: ForestSmoother, stage: Stage) -> Floats:
    """The leaves' shares of each action, renormalised over the available ones."""
    shares = stage.taken - forest.residuals(stage.taken.astype(float))
    shares = np.maximum(shares, 1e-9) * stage.available
    return np.asarray(shares / shares.sum(axis=0))


def _solver(number: int, instruments: Floats, regressors: Floats, weights: Floats) -> Floats:
    jacobian = weighted_cross(instruments, regressors, weights)
    if np.linalg.svd(jacobian, compute_uv=False)[-1] < 1e-12 * len(weights):
        raise EstimationError(
            f"At stage {number + 1} the history all but fixes the action, so like units on "
            "different actions cannot be compared. Shorten the stage's `blip`, or say who had a "
            "real choice with `eligible` or `available`."
        )
    solver = np.linalg.inv(jacobian) @ instruments
    solver *= weights
    return np.asarray(solver)


def _require_support(
    number: int, units: int, linear: int, model: BlipModel, folds: Ints | None
) -> None:
    if units <= linear + len(model.actions) + 1:
        raise EstimationError(
            f"Stage {number + 1} has {units:,} units with a choice, too few for its "
            f"{linear - 1:,} history columns and its blip. Shorten its `history` and `blip`."
        )
    if model.flags()[1][:, 0].any():
        raise EstimationError(
            f"Stage {number + 1} has no overlap: the history tells exactly who got one of its "
            "actions, or one group of them. If they were open only to some units, say so with "
            "`available` or `eligible`. If a `history` column records the action, remove it."
        )
    if folds is not None and folds.min() == folds.max():
        raise EstimationError(
            f"All units with a choice at stage {number + 1} fell in one fold. "
            "Set `method.folds` to 1, or name a finer `cluster`."
        )

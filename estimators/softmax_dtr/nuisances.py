"""What every pass shares at a stage: propensities, the smoother, and the estimating equation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, starmap

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints, stable_order
from rdx.estimators.core.folds import deal_folds, row_ranks
from rdx.estimators.core.linalg import pseudo_inverse
from rdx.estimators.core.rows import Index
from rdx.estimators.errors import EstimationError
from rdx.estimators.softmax_dtr.blip import BlipModel, blip_model
from rdx.estimators.softmax_dtr.forest import ForestSmoother
from rdx.estimators.softmax_dtr.logit import logit_propensity
from rdx.estimators.softmax_dtr.problem import Problem, Settings, Stage, frequency_ranks
from rdx.estimators.softmax_dtr.ridge import Basis, RidgeSmoother
from rdx.estimators.softmax_dtr.search import Search
from rdx.estimators.softmax_dtr.shapes import Shape, values_of
from rdx.estimators.softmax_dtr.standardizing import (
    EVERYONE,
    Standardized,
    at_units,
    cross_products,
    filled,
    standardized,
    unit_blocks,
    weighted_cross,
)
from rdx.estimators.softmax_dtr.widened import Smoother, Widened

# Residuals are divided by 1 - h. Capping h here keeps one unit from swamping the variance.
MAX_LEVERAGE = 0.75
# An equation is singular if a singular value of its Jacobian, for each unit, is under this.
SINGULAR = 1e-12
# A rule from nine tenths of the units is close to the rule from all of them.
JUDGING_FOLDS = 10
# A search costs time in proportion to its units, and this many show any shape that matters.
_SEARCHED_UNITS = 10_000
# The ridge's basis is enriched if one shape explains this share of what it leaves.
_UNEXPLAINED = 0.02
# Each added shape is a column that is held for every unit.
MOST_ADJUSTERS = 40
# With more units than this, the ridge keeps only the curvature that predicts something. What is
# left out is then within a few standard errors of 0 in both the outcome and the actions, and the
# bias is the product of the two.
_SCREENED_UNITS = 100_000


@dataclass(frozen=True)
class Splits:
    """The units' order by rank, in which forests and searches take them, and their (n,) folds."""

    order: Ints
    folds: Ints | None
    """For cross-fitting the nuisances."""
    judging: Ints
    """For judging rules on units that did not train them."""

    def searched(self, stage: Stage) -> Ints:
        """The stage's units that a search looks at: all, or an even spread of their ranks."""
        order = self.order_of(stage)
        return order[:: -(-len(order) // _SEARCHED_UNITS)].copy()

    def order_of(self, stage: Stage) -> Ints:
        """The stage's units, by rank."""
        if isinstance(stage.rows, slice):
            return self.order
        places = np.full(len(self.order), -1)
        places[stage.rows] = np.arange(len(stage.rows))
        order = places[self.order]
        return np.asarray(order[order >= 0])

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
    smoother: Smoother
    propensity: Floats
    """(K, m)."""
    allowed: Bools
    """(K, m): the available actions that trimming leaves."""
    regressors: Floats
    """(q, m): X."""
    solver: Floats
    """(q, m): M^-1 Z~ W, so that psi is `solver @ R~`."""
    most_leverage: float
    adjusters: Sequence[Shape] = ()
    """Shapes in the history's columns that the ridge's own basis lacked."""

    @property
    def blip_leverage(self) -> Floats:
        """(m,): the part of the leverage that is not the smoother's."""
        return np.asarray(np.einsum("ji,ji->i", self.regressors, self.solver))

    @property
    def leverage(self) -> Floats:
        """(m,), before clipping."""
        return self.blip_leverage + self.smoother.leverage

    @cached_property
    def inflation(self) -> Floats:
        """(m,): what residuals are multiplied by in the influences, 1 / (1 - h)."""
        own = self.leverage
        np.subtract(1, np.clip(own, 0, self.most_leverage, out=own), out=own)
        return np.asarray(np.reciprocal(own, out=own))

    def with_terms(self, number: int, terms: Floats, added: Floats) -> "Equation":
        """The equation of another blip, of whose `terms` the history does not span `added`."""
        stage, smoother = replace(self.stage, terms=terms), self.smoother
        linear = standardized([*self.history.variables, *added])
        model = blip_model(stage, standardized(terms[1:]), linear, self.weights)
        if isinstance(smoother, ForestSmoother):
            regressors = model.lift(stage.taken - self.propensity, model.terms.values)
            solver = _solver(number, regressors.copy(), regressors, self.weights)
        else:
            smoother = Widened(smoother, added, self.weights)
            regressors, solver, _ = _fitted(
                number, smoother, model, stage, self.propensity, self.weights
            )
        return replace(
            self, stage=stage, model=model, smoother=smoother, regressors=regressors, solver=solver
        )


def split(problem: Problem, settings: Settings) -> Splits:
    """Rank the units by all that is known of them, and deal folds that balance rare actions."""
    outcome, count = problem.outcome, len(problem.outcome)
    columns: list[tuple[Index, Floats | Ints]] = []
    cells, rarity, offset = np.zeros(count, dtype=np.int64), np.full(count, count + 1), 1
    for stage in problem.stages:
        places = frequency_ranks(stage.action, outcome[stage.rows], len(stage.available))
        codes = places[stage.action]
        known = () if stage.propensity is None else stage.propensity[np.argsort(places)]
        columns += [(stage.rows, values) for values in (codes, *stage.history, *known)]
        takers = np.bincount(codes)[codes]
        cells[stage.rows] = np.where(takers < rarity[stage.rows], offset + codes, cells[stage.rows])
        rarity[stage.rows] = np.minimum(takers, rarity[stage.rows])
        offset += len(places)

    def of_everyone(rows: Index, values: Floats | Ints) -> Floats:
        column = np.full(count, np.nan)
        column[rows] = values
        return column

    ranks = row_ranks(chain([outcome], starmap(of_everyone, columns), [problem.weights.round(6)]))
    ways = problem.sampling.variance.ways
    clusters = ways[0][problem.sampling.cells] if ways else problem.sampling.cells

    def dealt(count: int) -> Ints:
        return deal_folds(ranks, count, settings.seed, clusters=clusters, strata=cells)

    folds = dealt(settings.folds) if settings.folds > 1 else None
    judging = dealt(min(JUDGING_FOLDS, problem.groups))
    return Splits(stable_order(ranks), folds, judging.astype(np.min_scalar_type(JUDGING_FOLDS)))


def equation(
    problem: Problem, number: int, outcome: Floats, settings: Settings, splits: Splits
) -> tuple[Equation, Floats]:
    """Fit the nuisances of stage `number`, from 0, tuned to the (n,) pseudo-outcome R. Also R~."""
    stage = problem.stages[number]
    weights, target = problem.weights[stage.rows], outcome[stage.rows]
    folds = splits.folds_of(stage)
    history = standardized(stage.history)
    model = blip_model(stage, standardized(stage.terms[1:]), history, weights)
    _require_support(number, len(weights), len(history), model, folds)

    def propensity(x: Standardized) -> Floats:
        if stage.propensity is not None:
            return stage.propensity
        if problem.counts is None:
            return logit_propensity(x, stage.taken, stage.available, weights, folds)
        x, scale = (
            standardized(x.at(EVERYONE)[1:], problem.counts[stage.rows]),
            problem.counts.mean(),
        )
        return logit_propensity(x, stage.taken, stage.available, weights * scale, folds)

    smoother: Smoother
    adjusters: list[Shape] = []
    if settings.learner == "forest" and len(history) > 1:
        x = history.at(EVERYONE)[1:]
        smoother, p, regressors = _forests(problem, number, x, model, target, settings, splits)
        solver = _solver(number, regressors.copy(), regressors, weights)
        left = smoother.residuals(target[None])[0]
    else:
        p, rows = propensity(history), splits.searched(stage)
        phi = filled(lambda u: model.lift(stage.taken[:, u], model.terms.at(u)), len(weights))
        if settings.learner != "ridge":
            basis = Basis(history, folds)
        elif len(weights) <= _SCREENED_UNITS:
            basis = Basis.curved(history, folds, EVERYONE)
        else:
            left = _left_by_lines(stage, history, weights, phi, target, p)
            basis = Basis.curved(history, folds, rows).screened(left, weights, rows)
        smoother = RidgeSmoother(basis, weights, phi, target)
        regressors, solver, [left] = _fitted(number, smoother, model, stage, p, weights, target)
        if settings.learner == "ridge" and stage.propensity is None:
            psi = solver @ left
            errors, net = left[rows] - psi @ regressors[:, rows], target[rows] - psi @ phi[:, rows]
            adjusters = _adjusters(stage, rows, weights[rows], errors, net, phi[:, rows])
        if adjusters:
            del phi, left, regressors, solver
            added = filled(lambda u: values_of(adjusters, at_units(stage.history, u)), len(weights))
            smoother = Widened(smoother, added, weights)
            p = propensity(standardized([*history.variables, *added]))
            del added
            regressors, solver, [left] = _fitted(number, smoother, model, stage, p, weights, target)
    own = Equation(
        stage=stage,
        weights=weights,
        history=history,
        model=model,
        smoother=smoother,
        propensity=p,
        allowed=stage.available & (p >= np.minimum(settings.trim, p.max(axis=0))),
        regressors=regressors,
        solver=solver,
        most_leverage=MAX_LEVERAGE * settings.leverage,
        adjusters=adjusters,
    )
    return own, left


def _left_by_lines(
    stage: Stage, history: Standardized, weights: Floats, phi: Floats, target: Floats, p: Floats
) -> Floats:
    """The target net of blips, and the actions less their propensities, each less its linear fit
    on the history."""
    actions, mean = slice(int(len(p) == 2), None), target.mean()
    width, fitted = len(history), len(history) + len(phi)

    def columns(units: slice) -> Floats:
        values = history.at(units, len(phi) + 1 + len(p[actions]))
        values[width:fitted], values[fitted] = phi[:, units], target[units] - mean
        values[fitted + 1 :] = stage.taken[actions, units] - p[actions, units]
        return values

    gram = cross_products(lambda units: columns(units) * np.sqrt(weights[units]), len(weights))
    mix = np.eye(len(gram))[fitted:]
    mix[0, :fitted] = -gram[fitted, :fitted] @ pseudo_inverse(gram[:fitted, :fitted])[0]
    mix[1:, :width] = -gram[fitted + 1 :, :width] @ pseudo_inverse(gram[:width, :width])[0]
    return filled(lambda units: mix @ columns(units), len(weights))


def _fitted(
    number: int,
    smoother: Smoother,
    model: BlipModel,
    stage: Stage,
    p: Floats,
    weights: Floats,
    *others: Floats,
) -> tuple[Floats, Floats, Floats]:
    """X, the solver, and the residuals of some `others`, which share the smoother's pass."""

    def both(units: slice) -> Floats:
        f, taken = model.terms.at(units), stage.taken[:, units]
        lifted = [model.lift(x, f) for x in (taken, taken - p[:, units])]
        return np.vstack([*lifted, *(other[units] for other in others)])

    left = smoother.residuals(filled(both, len(weights)), overwrite=True)
    regressors, instruments, rest = np.split(left, [len(model.actions), 2 * len(model.actions)])
    return regressors, _solver(number, instruments, regressors, weights), rest


def _adjusters(
    stage: Stage, rows: Ints, weights: Floats, left: Floats, outcome: Floats, phi: Floats
) -> list[Shape]:
    """Shapes that predict the `outcome` net of blips, if the ridge has `left` a clear one.

    A confounder that both the ridge and the logit miss biases every blip. Shapes that predict an
    action are added too, as in the double selection of Belloni, Chernozhukov and Hansen (2014).
    The arrays are those of the searched `rows`.
    """
    history, one = at_units(stage.history, rows), np.ones((1, len(rows)))
    linear = standardized(history).values

    def search(target: Floats, base: Floats) -> Search:
        return Search(history, one, target, weights, base)

    found = search(left, one).best(0.01)
    if found is None or found.share < _UNEXPLAINED:
        return []
    most = min(MOST_ADJUSTERS, len(rows) // 20)
    shapes = search(outcome, np.vstack([linear, phi])).run(20.0, most)
    for taken in stage.taken[len(stage.taken) == 2 :, rows]:
        shapes += search(taken.astype(np.float64), linear).run(0.5, most // 4)
    return shapes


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
    order = splits.order_of(stage)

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
            direct.residuals(model.lift(stage.taken, model.terms.values)),
        )
    if p is None:
        places = frequency_ranks(stage.action, problem.outcome[stage.rows], len(stage.taken))
        p = _forest_propensity(forest(stage.taken[np.argsort(places)].astype(float), 1), stage)
    return smoother, p, model.lift(stage.taken - p, model.terms.values)


def _forest_propensity(forest: ForestSmoother, stage: Stage) -> Floats:
    """The leaves' shares of each action, renormalised over the available ones."""
    shares = stage.taken - forest.residuals(stage.taken.astype(float))
    shares = np.maximum(shares, 1e-9) * stage.available
    return np.asarray(shares / shares.sum(axis=0))


def _solver(number: int, instruments: Floats, regressors: Floats, weights: Floats) -> Floats:
    """M^-1 Z~ W, written over the instruments Z~."""
    jacobian = weighted_cross(instruments, regressors, weights)
    if np.linalg.svd(jacobian, compute_uv=False)[-1] < SINGULAR * len(weights):
        raise EstimationError(
            f"At stage {number + 1} the history all but fixes the action, so like units on "
            "different actions cannot be compared. Shorten the stage's `blip`, or say who had a "
            "real choice with `eligible` or `available`."
        )
    inverse = np.linalg.inv(jacobian)
    for units in unit_blocks(len(weights), len(inverse)):
        instruments[:, units] = inverse @ instruments[:, units] * weights[units]
    return instruments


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

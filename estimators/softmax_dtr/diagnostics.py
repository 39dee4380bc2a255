"""Tests of a fitted regime's assumptions, and a search for histories without overlap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats
from rdx.estimators.core.wald import WaldTest, wald
from rdx.estimators.softmax_dtr.influence import Future, Noise, Solution
from rdx.estimators.softmax_dtr.nuisances import MAX_LEVERAGE, Equation
from rdx.estimators.softmax_dtr.passes import Induction
from rdx.estimators.softmax_dtr.policies import Hard
from rdx.estimators.softmax_dtr.problem import Problem, frequency_ranks
from rdx.estimators.softmax_dtr.search import Found, Search
from rdx.estimators.softmax_dtr.standardizing import (
    Runs,
    at_units,
    filled,
    standardized,
    unit_blocks,
    weighted_cross,
)
from rdx.estimators.softmax_dtr.support import empty_tails

# A test of more moments than this has little power, and needs a matrix of them for every unit.
MAX_MOMENTS = 60
# A column is sparse if all but this share of the units have one value.
_SPARSE = 0.2
# The search is a second test beside the Wald test, and must add little to its false alarms.
_SEARCH_SIZE = 0.001


@dataclass(frozen=True)
class Gap:
    """Units beyond `edge` in one history column, none of whom took an action open to them."""

    action: int
    column: int
    above: bool
    edge: float
    units: int


def joint_test(estimates: Floats, covariance: Floats, groups: int) -> WaldTest | None:
    """Test that `estimates` are 0, against Hotelling's law for G draws. None if G is too few."""
    test = wald(estimates, covariance, groups, same_units=True)
    return test if 0 < 2 * test.degrees <= groups else None


def balance(problem: Problem, equation: Equation) -> WaldTest | None:
    """Score test that 1{A = a} - p_a has mean 0 and is unrelated to the history."""
    count, room = len(equation.weights), _room(problem, equation)
    unweighted = _moments(problem, equation, lambda units: equation.history.at(units)[:room])

    def moments(units: slice) -> Floats:
        return unweighted(units) * equation.weights[units]

    sums = sum(moments(units).sum(axis=1) for units in unit_blocks(count, MAX_MOMENTS))
    covariance = problem.covariance(lambda units: equation.stage.spread(moments, units))
    test = wald(np.asarray(sums), covariance, same_units=True)
    return test if test.degrees else None


def blip_forms(induction: Induction) -> Iterator[tuple[int, WaldTest | None, Found | None]]:
    """For each stage from the last, whether terms add to the hard pass's blip.

    A Wald test tries many at once. A search of the history looks for a single product or cut.
    """
    future, problem = induction.start, induction.problem
    for number in reversed(range(len(problem.stages))):
        solution = induction.solve(number, future)
        equation, judged = induction.judging(number, future, induction.equations[number], solution)
        stage, rows = equation.stage, induction.splits.searched(equation.stage)
        search = Search(
            at_units(stage.history, rows),
            (stage.taken - equation.propensity)[:, rows],
            judged.errors[rows] / equation.inflation[rows],
            equation.weights[rows],
            equation.model.terms.at(rows),
            None if problem.sampling.cells is None else problem.sampling.cells[stage.rows][rows],
        )
        yield number, _blip_form(problem, equation, future, judged), search.best(_SEARCH_SIZE)
        if number:
            future = induction.follow(number, future, solution, Hard())[0]


def _blip_form(
    problem: Problem, equation: Equation, future: Future, solution: Solution
) -> WaldTest | None:
    """The added terms are the squares of the blip's own, then the history that it leaves out.

    The residuals are regressed on their instruments, made orthogonal to X to account for having
    estimated psi. The variance uses what is left after fitting all but the sparse terms, for which
    this is thus a score test. A rare category would be fitted exactly, and seem to have no noise.
    """
    f, room, weights = equation.model.terms, _room(problem, equation), equation.weights
    count, squares = len(weights), f.values[1:]
    squares **= 2
    history = equation.history.variables[: room + len(f) - 1]
    candidates = standardized([*f.variables, *squares, *history] or squares)
    added = candidates.variables[len(f) - 1 :][:room]
    if len(added) == 0:
        return None
    dense = np.array([np.mean(x == np.median(x)) < 1 - _SPARSE for x in added])
    moments = _moments(problem, equation, lambda units: candidates.at(units)[len(f) :][:room])
    z = equation.smoother.residuals(filled(moments, count), overwrite=True)
    z *= weights
    runs, size = unit_blocks(count, 2 * len(z)), np.einsum("ji,ji->j", z, z)
    slopes = z @ equation.regressors.T
    for units in runs:
        z[:, units] -= slopes @ equation.solver[:, units]
    kept = np.einsum("ji,ji->j", z, z) > 1e-12 * size
    gram = weighted_cross(z, z, 1 / weights)

    def solver_of(terms: Bools) -> Floats:
        """Its product with z turns residuals into their coefficients on these terms."""
        inverse = np.linalg.pinv(gram[np.ix_(terms, terms)], rcond=1e-10, hermitian=True)
        return np.asarray(inverse @ np.eye(len(z))[terms])

    dense, errors = np.resize(dense, len(kept)) & kept, solution.errors / equation.inflation
    fitting, scores, leverage = solver_of(dense), z @ errors, equation.leverage
    for units in runs:
        regressors = z[dense, units] / weights[units]
        leverage[units] += np.einsum("ji,ji->i", regressors, fitting @ z[:, units])
        errors[units] -= fitting @ scores @ regressors
    errors /= 1 - np.clip(leverage, 0, MAX_LEVERAGE)
    solver = solver_of(kept)
    influence = future.influence(Noise(equation.stage, lambda units: z[:, units], errors), solver)
    return joint_test(solver @ scores, problem.covariance(influence.at), problem.groups)


def _room(problem: Problem, equation: Equation) -> int:
    """How many columns a test can take for each action and keep its size and its memory."""
    draws = min(problem.groups // 3, len(equation.weights) // 10)
    return min(MAX_MOMENTS, draws) // (len(equation.propensity) - 1)


def _moments(problem: Problem, equation: Equation, columns: Runs) -> Runs:
    """(1{A = a} - p_a) times each column, for all actions but the commonest."""
    stage = equation.stage
    places = frequency_ranks(stage.action, problem.outcome[stage.rows], len(stage.available))

    def moments(units: slice) -> Floats:
        surprise = (stage.taken[:, units] - equation.propensity[:, units])[places > 0]
        return np.concatenate(surprise[:, None] * columns(units))

    return moments


def widest_gap(equation: Equation) -> Gap | None:
    """The largest tail of a history column in which an action is available but never taken.

    A smooth propensity model can miss a rule such as "never over 70". A tail counts when it
    holds 1% of the units and chance would hardly leave it empty: the propensities expect 10
    takers there, or the action's overall rate does and the tail is a category or a fifth of
    the units.
    """
    stage, count, gaps = equation.stage, len(equation.weights), []
    columns = np.flatnonzero(equation.history.kept).tolist()
    for a, (taken, available) in enumerate(zip(stage.taken, stage.available, strict=True)):
        rate = np.count_nonzero(taken) / np.count_nonzero(available)
        for limit, tail, categorical in empty_tails(equation.history.variables, taken, available):
            if (units := len(tail)) < max(0.01 * count, 10):
                continue
            distinct = categorical or units >= 0.2 * count
            if equation.propensity[a, tail].sum() >= 10 or (distinct and rate * units >= 10):
                gaps.append(Gap(a, columns[limit.column], limit.above, limit.edge, units))
    return max(gaps, key=lambda gap: gap.units, default=None)

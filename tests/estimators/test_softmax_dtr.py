from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeRegressor

from rdx.estimators.core.sampling import Sampling
from rdx.estimators.softmax_dtr import ridge
from rdx.estimators.softmax_dtr.bracket import bracket, not_negative
from rdx.estimators.softmax_dtr.fit import fit_regime
from rdx.estimators.softmax_dtr.forest import ForestSmoother
from rdx.estimators.softmax_dtr.logit import logit_propensity
from rdx.estimators.softmax_dtr.passes import Induction
from rdx.estimators.softmax_dtr.problem import Problem, Settings, Stage, Trees
from rdx.estimators.softmax_dtr.rule import Rule
from rdx.estimators.softmax_dtr.standardizing import standardized
from rdx.estimators.softmax_dtr.targeted import targeted


def two_stages(n=400, clustered=False):
    """Three actions at each stage, with weights, and a second stage that some never face."""
    rng = np.random.default_rng(1)
    x1, x2 = rng.normal(size=(2, n))
    a1, a2 = rng.integers(3, size=(2, n))
    rows = np.flatnonzero(rng.random(n) < 0.7)
    y = x1 + x2 + 0.2 * (a1 == 1) * x1 + rng.normal(size=n)
    y[rows] += (0.3 * (a2 == 2) * (x2 + 0.5))[rows]

    def stage(rows, action, x, history):
        shape = (3, len(x[rows]))
        terms = np.array([np.ones(n), x])[:, rows]
        known = np.full(shape, 1 / 3)
        return Stage(rows, action[rows], np.ones(shape, bool), terms, history[:, rows], known)

    stages = [
        stage(slice(None), a1, x1, x1[None]),
        stage(rows, a2, x2, np.array([x2, x1, a1 == 1, a1 == 2])),
    ]
    weights = rng.uniform(0.5, 2, n)
    return Problem(
        y,
        stages,
        weights / weights.mean(),
        Sampling(cells=np.arange(n) % 50 if clustered else None),
    )


def slow_pass(problem, soft):
    """The value and its standard error, with dense matrices and a loop over units."""
    n, groups = len(problem.outcome), problem.groups
    member = np.eye(groups)[
        np.arange(n) if problem.sampling.cells is None else problem.sampling.cells
    ]
    r, u_all, d_all = problem.outcome.copy(), np.zeros((n, 0)), np.zeros((n, 0))
    for stage in reversed(problem.stages):
        rows = np.arange(n)[stage.rows]
        w, f, taken = problem.weights[rows], stage.terms.T, np.eye(3)[stage.action]
        basis = np.c_[np.ones(len(rows)), stage.history.T]
        hat = basis @ np.linalg.solve(basis.T * w @ basis, basis.T * w)
        out = np.eye(len(rows)) - hat
        x = out @ np.hstack([taken[:, [a]] * f for a in (1, 2)])
        z = out @ np.hstack([(taken[:, [a]] - 1 / 3) * f for a in (1, 2)]) * w[:, None]
        inverse = np.linalg.inv(z.T @ x)
        psi = inverse @ z.T @ out @ r[rows]
        h = np.clip(np.diag(x @ inverse @ z.T) + np.diag(hat), 0, 0.75)
        scores = u_all @ d_all[rows].T @ z
        scores[rows] += z * ((out @ r[rows] - x @ psi) / (1 - h))[:, None]
        influence = scores @ inverse.T
        cov = influence.T @ member @ member.T @ influence * groups / (groups - 1)
        lifts = [np.vstack([np.zeros(4), np.kron(np.eye(2), row)]) for row in f]
        v = np.array([[[(a - b) @ cov @ (a - b) for b in k] for a in k] for k in lifts])
        beta = 2.5 * (1000 / groups) ** 0.05 / np.sqrt(np.average(v.sum((1, 2)) / 6, weights=w))
        slopes = np.zeros((n, 4))
        for i, (row, lift) in enumerate(zip(rows, lifts, strict=True)):
            u = lift @ psi
            p = np.exp(beta * (u - u.max())) if soft else 1.0 * (u == u.max())
            p /= p.sum()
            r[row] += p @ u - taken[i] @ u - soft * beta / 2 * p @ v[i] @ p
            slopes[row] = (p * (1 + soft * beta * (u - p @ u)) - taken[i]) @ lift
        u_all, d_all = np.c_[u_all, influence], np.c_[d_all, slopes]
    value = np.average(r, weights=problem.weights)
    rows = problem.weights * (r - value) / n + u_all @ (problem.weights @ d_all / n)
    return value, np.linalg.norm(rows @ member) * np.sqrt(groups / (groups - 1))


@pytest.mark.parametrize("clustered", [False, True])
def test_both_passes_match_a_plain_slow_version(clustered):
    problem = two_stages(clustered=clustered)
    soft, hard = fit_regime(problem, Settings(learner="linear")).ends["bracket"]
    assert (soft.estimate.value, soft.estimate.std_error) == pytest.approx(
        slow_pass(problem, True), rel=1e-7
    )
    assert (hard.estimate.value, hard.estimate.std_error) == pytest.approx(
        slow_pass(problem, False), rel=1e-7
    )


def test_a_last_stage_with_constant_propensities_is_least_squares_with_hc3_errors():
    problem = two_stages()
    stage = problem.stages[0]
    alone = Problem(problem.outcome, [stage], np.ones(400))
    fit = fit_regime(alone, Settings(learner="linear"))
    columns = np.vstack([stage.terms, stage.taken[1] * stage.terms, stage.taken[2] * stage.terms])
    peer = sm.OLS(problem.outcome, columns.T).fit(cov_type="HC3")
    rule = fit.rule(0)
    assert rule.coefficients[1:].ravel() == pytest.approx(peer.params[2:])
    covariance = rule.covariance[1:, :, 1:].reshape(4, 4)
    assert covariance == pytest.approx(peer.cov_params()[2:, 2:] * 400 / 399)


@pytest.mark.parametrize("clustered", [False, True])
def test_a_targeted_fit_is_the_fit_with_the_rules_terms_in_its_blip(clustered):
    problem, settings = two_stages(clustered=clustered), Settings(learner="linear")
    induction, stage = Induction(problem, settings), problem.stages[1]
    shares = 1.0 * (np.arange(3)[:, None] == np.digitize(stage.terms[1], [-0.5, 0.5]))
    plain = induction.solve(1, induction.start)
    ours = targeted(induction.equations[1], induction.start, plain, lambda units: shares[:, units])
    terms, history = (np.vstack([own, shares[:2]]) for own in (stage.terms, stage.history))
    stages = [problem.stages[0], replace(stage, terms=terms, history=history)]
    wider = Induction(replace(problem, stages=stages), settings)
    peer = wider.solve(1, wider.start)

    def variances(own):
        lifted = own.model.lift(shares, own.model.terms.values)
        return np.sum(own.covariance @ lifted * lifted, axis=0)

    assert ours.model.blips(ours.psi) == pytest.approx(peer.model.blips(peer.psi))
    assert variances(ours) == pytest.approx(variances(peer))


def test_the_sweep_rises_to_the_hard_value_and_the_gap_keeps_within_its_bound():
    problem = two_stages()
    alone = Problem(problem.outcome, problem.stages[:1], problem.weights)
    fit = fit_regime(alone, Settings(), sweep=True)
    values = [own.value for own in fit.sweep.values()]
    assert np.all(np.diff(values) > 0)
    assert values[-1] - values[2] == pytest.approx(fit.smoothing(0).gap)
    assert 0 < fit.smoothing(0).gap < fit.smoothing(0).gap_bound


@pytest.mark.parametrize(("actions", "strength"), [(2, 1), (4, 0.5)])
def test_the_logit_matches_scikit_learn(actions, strength):
    rng = np.random.default_rng(2)
    x = (columns := standardized(rng.normal(size=(3, 300)))).values
    action = (rng.normal(size=(actions, 4)) @ x + rng.gumbel(size=(actions, 300))).argmax(axis=0)
    taken, weights = np.arange(actions)[:, None] == action, rng.uniform(0.5, 2, 300)
    ours = logit_propensity(columns, taken, np.ones_like(taken), weights, None)
    peer = LogisticRegression(C=strength, tol=1e-10, max_iter=1000).fit(x[1:].T, action, weights)
    assert pytest.approx(peer.predict_proba(x[1:].T), abs=1e-5) == ours.T


def test_the_logits_start_on_a_part_of_the_units_changes_nothing(monkeypatch):
    rng = np.random.default_rng(4)
    x = standardized(rng.normal(size=(3, 2000)))
    action = (rng.normal(size=(3, 4)) @ x.values + rng.gumbel(size=(3, 2000))).argmax(axis=0)
    taken = np.arange(3)[:, None] == action
    arguments = x, taken, np.ones_like(taken), rng.uniform(0.5, 2, 2000), None
    cold = logit_propensity(*arguments)
    monkeypatch.setattr("rdx.estimators.softmax_dtr.logit._STARTING_UNITS", 500)
    assert logit_propensity(*arguments) == pytest.approx(cold, abs=1e-9)


def test_the_screen_keeps_the_curvature_that_predicts_and_no_other():
    rng, n = np.random.default_rng(5), 20_000
    history, weights, some = standardized(rng.normal(size=(6, n))), np.ones(n), np.arange(0, n, 10)
    x, noise = history.values, rng.normal(size=(2, n))
    signals = np.array([0.1 * x[2] * x[5], 0.1 * np.abs(x[3])])
    lines = ridge.RidgeSmoother(ridge.Basis(history), weights, noise, noise[0])
    whole = ridge.Basis.curved(history, None, some)
    assert whole.screened(lines.residuals(noise), weights, some).size == len(history)
    [*_, (_, units, kept)] = whole.screened(lines.residuals(signals + noise), weights, some)
    hinges = np.maximum(x[3], np.quantile(x[3, some], [0.25, 0.5, 0.75])[:, None])
    assert kept == pytest.approx(np.vstack([x, hinges, x[2] * x[5]])[:, units])


@pytest.mark.parametrize("count", [1, 3])
def test_the_ridge_smoother_matches_dense_algebra_across_blocks(count, monkeypatch):
    monkeypatch.setattr("rdx.estimators.softmax_dtr.standardizing._BLOCK_SIZE", 0)
    rng = np.random.default_rng(3)
    n = 2500
    history = standardized(np.vstack([rng.normal(size=(2, n)), rng.integers(2, size=n)]))
    linear = history.values
    phi, weights = rng.integers(2, size=(1, n)) * 1.0, rng.uniform(0.5, 2, n)
    y = 0.2 * linear[1] * linear[2] + phi[0] + rng.normal(size=n)
    folds = np.arange(n) % count
    basis = ridge.Basis.curved(history, folds if count > 1 else None, slice(None))
    smoother = ridge.RidgeSmoother(basis, weights, phi, y)

    hinges = [np.maximum(x - q, 0) for x in linear[1:3] for q in np.quantile(x, [0.25, 0.5, 0.75])]
    curved = np.array([*hinges, *(linear[i] * linear[j] for i, j in ((1, 2), (1, 3), (2, 3)))])
    curved /= np.sqrt(np.diag(np.cov(curved, aweights=weights, ddof=0)))[:, None]

    def coefficients(free, penalty, w):
        b = np.vstack([free, curved])
        gram = b * w @ b.T + np.diag([0] * len(free) + [penalty] * len(curved))
        return b, np.linalg.solve(gram, b * w)

    def gcv(penalty):
        b, solver = coefficients(np.vstack([linear, phi]), penalty, weights)
        return weights @ (y - solver @ y @ b) ** 2 / (n - np.sum(b * solver)) ** 2

    assert smoother.penalty == min(ridge.PENALTIES, key=gcv)
    for fold in range(count):
        held = folds == fold
        b, solver = coefficients(linear, smoother.penalty, weights * (~held | (count == 1)))
        expected = (y - solver @ y @ b)[held]
        assert smoother.residuals(y[None])[0, held] == pytest.approx(expected, abs=1e-6)
    assert smoother.leverage == pytest.approx((b * solver).sum(axis=0) * (count == 1), abs=1e-9)


def forest(x, y, folds=None, trees=5):
    settings = Settings(trees=Trees(count=trees, column_share=1.0))
    return ForestSmoother(x, y[None], np.ones(len(y)), np.arange(len(y)), folds, settings, (0,))


def test_a_forests_leaves_give_the_trees_own_predictions():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(1, 300)).round(3)
    y = np.sin(3 * x[0]) + rng.normal(size=300) / 3
    smoother = forest(x, y)
    fits = [
        DecisionTreeRegressor(min_samples_leaf=10).fit(x.T, y, tree.draws).predict(x.T)
        for tree in smoother._forests[0][1]
    ]
    assert y - smoother.residuals(y[None])[0] == pytest.approx(np.mean(fits, axis=0))
    assert smoother.leverage == pytest.approx(1 - np.diag(smoother.residuals(np.eye(300))))


def test_a_cross_fitted_forest_never_uses_a_units_own_fold():
    rng = np.random.default_rng(5)
    folds = np.arange(200) % 4
    smoother = forest(rng.normal(size=(2, 200)), rng.normal(size=200), folds)
    left = smoother.residuals(1.0 * (folds == 0)[None])[0]
    assert np.all(left[folds == 0] == 1)
    assert left[folds != 0].mean() < -0.2


@pytest.mark.parametrize("degrees", [np.inf, 9])
@pytest.mark.parametrize("ends", [(1.0, 1.0), (0.4, 1.5), (-3.0, -0.2)])
def test_a_brackets_p_value_is_the_level_at_which_it_touches_zero(ends, degrees):
    p_value = bracket(ends, (0.3, 0.5), 0.95, degrees).p_value
    touching = bracket(ends, (0.3, 0.5), 1 - p_value, degrees)
    assert min(abs(touching.low), abs(touching.high)) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("degrees", [np.inf, 1, 39])
def test_a_bracket_centred_on_zero_has_a_p_value_of_one(degrees):
    assert bracket((-1e-17, 0), (1, 1), 0.95, degrees).p_value == pytest.approx(1)
    assert bracket((-1, 1), (1, 1), 0.95, degrees).p_value == pytest.approx(1)


def test_a_bracket_uses_the_folded_normal_and_students_t():
    assert bracket((0, 1), (0.5, 0.2), 0.9, np.inf).high == pytest.approx(
        0.5 + 0.5 * stats.foldnorm.ppf(0.9, 1)
    )
    assert bracket((0, 0), (1, 1), 0.95, 9).high == pytest.approx(stats.t.ppf(0.975, 9))
    clipped = not_negative(bracket((-3, -3), (1, 1), 0.95, np.inf))
    assert (clipped.estimate, clipped.low, clipped.high, clipped.p_value) == (0, 0, 0, 1)


def test_a_near_tie_counts_any_rival_and_the_lead_only_the_runner_up():
    covariance = np.zeros((3, 1, 3, 1))
    covariance[1, 0, 1, 0], covariance[2, 0, 2, 0] = 0.01, 100
    rule = Rule(np.array([[0.0], [1.0], [-2.0]]), covariance)
    advice = rule.advise(np.ones((1, 3)), np.array([[1, 1, 1], [1, 1, 0], [1, 0, 1]], bool))
    assert advice.best.tolist() == [1, 1, 0]
    assert advice.near_tie.tolist() == [True, False, True]
    assert advice.lead.tolist() == [1, 1, 2]
    assert advice.lead_std_error == pytest.approx([0.1, 0.1, 10])

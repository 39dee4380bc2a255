"""The pieces of the continuous-treatment RD against plain, slow versions."""

import numpy as np
import pytest
from numpy.polynomial import Legendre
from scipy.optimize import linprog
from scipy.stats import ncx2

from rdx.datasets.simulators.continuous_rd import Sleep
from rdx.estimators.continuous_rd import identification, spread
from rdx.estimators.continuous_rd.bandwidth import fit_tuned
from rdx.estimators.continuous_rd.by_rank import quantile_effects
from rdx.estimators.continuous_rd.model import Basis, Shape
from rdx.estimators.continuous_rd.moments import LineJumps, jump_errors
from rdx.estimators.continuous_rd.quantile_lines import quantile_intercepts
from rdx.estimators.continuous_rd.ranks import (
    Ranks,
    rearranged_quantiles,
    running_sums,
    sorted_with_order,
)
from rdx.estimators.continuous_rd.window import DoseSample, Smoother, Window


def sample(n=600, seed=0, **options):
    x, dose, y = Sleep(**options).draw(n, np.random.default_rng(seed)).values()
    return DoseSample(x, x >= 0, dose, y, np.empty((0, n)))


def tied_ranks(weights=None):
    rng = np.random.default_rng(0)
    z = np.sort(rng.integers(12, size=(2, 40))).ravel().astype(float)
    if weights is None:
        weights = rng.normal(1, 0.8, size=(2, 40))
        weights = (weights / weights.sum(axis=1, keepdims=True)).ravel()
    return z, weights, Ranks(z, weights, (slice(0, 40), slice(40, 80)))


@pytest.mark.parametrize("degree", [1, 2])
def test_the_smoother_is_weighted_least_squares(degree):
    rng = np.random.default_rng(0)
    x, weight, y = rng.uniform(size=(3, 30))
    smoother, line = Smoother(x, weight), np.polyfit(x, y, degree, w=np.sqrt(weight))
    assert smoother.intercept_weights(degree) @ y == pytest.approx(line[-1])
    np.testing.assert_allclose(smoother.detrended(y, degree), y - np.polyval(line, x) + line[-1])
    without = [
        np.polyfit(x[keep], y[keep], degree, w=np.sqrt(weight[keep]))[-1]
        for keep in ~np.eye(30, dtype=bool)
    ]
    np.testing.assert_allclose(smoother.errors(y, degree), line[-1] - without, atol=1e-12)


def test_polynomials_are_means_over_each_ties_ranks():
    z, weights, ranks = tied_ranks()
    for i in range(80):
        side = np.arange(80) // 40 == i // 40
        low, high = weights[side & (z < z[i])].sum(), weights[side & (z <= z[i])].sum()
        integrals = [Legendre.basis(j, domain=[0, 1]).integ() for j in range(7)]
        means = [np.sqrt(2 * j + 1) * (f(high) - f(low)) for j, f in enumerate(integrals)]
        np.testing.assert_allclose(ranks.polynomials(7)[:, i], np.divide(means, high - low), 1e-7)


def test_influence_is_the_derivative_of_the_jumps_in_a_rows_weight():
    rng = np.random.default_rng(1)
    z, values = np.sort(rng.normal(size=(2, 200))).ravel(), rng.normal(size=400)
    weights, sides = np.full(400, 1 / 200), (slice(0, 200), slice(200, 400))
    influence = Ranks(z, weights, sides).influence(values, np.eye(4))
    for gains, loses in ((3, 150), (390, 220)):
        step = np.zeros(400)
        step[[gains, loses]] = 1e-7, -1e-7
        up, down = (Ranks(z, weights + s, sides).jumps(values, 4) for s in (step, -step))
        expected = influence[:, gains] - influence[:, loses]
        np.testing.assert_allclose((up - down) / 2e-7, expected, atol=2e-3)


@pytest.mark.parametrize("n", [1, 15, 16, 17, 1000])
def test_running_sums_are_cumulative_sums(n):
    values = np.random.default_rng(n).normal(size=n)
    np.testing.assert_allclose(running_sums(values), np.append(0, np.cumsum(values)), atol=1e-12)


@pytest.mark.parametrize("change", [np.positive, np.round, np.sign, lambda v: np.exp(20 * v)])
def test_the_quick_sort_is_a_stable_argsort(change):
    values = change(np.random.default_rng(0).normal(size=2000))
    ordered, order = sorted_with_order(values)
    np.testing.assert_array_equal(order, np.argsort(values, kind="stable"))
    np.testing.assert_array_equal(ordered, np.sort(values))


def test_rearranged_quantiles_are_the_usual_ones_for_positive_weights():
    rng = np.random.default_rng(0)
    values, weights = np.sort(rng.normal(size=50)), rng.dirichlet(np.ones(50))
    shares = np.linspace(0.05, 0.95, 10)
    usual = np.quantile(values, shares, weights=weights, method="inverted_cdf")
    np.testing.assert_allclose(rearranged_quantiles(values, weights, shares), usual)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("delta", [-0.3, 0.7])
def test_the_spread_moments_derivative(power, delta):
    window = Window(sample(), 1.5)
    powered = np.random.default_rng(0).exponential(size=len(window.z))
    psi = spread._Criterion(window, powered, power, 4).psi
    numeric = (psi(delta + 1e-7)[0] - psi(delta - 1e-7)[0]) / 2e-7
    np.testing.assert_allclose(psi(delta)[1], numeric, atol=1e-5)
    assert window.k @ psi(delta)[0] == pytest.approx(1)


def test_heavy_tails_choose_absolute_residuals():
    data = sample(4000)
    noise = np.random.default_rng(0).standard_t(3, 4000)
    heavy = DoseSample(data.x, data.above, data.dose, data.outcome + noise, data.covariates)
    assert [spread.fit_spread(Window(s, 1.0), Shape()).power for s in (data, heavy)] == [2, 1]


def wald(window, values):
    values = window.detrended(values)
    jumps, errors = window.ranks.jumps(values, 4), jump_errors(window, values, 4)
    return jumps @ np.linalg.solve(errors @ errors.T, jumps)


@pytest.mark.parametrize("seed, gap", [(0, 1), (1, 0.4), (2, 0.1), (3, 0), (4, 0)])
def test_strength_is_the_least_wald_statistic_over_shapes(seed, gap):
    window = Window(sample(seed=seed, strength=gap), 0.8)
    angles = np.linspace(0, np.pi, 400)
    least = min(wald(window, np.cos(a) * window.z + np.sin(a) * window.z**2) for a in angles)
    found = identification.strength(window, Basis.of(Shape(), window.law))
    assert found.value == pytest.approx(least / 3, rel=5e-3)


def test_a_straight_lines_strength_is_the_wald_statistic_of_the_dose():
    window = Window(sample(), 0.8)
    found = identification.line_strength(window, LineJumps.of(window))
    assert found.value == pytest.approx(wald(window, window.z) / 4)


@pytest.mark.parametrize("gap, seed, bounded", [(1, 0, True), (0.2, 7, True), (0.2, 4, False)])
def test_the_anderson_rubin_set_ends_where_the_test_starts_to_reject(gap, seed, bounded):
    data = sample(seed=seed, strength=gap, gamma_2=0, gamma_3=0)
    window = Window(data, 0.8)
    found = identification.slope_set(window, LineJumps.of(window), 1.0, 0.95)
    assert np.isfinite(found.low) == bounded
    ends = (found.low, found.high) if bounded else found.gap
    statistics = [wald(window, window.y - end * data.dose[window.rows]) for end in ends]
    assert statistics == pytest.approx([ncx2.ppf(0.95, 4, 0.25)] * 2)
    assert found.p_value == pytest.approx(ncx2.sf(wald(window, window.y), 4, 0.25), abs=1e-9)


def test_the_gammas_rebuild_the_curve():
    fit = fit_tuned(sample(), Shape(), None, None).fit.bias_aware
    first, second, third = (value for value, _ in fit.gammas(0.7).values())
    t = np.array([0.7, 0.2, 1.6])
    mean, scale = fit.curve(t).estimate, fit.spread.at(t)
    rebuilt = (first + third * mean[0]) * (t - 0.7) + second * (t**2 - 0.49) + mean[0]
    np.testing.assert_allclose(rebuilt, mean)
    np.testing.assert_allclose(1 + third * (t - 0.7), scale / scale[0])
    moved = [fit.moved(1e-6 * step, fit.parameters.influence).gammas(0.7) for step in np.eye(4)]
    for name, (value, gradient) in fit.gammas(0.7).items():
        slopes = [(gammas[name][0] - value) / 1e-6 for gammas in moved]
        assert gradient == pytest.approx(slopes, rel=1e-4, abs=1e-8)


def test_quantile_lines_solve_the_linear_programme():
    rng = np.random.default_rng(0)
    x, weight = rng.uniform(size=(2, 60))
    y, ranks = 2 * x + rng.exponential(size=60), np.array([0.1, 0.5, 0.85])
    equations = np.hstack([np.column_stack([np.ones(60), x]), np.eye(60), -np.eye(60)])
    bounds = [(None, None)] * 2 + [(0, None)] * 120
    exact = [
        linprog([0, 0, *u * weight, *(1 - u) * weight], A_eq=equations, b_eq=y, bounds=bounds).x[0]
        for u in ranks
    ]
    np.testing.assert_allclose(quantile_intercepts(x, y, weight, ranks), sorted(exact), atol=1e-6)


def test_errors_by_rank_hold_where_doses_are_packed():
    windows = (Window(sample(5000, seed), 0.6) for seed in range(100))
    lowest = [quantile_effects(window, LineJumps.of(window), 0.95)[0] for window in windows]
    spread_seen = np.std([effect.estimate for effect in lowest])
    # A standard deviation from 100 draws has an error of 7%.
    assert np.mean([effect.std_error for effect in lowest]) == pytest.approx(spread_seen, rel=0.2)

"""The straight lines and fixed effects, against linearmodels, statsmodels and plain versions."""

import numpy as np
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS, IVLIML
from scipy.stats import chi2

from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.leverage import with_effects
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.iv_adrf.linear import LinearIv
from rdx.estimators.iv_adrf.sample import IvSample


def lines_of(y, dose, z, x, clusters, weights=None, absorbed=(), **more):
    columns = ([column[:, None] for column in matrix.T] for matrix in (z, x))
    return LinearIv(
        IvSample(y, dose, *columns, Sampling(weights, clusters, absorbed=absorbed), **more)
    )


def two_stage_least_squares(*arrays):
    return lines_of(*arrays).two_stage


def draw(k, strength, seed=0, n=400):
    rng = np.random.default_rng(seed)
    clusters = rng.integers(0, 60, n)
    x, z = rng.normal(size=(n, 2)), rng.normal(size=(n, k))
    u = rng.normal(size=n) * (1 + np.abs(z[:, 0])) + rng.normal(size=60)[clusters]
    dose = strength * z.sum(axis=1) + x[:, 0] + u + rng.normal(size=n)
    return dose + x[:, 1] + 2 * u, dose, z, x, clusters


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("k", [1, 3])
def test_equals_linearmodels(k, clustered):
    y, dose, z, x, clusters = draw(k, 0.8)
    errors = {"cov_type": "clustered", "clusters": clusters} if clustered else {}
    peer = IV2SLS(y, sm.add_constant(x), dose, z).fit(debiased=True, **errors)
    ours = two_stage_least_squares(y, dose, z, x, clusters if clustered else None)
    assert ours.slope.value == pytest.approx(peer.params.iloc[-1], abs=1e-10)
    assert ours.slope.std_error == pytest.approx(peer.std_errors.iloc[-1], abs=1e-10)


@pytest.mark.parametrize(
    ("k", "strength", "seed", "shape"),
    [(1, 0.8, 0, "interval"), (3, 0.8, 0, "interval"), (1, 0.2, 3, "rays"), (2, 0.0, 1, "line")],
)
def test_the_set_holds_the_slopes_that_a_wald_test_keeps(k, strength, seed, shape):
    y, dose, z, x, clusters = draw(k, strength, seed)

    def p_value(slope):
        model = sm.OLS(y - slope * dose, np.column_stack([z, x, np.ones(len(y))]))
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": clusters})
        return chi2.sf(fit.wald_test(np.eye(k + 3)[:k], scalar=True, use_f=False).statistic, k)

    found = two_stage_least_squares(y, dose, z, x, clusters).anderson_rubin(0.95)
    assert shape == ("rays" if found.gap else "line" if np.isinf(found.low) else "interval")
    assert found.p_value == pytest.approx(p_value(0))
    ends = found.gap or [end for end in (found.low, found.high) if np.isfinite(end)]
    assert [p_value(end) for end in ends] == pytest.approx([0.05] * len(ends))
    for slope in np.tan(np.linspace(-1.55, 1.55, 21)):
        inside = found.low <= slope <= found.high
        inside &= not (found.gap and found.gap[0] < slope < found.gap[1])
        assert inside == (p_value(slope) > 0.05)


def test_the_set_is_empty_when_the_instruments_disagree():
    y, dose, z, x, _ = draw(2, 1.0)
    line = two_stage_least_squares(y + 3 * z[:, 0], dose, z, x, None)
    assert line.anderson_rubin(0.95) is None


@pytest.mark.parametrize("k", [1, 4])
def test_liml_equals_linearmodels(k):
    y, dose, z, x, _ = draw(k, 0.8)
    peer, ours = (
        IVLIML(y, sm.add_constant(x), dose, z).fit(debiased=True),
        lines_of(y, dose, z, x, None),
    )
    assert ours.liml.slope.value == pytest.approx(peer.params.iloc[-1], abs=1e-9)
    # The errors differ by terms of order 1 / F.
    assert ours.liml.slope.std_error == pytest.approx(peer.std_errors.iloc[-1], rel=0.03)


def hat(columns, weights):
    root = np.sqrt(weights)[:, None]
    return columns @ np.linalg.pinv(columns * root, 1e-10) * root.T


@pytest.mark.parametrize("clustered", [False, True])
def test_the_jackknife_of_judges_in_courts_is_that_of_their_dummies(clustered):
    y, dose, z, x, clusters = draw(1, 0.8)
    rng = np.random.default_rng(1)
    judge, court, w = rng.integers(0, 35, 400), rng.integers(0, 9, 400), rng.uniform(1, 3, 400)
    dose, w = dose + judge / 10, w / w.mean()
    given = np.column_stack([x, np.eye(9)[court]])
    short, long = hat(given, w), hat(np.column_stack([given, z, np.eye(35)[judge]]), w)
    own = np.equal.outer(*[clusters if clustered else np.arange(400)] * 2)
    ratios = ((long - short) * own) @ np.linalg.inv(np.eye(400) - long * own)
    leave_out = long - short - ratios @ (np.eye(400) - long)
    assert np.abs(leave_out[own]).max() < 1e-9
    h = leave_out @ dose
    more = {"weights": w, "factor_instruments": [judge], "absorbed": [court]}
    ours = lines_of(y, dose, z, x, clusters if clustered else None, **more)
    assert ours.count == 35
    assert ours.jive.slope.value == pytest.approx((w * h) @ y / ((w * h) @ dose))


def test_with_many_weak_judges_liml_and_the_jackknife_have_honest_errors_and_2sls_has_not():
    """200 draws: a t-ratio's mean has an error of 0.07, and its sd one of 0.05."""
    t, judge = [], np.arange(1000) // 10
    for seed in range(200):
        rng = np.random.default_rng(seed)
        v, noise = rng.normal(size=(2, 1000))
        dose = 0.5 * rng.normal(size=100)[judge] + v
        lines = LinearIv(IvSample(v + noise, dose, [], [], factor_instruments=[judge]))
        slopes = [lines.named(name).slope for name in ("2sls", "liml", "jive")]
        t.append([slope.value / slope.std_error for slope in slopes])
    assert np.mean(t, axis=0)[0] > 3
    assert np.mean(t, axis=0)[1:] == pytest.approx(0, abs=0.25)
    assert np.std(t, axis=0)[1:] == pytest.approx(0.95, abs=0.15)


@pytest.mark.parametrize("direct", [1000, 0])
@pytest.mark.parametrize("levels", [(30,), (30, 7), (30, 7, 4)])
def test_fixed_effects_are_least_squares_on_dummies(levels, direct, monkeypatch):
    monkeypatch.setattr("rdx.estimators.core.absorb.MOST_DIRECT", direct)
    rng = np.random.default_rng(2)
    # Two islands that share no level, and a singleton.
    island, w, y = np.arange(200) % 2, rng.uniform(1, 3, 200), rng.normal(1e3, 1, (200, 2))
    factors = [2 * rng.integers(0, count // 2, 200) + island for count in levels]
    factors[-1] = factors[-1] if len(levels) < 3 else rng.integers(0, 4, 200)
    factors[0][0] = 99
    dummies = np.hstack([np.eye(100)[codes] for codes in factors])
    effects, fitted = FixedEffects(factors, w), hat(dummies, w)
    assert effects.residuals(y) == pytest.approx(y - fitted @ y, abs=1e-7)
    assert effects.rank == np.linalg.matrix_rank(dummies)
    assert effects.singletons == np.sum(np.bincount(factors[0]) == 1)
    assert effects.leverage == pytest.approx(np.diag(fitted), abs=1e-9)
    assert effects.rank_beyond([factors[0]]) == effects.rank - len(set(factors[0])) + 1


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("power", [0.5, 1.0])
def test_cr2_and_cr3_use_the_exact_hat_matrix_of_unbalanced_effects(clustered, power):
    rng = np.random.default_rng(3)
    w, x, cluster = rng.uniform(1, 3, 200), rng.normal(size=200), np.arange(200) // 7
    factors = [(count * rng.random(200) ** 2).astype(int) for count in (25, 12)]
    effects, root = FixedEffects(factors, w), np.sqrt(w)
    q = root * effects.residuals(x)
    q /= np.linalg.norm(q)
    design = root[:, None] * np.column_stack([x, *(np.eye(25)[codes] for codes in factors)])
    own = np.equal.outer(*[cluster if clustered else np.arange(200)] * 2)
    room, axes = np.linalg.eigh(np.eye(200) - own * (design @ np.linalg.pinv(design, 1e-10)))
    expected = axes * np.where(room > 1e-9, room, np.inf) ** -power @ axes.T @ q
    found = with_effects(effects, cluster if clustered else None, power)(q, q[None], slice(None))
    assert found == pytest.approx(expected, abs=1e-8)

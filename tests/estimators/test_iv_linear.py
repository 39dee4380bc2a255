"""Two-stage least squares against linearmodels, and its Anderson-Rubin set against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS
from scipy.stats import chi2

from rdx.estimators.iv_adrf.linear import two_stage_least_squares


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

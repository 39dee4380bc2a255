import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from statsmodels.stats.multitest import multipletests

from rdx.estimators.core.stepdown import holm, romano_wolf

P = np.array([0.04, 1e-9, 0.3, 0.011, 0.9, 0.012])


def equicorrelated(rho):
    return rho + (1 - rho) * np.eye(len(P))


def test_holm_is_statsmodels():
    assert holm(P) == pytest.approx(multipletests(P, method="holm")[1])


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.9])
def test_each_step_is_the_exact_chance_of_a_larger_maximum(rho):
    def exceeds(p, count):
        def given(shared):
            z, mean, spread = norm.isf(p / 2), rho**0.5 * shared, (1 - rho) ** 0.5
            beyond = norm.sf((z - mean) / spread) + norm.sf((z + mean) / spread)
            return -np.expm1(count * np.log1p(-min(beyond, 1 - 1e-16))) * norm.pdf(shared)

        return quad(given, -12, 12, points=[-6, 0, 6], epsabs=0, limit=200)[0]

    exact = np.maximum.accumulate([exceeds(p, len(P) - j) for j, p in enumerate(np.sort(P))])
    assert romano_wolf(P, equicorrelated(rho), 0)[np.argsort(P)] == pytest.approx(exact, rel=0.03)


def test_copies_of_one_test_cost_nothing():
    assert romano_wolf(P, equicorrelated(1.0), 0) == pytest.approx(P, rel=1e-3)


def test_it_lies_between_the_p_value_and_holms():
    rng = np.random.default_rng(0)
    for _ in range(10):
        p = np.append(rng.uniform(size=5) ** 6, [0.0, 1.0])
        adjusted = romano_wolf(p, np.corrcoef(rng.normal(size=(7, 4))), 1)
        assert (p <= adjusted).all() and (adjusted <= holm(p)).all()

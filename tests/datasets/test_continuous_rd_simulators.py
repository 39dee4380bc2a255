"""The simulators of the continuous-treatment RD and their truths."""

import numpy as np
import pytest
from scipy import stats

from rdx.datasets.simulators.continuous_rd import EqualMeans, Sleep

SPEC = {"cutoff": 0, "doses": "auto", "direction": "minimize"}


def test_the_limits_of_the_wald_ratios():
    by_rank = [Sleep().truth({"term": "quantile_late", "rank": j / 4}, SPEC) for j in range(5)]
    assert by_rank == pytest.approx([2.3166, 2.7845, 3.2682, 3.7810, 4.3363], abs=1e-4)
    assert Sleep().own_truth({"estimator": "2sls"}, SPEC) == pytest.approx(3.3538, abs=1e-4)
    assert EqualMeans().own_truth({"estimator": "2sls"}, SPEC) is None


def test_the_draw_has_the_stated_laws():
    x, dose, y = Sleep(rho_running=0.5).draw(20_000, np.random.default_rng(0)).values()
    factor = (y - x - (dose - 0.5) - (dose**2 - 0.25)) / (dose + 0.5)
    shift = np.clip((dose - x) / 2, 0, 1)
    rank = np.where(x < 0, 2 / np.pi * np.arcsin(shift), shift ** (1 / 3))
    assert stats.kstest(factor, stats.beta(2, 2).cdf).pvalue > 0.01
    assert stats.kstest(rank, "uniform").pvalue > 0.01
    scores = [
        x,
        stats.norm.ppf(rank.clip(1e-6, 1 - 1e-6)),
        stats.norm.ppf(stats.beta(2, 2).cdf(factor)),
    ]
    assert np.corrcoef(scores)[np.triu_indices(3, 1)] == pytest.approx([0, 0.5, 0.3], abs=0.02)


def test_no_strength_means_no_jump():
    below, above = Sleep(strength=0).doses(np.linspace(0, 1, 9))
    np.testing.assert_allclose(below, above)


def test_the_truths_of_rows_about_doses():
    simulator, span = Sleep(gamma_1=-2.5), {"dose_from": 0.0, "dose_to": 2.0}
    assert simulator.truth({"term": "mean", "dose": 0.5}, SPEC) == 0.5
    assert simulator.truth({"term": "slope", "dose": 1}, SPEC) == 0
    assert simulator.truth({"term": "average_slope", **span}, SPEC) == pytest.approx(0)
    best = {"term": "best_dose", **span, "dose_count": 5, "conf_low": 0.5, "conf_high": 1.5}
    assert simulator.truth(best, SPEC) == 1
    assert simulator.truth(best, {**SPEC, "doses": [0, 0.9, 1.5, 2]}) == 0.9
    assert simulator.truth({"term": "gamma_1", "reference_dose": 0.5}, SPEC) == -2.5

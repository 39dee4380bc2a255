"""The IV design's building blocks, against plain versions of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdx.estimators.core import sums as blocks
from rdx.estimators.core.bundles import by_bundle
from rdx.estimators.core.ridge import ridge
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.core.variance import Variance
from rdx.estimators.core.wald import WaldTest, wald
from rdx.estimators.iv_adrf.bins import MIN_ROWS, bin_doses
from rdx.estimators.iv_adrf.sensitivity import canonical_correlation


@pytest.mark.parametrize("sizes", [None, [1, 2, 3] * 200, [700, 5, 1, 494], [512, 512, 176]])
def test_running_mean_is_the_cluster_covariance_wherever_blocks_end(sizes):
    rng = np.random.default_rng(0)
    x = rng.normal(3, 1, (1200, 3))
    clusters = None if sizes is None else rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    running = blocks.running_mean(lambda rows: x[rows], range(1200), Sampling(cells=clusters))
    labels = np.arange(1200) if clusters is None else clusters
    sums = np.array([(x - x.mean(0))[labels == c].sum(0) for c in np.unique(labels)])
    assert running.value == pytest.approx(x.mean(0))
    expected = sums.T @ sums * len(sums) / (len(sums) - 1) / 1200**2
    assert running.covariance == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("clustered", [False, True])
def test_a_weighted_running_mean_has_the_sandwich_covariance(clustered):
    rng = np.random.default_rng(0)
    x, w = rng.normal(3, 1, (1200, 2)), rng.uniform(0.1, 5, 1200)
    labels = np.arange(1200) % (40 if clustered else 1200)
    found = blocks.running_mean(
        x.__getitem__, range(1200), Sampling(w, labels if clustered else None)
    )
    terms = w[:, None] * (x - w @ x / w.sum()) / w.sum()
    sums = np.array([terms[labels == c].sum(0) for c in np.unique(labels)])
    assert found.value == pytest.approx(w @ x / w.sum())
    assert found.covariance == pytest.approx(sums.T @ sums * len(sums) / (len(sums) - 1))


def test_summing_rows_in_batches_keeps_the_mean_and_nearly_the_covariance():
    x = np.random.default_rng(1).normal(3, 1, (100_003, 2))
    running = blocks.RunningMean(2, Sampling(), batch=8)
    for rows in blocks.pieces(np.arange(len(x))):
        running.add(rows, x[rows])
    assert running.estimate().value == pytest.approx(x.mean(0))
    assert running.estimate().covariance * len(x) == pytest.approx(np.eye(2), abs=0.04)


def test_ridge_picks_the_penalty_that_explicit_cross_validation_does():
    rng = np.random.default_rng(1)
    n, x = 80, rng.normal(2, 1, (80, 6))
    y = 0.3 * x[:, :2] + rng.normal(5, 1, (80, 2))
    design = np.column_stack([np.ones(n), x])
    fits = []
    for penalty in n * 10 ** np.arange(-5, 3.25, 0.5):
        solver = np.linalg.solve(design.T @ design + np.diag([0] + [penalty] * 6), design.T)
        score = np.sum((y - design @ solver @ y) ** 2) / (n - np.trace(design @ solver)) ** 2
        fits.append((score, solver @ y))
    best = int(np.argmin([score for score, _ in fits]))
    assert 0 < best < len(fits) - 1
    assert ridge(design.T @ design, design.T @ y, np.sum(y**2)) == pytest.approx(fits[best][1])


def test_wald_ignores_a_repeated_moment_and_its_units():
    mix = np.array([[1, 0], [0, 1e-9], [1e9, 0]])
    assert wald(mix @ [2, 3], mix @ mix.T) == WaldTest(pytest.approx(13), 2)


def test_canonical_correlation_of_single_columns_is_their_correlation():
    x, noise = np.random.default_rng(2).normal(size=(2, 200, 1))
    y = 50 - 1000 * (x + noise)
    assert canonical_correlation(x, y) == pytest.approx(-np.corrcoef(x[:, 0], y[:, 0])[0, 1])


@given(st.lists(st.integers(1, 300), min_size=2, max_size=120), st.integers(5, 100))
def test_bins_keep_ties_together_and_are_never_thin(counts, target):
    dose = np.repeat(np.arange(len(counts)) ** 1.5, counts)
    bins = bin_doses(dose, target)
    assert np.array_equal(np.bincount(bins.index), bins.rows)
    assert np.all((bins.low[bins.index] <= dose) & (dose <= bins.high[bins.index]))
    assert np.all(bins.high[:-1] < bins.low[1:])
    assert bins.count == 1 or bins.rows.min() >= MIN_ROWS
    assert bins.dose == pytest.approx(np.bincount(bins.index, dose) / bins.rows)
    assert bins.share @ bins.smoother() == pytest.approx(1)


def test_each_common_level_and_each_end_mass_has_its_own_bin():
    levels = bin_doses(np.repeat([1.0, 2, 3, 4, 5, 6], [10, 40, 900, 35, 31, 4]), 40)
    assert levels.rows.tolist() == [50, 900, 35, 35]
    assert not levels.mass.any()
    censored = bin_doses(np.clip(np.linspace(0, 1, 2001), 0.3, 0.9), 40)
    assert censored.dose[censored.mass].tolist() == [0.3, 0.9]
    assert censored.rows[censored.mass] == pytest.approx([600, 200], abs=1)


def test_bundles_give_a_running_means_correlation_with_an_estimate_that_kept_its_rows():
    rng = np.random.default_rng(0)
    (x, noise), weights = rng.normal(size=(2, 3000)), rng.exponential(size=3000)
    sampling = Sampling(weights, variance=Variance(anchors=rng.permutation(3000), clustered=False))
    mean = blocks.running_mean(lambda rows: x[rows, None], range(3000), sampling, reported=True)
    influence = weights * (x - np.average(x, weights=weights)) / weights.sum()
    other = sampling.estimate(0.0, x + noise)
    assert by_bundle(mean.combined(np.ones(1))) @ by_bundle(other) == pytest.approx(
        influence @ other.influence
    )
    assert mean.covariance[0, 0] == pytest.approx(influence @ influence * 3000 / 2999)

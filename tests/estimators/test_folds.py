import numpy as np
import pytest

from rdx.estimators.core.folds import deal_folds, row_ranks
from rdx.estimators.errors import EstimationError


def sample(discrete):
    rng = np.random.default_rng(3)
    data = rng.exponential(size=(3, 400))
    strata = rng.choice(3, 400, p=[0.9, 0.08, 0.02])
    return np.round(data) if discrete else data, rng.integers(37, size=400), strata


def contents(folds, data, strata):
    return sorted(zip(folds, strata, *data, strict=True))


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_folds_ignore_row_order_units_and_names(discrete, clustered):
    data, clusters, strata = sample(discrete)
    rng = np.random.default_rng(4)
    order, new_ids = rng.permutation(400), rng.permutation(90)
    moved = data[:, order] * np.array([[1e6], [-0.01], [3]]) + 50
    first = deal_folds(
        row_ranks(data), 5, 1, clusters=clusters if clustered else None, strata=strata
    )
    second = deal_folds(
        row_ranks(moved),
        5,
        1,
        clusters=new_ids[clusters[order]] if clustered else None,
        strata=2 - strata[order],
    )
    assert contents(first, data, strata) == contents(second, data[:, order], strata[order])


def test_folds_are_even_within_each_stratum_and_follow_the_seed():
    data, _, strata = sample(discrete=False)
    folds = deal_folds(row_ranks(data), 5, 1, strata=strata)
    for rows in (strata >= 0, strata == 0, strata == 1, strata == 2):
        assert np.ptp(np.bincount(folds[rows], minlength=5)) <= 1
    assert np.mean(folds == deal_folds(row_ranks(data), 5, 2, strata=strata)) < 0.3


def test_clusters_stay_whole_and_those_with_a_rare_stratum_are_spread():
    data, clusters, strata = sample(discrete=False)
    folds = deal_folds(row_ranks(data), 5, 1, clusters=clusters, strata=strata)
    assert len(set(zip(clusters, folds, strict=True))) == 37
    assert len(set(folds[strata == 2])) == min(5, len(set(clusters[strata == 2])))


def test_ranks_break_ties_by_later_columns_and_put_blanks_last():
    columns = np.array([[0, 0, np.nan, 0, 9], [1, 5, 1, 1, 1]])
    assert row_ranks(columns).tolist() == [0, 1, 3, 0, 2]


def test_more_folds_than_clusters_are_refused():
    with pytest.raises(EstimationError, match="3 clusters"):
        deal_folds(np.arange(9), 5, 0, clusters=np.arange(9) % 3)

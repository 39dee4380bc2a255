"""Sums within clusters that are taken a run at a time equal those of all the rows at once."""

import numpy as np
import pytest

from rdx.estimators.core.estimate import Estimate
from rdx.estimators.core.variance import Variance


@pytest.mark.parametrize("sizes", [(), (60, 7), (3, 2), (400, 300)], ids=str)
def test_standard_errors_from_runs_of_cells(sizes):
    rng = np.random.default_rng(0)
    ways = [rng.integers(size, size=900) for size in sizes]
    variance = Variance(ways=(np.sort(ways[0]), ways[1]) if ways else ())
    cells = np.flatnonzero(rng.random(900) < 0.6)
    influence, gradient = rng.standard_normal((len(cells), 4)), rng.standard_normal((4, 30))
    runs = np.split(influence, [0, 1, 50, 50, 333])
    whole = [Estimate(0.0, own, cells, variance).std_error for own in (influence @ gradient).T]
    assert variance.std_errors(iter(runs), cells, gradient) == pytest.approx(whole, rel=1e-12)

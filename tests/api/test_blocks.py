"""Large samples are worked on in blocks of rows, whose size changes no number."""

import numpy as np
import pandas as pd
import pytest

from rdx.api import fit, simulate


@pytest.mark.parametrize(
    ("name", "n", "options"),
    [
        ("glucose", 400, {"blank": 0.1}),
        ("two_basins", 500, {"clusters": 30, "weighted": True}),
        ("cutoff", 3000, {"clusters": 40, "second_clusters": 20, "fixed_effects": True}),
        ("cutoff", 3000, {"compliance": 0.7, "step": 0.04}),
    ],
)
def test_the_size_of_a_block_changes_nothing(name, n, options, monkeypatch):
    drawn = simulate(name, n, **options)
    data = drawn.data.sample(frac=0.9, random_state=np.random.RandomState(0))
    spec = {**drawn.spec, "checks": False}
    spec |= {"discount": 0.9} if spec["design"] == "dynamic_threshold" else {}
    whole = fit(spec, data).estimates
    monkeypatch.setattr("rdx.estimators.core.arrays._BLOCK_ROWS", 97)
    pd.testing.assert_frame_equal(fit(spec, data).estimates, whole, rtol=1e-7)

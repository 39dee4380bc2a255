"""Rank decisions."""

import numpy as np

from rdx.estimators.core.linalg import independent_columns


def test_a_column_that_two_nearly_equal_ones_add_up_to_is_left_out():
    for seed in range(50):
        a, b, c = np.random.default_rng(seed).normal(size=(3, 500))
        columns = np.column_stack([a, a + 1e-4 * b, b, 1e6 * c])
        assert independent_columns(columns.T @ columns).tolist() == [True, True, False, True]

"""The baseline that uses each unit's first row alone."""

import numpy as np
import pytest

from rdx.api import fit, simulate


def test_its_own_bandwidth_gives_the_widths_in_table_2_of_ghosh_and_wager():
    keys = {"discount": [0.5, 0.8], "checks": False}
    keys["method"] = {"preset": "paper", "first_period_bandwidth": "own"}
    widths = []
    for seed in range(6):
        drawn = simulate("glucose", 16_000, seed, drift=1)
        rows = fit({**drawn.spec, **keys}, drawn.data).estimates.query(
            "estimator == 'first_period'"
        )
        widths.append(rows.conf_high - rows.conf_low)
    assert np.mean(widths, axis=0) == pytest.approx([2.399, 5.699], rel=0.15)

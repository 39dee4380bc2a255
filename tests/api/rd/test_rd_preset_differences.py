"""Where the preset departs from rdrobust, it is rdrobust under the call that the manual gives."""

import numpy as np
import pytest
from rdrobust import rdrobust


def assert_same(ours, peer):
    row = ours.estimates.query("term == 'effect' and interval == 'robust'").iloc[0]
    expected = [peer.coef.iloc[2, 0], peer.se.iloc[2, 0]]
    assert [row.estimate, row.std_error] == pytest.approx(expected, rel=1e-6)


def test_rows_of_zero_weight_are_left_out(rows, fit_rd):
    rows["w"] *= np.arange(len(rows)) % 3 > 0
    peer = rdrobust(rows.y, rows.x, weights=rows.w, subset=(rows.w > 0).to_numpy())
    assert_same(fit_rd(rows, {"weights": "w"}, preset="rdrobust"), peer)


def test_hc0_with_clusters_is_cr1(rows, fit_rd):
    with pytest.warns(UserWarning, match="cr1"):
        peer = rdrobust(rows.y, rows.x, cluster=rows.school, vce="hc0")
    assert_same(fit_rd(rows, {"cluster": "school"}, preset="rdrobust", vce="cr1"), peer)


def test_a_bias_bandwidth_alone_goes_with_the_selected_bandwidth(rows, fit_rd):
    selected = float(rdrobust(rows.y, rows.x).bws.iloc[0, 0])
    peer = rdrobust(rows.y, rows.x, h=selected, b=4)
    assert_same(fit_rd(rows, preset="rdrobust", bias_bandwidth=4), peer)

"""A paper's table says which regimes a contrast compares, and gives the first one's value."""

import pytest

from rdx.api import fit, simulate, table


@pytest.mark.parametrize("first", ["observed", "fitted", "tree", [1, 1]])
def test_the_control_mean_is_that_of_the_contrasts_first_regime(first):
    drawn = simulate("smart", n=300, seed=1)
    spec = {**drawn.spec, "contrasts": [[first, [-1, -1]]], "checks": False}
    spec |= {"method": {"tree_depth": 1}, "variants": {"wide": {"level": 0.99}}}
    result = fit(spec, data=drawn.data)
    model, rows = result.tables["models"].iloc[0], result.estimates
    second = rows[(rows.term == "value") & (rows.regime == "-1, then -1")].estimate.iloc[0]
    assert model.control_mean + model.estimate == pytest.approx(second)
    text = table([result]).to_markdown()
    assert "-1, then -1 vs " in text
    assert "Gain over control" not in text

import numpy as np
import pytest

from rdx.datasets.simulators import dynamic_threshold
from rdx.datasets.simulators.dynamic_threshold import Glucose


@pytest.mark.parametrize(
    ("drift", "horizon", "discount", "expected"),
    [
        (0, "finite", 0.5, 1.76738),
        (0, "finite", 0.8, 3.07613),
        (0, "finite", 1.0, 4.43857),
        (1, "finite", 0.5, 1.72172),
        (1, "finite", 0.8, 2.83801),
        (1, "finite", 1.0, 4.32819),
        (0, "infinite", 0.5, 1.76839),
        (0, "infinite", 0.8, 3.32939),
    ],
)
def test_exact_policy_effects(drift, horizon, discount, expected):
    row, spec = {"term": "policy_effect", "discount": discount}, {"method": {"horizon": horizon}}
    assert Glucose(drift=drift).truth(row, spec) == pytest.approx(expected, abs=1e-5)


def test_exact_gradients_are_what_moving_the_cutoff_does(monkeypatch):
    simulator, n, totals = Glucose(drift=1), 200_000, []
    exact = [
        simulator.truth({"term": term, "discount": 0.8}, {})
        for term in ("outcome_gradient", "treatment_gradient")
    ]
    for cutoff in (109.5, 110.5):
        monkeypatch.setattr(dynamic_threshold, "CUTOFF", cutoff)
        rows = simulator.draw(n, np.random.default_rng(0))
        weight = 0.8 ** rows["visit"] / n
        totals.append(np.array([weight @ rows["health"], weight @ (rows["glucose"] >= cutoff)]))
    assert totals[0] - totals[1] == pytest.approx(exact, rel=0.02)

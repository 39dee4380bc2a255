import numpy as np
import pytest

from rdx.datasets.simulators.rd import Cutoff
from rdx.datasets.simulators.two_basins import TwoBasins


@pytest.mark.parametrize("shape", Cutoff.model_fields["shape"].annotation.__args__)
def test_a_shapes_effect_and_kink_are_those_of_its_noiseless_draw(shape):
    simulator = Cutoff(shape=shape, noise=0)
    drawn = simulator.draw(20_000, np.random.default_rng(0))
    x, y = drawn["score"], drawn["outcome"]
    sides = ((x >= 0) & (x < 0.01), (x < 0) & (x > -0.01))
    above, below = (np.polyfit(x[side], y[side], 3)[::-1] for side in sides)
    truths = [simulator.truth({"term": "effect"}, {"method": {"derivative": d}}) for d in (0, 1)]
    assert (above - below)[:2] == pytest.approx(truths, abs=2e-3)


def test_the_weights_undo_the_sampling_of_those_who_gain():
    drawn = Cutoff(shape="line", weighted=True).draw(100_000, np.random.default_rng(1))
    treated = drawn["score"] >= 0
    gain = (drawn["outcome"] - drawn["score"])[treated]
    assert np.average(gain, weights=drawn["weight"][treated]) == pytest.approx(0.5, abs=0.015)
    assert gain.mean() == pytest.approx(0.8, abs=0.015)


def test_two_basins_gradients_are_those_of_moving_the_cutoff():
    shocks = np.random.default_rng(2).standard_normal((5, 200_000))

    def totals(cutoff):
        x, total = shocks[0], np.zeros(2)
        for t in range(4):
            treated = x >= cutoff
            x = 1.3 * np.tanh(1.5 * x) - 0.8 * treated + 0.6 * shocks[t + 1]
            total += 0.9**t * np.array([-np.logaddexp(0, 2 * x).mean(), treated.mean()])
        return total

    rows = [{"term": f"{name}_gradient", "discount": 0.9} for name in ("outcome", "treatment")]
    exact = [TwoBasins(horizon=4).truth(row, {}) for row in rows]
    assert (totals(-0.05) - totals(0.05)) / 0.1 == pytest.approx(exact, rel=0.04)

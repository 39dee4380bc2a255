"""The gain from other cutoffs, against brute force, exact answers and invariances."""

import numpy as np
import pandas as pd
import pytest

from rdx.api import EstimationError, SpecError, fit, simulate
from rdx.datasets.simulators.steering import Steering

CUTOFFS = [-0.4, 0.2, 0.4]
NUMBERS = ["estimate", "std_error", "conf_low", "band_high"]


def panel(data=None, n=1500, columns=(), options=(), **keys):
    drawn = simulate("steering", n, seed=2, **dict(options))
    spec = {**drawn.spec, "discount": 0.9, "cutoffs": CUTOFFS, "checks": False, **keys}
    spec["columns"] = {**spec["columns"], **dict(columns)}
    return fit(spec, drawn.data if data is None else data(drawn.data))


@pytest.mark.parametrize("options", [{"process": "covariate"}, {"compliance": 0.6}])
def test_the_curve_is_that_of_a_brute_force_replay(options):
    result = panel(n=6000, options=options, cost=1)
    for row in result.tables["cutoff_curve"].itertuples():
        truth = Steering(**options).truth({"term": row.quantity, "dose": row.cutoff}, result.spec)
        assert abs(row.estimate - truth) < 3 * row.std_error < 0.3
    assert not result.warnings


def test_units_a_mirror_and_row_order_change_nothing():
    plain = panel().tables["cutoff_curve"]
    mirrored = panel(
        lambda d: d.assign(x=50 - 10 * d.x, y=3 * d.y + 1000).iloc[::-1],
        cutoff=50,
        treated="at_or_below",
        cutoffs=[50 - 10 * c for c in CUTOFFS],
    ).tables["cutoff_curve"]
    for quantity, scale in (("outcome", 3), ("treatments", 1)):
        own, other = (t[t.quantity == quantity][NUMBERS].to_numpy() for t in (plain, mirrored))
        np.testing.assert_allclose(other[::-1], scale * own, rtol=1e-5)


def test_row_order_changes_nothing_in_a_large_sample():
    drawn = simulate("cutoff", 12_000)
    spec = {**drawn.spec, "cutoffs": CUTOFFS, "checks": False}
    one, other = (fit(spec, d).tables["cutoff_curve"] for d in (drawn.data, drawn.data[::-1]))
    np.testing.assert_allclose(one[NUMBERS], other[NUMBERS], rtol=1e-10)


def test_blanks_gaps_and_late_entry_leave_it_near_the_complete_answer():
    def untidy(data):
        rng = np.random.default_rng(0)
        data = data.assign(
            y=data.y.mask(rng.random(len(data)) < 0.2), period=data.period + data.unit % 3
        )
        return data[(rng.random(len(data)) > 0.03) | (data.period < 3)]

    whole, holed = (panel(d, n=4000).tables["cutoff_curve"] for d in (None, untidy))
    np.testing.assert_allclose(holed.estimate, whole.estimate, rtol=0.15)


def test_a_wild_running_value_does_little():
    wild = panel(lambda d: d.assign(x=d.x.mask(d.index % 2000 == 7, 1234.5)))
    plain = panel().tables["cutoff_curve"]
    np.testing.assert_allclose(wild.tables["cutoff_curve"].estimate, plain.estimate, rtol=0.08)


def line(n=4000, **keys):
    x = np.linspace(-2, 2, n + 1)[:-1] + 2 / n
    noise = 1e-3 * np.random.default_rng(0).standard_normal(n)
    frame = pd.DataFrame({"x": x, "y": x + (x >= 0) * (1 + 2 * x) + noise})
    spec = {"design": "rd", "columns": {"running": "x", "outcome": "y"}, "cutoff": 0}
    return fit({**spec, "checks": False, **keys}, frame)


def test_one_period_gives_the_integral_of_the_effect_and_its_best_cutoff():
    result = line(cutoffs={"from": -0.5, "to": 0.5, "count": 5}, cost=1.5)
    net = result.tables["cutoff_curve"].query("quantity == 'net_benefit'")
    np.testing.assert_allclose(net.estimate, (net.cutoff / 2 - net.cutoff**2) / 4, atol=5e-4)
    assert net.cutoff[net.in_best_set.astype(bool)].tolist() == [0.25]
    derivative = result.estimates.query("term == 'effect_derivative'").estimate.item()
    assert derivative == pytest.approx(2, abs=0.01)
    assert "0.25 gives the highest y net of cost" in result.summary
    assert len(result.plot("cutoff_curve").axes) == 3


def test_auto_and_a_single_cutoff():
    assert line(cutoffs="auto").tables["cutoff_curve"].cutoff.abs().max() == pytest.approx(0.6)
    single = line(cutoffs=0.2)
    assert "Moving the cutoff to 0.2 changes" in single.summary
    assert len(single.plot("cutoff_curve").axes) == 2


def test_what_cannot_be_replayed_is_refused():
    for keys in (
        {"cutoffs": [1, 1]},
        {"cutoffs": "auto", "donut": 0.1},
        {"cost": 1},
        {"cutoffs": ["2020-01-01"]},
    ):
        with pytest.raises(SpecError, match="cutoffs"):
            line(**keys)
    with pytest.raises(EstimationError, match="4 well separated values"):
        panel(lambda d: d.assign(x=np.floor(d.x).clip(-3, 2) + 0.5))


def test_cellinis_effects_by_lag_solve_its_recursion():
    drawn = simulate("glucose", 1500)
    result = fit({**drawn.spec, "discount": 0.8, "checks": False}, drawn.data)
    effects, lags = result.tables["cellini"], result.tables["lags"]
    jumps = lags.pivot(index="lag", columns="variable", values="estimate")[: len(effects)]
    implied = np.convolve(effects.estimate, jumps.treatment)[: len(effects)]
    assert list(implied) == pytest.approx(list(jumps.outcome))
    assert effects.std_error[0] == pytest.approx(lags.std_error[0])

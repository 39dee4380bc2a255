"""Effects that last, treatment that ends screening, a sharp peak, and which way is better."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from rdx.api import SpecError, fit, simulate
from rdx.api.fitting import open_spec
from rdx.designs.dynamic_threshold.twin import fit_twin
from rdx.estimators.dynamic_threshold import lags

COLUMNS = {"unit": "u", "period": "t", "running": "x", "outcome": "y"}
SPEC = {"design": "dynamic_threshold", "columns": COLUMNS, "cutoff": 0, "checks": False}


def long(x, y):
    unit, period = np.divmod(np.arange(x.size), x.shape[1])
    return pd.DataFrame({"u": unit, "t": period, "x": x.ravel(), "y": y.ravel()})


def lasting(units, periods):
    x, noise = np.random.default_rng(1).normal(size=(2, units, periods))
    return long(x, (x >= 0).cumsum(axis=1) + noise)


def screened(leaving):
    rng, gone = np.random.default_rng(2), np.zeros(4000, np.bool_)
    x = rng.normal(size=(4000, 6))
    for scores in x.T:
        scores[gone] = np.nan
        gone |= (scores >= 1) & (rng.random(4000) < leaving)
    return long(x, (x >= 1) + rng.normal(size=x.shape) / 2)


@pytest.mark.parametrize("early_exits", [False, True])
def test_a_lasting_effect_is_the_same_at_every_lag(early_exits):
    data = lasting(3000, 8)
    data = data[~(early_exits & (data.t > 3 + data.u % 6))]
    result = fit({**SPEC, "method": {"bandwidth": 2, "kernel": "uniform"}}, data)
    near = data[data.x.abs() <= 2]
    left = data.groupby("u").t.max()[near.u].to_numpy() - near.t
    for table in (result.tables["lags"].query("variable == 'outcome'"), result.tables["cellini"]):
        assert ((table.estimate - 1).abs() < 3 * table.std_error).all()
        assert table.std_error.iloc[-1] < 0.25
        assert list(table.n) == [(left >= lag).sum() for lag in range(8)]


def test_lags_past_the_table_still_count(monkeypatch):
    data, spec = lasting(300, 14), {**SPEC, "discount": 0.9}
    data = data[data.index % 9 != 4]
    whole = fit(spec, data)
    monkeypatch.setattr(lags, "TABLED_LAGS", 5)
    cut = fit(spec, data)
    for column in ("estimate", "std_error"):
        assert list(cut.estimates[column]) == pytest.approx(whole.estimates[column], nan_ok=True)
    shares = cut.tables["lag_shares"].query("variable == 'outcome'")
    assert list(shares.and_later) == [False] * 5 + [True]
    jump = cut.estimates.query("term == 'outcome_jump'").estimate.item()
    assert shares.estimate @ 0.9**shares.lag == pytest.approx(jump)


@pytest.mark.parametrize(("leaving", "keep_rows"), [(0.8, True), (1, True), (0.8, False)])
def test_the_curve_allows_for_the_treated_leaving(leaving, keep_rows):
    def total(cutoff):
        return sum(norm.sf(cutoff) * (1 - leaving * norm.sf(cutoff)) ** t for t in range(6))

    data = screened(leaving)
    spec = {**SPEC, "cutoff": 1, "cutoffs": [0.5, 1.4], "method": {"missing_outcome": "zero"}}
    curve = fit(spec, data if keep_rows else data.dropna()).tables["cutoff_curve"]
    truths = [total(cutoff) - total(1) for cutoff in curve.cutoff]
    assert ((curve.estimate - truths).abs() < 3 * curve.std_error).all()
    assert curve.std_error.max() < 0.05


def test_a_twins_treated_leave_too():
    data, spec = screened(0.8), {**SPEC, "cutoff": 1}
    jump = fit(spec, data).estimates.query("term == 'treatment_jump'").iloc[0]
    analysis, table = open_spec(spec, data)
    twin = fit_twin(analysis.spec, table, {})
    assert jump.conf_low < twin.truth(jump) < jump.conf_high < 0.9
    scores = twin.draw(4000, np.random.default_rng(0)).numbers("x").reshape(-1, 6)
    assert np.isnan(scores[:, 1:][scores[:, :-1] >= 1]).mean() == pytest.approx(0.8, abs=0.04)
    assert np.isnan(scores[:, 1:][np.isnan(scores[:, :-1])]).all()


def test_a_peak_that_the_sums_hide_narrows_the_window():
    rows = []
    for seed in range(12):
        drawn = simulate("steering", 4000, seed, process="sharp")
        row = fit({**drawn.spec, "discount": 0.9, "checks": False}, drawn.data).estimates.iloc[0]
        rows.append(row)
    # The truth, by brute force, is 3.137. The sums alone choose a window of over 1 in most draws.
    assert sum(row.conf_low < 3.137 < row.conf_high for row in rows) >= 10
    assert np.median([row.bandwidth for row in rows]) < 0.6


def test_minimizing_is_maximizing_the_negative():
    drawn = simulate("steering", 1500, process="interior")
    spec = {**drawn.spec, "cost": 0.3, "cutoffs": [-0.3, 0.3], "checks": False}
    more = fit(spec, drawn.data)
    less = fit({**spec, "direction": "minimize"}, drawn.data.assign(y=-drawn.data.y))
    ends = ["estimate", "conf_low", "conf_high"]
    for pick in (
        lambda result: result.estimates.query("term == 'net_benefit'"),
        lambda result: result.tables["cutoff_curve"].query("quantity == 'net_benefit'"),
    ):
        np.testing.assert_allclose(pick(less)[ends], pick(more)[ends])
    assert less.tables["cutoff_curve"].in_best_set.equals(more.tables["cutoff_curve"].in_best_set)
    with pytest.raises(SpecError, match="needs `cost` or `cutoffs`"):
        fit({**drawn.spec, "direction": "minimize"}, drawn.data)


def test_a_rejected_curve_gives_no_advice():
    drawn = simulate("steering", 3000, process="types")
    result = fit({**drawn.spec, "cutoffs": "auto", "checks": False}, drawn.data)
    assert "No other cutoff is recommended" in result.summary
    assert "highest" not in result.summary
    assert result.tables["cutoff_curve"].in_best_set.isna().all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("discount", [1, 0.5])
def test_a_mistyped_period_is_named(discount):
    data = lasting(400, 4)
    data.loc[5, "t"] = 2004
    result = fit({**SPEC, "discount": discount, "checks": True}, data)
    assert any("is 2004 in row 5," in warning["message"] for warning in result.warnings)


@pytest.mark.parametrize("absorb", [[], ["site"]])
def test_each_lag_allows_for_its_own_curvature(absorb):
    # The score bends this outcome and the next in opposite ways, so their sum is nearly straight.
    rng = np.random.default_rng(3)
    x = rng.uniform(-1, 1, (6000, 6))
    y = (x >= 0) + 2 * x * np.abs(x) + rng.normal(0, 0.5, x.shape)
    y[:, 1:] -= 2 * (x * np.abs(x))[:, :-1]
    data = long(x, y).assign(site=lambda frame: frame.u % 7)
    spec = {**SPEC, "columns": {**COLUMNS, "absorb": absorb}, "method": {"bandwidth": 0.8}}
    rows = fit(spec, data).tables["lags"].query("variable == 'outcome'")
    truth = np.eye(6)[0]
    assert (abs(rows.estimate - truth) > 5 * rows.std_error).tolist()[:2] == [True, True]
    assert ((rows.conf_low < truth) & (truth < rows.conf_high)).all()
    assert (rows.bias_bound.iloc[2:4] < rows.bias_bound.iloc[0] / 2).all()


def test_the_gradient_of_an_exact_jump_has_only_the_error_of_the_density():
    x, noise = np.random.default_rng(3).normal(size=(2, 400, 3))
    data = long(x, x + (x >= 0) + noise).assign(z=np.random.default_rng(4).normal(size=1200))
    spec = {**SPEC, "columns": {**COLUMNS, "covariates": ["z"]}, "discount": 0.5}
    result = fit({**spec, "method": {"horizon": "infinite"}}, data)
    [row] = result.estimates.query("term == 'treatment_gradient'").itertuples()
    assert row.conf_high - row.conf_low == pytest.approx(2 * 1.96 * row.std_error, rel=0.02)


def test_the_replay_check_ignores_a_total_that_the_state_fixes():
    x, noise = np.random.default_rng(5).normal(size=(2, 600, 2))
    data, spec = long(x, x + (x >= 0) + noise), {**SPEC, "discount": 0.8, "cutoffs": "auto"}
    one, other = (
        fit({**spec, "checks": True}, rows)
        .checks.query("check == 'cutoff_replay'")
        .statistic.item()
        for rows in (data, data.assign(u=-data.u))
    )
    assert one == pytest.approx(other, rel=1e-8)

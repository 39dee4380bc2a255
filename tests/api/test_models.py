"""Several outcomes and variants in one spec, and the balance table."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from rdx.api import SpecError, coverage, fit, simulate, sources, table, validate, verify
from rdx.designs import iv_adrf
from rdx.designs.shared.models import family

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value", "n"]
RD = {"design": "rd", "columns": {"running": "x", "outcome": "y"}, "cutoff": 0, "checks": False}


def with_roles(spec, **roles):
    return {**spec, "columns": {**spec["columns"], **roles}}


@pytest.fixture(scope="module")
def frame():
    rng, n = np.random.default_rng(0), 1500
    x, age, noise = rng.uniform(-1, 1, n), rng.normal(size=n), rng.normal(size=(3, n))
    age += 4 * x
    return pd.DataFrame(
        {
            "x": x,
            "age": np.where(rng.random(n) < 0.05, np.nan, age),
            "y": 3 + 0.4 * (x >= 0) + age + noise[0],
            "z": np.where(rng.random(n) < 0.2, np.nan, age + noise[1]),
            "size": noise[2],
            "town": rng.integers(60, size=n),
            "region": rng.choice(["north", "south", "west"], n),
            "one": 1.0,
        }
    )


def test_each_model_is_the_single_fit_and_the_file_is_read_once(frame, tmp_path, monkeypatch):
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    spec, rule = (
        {**RD, "data": str(path), "checks": True},
        {"column": "town", "op": "<", "value": 40},
    )
    singles = {
        "main": spec,
        "peer": {**spec, "method": {"preset": "rdrobust"}},
        "controls": with_roles(spec, covariates="age", cluster="town"),
        "few": {**spec, "data": {"path": str(path), "filter": [rule]}},
    }
    variants = {
        "peer": {"method.preset": "rdrobust"},
        "controls": {"columns.covariates": "age", "columns.cluster": "town"},
        "few": {"data.filter": [rule]},
    }
    reads, read = [], sources.read_file
    monkeypatch.setattr(sources, "read_file", lambda *a, **k: reads.append(1) or read(*a, **k))
    result = fit({**with_roles(spec, outcome=["y", "z"]), "variants": variants})
    assert len(reads) == 1
    models = result.tables["models"].set_index(["outcome", "variant"])
    checks = result.tables["model_checks"].groupby(["outcome", "variant"]).p_value
    assert len(models) == 8
    for (outcome, variant), row in models.iterrows():
        alone = fit(with_roles(singles[variant], outcome=outcome))
        assert row[NUMBERS].tolist() == alone.estimates.iloc[0][NUMBERS].tolist()
        assert row.rows_used == alone.data["rows_used"]
        assert row.warnings.split() == list(dict.fromkeys(w["code"] for w in alone.warnings))
        np.testing.assert_array_equal(checks.get_group((outcome, variant)), alone.checks.p_value)
    assert (models.p_value <= models.p_adjusted).all()
    result.save(tmp_path / "out", report=False)
    assert verify(tmp_path / "out")
    frame.assign(z=frame.z + (frame.x > 0)).to_csv(path, index=False)
    assert any("z, peer" in moved.place for moved in verify(tmp_path / "out").differences)


@pytest.mark.parametrize(
    ("simulator", "n", "keys"),
    [
        ("cutoff", 1500, {}),
        ("cutoff", 1500, {"method": {"preset": "rdrobust"}}),
        ("cutoff", 1500, {"cluster": "a"}),
        ("cutoff", 1500, {"cluster": "a", "second_cluster": "b"}),
        ("glucose", 1000, {"discount": 0.5}),
        ("sleep", 1500, {}),
        ("additive", 1500, {"method": {"estimator": "additive_iv"}}),
        ("additive", 1500, {"method": {"estimator": "control_function"}}),
        ("additive", 5000, {"method": {"estimator": "npiv"}}),
        ("additive", 1500, {"instruments": []}),
        ("additive", 1500, {"method": {"estimator": "2sls"}}),
        ("paper", 600, {}),
    ],
)
def test_influences_line_up_across_outcomes_that_drop_different_rows(
    simulator, n, keys, monkeypatch
):
    """A near copy of the outcome, less the file's first rows, must move with the outcome."""
    drawn, rng, seen = simulate(simulator, n, seed=2), np.random.default_rng(0), []
    data, name = drawn.data.sample(frac=1, random_state=0), drawn.spec["columns"]["outcome"]
    copy = -data[name] + 0.02 * data[name].std() * rng.normal(size=len(data))
    copy.iloc[:5] = np.nan
    data = data.assign(copy=copy, noise=rng.normal(size=len(data)))
    data = data.assign(a=rng.integers(200, size=len(data)), b=rng.integers(150, size=len(data)))
    roles = {key: value for key, value in keys.items() if "cluster" in key or key == "instruments"}
    spec = {**drawn.spec, **{k: v for k, v in keys.items() if k not in roles}, "checks": False}
    if simulator == "paper":
        data["copy"] *= -1  # The best regime for an outcome's negative is another one.
    monkeypatch.setattr(family, "romano_wolf", lambda p, r, _: seen.append(r) or p)
    fit(with_roles(spec, outcome=[name, "copy", "noise"], **roles), data)
    assert abs(seen[0][0, 1]) > 0.85 and abs(seen[0][0, 2]) < 0.3


def test_each_outcomes_curve_is_fitted_once_and_has_the_numbers_that_it_has_alone(monkeypatch):
    drawn, fitted, fit_curves = simulate("additive", 1500), [], iv_adrf.fit_curves
    data = drawn.data.assign(other=drawn.data.outcome + np.sin(np.arange(1500)))
    alone = fit(drawn.spec, data)
    monkeypatch.setattr(iv_adrf, "fit_curves", lambda *own: fitted.append(1) or fit_curves(*own))
    both = fit(with_roles(drawn.spec, outcome=["outcome", "other"]), data)
    assert len(fitted) == 2 and set(both.tables["models"].adjustment) == {"romano_wolf"}
    pd.testing.assert_frame_equal(both.tables["curve"], alone.tables["curve"], rtol=1e-9)


@pytest.mark.parametrize("outcomes", [["one", "y"], ["y", "one"]])
def test_a_model_that_fails_stops_no_other(frame, outcomes, tmp_path):
    result = fit(with_roles(RD, outcome=outcomes), frame)
    models = result.tables["models"].set_index("outcome")
    assert models.estimate["y"] == fit(RD, frame).estimates.estimate[0]
    assert models.p_adjusted["y"] == models.p_value["y"] and "must vary" in models.error["one"]
    assert result.estimates.estimate.isna()[0] == (outcomes[0] == "one")
    assert "model_left_out" in [warning["code"] for warning in result.warnings]
    assert "No fit was possible for one" in (result.save(tmp_path) / "table.md").read_text()
    assert verify(tmp_path, frame)


def test_processes_change_no_byte(frame):
    spec = {**with_roles(RD, outcome=["y", "z"]), "variants": {"narrow": {"method.bandwidth": 0.4}}}
    assert fit(spec, frame, jobs=2).to_json() == fit(spec, frame).to_json()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variants": {"a": {"method.bandwith": 1}}}, "variants.a.*Did you mean `bandwidth`"),
        ({"variants": {"main": {"seed": 1}}}, "spec as written"),
        ({"variants": {"a": {"data.path": "b.csv"}}}, "read once"),
        ({"variants": {"a": {"design": "iv_adrf"}}}, "share this key"),
        ({"variants": {"a": 3}}, "keys to override"),
        ({"variants": ["a"]}, "a name"),
        ({"variants": {f"v{i}": {"seed": i} for i in range(200)}}, "201 models.*limit is 200"),
        (with_roles(RD, outcome=["y", "z", "y"]), "'y' is listed twice"),
        (with_roles(RD, outcome=[]), "empty"),
        (with_roles(RD, balance="x"), "both `running` and `balance`"),
        ({"labels": {"yy": "Income"}}, "not a column"),
        ({"figure": {"panels": True}}, "needs groups"),
        ({"figure": {"range": [1, 2]}}, "each side"),
    ],
)
def test_bad_input_is_refused_before_any_fit(frame, keys, message):
    with pytest.raises(SpecError, match=message):
        validate({**RD, **keys}, frame)


def test_a_study_takes_one_model():
    spec = {"design": "rd", "data": {"simulate": "cutoff"}, "variants": {"a": {"seed": 1}}}
    with pytest.raises(SpecError, match="one model"):
        coverage({**spec, "replications": 2})


@pytest.mark.parametrize("roles", [{}, {"covariates": "age"}, {"absorb": "town"}])
def test_the_plot_and_the_control_mean_stay_at_the_outcomes_level(frame, roles):
    rows, options = frame.dropna(subset="age").query("x < 0.4"), {"bins": 5, "range": [-0.3, 0.2]}
    spec = {**with_roles(RD, **roles), "method": {"bandwidth": 0.5}}
    result = fit({**spec, "figure": {**options, "bands": True, "size": [4, 3]}}, rows)
    below = rows.query("-0.5 < x < 0")
    line = smf.wls("y ~ x", below, weights=0.5 + below.x).fit(cov_type="HC3")
    start = result.tables["lines"].query("side == 'untreated'").iloc[0]
    assert start.fitted == pytest.approx(line.params.Intercept)
    assert result.tables["models"].control_mean[0] == pytest.approx(line.params.Intercept)
    if not roles:
        assert [start.conf_low, start.conf_high] == pytest.approx(line.conf_int().iloc[0].tolist())
    bins, figure = result.tables["bins"], result.plot("jumps")
    assert len(bins) == 10 and bins.rows.sum() == rows.x.between(-0.3, 0.2).sum()
    assert figure.axes[0].get_xlim() == (-0.3, 0.2) and list(figure.get_size_inches()) == [4, 3]


def test_balance_is_each_columns_robust_jump_and_changes_no_estimate(frame):
    spec = {**RD, "method": {"bandwidth": 0.5}}
    result = fit(with_roles(spec, balance=["age", "size", "region"]), frame)
    pd.testing.assert_frame_equal(result.estimates, fit(spec, frame).estimates)
    assert result.data["rows_used"] == len(frame) and not result.warnings
    balance = result.tables["balance"].set_index("column")
    assert list(balance.index) == ["age", "size", "region=north", "region=south", "region=west"]
    alone = fit(with_roles(spec, outcome="age"), frame).estimates.query("interval == 'robust'")
    assert balance.loc["age", NUMBERS].tolist() == pytest.approx(alone.iloc[0][NUMBERS].tolist())
    assert balance["mean"].iloc[2:].sum() == pytest.approx(1)
    assert result.tables["balance_test"].degrees[0] == 4
    assert "less its estimated bias" in str(table(result, balance=True))


def test_an_instruments_balance_and_control_mean_are_plain_regressions(frame):
    data = frame.dropna(subset="age").assign(
        offer=lambda f: f.town % 2, dose=lambda f: f.x + f.offer
    )
    roles = {"outcome": "y", "treatment": "dose", "instruments": "offer", "covariates": "age"}
    spec = {"design": "iv_adrf", "columns": roles, "method": {"estimator": "2sls"}}
    result = fit(with_roles(spec, balance=["size", "age"]), data)
    for row, formula in zip(
        result.tables["balance"].itertuples(), ["size ~ offer + age", "age ~ offer"], strict=True
    ):
        peer = smf.ols(formula, data).fit(cov_type="HC1")
        assert row.estimate == pytest.approx(peer.params.offer)
        assert row.std_error == pytest.approx(peer.bse.offer, rel=0.01)
    model = result.tables["models"].iloc[0]
    assert model.control_mean == pytest.approx(data.y[data.offer == 0].mean())
    assert model.first_stage == pytest.approx(
        smf.ols("dose ~ offer + age", data).fit().params.offer
    )


def test_a_regime_tests_a_column_outside_its_history():
    drawn = simulate("paper", 500, seed=1)
    action = drawn.spec["stages"][0]["action"]
    data = drawn.data.assign(hint=drawn.data[action] + np.random.default_rng(0).normal(size=500))
    balance = fit(with_roles(drawn.spec, balance="hint"), data).tables["balance"]
    assert abs(balance.query("stage == 1 and column == 'hint'").before.item()) > 0.7

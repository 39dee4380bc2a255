"""Scores that are dates, rounded, shared, holed or heaped; rows that repeat; and two periods."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

from rdx.api import DataError, EstimationError, SpecError, fit, simulate
from rdx.estimators.core.serial import Persistence, SerialVariance

RNG = np.random.default_rng(25)
N = 3000
X, E, U = RNG.uniform(-1, 1, N), RNG.normal(size=N), RNG.normal(size=N)
Y, ROW = X + (X >= 0) + E, np.arange(N)


def rd(roles=None, keys=None, **columns):
    spec = {"design": "rd", "columns": {"running": "x", "outcome": "y", **(roles or {})}}
    data = columns.get("data")
    data = pd.DataFrame({"x": X, "y": Y, **columns}) if data is None else data
    return fit({**spec, "cutoff": 0, **(keys or {})}, data)


def head(result):
    return result.findings.estimates[0]


def interval(result):
    return [head(result)[key] for key in ("estimate", "std_error", "conf_low", "conf_high")]


def warned(result):
    return {warning["code"]: warning["message"] for warning in result.warnings}


def series(persistence, seed=0, n=730):
    data = simulate("cutoff", n, seed, shape="line", persistence=persistence).data
    days = pd.date_range("2019-01-01", periods=n)
    return pd.DataFrame({"x": days, "y": data.outcome}), {"cutoff": str(days[n // 2].date())}


def test_the_serial_variance_is_newey_and_wests():
    variance = SerialVariance(places=np.arange(100), points=100)
    peer = sm.OLS(E[:100], np.ones(100)).fit(cov_type="HAC", cov_kwds={"maxlags": 12})
    assert variance.covariance(peer.resid[None] / 100) == pytest.approx(peer.cov_params())


def test_the_correction_equals_its_dense_form():
    places = np.cumsum(1 + (np.arange(30) % 5 == 0))
    model = Persistence(0.7 ** np.arange(40), 0.4)
    variance = SerialVariance(places=places, points=30, persistence=model)
    cell, root = np.sort(ROW[:70] % 30), 1 + X[:70] / 2
    q = np.linalg.qr(np.column_stack([root, root * U[:70]]))[0]
    a, lag = q @ [1, 2], np.abs(np.subtract.outer(places[cell], places[cell]))
    errors = (0.7**lag + 0.4 * np.eye(70)) * np.outer(root, root)
    influences = np.diag(1.1 * a) @ (np.eye(70) - q @ q.T)
    mean = np.trace(np.maximum(1 - lag / variance.lags, 0) @ influences @ errors @ influences.T)
    assert variance.correction(cell, a, 1.1 * a, root, q) == pytest.approx(a @ errors @ a / mean)


def test_persistence_is_recovered_beside_noise():
    rng, found = np.random.default_rng(1), []
    for _ in range(8):
        means = lfilter([0.6], [1, -0.8], rng.normal(size=N)) + rng.normal(size=N)
        model = Persistence.fitted(ROW, means, np.ones(N), np.ones((N, 1)))
        found.append([*model.autocovariance[[0, 3]], model.noise])
    assert np.mean(found, axis=0) == pytest.approx([1, 0.8**3, 1], abs=0.08)


def test_a_persistent_series_warns_and_then_covers_with_time():
    data, keys = series(0.7)
    assert "`columns.time: x`" in warned(rd(keys=keys, data=data))["serial_correlation"]
    result = rd({"time": "x"}, keys, data=data)
    assert not warned(result)
    assert " days of the cutoff" in result.summary
    shuffled = rd({"time": "x"}, keys, data=data.sample(frac=1, random_state=0))
    assert interval(shuffled) == pytest.approx(interval(result))
    keys["checks"] = False
    heads = [head(rd({"time": "x"}, keys, data=series(0.7, seed)[0])) for seed in range(30)]
    assert np.mean([row["conf_low"] < 0.5 < row["conf_high"] for row in heads]) >= 0.9
    assert np.median([row["bandwidth"] for row in heads]) > 120


@pytest.mark.parametrize("design", ["rd", "dynamic_threshold", "continuous_rd"])
def test_time_beside_clusters_allows_for_a_days_shock(design):
    day = ROW // 10
    shock = np.convolve(U[:300], np.ones(4), "same")[day]
    dose = X + (day >= 150) * (1 + np.abs(U[::-1]))
    data = pd.DataFrame({"x": day - 150, "y": dose + shock + E, "site": ROW % 10, "t": dose})
    keys = {"design": design, "checks": False, "method": {"bandwidth": 100}}
    plain, timed, both = (
        head(rd({"treatment": "t", **roles}, keys, data=data))["std_error"]
        for roles in ({}, {"time": "x"}, {"time": "x", "cluster": "site"})
    )
    assert timed > 2 * plain
    assert both == pytest.approx(timed, rel=0.25)


@pytest.mark.parametrize("derivative", [0, 1])
@pytest.mark.parametrize(
    ("how", "rounding"), [("down", np.floor), ("up", np.ceil), ("nearest", np.round)]
)
def test_rounding_is_undone_exactly_for_a_cubic(how, rounding, derivative):
    exact = (np.arange(-2000, 2000) + 0.5) / 200
    y = 0.1 * exact + (exact > 0) * (1 + 0.4 * exact + 0.3 * exact**2 + 0.1 * exact**3)
    method = {"bandwidth": 8, "degree": 3, "derivative": derivative}
    data = pd.DataFrame({"x": 65 + rounding(exact), "y": y})
    result = rd(keys={"cutoff": 65, "rounded": how, "method": method, "checks": False}, data=data)
    assert head(result)["estimate"] == pytest.approx([1, 0.4][derivative], abs=1e-5)
    assert sum(result.data["rows_dropped"].values()) == 200 * (how == "nearest")


def test_rounding_warns_only_where_it_would_matter_and_is_not_declared():
    whole, sloped = np.floor(10 * X), Y + 8 * np.maximum(X, 0)
    assert "rounding" in warned(rd(x=whole, y=sloped))
    assert "rounding" not in warned(rd(x=whole))
    assert "rounding" not in warned(rd(keys={"rounded": "none"}, x=whole, y=sloped))
    with pytest.raises(DataError, match="whole steps apart"):
        rd(keys={"rounded": "down"})


def test_a_shared_score_warns_until_its_cluster_is_named():
    school = ROW % 150
    columns = {"x": X[school], "y": X[school] + U[school] / 2 + E, "school": school}
    assert "`columns.cluster`" in warned(rd(**columns))["shared_score"]
    assert "shared_score" not in warned(rd({"cluster": "school"}, **columns))
    assert "shared_score" not in warned(rd(x=X[school], y=np.sin(4 * X[school]) + E / 10))


@pytest.mark.parametrize(
    ("rows", "y"),
    [(ROW // 10, Y), (np.sort(ROW**2 % 997), Y), (ROW // 5, 1.0 * (Y > 0))],
    ids=["stacked", "merged", "binary"],
)
def test_copies_are_named_first_unless_a_cluster_holds_them(rows, y):
    columns = {"x": X[rows], "y": y[rows], "id": rows, "z": np.where(rows % 10, U[rows], U)}
    assert rd({"covariates": "z"}, **columns).warnings[0]["code"] == "repeated_rows"
    assert "repeated_rows" not in warned(rd({"cluster": "id"}, {"checks": False}, **columns))


@pytest.mark.parametrize("y", [np.round(Y), np.round(100 * Y), np.maximum(Y, 0), 1.0 * (Y > 2)])
def test_coarse_rows_are_not_copies(y):
    for x in (np.round(5 * X), np.round(100 * X), X):
        assert "repeated_rows" not in warned(rd(keys={"checks": False}, x=x, y=y))


@pytest.mark.parametrize("x", [X, np.round(20 * X) / 20])
def test_a_hole_is_named_and_is_not_sorting(x):
    data = pd.DataFrame({"x": x, "y": Y})[np.abs(x) > 0.06]
    assert {"gap_at_cutoff", "density"} & set(warned(rd(data=data))) == {"gap_at_cutoff"}
    assert not warned(rd(keys={"donut": 0.11}, data=data))


def test_a_heap_among_lesser_heaps_is_named():
    x = np.round(40 * X)
    x = np.where(U > 0, 2 * np.round(x / 2), x)
    result = rd(x=np.where((np.abs(x) < 5) & (E > 0), 0, x))
    assert "`donut`" in warned(result)["heap_at_cutoff"]
    assert "no sign of sorting" not in " ".join(result.checks.message)


def test_balance_does_not_depend_on_the_labels():
    region = np.where((X > 0) & (U > 1), 0, ROW % 20)
    found = [
        rd({"covariates": "r"}, r=[f"r{code:02}" for code in codes]).checks.query(
            "check == 'balance'"
        )
        for codes in (region, 19 - region)
    ]
    assert sorted(found[0].p_value) == pytest.approx(sorted(found[1].p_value))
    assert [list(own.status).count("warn") for own in found] == [1, 1]


AFTER = ROW % 2
TWO = X + (X >= 0) * (0.5 + AFTER) + E / 2


def test_the_difference_in_discontinuities_is_the_interacted_regression():
    treated, unit = 1.0 * ((X >= 0) * AFTER + U / 2 > 0.5), ROW // 6
    method = {"bandwidth": 0.5, "kernel": "uniform", "vce": "cr1"}
    roles, columns = {"after": "p", "cluster": "g"}, {"y": TWO, "p": AFTER, "g": unit, "t": treated}
    sharp, fuzzy = (
        rd(roles | more, {"method": method}, **columns) for more in ({}, {"treatment": "t"})
    )
    terms, near = np.column_stack([X >= 0, X**0, X, X * (X >= 0)]), np.abs(X) <= 0.5
    top, bottom = (
        sm.OLS(y[near], np.hstack([terms * AFTER[:, None], terms])[near]).fit(
            cov_type="cluster", cov_kwds={"groups": unit[near]}
        )
        for y in (TWO, treated)
    )
    assert interval(sharp)[:2] == pytest.approx([top.params[0], top.bse[0]])
    assert head(fuzzy)["estimate"] == pytest.approx(top.params[0] / bottom.params[0])
    rows = sharp.estimates.set_index("term").estimate
    assert rows["outcome_jump_after"] - rows["outcome_jump_before"] == pytest.approx(top.params[0])
    for table in ("bins", "lines", "density"):
        assert set(sharp.tables[table].period) == {"before", "after"}


def test_only_curvature_that_changes_lengthens_the_interval():
    curve = 3 * X * np.abs(X)
    none, shared, changing = (
        head(rd({"after": "p"}, {"method": {"bandwidth": 0.7}}, y=TWO + own, p=AFTER))
        for own in (0, curve, curve * AFTER)
    )
    none, shared, changing = (
        row["conf_high"] - row["conf_low"] for row in (none, shared, changing)
    )
    assert shared == pytest.approx(none, rel=0.1)
    assert changing > 1.3 * none


@pytest.mark.parametrize(
    "labels",
    [("before", "after"), ("pre", "post"), (2004, 2008), ("wave9", "wave10"), ("pre-law", "law")],
)
def test_the_periods_go_by_their_order(labels):
    named, coded = (
        rd({"after": "p"}, {"checks": False}, y=TWO, p=p) for p in (np.take(labels, AFTER), AFTER)
    )
    assert interval(named) == pytest.approx(interval(coded))


def test_effects_for_units_leave_the_bias_of_the_change():
    x = X[ROW // 2]
    columns = {"x": x, "y": AFTER * 3 * x * np.abs(x) + U[ROW // 2] + E / 2, "p": AFTER}
    roles = {"after": "p", "absorb": "unit", "cluster": "unit"}
    row = head(rd(roles, {"method": {"bandwidth": 1}}, unit=ROW // 2, **columns))
    assert row["estimate"] < -0.4
    assert row["conf_high"] > 0


def test_a_refusal_says_that_a_date_bandwidth_is_in_days():
    months = pd.DataFrame({"x": pd.date_range("2000", periods=200, freq="MS"), "y": E[:200]})
    with pytest.raises(EstimationError, match="distances are in days"):
        rd(keys={"cutoff": "2008-01", "method": {"bandwidth": 24}}, data=months)


def test_periods_that_cannot_be_compared_are_refused():
    with pytest.raises(DataError, match="needs two periods"):
        rd({"after": "p"}, p=ROW % 3)
    with pytest.raises(DataError, match="each needs both sides"):
        rd({"after": "p"}, p=X > 0)
    with pytest.raises(SpecError, match="one period"):
        rd({"after": "p"}, {"method": {"preset": "rdrobust"}}, p=AFTER)

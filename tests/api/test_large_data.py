"""Data that are fitted by blocks from temporary files give the result that they give in memory."""

import json

import numpy as np
import pandas as pd
import pytest

from rdx.api import DataError, SpecError, fit, simulate
from rdx.api.fitting import open_spec
from rdx.api.large import LargeData
from rdx.api.memory import Resources
from rdx.designs.shared.progress import listening
from rdx.designs.shared.stored.census import Census
from rdx.designs.shared.stored.source import Disk
from rdx.estimators.core.arrays import blocks
from rdx.estimators.core.lazy import LazyColumn
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.cutoff.bias.profile import Bins
from rdx.estimators.cutoff.checks.density import density_test
from rdx.estimators.cutoff.sample import Sample

TINY = "1kB"


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("rdx.api.large.BLOCK_ROWS", 700)
    monkeypatch.setattr("rdx.api.large._PIECE_ROWS", 900)


def assert_close(found, expected, place="result"):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), place
        for key in expected:
            assert_close(found[key], expected[key], f"{place}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for number, pair in enumerate(zip(found, expected, strict=True)):
            assert_close(*pair, f"{place}[{number}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-9), place
    else:
        assert found == expected, f"{place}: {found} and {expected}"


def assert_as_in_memory(spec, data, block_sizes=(700,)):
    """With so little memory, a fit that came to need its rows would be refused.

    So would one that read a whole column, once the steps that do so in small data are made not to.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rdx.estimators.cutoff.checks.density._MOST_EXACT", 0)
        patch.setattr("rdx.estimators.core.order._GUIDE_ROWS", 200)
        patch.setattr("rdx.estimators.core.arrays._BLOCK_ROWS", 1000)
        patch.setattr("rdx.estimators.cutoff.rules.imbens_kalyanaraman._BLOCK", 200)
        patch.setattr(LazyColumn, "__getitem__", at_most_some_runs)
        whole = json.loads(fit(spec, data).to_json())
        for size in block_sizes:
            patch.setattr("rdx.api.large.BLOCK_ROWS", size)
            assert_close(json.loads(fit(spec, data, memory=TINY).to_json()), whole)
    return whole


def at_most_some_runs(column, rows, read=LazyColumn.__getitem__):
    found = read(column, rows)
    if isinstance(found, np.ndarray) and len(column.source.runs) > 2:
        whole = isinstance(rows, slice) and len(found) == len(column)
        assert not whole and not (isinstance(rows, LazyColumn) and len(found) > len(column) / 4)
    return found


def saved(data, path):
    if path.suffix == ".csv":
        data.to_csv(path, index=False)
    else:
        data.to_parquet(path, index=False)
    return path


def panel(**options):
    drawn = simulate(options.pop("name", "glucose"), 400, **options)
    data = drawn.data.sample(frac=1, random_state=np.random.RandomState(0))
    return {**drawn.spec, "discount": 0.8}, data


@pytest.mark.parametrize(
    "options", [{}, {"blank": 0.1}, {"name": "two_basins", "weighted": True}], ids=str
)
def test_a_shuffled_panel(options, tmp_path):
    spec, data = panel(**options)
    assert_as_in_memory(spec, saved(data, tmp_path / "panel.parquet"))


def test_a_panel_with_gaps_named_units_and_clusters():
    spec, data = panel()
    [unit] = np.atleast_1d(spec["columns"]["unit"])
    data = data.iloc[200:].assign(site=lambda d: d[unit] * 7 % 45, z=lambda d: np.sin(d.index))
    data[unit] = "patient " + data[unit].astype(str)
    spec["columns"] |= {"cluster": "site", "covariates": ["z"]}
    assert_as_in_memory(spec, data)


@pytest.mark.parametrize(
    ("name", "options"),
    [("two_basins", {"weighted": True}), ("cutoff", {"clusters": 150, "compliance": 0.7})],
)
def test_clusters_that_are_too_many_to_hold(name, options, monkeypatch):
    monkeypatch.setattr("rdx.estimators.core.sampling.MOST_HELD_CELLS", 1)
    drawn = simulate(name, 1500 if name == "cutoff" else 400, **options)
    assert_as_in_memory(drawn.spec, drawn.data)


def test_a_fit_that_must_hold_its_rows_says_so_before_it_starts(tmp_path):
    drawn = simulate("paper", 500)
    with pytest.raises(DataError, match=r"hold its rows.*About 500 rows need about.*--memory"):
        fit(drawn.spec, saved(drawn.data, tmp_path / "trial.parquet"), memory=TINY)


def test_the_memory_that_is_asked_for_counts_the_candidate_cutoffs():
    drawn = simulate("cutoff", 20_000)
    many = {**drawn.spec, "cutoffs": {"from": -0.2, "to": 0.2, "count": 200}}
    with pytest.raises(DataError, match=r"about 200 candidates of `cutoffs`.*name fewer"):
        fit(many, drawn.data, memory=TINY)
    with pytest.raises(DataError, match=r"about 99 candidates"):
        fit(drawn.spec | {"cutoffs": list(range(99))}, pd.concat([drawn.data] * 2), memory=TINY)


def test_the_memory_for_tied_rows_counts_the_columns_that_a_published_rule_sorts(monkeypatch):
    monkeypatch.setattr("rdx.api.memory._LEAST_ROOM", 2**20)
    drawn = simulate("cutoff", 6000)
    data = drawn.data.assign(score=lambda d: d.score.mask(d.index % 2 == 0, -1.0))
    data["state"] = "state " + (data.index // 2 % 20).astype(str)
    spec = drawn.spec | {"method": {"preset": "rdrobust"}, "checks": False}
    fit(spec, data, memory=TINY)
    with pytest.raises(DataError, match="3,000 rows that share one value of 'score'"):
        fit(spec | {"columns": spec["columns"] | {"covariates": ["state"]}}, data, memory=TINY)


def test_other_cutoffs_take_shorter_blocks_with_many_covariates(monkeypatch):
    monkeypatch.setattr("rdx.api.large._BLOCK_BYTES", 200_000)
    drawn = simulate("cutoff", 2000)
    data = drawn.data.assign(state=lambda d: "state " + (d.index % 20).astype(str))
    spec = drawn.spec | {"columns": drawn.spec["columns"] | {"covariates": ["state"]}}
    longest = []
    for keys in ({}, {"cutoffs": "auto"}):
        analysis, large = open_spec(spec | keys, data, Resources(1000))
        longest.append(large.stored([analysis]).table.disk.runs[0].stop)
    assert longest == [700, 250]


def with_leavers(data):
    return data.dropna(subset="x")


def in_whole_scores(data):
    return data.assign(x=(6 * data.x).round(), site="site " + (data.unit * 7 % 45).astype(str))


def with_holes(data):
    rng = np.random.default_rng(0)
    data = data.assign(w=data.unit % 3, site=data.unit * 7 % 45, period=data.period + data.unit % 4)
    data = data[rng.random(len(data)) > 0.05]
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < 0.1) for name in "xy"})


@pytest.mark.parametrize(
    ("options", "change", "columns", "held"),
    [
        ({"process": "covariate"}, with_holes, {"weights": "w", "absorb": ["site"]}, 1),
        ({"compliance": 0.6}, with_holes, {"cluster": "site", "second_cluster": "period"}, 2**18),
        ({"process": "varying", "leaving": 0.8}, with_leavers, {}, 1),
        ({"process": "varying", "leaving": 0.8}, in_whole_scores, {"cluster": "site"}, 2**18),
    ],
)
def test_other_cutoffs_for_a_panel(options, change, columns, held, monkeypatch):
    monkeypatch.setattr("rdx.estimators.core.sampling.MOST_HELD_CELLS", held)
    spec, data = panel(name="steering", **options)
    spec |= {"cutoffs": "auto", "cost": 0.8, "columns": spec["columns"] | columns}
    found = assert_as_in_memory(spec, change(data))
    assert {"cutoff_slope", "cutoff_replay"} <= {check["check"] for check in found["checks"]}


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ({"compliance": 0.7, "covariates": 2}, {"weights": "w"}),
        ({"clusters": 30}, {}),
        ({"clusters": 30}, {"second_cluster": "day"}),
    ],
)
def test_other_cutoffs_for_one_period(options, columns):
    drawn = simulate("cutoff", 3000, **options)
    data = drawn.data.assign(w=lambda d: 1 + d.index % 5, day=lambda d: d.index % 23)
    spec = {**drawn.spec, "cutoffs": "auto", "columns": drawn.spec["columns"] | columns}
    curve = assert_as_in_memory(spec, data)["tables"]["cutoff_curve"]
    assert {row["std_error"] for row in curve if row["cutoff"] == 0} == {0}


@pytest.mark.parametrize("suffix", [None, ".csv", ".parquet"])
def test_a_label_must_name_a_column_even_if_no_role_has_it(suffix, tmp_path):
    drawn = simulate("cutoff", 2000, covariates=1)
    data = saved(drawn.data, tmp_path / f"rows{suffix}") if suffix else drawn.data
    spec = {**drawn.spec, "columns": {"running": "score", "outcome": "outcome"}, "checks": False}
    assert_as_in_memory({**spec, "labels": {"z1": "Age"}}, data)
    with pytest.raises(SpecError, match="`labels` names 'z2'"):
        fit({**spec, "labels": {"z2": "Age"}}, data, memory=TINY)


def test_a_step_that_needs_the_rows_gets_them_if_they_fit(monkeypatch):
    monkeypatch.setattr("rdx.api.memory._HELD_BY_DEFAULT", 0)
    spec, data = panel()
    assert isinstance(open_spec(spec, data)[1], LargeData)
    with pytest.raises(DataError, match="unit-periods have duplicate rows"):
        fit(spec, pd.concat([data, data.head(3)]))


@pytest.mark.parametrize("memory", ["2", "lots", "-1GB", "0MB", 0])
def test_a_size_needs_its_unit(memory):
    with pytest.raises(SpecError, match="such as 2GB"):
        fit(*panel(), memory=memory)


@pytest.mark.parametrize(
    ("options", "keys"),
    [
        ({}, {}),
        ({"covariates": 2, "weighted": True}, {"donut": 0.02}),
        ({"compliance": 0.7}, {"method": {"vce": "cr1", "bandwidth": [0.3, 0.4]}}),
        ({"clusters": 40, "compliance": 0.7}, {}),
        ({"step": 0.04}, {"rounded": "down"}),
        ({}, {"method": {"derivative": 1, "interval": "robust"}}),
    ],
    ids=str,
)
def test_an_rd(options, keys, tmp_path):
    drawn = simulate("cutoff", 4000, **options)
    assert_as_in_memory({**drawn.spec, **keys}, saved(drawn.data, tmp_path / "rows.parquet"))


@pytest.mark.parametrize("name", ["rows.csv", "rows.parquet"])
def test_a_sorted_file_with_blanks_categories_a_filter_and_a_derived_column(name, tmp_path):
    data = simulate("cutoff", 5000).data.sort_values("score")
    data["region"] = np.array(["north", "south", "west"])[data.index % 3]
    data["late"] = data.index % 2
    data.loc[data.index % 37 == 0, "outcome"] = np.nan
    source = {
        "path": str(saved(data, tmp_path / name)),
        "derive": {"twice": {"multiply": ["outcome", 2]}},
        "filter": [{"column": "score", "op": ">", "value": -0.5}],
    }
    columns = {"running": "score", "outcome": "twice", "covariates": ["region"], "after": "late"}
    assert_as_in_memory({"design": "rd", "data": source, "columns": columns, "cutoff": 0}, None)


SIZES = (300, 1100)


@pytest.fixture(scope="module")
def claims():
    """Rows for every design, with blanks, and with clusters that span the groups."""
    rng, n = np.random.default_rng(5), 4200
    person, year = np.divmod(rng.permutation(n), 6)
    x, z, age, e = rng.standard_normal((4, n))
    firm, county = person % 70, rng.integers(25, size=n)
    shock = rng.standard_normal(70)[firm] + rng.standard_normal(25)[county] + year / 5
    took = 1.0 * ((x >= 0) ^ (rng.random(n) < 0.15))
    dose = z + 0.5 * e + 0.3 * shock + rng.standard_normal(n)
    cost = np.sin(x) + took + 0.4 * dose + 0.5 * age + shock + e
    frame = pd.DataFrame(
        {"person": person, "year": year, "firm": firm, "county": county, "x": x, "z": z, "age": age}
    ).assign(took=took, dose=dose, cost=cost, visits=cost + 2 * rng.standard_normal(n))
    frame["w"], frame["late"] = 0.5 + person % 3, 1 * (year > 2)
    frame["plan"] = np.array(["gold", "basic", "silver"], object)[person // 70 % 3]
    frame["hours"] = dose + (x >= 0) * (2 + dose / 2)
    frame["limit"] = 10.0 * (county % 3)
    frame["income"] = frame.x + frame.limit
    frame.loc[person % 41 == 0, "plan"] = None
    for name, every in (("cost", 53), ("visits", 11), ("z", 97)):
        frame.loc[frame.index % every == 0, name] = np.nan
    return frame


def spec_of(design, method=None, keys=None, **roles):
    spec = {
        "rd": {"design": "rd", "cutoff": 0, "columns": {"running": "x"}},
        "panel": {
            "design": "dynamic_threshold",
            "cutoff": 0,
            "discount": 0.8,
            "columns": {"running": "x", "unit": "person", "period": "year"},
        },
        "dose": {
            "design": "continuous_rd",
            "cutoff": 0,
            "columns": {"running": "x", "treatment": "hours"},
        },
        "iv": {
            "design": "iv_adrf",
            "method": {"estimator": "2sls"},
            "columns": {"treatment": "dose", "instruments": ["z"], "covariates": ["age"]},
        },
    }[design]
    spec["columns"] |= {"outcome": "cost", **roles}
    return spec | {"method": {**spec.get("method", {}), **(method or {})}} | (keys or {})


@pytest.fixture(params=["rows", "clusters", "many clusters"])
def clustering(request, monkeypatch):
    if request.param == "many clusters":
        monkeypatch.setattr("rdx.estimators.core.sampling.MOST_HELD_CELLS", 1)
    return {} if request.param == "rows" else {"cluster": "firm", "weights": "w"}


def in_designs(*clusterings):
    """An RD, a panel and an IV line, each with one of the clusterings."""
    cases = zip(["rd", "panel", "iv"] * 2, clusterings, strict=False)
    return pytest.mark.parametrize(("design", "clustering"), list(cases), indirect=["clustering"])


@in_designs("clusters", "many clusters", "clusters", "many clusters")
def test_subgroups(design, clustering, claims):
    spec = spec_of(design, keys={"figure": {"panels": True}}, by="plan", **clustering)
    assert len(assert_as_in_memory(spec, claims, SIZES)["tables"]["differences"]) == 2


def test_groups_of_two_columns_in_a_stated_order(claims):
    keys = {"data": {"order": {"plan": ["silver", "gold", "basic"]}}}
    found = assert_as_in_memory(spec_of("rd", keys=keys, by=["plan", "late"]), claims)
    assert found["tables"]["subgroups"][0]["group"] == "silver, 0"


@in_designs("rows", "rows", "rows", "clusters")
def test_outcomes_and_variants(design, clustering, claims):
    young = {"data.filter": [{"column": "age", "op": "<", "value": 1}]}
    outcomes = {"outcome": ["cost", "visits"], **clustering}
    spec = spec_of(design, keys={"variants": {"young": young}}, **outcomes)
    models = assert_as_in_memory(spec, claims, SIZES[:1])["tables"]["models"]
    assert {row["adjustment"] for row in models} == {"romano_wolf"}


def test_dropping_every_row_is_not_blamed_on_memory(claims):
    keys = {"data": {"filter": [{"column": "age", "op": ">", "value": 99}]}}
    with pytest.raises(DataError, match="No rows are left after dropping 4,200"):
        fit(spec_of("rd", keys=keys), claims, memory=TINY)
    found = fit(spec_of("rd", outcome=["cost", "z"]), claims.assign(z=np.nan), memory=TINY)
    errors = found.tables["models"].error
    assert pd.isna(errors[0]) and "after dropping 4,200 (blank z)" in errors[1]


def test_an_outcome_that_cannot_be_read_fails_alone(claims):
    result = fit(spec_of("rd", outcome=["cost", "plan", "visits"]), claims, memory=TINY)
    assert result.tables["models"].error.notna().tolist() == [False, True, False]


@in_designs("rows", "clusters", "rows", "many clusters")
def test_a_balance_table(design, clustering, claims):
    spec = spec_of(design, balance=["age", "plan", "visits"], **clustering)
    assert assert_as_in_memory(spec, claims, SIZES[1:])["tables"]["balance_test"][0]["degrees"] == 4


@in_designs("rows", "clusters", "rows")
def test_bands(design, clustering, claims):
    assert_as_in_memory(spec_of(design, keys={"figure": {"bands": True}}, **clustering), claims)


def test_a_cutoff_for_each_row(clustering, claims):
    roles = {"running": "income", "cutoff": "limit", "treatment": "took", **clustering}
    spec = spec_of("rd", keys={"cutoff": None}, **roles)
    assert len(assert_as_in_memory(spec, claims, SIZES)["tables"]["cutoffs"]) == 3


@pytest.mark.parametrize(
    ("design", "absorb", "clustering"),
    [
        ("rd", ["firm", "county", ["late", "year"]], "rows"),
        ("rd", ["firm"], "clusters"),
        ("rd", ["county"], "many clusters"),
        ("panel", ["county"], "rows"),
        ("iv", ["firm", "county"], "clusters"),
        ("iv", ["county"], "rows"),
    ],
    indirect=["clustering"],
    ids=str,
)
def test_fixed_effects(design, absorb, clustering, claims, monkeypatch):
    monkeypatch.setattr("rdx.estimators.core.absorb._FEW_PAIRS", 1500)
    assert_as_in_memory(spec_of(design, absorb=absorb, **clustering), claims, SIZES[1:])


@pytest.mark.parametrize(("vce", "after"), [("cr1", "late"), ("cr2", None)])
def test_fixed_effects_that_are_too_many_for_exact_work(vce, after, claims, monkeypatch):
    monkeypatch.setattr("rdx.estimators.core.absorb.MOST_DIRECT", 5)
    monkeypatch.setattr("rdx.estimators.core.leverage._MOST_LEVELS", 5)
    roles = {"absorb": ["person", "county"], "cluster": "firm", "treatment": "took", "after": after}
    spec = spec_of("rd", {"vce": vce}, {"figure": {"bands": True}}, covariates=["age"], **roles)
    assert_as_in_memory(spec, claims, SIZES[:1])


@pytest.mark.parametrize(
    "method",
    [
        {"interval": "honest"},
        {"preset": "rdrobust"},
        {"vce": "nn"},
        {"bandwidth": "msetwo", "vce": "cr2", "kernel": "epanechnikov"},
        {"bandwidth": 1.2, "bias_bandwidth": 0.8, "vce": "cr3"},
    ],
    ids=str,
)
@pytest.mark.parametrize("step", [0, 0.125])
def test_the_published_intervals_and_rules(method, step, claims):
    data = claims.assign(x=np.floor(claims.x / step) * step) if step else claims
    assert_as_in_memory(spec_of("rd", method), data, SIZES[:1])
    roles = {"treatment": "took", "covariates": ["age"], "weights": "w"}
    roles |= {"cluster": "firm"} if step else {"outcome": ["cost", "visits"]}
    assert_as_in_memory(spec_of("rd", method, **roles), data, SIZES[1:])


def test_the_honest_interval_with_fixed_effects(claims):
    assert_as_in_memory(spec_of("rd", {"interval": "honest"}, absorb=["county"]), claims)


@pytest.mark.parametrize(
    "method",
    [{"bandwidth": "paper", "first_period_bandwidth": "own"}, {"bandwidth": "dynmpe"}],
    ids=str,
)
def test_the_published_rules_for_panels(method, claims):
    assert_as_in_memory(spec_of("panel", method), claims, SIZES)


@pytest.mark.parametrize("design", ["rd", "iv"])
@pytest.mark.parametrize(
    "roles",
    [
        {"cluster": "firm", "second_cluster": "county", "by": "plan"},
        {"cluster": "year", "second_cluster": "person", "absorb": ["county"], "weights": "w"},
        {"time": "day", "outcome": ["cost", "visits"]},
        {"time": "day", "cluster": "county", "absorb": ["year"], "balance": ["visits"]},
    ],
    ids=lambda roles: " ".join(roles),
)
def test_cells_that_share_errors(design, roles, claims):
    data = claims.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(claims.firm, "D"))
    assert_as_in_memory(spec_of(design, keys={"figure": {"bands": True}}, **roles), data, SIZES[:1])


def test_a_long_series_of_dates(claims, monkeypatch):
    monkeypatch.setattr("rdx.estimators.cutoff.serial._MOST_POINTS", 150)
    data = claims.assign(x=pd.Timestamp("2020-01-01") + pd.to_timedelta(claims.x // 0.01, "D"))
    assert_as_in_memory(spec_of("rd", keys={"cutoff": "2020-01-01"}, time="x"), data, SIZES)


@pytest.mark.parametrize(
    ("method", "clustering"),
    [({"missing_outcome": "drop_unit"}, "clusters"), ({"spacing": "visit"}, "rows")],
    indirect=["clustering"],
    ids=str,
)
def test_repeated_periods_and_dropped_units(method, clustering, claims):
    again = claims.iloc[::9].assign(cost=lambda d: d.cost + d.age, x=lambda d: d.x + 0.1)
    data = pd.concat([claims.iloc[40:], again]).assign(w=lambda d: d.w * (d.person % 17 > 0))
    roles = {"outcome": ["cost", "dose"], "covariates": ["plan"], **clustering}
    spec = spec_of("panel", {"duplicates": "mean", **method}, **roles)
    assert assert_as_in_memory(spec, data)["tuning"]["panel"]["rows_merged"] > 100


@pytest.mark.parametrize(
    ("method", "roles"),
    [
        ({}, {"treatment": "took", "covariates": ["z", "plan"], "by": "late"}),
        ({"missing_outcome": "zero"}, {"weights": "w", "outcome": ["cost", "visits"]}),
        ({"preset": "paper"}, {"cluster": "firm", "balance": ["age"]}),
        ({}, {"cluster": "firm", "second_cluster": "county", "absorb": ["year"]}),
        ({}, {"time": "firm", "treatment": "took"}),
        ({}, {"time": "firm", "cluster": "county"}),
    ],
    ids=str,
)
def test_a_threshold_with_no_periods(method, roles, claims):
    assert_as_in_memory(spec_of("rd", method, {"design": "dynamic_threshold"}, **roles), claims)


@pytest.mark.parametrize("roles", [{}, {"second_cluster": "county", "by": "plan"}], ids=str)
def test_a_panel_that_has_one_period(roles, claims):
    data = claims.assign(person=claims.person * 6 + claims.year, year=2020, x=claims.x.round(1))
    data = pd.concat([data, data.iloc[::9].assign(cost=0.0)]).sort_values("age")
    data["x"] = data.x.where(data.person % 19 > 0)
    spec = spec_of("panel", {"duplicates": "mean"}, {"discount": 1, "rounded": "nearest"}, **roles)
    assert len(assert_as_in_memory(spec, data)["data"]["rows_dropped"]) == 3


@pytest.mark.parametrize(("spacing", "dated"), [("auto", False), (6, False), ("auto", True)])
def test_units_on_different_cycles(spacing, dated, claims):
    data = claims.iloc[200:].assign(year=lambda d: 1950 + 6 * d.year + d.person % 3 * 2)
    if dated:
        days = data.year.map(lambda year: f"{year}-11-0{2 + year % 7}")
        data["year"] = pd.to_datetime(days)
    found = assert_as_in_memory(spec_of("panel", {"spacing": spacing}), data, SIZES[:1])
    assert found["tuning"]["panel"]["periods"] == 6


@pytest.mark.parametrize(
    ("method", "roles"),
    [
        ({}, {"second_cluster": "year", "by": "plan", "treatment": "took"}),
        ({"adjust": "markov"}, {"second_cluster": "county", "weights": "w"}),
        ({"vce": "cr1"}, {"cluster": "firm", "second_cluster": "year", "absorb": ["county"]}),
        ({}, {"cluster": "firm", "second_cluster": "late", "outcome": ["cost", "visits"]}),
        ({"bandwidth": "dynmpe"}, {"cluster": "firm", "second_cluster": "plan", "balance": ["z"]}),
        ({"horizon": "infinite"}, {"cluster": "plan", "second_cluster": ["county", "late"]}),
        ({"missing_outcome": "drop_unit"}, {"second_cluster": "firm", "absorb": ["county"]}),
    ],
    ids=str,
)
def test_a_panel_with_clusters_that_cross_its_units(method, roles, claims):
    again = claims.iloc[::9].assign(cost=lambda d: d.cost + d.age, county=3)
    data = pd.concat([claims.iloc[60:], again]).assign(person=lambda d: d.person.map("P{}".format))
    spec = spec_of("panel", {"duplicates": "mean", **method}, {"figure": {"bands": True}}, **roles)
    assert_as_in_memory(spec, data, SIZES[:1])


@pytest.mark.parametrize(
    ("design", "keys", "roles"),
    [
        ("rd", {}, {"by": "plan", "balance": ["z"]}),
        ("rd", {"design": "dynamic_threshold"}, {"outcome": ["cost", "visits"], "time": "firm"}),
        ("dose", {}, {"cluster": "firm"}),
    ],
    ids=str,
)
def test_a_sorted_score_in_tenths(design, keys, roles, claims, monkeypatch):
    monkeypatch.setattr("rdx.api.large._PIECE_ROWS", 200)
    data = claims.assign(x=claims.x.round(1)).sort_values("x")
    found = assert_as_in_memory(
        spec_of(design, None, {"rounded": "nearest", **keys}, **roles), data
    )
    assert found["data"]["rows_dropped"]["x rounded across the cutoff"] > 100


def test_a_stray_period_is_named_without_its_row(claims):
    data = claims.assign(year=claims.year.where(claims.index != 17, 2019))
    held, stored = (fit(spec_of("panel"), data, memory=memory) for memory in (None, TINY))
    assert stored.estimates.estimate.tolist() == pytest.approx(held.estimates.estimate.tolist())
    assert "'year' is 2019 in 1 row, which is 2,014 periods" in stored.to_json()


@pytest.mark.parametrize(
    ("method", "roles", "clustering"),
    [
        ("jive", {"instruments": ["judge"], "outcome": ["cost", "visits"]}, "rows"),
        ("2sls", {"instruments": ["judge", "z"], "absorb": ["county"]}, "clusters"),
        ("liml", {"instruments": [["late", "plan"]], "covariates": ["age", "plan"]}, "clusters"),
        ("jive", {"instruments": [["year", "county"]], "absorb": ["year"]}, "rows"),
    ],
    indirect=["clustering"],
    ids=str,
)
def test_many_instruments(method, roles, clustering, claims):
    judge = np.where(claims.index < 3, claims.index + 50, (claims.person + claims.year) % 45)
    data = claims.assign(judge=[f"J{own}" for own in judge], dose=claims.dose + judge % 3)
    data["dose"] += data.county % 2 + data.late * (data.plan == "gold")
    assert_as_in_memory(spec_of("iv", {"estimator": method}, **roles, **clustering), data)


@pytest.mark.parametrize("cluster", ["firm", "county"])
def test_clusters_too_large_to_leave_out_exactly(cluster, claims, monkeypatch):
    monkeypatch.setattr("rdx.estimators.core.hat._MOST_PAIRS", 0)
    data = claims.assign(judge=(claims.county * 2 + claims.late).astype(str) + "th")
    data["dose"] += data.county % 2 + data.late
    roles = {"instruments": ["judge"], "cluster": cluster, "absorb": ["year"]}
    assert_as_in_memory(spec_of("iv", {"estimator": "jive"}, **roles), data, SIZES)


@pytest.mark.parametrize(
    ("method", "roles", "exact"),
    [
        ("jive", {"cluster": "firm", "second_cluster": "year", "instruments": ["z"]}, True),
        ("jive", {"cluster": "year", "second_cluster": "firm", "weights": "w"}, True),
        ("jive", {"cluster": "plan", "time": "firm", "absorb": ["year"]}, False),
        ("liml", {"cluster": "firm", "time": "county", "outcome": ["cost", "visits"]}, True),
        ("2sls", {"cluster": "year", "second_cluster": "firm", "absorb": ["county"]}, False),
        ("jive", {"cluster": "year", "second_cluster": "judge"}, True),
        ("2sls", {"cluster": "firm", "second_cluster": "year", "instruments": ["court"]}, True),
    ],
    ids=str,
)
def test_many_instruments_with_clusters_that_cross(method, roles, exact, claims, monkeypatch):
    monkeypatch.setattr("rdx.estimators.core.cells._FEW_GROUPS", 1000)
    if not exact:
        monkeypatch.setattr("rdx.estimators.core.hat._MOST_PAIRS", 0)
    judge = np.where(claims.index < 3, claims.index + 50, (claims.person + claims.year) % 45)
    data = claims.assign(judge=[f"J{own}" for own in judge], dose=claims.dose + judge % 3)
    data["court"] = [f"C{own % 12}" for own in judge]
    spec = spec_of("iv", {"estimator": method}, **{"instruments": ["judge"], **roles})
    assert_as_in_memory(spec, data)


@pytest.mark.parametrize(
    "roles",
    [
        {"by": "plan", "cluster": "firm", "absorb": ["year"]},
        {"outcome": ["cost", "visits"], "balance": ["age", "z"]},
        {"outcome": ["cost", "visits"], "cluster": "firm", "second_cluster": "county"},
        {"time": "firm"},
    ],
    ids=" ".join,
)
def test_a_dose_at_a_cutoff_takes_the_same_roles(roles, claims):
    assert_as_in_memory(spec_of("dose", {"bandwidth": 1.0}, **roles), claims)


def test_the_rows_that_a_search_sees_when_judges_are_its_clusters(claims, monkeypatch):
    monkeypatch.setattr("rdx.estimators.iv_adrf.sample.SEARCH_ROWS", 1500)
    data = claims.assign(judge=claims.firm.astype(str) + "th", dose=claims.dose + claims.firm % 3)
    data["age"] += (data.firm % 3) ** 2
    data["cost"] += data.age**2
    spec = spec_of("iv", instruments=["judge"], weights="w")
    assert_as_in_memory(spec, data.sort_values("visits"))


def test_the_reasons_for_dropping_rows_keep_their_order(claims):
    assert_as_in_memory(spec_of("iv"), claims.sort_values("cost"))


@pytest.mark.parametrize(("memory", "last"), [(None, "checks"), (TINY, "checks, pass ")])
def test_a_fit_says_what_it_is_doing(memory, last, claims):
    with listening((said := []).append):
        fit(spec_of("rd", by="late"), claims, memory=memory)
    for part in ("reading", "preparing the rows", f"running the {last}", "the group 1, estimating"):
        assert any(part in text for text in said), part


def test_the_markov_adjustment(clustering, claims):
    data = claims.iloc[300:].assign(x=lambda d: d.x.where(d.index % 13 > 0))
    spec = spec_of("panel", {"adjust": "markov"}, covariates=["age"], **clustering)
    assert_as_in_memory(spec, data, SIZES[1:])


def test_ids_that_mix_numbers_and_text(claims):
    ids = claims.firm.map(lambda firm: [str(firm), f"0{firm}", f"F{firm}"][firm % 3])
    assert_as_in_memory(spec_of("iv", cluster="firm"), claims.assign(firm=ids))


@pytest.mark.parametrize(
    ("design", "method", "roles", "held"),
    [
        ("rd", {}, {"cluster": "name"}, "4,100 labels of 'name' that are text.*whole numbers"),
        ("rd", {}, {"cluster": "person", "second_cluster": "year"}, "4,100 cells of 'person' and"),
        ("rd", {}, {"cluster": "county", "time": "age"}, "4,100 cells of 'county' and 'age'"),
        ("rd", {}, {"cluster": "late"}, "2,100 rows of the largest cluster of 'late'.*finer"),
        ("rd", {}, {"absorb": [["person", "late"], "pair"]}, ".* 2,800 pairs of levels of"),
        ("rd", {}, {"absorb": ["pair", "year"]}, "2,100 levels of 'pair' and 'year'"),
        (
            "rd",
            {"vce": "nn"},
            {"running": "late", "covariates": ["age", "dose"]},
            "2,100 rows that share one value of 'late'",
        ),
        ("panel", {}, {"cluster": "plan"}, "1,600 rows of the largest cluster of 'plan'"),
        ("panel", {"adjust": "markov"}, {"period": "one"}, "4,200 rows of one period of 'one'"),
        ("iv", {}, {"cluster": "pair", "outcome": ["cost", "visits"]}, "2,100 clusters of 'pair'"),
        ("iv", {}, {"instruments": [["pair", "late"]]}, "2,800 levels of 'pair' and 'late'"),
    ],
    ids=str,
)
def test_what_has_no_room_is_named_before_any_fit(design, method, roles, held, claims, monkeypatch):
    monkeypatch.setattr("rdx.api.memory._LEAST_ROOM", 300_000)
    row = claims.person * 6 + claims.year
    data = claims.assign(name=row.map("P{}".format), pair=row // 2, one=2020)
    refused = pytest.raises(DataError, match=f"even by blocks it has to hold about {held}")
    with refused, listening((said := []).append):
        fit(spec_of(design, method, **roles), data, memory=TINY)
    assert not any("preparing" in text or "sorting" in text for text in said)


def test_a_long_panel_has_blocks_whose_lags_have_room(claims, monkeypatch):
    monkeypatch.setattr("rdx.api.memory._LEAST_ROOM", 1_000_000)
    monkeypatch.setattr("rdx.api.large._BLOCK_BYTES", 1_800_000)
    data = claims.assign(person=claims.person // 10, year=claims.person % 10 * 6 + claims.year)
    assert_as_in_memory(spec_of("panel", absorb=["county"]), data, [4000])


def test_rows_are_held_only_if_they_would_fit_with_an_id_each(claims):
    spec = spec_of("rd", cluster="person")
    kinds = [type(open_spec(spec, claims, Resources(4 * 4200 * size))[1]) for size in (500, 1000)]
    assert [kind is LargeData for kind in kinds] == [True, False]


def test_the_memory_that_a_refusal_asks_for_is_enough(claims, monkeypatch):
    monkeypatch.setattr("rdx.designs.shared.stored.limits._CELL_BYTES", 10**6)
    monkeypatch.setattr("rdx.api.memory._CELL_BYTES", 10**7)
    spec = spec_of("rd", cluster="firm", second_cluster="year")
    with pytest.raises(DataError, match=r"420 cells .*\(400.5 MB\). Give it `--memory 0.9GB`"):
        fit(spec, claims, memory="0.7GB")
    assert_close(fit(spec, claims, memory="0.9GB").tuning, fit(spec, claims, memory="1TB").tuning)


@pytest.mark.parametrize("names", [["serial"], ["sparse"], ["real"], ["few", "other"], ["few"]])
def test_a_census_counts_groups_that_it_does_not_hold(names):
    rng, n = np.random.default_rng(0), 400_000
    data = pd.DataFrame({"serial": np.arange(n) // 2, "real": rng.standard_normal(n)})
    data["sparse"], data["other"] = data.serial * 2**20, rng.integers(300, size=n)
    data["few"] = rng.geometric(0.02, n)
    disk = Disk(blocks(n, size=50_000), Resources().room(50_000))
    columns = {name: disk.column(data[name].to_numpy().__getitem__) for name in data}
    census, sizes = Census(n, columns, {}, frozenset()), data.groupby(names).size()
    assert census.groups(names) == pytest.approx(len(sizes), rel=0.03)
    assert census.largest_group(names) == pytest.approx(sizes.max(), rel=0.05, abs=30)


def test_a_file_that_changes_between_variants_is_refused(claims, tmp_path):
    path = saved(claims, tmp_path / "rows.parquet")

    def rewrite(doing):
        if "main, estimating" in doing and len(pd.read_parquet(path)) == len(claims):
            saved(claims.head(3000), path)

    spec = spec_of("iv", keys={"checks": False, "variants": {"other": {"level": 0.9}}})
    with pytest.raises(DataError, match="changed between the fits"), listening(rewrite):
        fit(spec, path, memory=TINY)


def test_a_fixed_effect_for_each_time_point_leaves_the_rows_their_noise(claims):
    plain = fit(spec_of("rd", absorb=["firm"]), claims).tuning["bandwidth"]
    found = assert_as_in_memory(spec_of("rd", absorb=["firm"], time="firm"), claims)
    assert found["tuning"]["bandwidth"] == pytest.approx(plain, rel=0.3)


def test_merging_close_values_barely_moves_the_density_test(monkeypatch):
    x = np.random.default_rng(0).normal(0.3, 1, 200_000)
    exact = density_test(Sample(x, x >= 0))
    monkeypatch.setattr("rdx.estimators.cutoff.checks.density._MOST_EXACT", 0)
    merged = density_test(Sample(x, x >= 0))
    assert merged.statistic == pytest.approx(exact.statistic, abs=0.02)
    assert merged.densities == pytest.approx(exact.densities, rel=1e-3)


def test_a_file_that_changes_while_it_is_read_is_refused(tmp_path):
    drawn = simulate("cutoff", 4000)
    path = saved(drawn.data, tmp_path / "rows.csv")

    def append(_):
        with path.open("a") as file:
            file.write("0.5,1\n")

    with pytest.raises(DataError, match="changed while it was being read"), listening(append):
        fit(drawn.spec, path, memory=TINY)


@pytest.mark.parametrize(
    ("name", "options", "method"),
    [
        ("sleep", {}, {}),
        ("sleep", {"covariate": 0.5}, {"bandwidth": 0.6}),
        ("sleep", {"cluster_sd": 0.2, "step": 0.25}, {"knots": 4}),
        ("shift", {"weighted": True, "level": 0.15}, {"bias": "half_se"}),
    ],
    ids=str,
)
def test_a_dose_curve_that_holds_only_its_windows(name, options, method, tmp_path):
    drawn = simulate(name, 4000, **options)
    spec = {**drawn.spec, "method": method}
    assert_as_in_memory(spec, saved(drawn.data, tmp_path / "rows.parquet"))


def test_narrow_windows_in_a_sorted_file_with_blanks_and_a_category(tmp_path):
    drawn = simulate("sleep", 20_000)
    data = drawn.data.sort_values("running")
    data["region"] = np.array(["north", "south", "west"])[data.index % 3]
    data.loc[data.index % 37 == 0, "dose"] = np.nan
    spec = {
        **drawn.spec,
        "columns": {**drawn.spec["columns"], "covariates": ["region"]},
        "method": {"bandwidth": 0.08, "spread_bandwidth": 0.12},
    }
    assert_as_in_memory(spec, saved(data, tmp_path / "rows.csv"))


@pytest.mark.parametrize(
    "roles",
    [{"by": "group"}, {"by": "group", "cluster": "site"}, {"absorb": ["site"], "balance": ["z"]}],
    ids=str,
)
def test_a_dose_curve_with_subgroups_fixed_effects_and_balance(roles):
    drawn = simulate("shift", 4000, groups=2)
    data = drawn.data.assign(site=np.arange(4000) % 41, z=np.sin(np.arange(4000)))
    assert_as_in_memory({**drawn.spec, "columns": drawn.spec["columns"] | roles}, data)


def test_a_window_with_no_room_is_refused_and_a_narrower_one_is_fitted(monkeypatch):
    monkeypatch.setattr("rdx.api.memory._LEAST_ROOM", 1_024_000)
    drawn = simulate("sleep", 6000)
    with pytest.raises(DataError, match=r"within 1\.5\d* of the cutoff.*`method.bandwidth`"):
        fit(drawn.spec, drawn.data, memory=TINY)
    assert_as_in_memory({**drawn.spec, "method": {"bandwidth": 0.1}}, drawn.data)


def test_a_spline_needs_more_room_in_its_window_than_a_parabola(monkeypatch):
    monkeypatch.setattr("rdx.api.memory._LEAST_ROOM", 1_024_000)
    drawn = simulate("sleep", 6000)
    spec = {**drawn.spec, "checks": False}
    assert_as_in_memory({**spec, "method": {"bandwidth": 0.2, "degree": 2}}, drawn.data)
    with pytest.raises(DataError, match=r"even by blocks it has to hold about [0-9]+ rows within"):
        fit({**spec, "method": {"bandwidth": 0.2, "knots": 8}}, drawn.data, memory=TINY)


def test_a_bin_of_one_value_has_no_slope_however_many_rows_share_it():
    x = np.repeat(np.arange(-8, 9) / 10 + 0.033, 100_000)
    assert not Bins(Sample(x, x >= 0, Sampling()))._spread.any()


def codes_of(found):
    return {warning["code"] for warning in found["warnings"]}


def test_the_end_of_a_piece_of_a_sorted_file_makes_no_heap():
    x = np.repeat(np.arange(-6.0, 7), 700)[500:]
    data = pd.DataFrame({"x": x, "cost": np.random.default_rng(0).normal(x / 9 + (x >= 0))})
    assert np.unique(x[3600:4500], return_counts=True)[1].tolist() == [100, 700, 100]
    assert "heap_at_cutoff" not in codes_of(assert_as_in_memory(spec_of("rd"), data))


def test_a_heap_with_few_rows_in_each_piece(claims):
    data = claims.assign(x=claims.x.mask(claims.index % 140 == 0, 0))
    assert "heap_at_cutoff" in codes_of(assert_as_in_memory(spec_of("rd"), data))


@pytest.mark.parametrize(
    ("design", "roles", "order"),
    [
        ("rd", {"outcome": ["cost", "visits"]}, "x"),
        ("rd", {"running": "income", "cutoff": "limit"}, "age"),
        ("panel", {}, "x"),
    ],
)
def test_rounding_errors_are_judged_on_all_the_rows(design, roles, order, claims):
    x = (claims.x.round(1) + 0.7 + claims.county / 10) - claims.county / 10 - 0.7
    data = claims.assign(x=x, income=x + claims.limit).sort_values(order)
    spec = spec_of(design, keys={"cutoff": None} if "cutoff" in roles else {}, **roles)
    assert "rounded_to_cutoff" in codes_of(assert_as_in_memory(spec, data))


def test_a_piece_that_holds_only_near_misses():
    x = np.repeat(np.arange(-6.0, 7), [300] * 6 + [1800] + [300] * 6)
    data = pd.DataFrame({"x": x, "cost": np.random.default_rng(0).normal(x / 9 + (x >= 0))})
    found = assert_as_in_memory(spec_of("rd"), data.assign(x=np.where(x, x, 0.3 - (0.1 + 0.2))))
    assert_close(found["estimates"], json.loads(fit(spec_of("rd"), data).to_json())["estimates"])

"""Data that are fitted by blocks from temporary files give the result that they give in memory."""

import json

import numpy as np
import pandas as pd
import pytest

from rdx.api import DataError, SpecError, fit, simulate
from rdx.api.fitting import open_spec
from rdx.api.memory import Resources
from rdx.designs.shared.stored.table import StoredTable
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
        assert found == expected, place


def assert_as_in_memory(spec, data):
    """With so little memory, a fit that came to need its rows would be refused."""
    by_blocks, whole = fit(spec, data, memory=TINY), fit(spec, data)
    assert_close(json.loads(by_blocks.to_json()), json.loads(whole.to_json()))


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
    monkeypatch.setattr("rdx.estimators.core.sampling._MOST_HELD_CELLS", 1)
    drawn = simulate(name, 1500 if name == "cutoff" else 400, **options)
    assert_as_in_memory(drawn.spec, drawn.data)


def test_a_fit_that_must_hold_its_rows_says_so_before_it_starts(tmp_path):
    drawn = simulate("paper", 500)
    with pytest.raises(DataError, match=r"hold its rows.*About 500 rows need about.*--memory"):
        fit(drawn.spec, saved(drawn.data, tmp_path / "trial.parquet"), memory=TINY)


def test_a_step_that_needs_the_rows_gets_them_if_they_fit(monkeypatch):
    monkeypatch.setattr("rdx.api.memory._HELD_BY_DEFAULT", 0)
    spec, data = panel()
    assert isinstance(open_spec(spec, data, Resources())[1], StoredTable)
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

    with pytest.raises(DataError, match="changed while it was being read"):
        open_spec(drawn.spec, path, Resources(1000, progress=append))

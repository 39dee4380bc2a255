"""Data that are fitted by blocks from temporary files give the result that they give in memory."""

import json

import numpy as np
import pandas as pd
import pytest

from rdx.api import DataError, SpecError, fit, simulate
from rdx.api.fitting import open_spec
from rdx.api.memory import Resources
from rdx.designs.shared.stored.table import StoredTable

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

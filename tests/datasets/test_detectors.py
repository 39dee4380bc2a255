"""Codes for blanks and rounding errors are found, and sound columns are left alone."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from rdx.api import DataError, validate
from rdx.api.fitting import open_spec
from rdx.configs.data import Condition
from rdx.datasets.blank_codes import suspect_codes
from rdx.datasets.conditions import matches
from rdx.datasets.rounding import near_misses
from rdx.datasets.table import Table

RNG = np.random.default_rng(0)
WAGES = RNG.lognormal(8, 0.6, 1000).round()
SPEC = {"design": "dynamic_threshold", "columns": {"running": "x", "outcome": "y"}, "cutoff": 0}
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path),
    "dta": lambda frame, path: frame.to_stata(path),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
}


@pytest.mark.parametrize(
    ("rest", "codes"),
    [
        (WAGES, [-9, 99998, 99999]),
        (WAGES * (WAGES > 2000), [-1]),
        (WAGES, [1234567]),
        (RNG.normal(size=1000), [-999.9, 1e30]),
        (RNG.integers(1, 6, 1000), [9]),
        (RNG.integers(0, 21, 1000), [97, 98, 99]),
    ],
)
def test_codes_at_either_end_are_named(rest, codes):
    assert suspect_codes(np.append(rest, np.repeat(codes, 15)).astype(float)) == codes


@pytest.mark.parametrize(
    "draw",
    [
        lambda r: r.normal(3000, 100, 500).round() * (r.random(500) < 0.9),
        lambda r: np.minimum(r.lognormal(10, 1, 500).round(), 99999),
        lambda r: r.negative_binomial(0.3, 0.1, 500),
        lambda r: r.standard_cauchy(500).round(),
        lambda r: r.integers(-1, 40, 500),
        lambda r: r.choice([0, 10, 100], 500),
    ],
)
def test_sound_columns_are_left_alone(draw):
    rng = np.random.default_rng(1)
    assert sum(bool(suspect_codes(draw(rng).astype(float))) for _ in range(200)) <= 1


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_has_its_codes_named_and_its_sums_put_at_the_cutoff(tmp_path, suffix):
    tenths = RNG.integers(0, 10, (2, 300))
    score = (tenths.astype(np.float32) / 10).cumsum(axis=0)[1] - np.float32(0.3)
    frame = pd.DataFrame({"x": score, "y": np.where(np.arange(300) < 9, -99, WAGES[:300])})
    WRITERS[suffix](frame, path := tmp_path / f"a.{suffix}")
    spec = {**SPEC, "cutoff": 0.6}
    x = open_spec(spec, path)[1].numbers("x")
    np.testing.assert_array_equal(np.sign(x - 0.6), np.sign(tenths.sum(axis=0) - 9))
    assert len(np.unique(x)) == len(np.unique(tenths.sum(axis=0)))
    codes = [warning["code"] for warning in validate(spec, path)["warnings"]]
    assert codes == ["rounded_to_cutoff", "missing_code"]


@pytest.mark.parametrize("data", [{"missing": {"y": [-99]}}, {"types": {"y": "number"}}])
def test_either_remedy_ends_the_warning(data):
    frame = pd.DataFrame({"x": np.linspace(-1, 1, 1000), "y": np.where(WAGES < 1200, -99, WAGES)})
    assert "warnings" in validate(SPEC, frame)
    assert "warnings" not in validate({**SPEC, "data": data}, frame)


@pytest.mark.parametrize("label", ["IAP", "dk/na", "Not ascertained", "weiß nicht", "???"])
def test_a_labelled_code_is_named_whatever_its_label(tmp_path, label):
    ages = np.append(RNG.integers(18, 90, 300), [89] * 20 + [98] * 3).astype(float)
    frame = pd.DataFrame({"x": np.linspace(-1, 1, 323), "y": ages})
    labels = {"y": {89: "89 or older", 98: label}}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels)
    try:
        message = validate(SPEC, tmp_path / "a.sav")["warnings"][0]["message"]
    except DataError as error:
        message = str(error)
    assert f"98 = {label}" in message and "data.missing" in message and "[89" not in message


@pytest.mark.parametrize(
    ("values", "target"),
    [
        (RNG.normal(110, 1, 200_000), 110),
        (1.7e9 + np.repeat(np.arange(-50.0, 50), 20), 1.7e9),
        (np.repeat(np.arange(50.0, 70), 20), 60.000001),
    ],
)
def test_values_that_are_really_close_stay_apart(values, target):
    assert not near_misses(values, target).any()


def test_a_condition_allows_for_rounding_too():
    table = Table.from_arrays({"x": np.array([0.7, 0.1 + 0.7, 0.8, 0.9])})
    for op, rows in ((">=", 3), ("==", 2), ("<", 1)):
        assert matches(table, [Condition(column="x", op=op, value=0.8)]).sum() == rows

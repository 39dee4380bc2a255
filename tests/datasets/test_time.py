"""Dates and periods in every format, as running variable, cutoff, period and filter."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from rdx.api import DataError, SpecError, fit, simulate, verify
from rdx.api.fitting import open_spec
from rdx.configs.data import Condition
from rdx.datasets.conditions import matches
from rdx.datasets.reading import ReadOptions, read_file, read_frame
from rdx.datasets.table import Table
from rdx.designs.dynamic_threshold.prepare.arrangement import arrange

RD = {"design": "dynamic_threshold", "columns": {"running": "t", "outcome": "y"}}


def coded(write, suffix, shown, origin, unit):
    def to(frame, folder):
        counts = (frame.t.to_numpy() - np.datetime64(origin)) / np.timedelta64(1, unit)
        write(frame.assign(t=counts), str(folder / f"a.{suffix}"), variable_format={"t": shown})
        return folder / f"a.{suffix}"

    return to


def saved(method, name, change=lambda t: t, **options):
    def to(frame, folder):
        getattr(frame.assign(t=change(frame.t)), method)(folder / name, **options)
        return folder / name

    return to


STATA, SPSS = (pyreadstat.write_dta, "dta"), (pyreadstat.write_sav, "sav")
FORMATS = {
    "iso": saved("to_csv", "a.csv"),
    "day first": saved("to_csv", "a.csv", date_format="%d/%m/%Y"),
    "packed": saved("to_csv", "a.csv", date_format="%Y%m%d"),
    "parquet": saved("to_parquet", "a.parquet"),
    "parquet periods": saved("to_parquet", "a.parquet", lambda t: t.dt.to_period("D")),
    "excel": saved("to_excel", "a.xlsx"),
    "%tdDD/NN/CCYY": coded(*STATA, "%tdDD/NN/CCYY", "1960-01-01", "D"),
    "%-tcCCYY": coded(*STATA, "%-tcCCYY", "1960-01-01", "ms"),
    "MOYR": coded(*SPSS, "MOYR8", "1582-10-14", "s"),
    "MONYY": coded(pyreadstat.write_xport, "xpt", "MONYY7", "1960-01-01", "D"),
}
DAYS = np.arange(-200, 200)
BORN = pd.DataFrame(
    {"t": (pd.Timestamp("2007-01-01") + pd.to_timedelta(DAYS, "D")).as_unit("s"), "y": np.sin(DAYS)}
)


@pytest.mark.parametrize("kind", FORMATS)
def test_dates_are_days_from_a_cutoff_and_years_to_a_filter(tmp_path, kind):
    path = FORMATS[kind](BORN, tmp_path)
    analysis, table = open_spec({**RD, "cutoff": "2007-01-01"}, path)
    np.testing.assert_array_equal(table.numbers("t") - analysis.spec.cutoff, DAYS)
    table = read_file(path, ["t"], ReadOptions())
    for op, value, rows in [
        (">=", 2007, 200),
        ("==", 2006, 200),
        ("between", ["2006Q4", "2007-01"], 123),
        ("not_between", ["2006-12-31", "2007-01-01"], 398),
    ]:
        assert matches(table, [Condition(column="t", op=op, value=value)]).sum() == rows
    with pytest.raises(DataError, match="compares 't'"):
        matches(table, [Condition(column="t", op="!=", value="spring")])


@pytest.mark.parametrize("shown", ["%tw", "%tqCCYY", "%-tm"])
def test_statas_periods_are_dates_at_even_steps(tmp_path, shown):
    per_year = {"w": 52, "q": 4, "m": 12}[shown.lstrip("%-t")[0]]
    frame = pd.DataFrame({"id": 1, "t": 60 * per_year + np.arange(-3.0, 3), "x": 0.5, "y": 1.5})
    pyreadstat.write_dta(frame, str(tmp_path / "a.dta"), variable_format={"t": shown})
    analysis, table = open_spec(PANEL, tmp_path / "a.dta")
    assert arrange(analysis.spec, table).layout.times.tolist() == list(range(6))
    assert matches(table, [Condition(column="t", op="<", value=2020)]).sum() == 3


@pytest.mark.parametrize(
    ("values", "cutoff", "day"),
    [
        ([20061231, 20070101, 20070102], 20070101, "2007-01-01"),
        ([200611, 200612, 200701], 200701, "2007-01-01"),
        ([20063, 20064, 20072], 20072, "2007-04-01"),
        (["2006Q3", "2006Q4", "2007Q2"], "2007Q2", "2007-04-01"),
        ([date(2007, 1, d) for d in (1, 2, 3)], date(2007, 1, 2), "2007-01-02"),
        (["2007-04-01", "2007-04-02"], "2 April 2007", "2007-04-02"),
        (["2007-04-01", "2007-04-02"], "02.04.2007", "2007-04-02"),
        ([20061231, 20070155, 20079999], 20070101, 20070101),
    ],
)
def test_a_cutoff_is_written_as_its_column_is(values, cutoff, day):
    analysis, _ = open_spec({**RD, "cutoff": cutoff}, pd.DataFrame({"t": values, "y": 1}))
    assert analysis.spec.as_record()["cutoff"] == day


@pytest.mark.parametrize(
    ("frame", "cutoff", "error", "words"),
    [
        (BORN, 2007, DataError, "holds dates"),
        (BORN.assign(t=DAYS), "2007-01-01", DataError, "does not hold dates"),
        (BORN, "01/02/2007", SpecError, "year first"),
    ],
)
def test_a_cutoff_of_another_kind_is_refused(frame, cutoff, error, words):
    with pytest.raises(error, match=words):
        open_spec({**RD, "cutoff": cutoff}, frame)


@pytest.mark.parametrize("design", ["dynamic_threshold", "continuous_rd"])
def test_a_fit_at_a_date_is_the_fit_in_days(tmp_path, design):
    rng = np.random.default_rng(0)
    days = rng.integers(-300, 300, 1500)
    dose = 2 + (days >= 0) + rng.normal(size=1500) / 2
    frame = pd.DataFrame({"t": days, "d": dose, "y": dose + rng.normal(size=1500)})
    columns = {"running": "t", "treatment": "d", "outcome": "y"}
    spec = {"design": design, "columns": columns}
    dated = frame.assign(t=pd.Timestamp("2007-01-01") + pd.to_timedelta(days, "D"))
    result = fit({**spec, "cutoff": "2007-01-01"}, dated)
    pd.testing.assert_frame_equal(result.estimates, fit({**spec, "cutoff": 0}, frame).estimates)
    assert "2007-01-01" in result.summary
    labels = [
        text.get_text() for f in result.plot().values() for text in f.axes[0].get_xticklabels()
    ]
    assert "2007" in labels
    result.save(tmp_path, report=False)
    assert json.loads((tmp_path / "result.json").read_text())["spec"]["cutoff"] == "2007-01-01"
    assert verify(tmp_path, dated).ok


@pytest.mark.parametrize(
    ("values", "op", "value"),
    [
        (["north", "south"], "!=", 3),
        (["north", "south"], ">=", "2020-01-01"),
        (["north", "south"], "not_in", ["2020Q1"]),
        ([2019, 2020], ">=", "2020-01-01"),
        (["2019-05-01", "2020-05-01"], ">", 5),
        (["wave 2", "wave 10"], "<=", "wave 9"),
        (["2019-05-01", "2020-05-01"], "not_between", ["2021-01", "2018-01"]),
    ],
)
def test_a_filter_of_another_kind_is_never_idle(values, op, value):
    table = read_frame(pd.DataFrame({"t": values}), ["t"], ReadOptions())
    with pytest.raises(DataError, match="condition"):
        matches(table, [Condition(column="t", op=op, value=value)])


def test_a_date_format_leaves_other_numbers_alone():
    frame = pd.DataFrame(
        {"t": [0.1234567, 3, 5], "y": [1500, 2000, 9000], "day": [43831, 43862, 1e4]}
    )
    rules = [
        {"column": "y", "op": "<=", "value": 2000},
        {"column": "day", "op": "==", "value": 2020},
    ]
    data = {"date_format": "excel", "filter": rules}
    analysis, table = open_spec({**RD, "cutoff": 1, "data": data}, frame)
    assert (
        table.numbers("t").tolist() == [0.1234567, 3] and analysis.spec.as_record()["cutoff"] == 1
    )


def test_quarters_packed_into_digits_are_filtered_by_year():
    table = Table.from_arrays({"t": np.array([20193, 20194, 20201])})
    assert matches(table, [Condition(column="t", op=">=", value=2020)]).tolist() == [0, 0, 1]


PANEL = {
    **RD,
    "columns": {"unit": "id", "period": "t", "running": "x", "outcome": "y"},
    "cutoff": 0,
}
UNIT, ROUND = np.repeat([0, 1, 2, 3], 3), np.array([0, 1, 2, 0, 1, 2, 0, 2, 3, 1, 2, 3])
VISITS = np.array(["start", "month_3", "month_12", "end"])
PERIODS = {
    "terms": 1950 + 2 * (UNIT % 3) + 6 * ROUND,
    "own start": pd.Timestamp("2020-01-06") + pd.to_timedelta(5 * UNIT + 28 * ROUND, "D"),
    "own day": [date(2020, 1 + r, 3 + 4 * u) for u, r in zip(UNIT, ROUND, strict=True)],
    "ordered": pd.Categorical(VISITS[ROUND], VISITS, ordered=True),
}


@pytest.mark.parametrize("kind", PERIODS)
@pytest.mark.parametrize("file", [False, True])
def test_units_on_phases_of_one_cycle_share_its_rounds(tmp_path, kind, file):
    frame = pd.DataFrame({"id": UNIT, "t": PERIODS[kind], "x": 0.5, "y": 1.5})
    frame.to_parquet(tmp_path / "a")
    analysis, table = open_spec(PANEL, tmp_path / "a" if file else frame)
    layout = arrange(analysis.spec, table).layout
    assert layout.times[layout.period].tolist() == ROUND.tolist()


def test_named_visits_follow_their_stated_order():
    drawn = simulate("glucose", 300)
    period = drawn.spec["columns"]["period"]
    numbers = drawn.data[period]
    names = [f"{'zyxwvutsrqponm'[i % 14]}{i}_arm" for i in range(numbers.max() + 1)]
    named = drawn.data.assign(**{period: np.array(names)[numbers]})
    spec = {**drawn.spec, "checks": False}
    with pytest.raises(DataError, match=r"data\.order"):
        fit({**spec, "data": {}}, named)
    with pytest.raises(DataError, match=r"labels that `data\.order` lacks"):
        fit({**spec, "data": {"order": {period: names[:-1]}}}, named)
    early = [{"column": period, "op": "<=", "value": value} for value in (names[4], 4)]
    found = fit({**spec, "data": {"order": {period: names}, "filter": early[0]}}, named)
    expected = fit({**spec, "data": {"filter": early[1]}}, drawn.data)
    pd.testing.assert_frame_equal(found.estimates, expected.estimates)

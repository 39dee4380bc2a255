"""Parquet, workbooks, Stata, SPSS, SAS and data frames."""

import sys
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from rdx.configs.data import Condition
from rdx.datasets.conditions import matches
from rdx.datasets.errors import DataError, OptionError
from rdx.datasets.reading import ReadOptions, column_names, read_file, read_frame

NAN = np.nan
FRAME = pd.DataFrame(
    {
        "id": ["007", "7", "8"],
        "country": ["NA", "DE", "NZ"],
        "y": [1.5, NAN, -2.0],
        "n": [3, 1, 2],
        "day": pd.to_datetime(["2019-01-31", None, "2019-03-01"]),
    }
)
WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "118.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "dta.gz": lambda frame, path: frame.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
}


def read(path, names, **options):
    return read_file(path, names, ReadOptions(**options))


def spelt(table, name):
    labels = table.labels(name)
    return [labels.levels[code] if code >= 0 else None for code in labels.codes]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_table_whatever_the_file_is_called(tmp_path, suffix):
    WRITERS[suffix](FRAME, tmp_path / f"data.{suffix}")
    path = (tmp_path / f"data.{suffix}").rename(tmp_path / "données.csv")
    assert column_names(path, ReadOptions()) == list(FRAME)
    table = read(path, ["id", "country", "Y", "n", "day"])
    assert spelt(table, "id") == ["007", "7", "8"]
    assert spelt(table, "country") == ["NA", "DE", "NZ"]
    assert spelt(table, "n") == ["3", "1", "2"]
    assert_array_equal(table.numbers("Y"), FRAME.y)
    assert_array_equal(table.times("day"), FRAME.day.to_numpy())
    assert_array_equal(read(path, ["n"], missing=[3]).numbers("n"), [NAN, 1, 2])
    for options in ({"delimiter": ";"}, {"format": "csv"}):
        with pytest.raises(OptionError, match=f"`data.{next(iter(options))}`"):
            read(path, ["y"], **options)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](pd.DataFrame({"y": np.random.default_rng(0).normal(size=2000)}), path)
    path.write_bytes(path.read_bytes()[:-3001])
    with pytest.raises(DataError, match=r"Cannot read|cut short"):
        read(path, ["y"])


@pytest.mark.parametrize(
    ("suffix", "module", "package"),
    [("xlsx", "python_calamine", "python-calamine"), ("dta", "pyreadstat", "pyreadstat")],
)
def test_a_missing_extra_gives_the_command(tmp_path, monkeypatch, suffix, module, package):
    WRITERS[suffix](FRAME, tmp_path / f"data.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=f"pip install {package}"):
        read(tmp_path / f"data.{suffix}", ["y"])


def test_a_partitioned_folder(tmp_path):
    FRAME.to_parquet(tmp_path, partition_cols=["id", "country"])
    (tmp_path / "_SUCCESS").touch()
    table = read(tmp_path, ["id", "country", "y"])
    assert (spelt(table, "id"), spelt(table, "country")) == (list(FRAME.id), list(FRAME.country))
    assert_array_equal(table.numbers("y"), FRAME.y)

    FRAME[["n"]].to_parquet(tmp_path / "extra.parquet")
    with pytest.raises(DataError, match=r"no column 'y' in .*extra\.parquet"):
        read(tmp_path, ["y"])
    assert read_file(tmp_path, ["n"], ReadOptions()).ledger.sha256 != table.ledger.sha256


def test_parquet_types(tmp_path):
    columns = {
        "money": pa.array([Decimal("1.234"), None]),
        "single": pa.array([2.3, None], pa.float32()),
        "flag": pa.array([True, None]),
        "big": pa.array([2**63 + 1, None], pa.uint64()),
        "day": pa.array([date(2019, 1, 31), None]),
        "nothing": pa.nulls(2),
        "list": pa.array([[1], [2]]),
    }
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "x.parquet")
    table = read(tmp_path / "x.parquet", list(columns)[:-1])
    assert [table.numbers(name)[0] for name in ("money", "single", "flag")] == [1.234, 2.3, 1]
    assert [spelt(table, name)[0] for name in ("big", "day")] == [str(2**63 + 1), "2019-01-31"]
    assert all(table.blank(name)[1] for name in table.columns)
    with pytest.raises(DataError, match="'list' holds values of type list"):
        read(tmp_path / "x.parquet", ["list"])


def test_a_sheet_as_people_lay_it_out(tmp_path):
    rows = [
        [],
        [None, "Visits"],
        [None, "unit", 2019, "ok", "day"],
        [None, "a", 1.234, True, datetime(2019, 1, 31)],
        [None, None, "2,5", "no", "2019-02-01"],
        [],
        [None, 7, "#N/A", 1, date(2019, 2, 2)],
        [None, "Total", 3.734],
        [None, "Source: the registry"],
    ]
    book = workbook(tmp_path / "x.xlsx", Notes=[["About these data"]], Data=rows)
    book["Data"].merge_cells("B4:B5")
    book.save(tmp_path / "x.xlsx")
    table = read(tmp_path / "x.xlsx", ["unit", "2019", "ok", "day"])
    assert spelt(table, "unit") == ["a", "a", "7"]
    assert_array_equal(table.numbers("2019"), [1.234, 2.5, NAN])
    assert_array_equal(table.flags("ok"), [1, 0, 1])
    assert_array_equal(np.diff(table.times("day")), np.timedelta64(1, "D"))
    assert [table.row_number(row) for row in range(3)] == [4, 5, 7]
    assert table.ledger.dropped == {"totals below the data": 1}
    assert table.ledger.guessed.items() >= {"sheet": "Data", "header_row": 3}.items()
    assert column_names(tmp_path / "x.xlsx", ReadOptions()) == ["unit", "2019", "ok", "day"]


def test_two_sheets_with_the_columns_need_the_key(tmp_path):
    path = tmp_path / "x.xlsx"
    workbook(path, **{"2019": [["y"], [1]], "Later": [["y"], [2]]})
    with pytest.raises(DataError, match=r"'2019', 'Later'.*`data\.sheet`"):
        read(path, ["y"])
    assert [read(path, ["y"], sheet=s).numbers("y")[0] for s in (2019, "later", 2)] == [1, 2, 2]
    with pytest.raises(DataError, match="no sheet 'Early'"):
        read(path, ["y"], sheet="Early")


def test_ids_longer_than_a_spreadsheet_keeps_are_refused(tmp_path):
    workbook(tmp_path / "x.xlsx", Data=[["id"], [1234567890123450], [1234567890123460]])
    with pytest.raises(DataError, match="lost digits"):
        read(tmp_path / "x.xlsx", ["id"]).groups(["id"])


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(tmp_path, write):
    frame = pd.DataFrame(
        {"region": [1, 2, 3], "age": [30, 90, -9], "smokes": [1, 2, 1], "school": [1, 2, 2]}
    )
    labels = {
        "region": {1: "West", 2: "East", 3: "North", 4: "Unused"},
        "age": {90: "90 or over", -9: "Refused"},
        "smokes": {1: "Yes", 2: "No"},
        "school": {1: "St Mary", 2: "St Mary"},
    }
    write(frame, tmp_path / "x", variable_value_labels=labels)
    table = read(tmp_path / "x", list(frame))
    assert [table.is_numeric(name) for name in frame] == [False, True, True, False]
    assert spelt(table, "region") == ["West", "East", "North"]
    assert table.labels("region").levels == ["East", "North", "West"]
    assert spelt(table, "school") == ["St Mary (1)", "St Mary (2)", "St Mary (2)"]
    assert_array_equal(table.numbers("region"), [1, 2, 3])
    assert_array_equal(table.flags("smokes"), [1, 0, 1])
    for name, value in (("region", 2), ("region", "East"), ("smokes", "No"), ("age", 90)):
        rule = Condition(column=name, op="==", value=value)
        met = matches(read(tmp_path / "x", [name], missing=[-9]), [rule])
        assert met.tolist() == [False, True, False]
    with pytest.raises(DataError, match=r"'-9 = Refused' \(row 3\).*`data\.missing`"):
        table.numbers("age")
    for code in (-9, "Refused"):
        assert_array_equal(
            read(tmp_path / "x", ["age"], missing=[code]).numbers("age"), [30, 90, NAN]
        )
    assert read(tmp_path / "x", ["age"], types={"age": "number"}).numbers("age")[2] == -9


def test_a_code_that_could_also_mean_yes_is_refused_in_a_condition(tmp_path):
    labels = {"smokes": {1: "No", 2: "Yes"}}
    pyreadstat.write_dta(
        pd.DataFrame({"smokes": [1, 2]}), tmp_path / "x", variable_value_labels=labels
    )
    with pytest.raises(DataError, match="Write yes or no"):
        matches(read(tmp_path / "x", ["smokes"]), [Condition(column="smokes", op="==", value=1)])


def test_missing_values_that_spss_declares(tmp_path):
    frame = pd.DataFrame({"y": [1.0, 98.0, 99.0]})
    pyreadstat.write_sav(frame, tmp_path / "x", missing_ranges={"y": [{"lo": 98, "hi": 99}]})
    assert_array_equal(read(tmp_path / "x", ["y"]).numbers("y"), [1, NAN, NAN])


def test_stata_periods_and_single_precision(tmp_path):
    days = pd.to_datetime(["2019-10-01", "2020-01-01"])
    frame = pd.DataFrame({"m": days, "q": days, "d": days, "x": np.float32([2.3, 0.1])})
    frame.to_stata(tmp_path / "x.dta", convert_dates={"m": "tm", "q": "tq", "d": "td"})
    table = read(tmp_path / "x.dta", list(frame))
    for name in "mqd":
        assert_array_equal(table.times(name), days.to_numpy())
    assert table.numbers("x").tolist() == [2.3, 0.1]


@pytest.mark.parametrize(
    "values",
    [
        pd.array([1, None, 0], "Int8"),
        pd.array([1, None, 0], "Float32"),
        pd.array([True, None, False], "boolean"),
        pd.array(["1", None, "0"], "string"),
        pd.array([1, None, 0], "int64[pyarrow]"),
        pd.Categorical([1, None, 0]),
        pd.Categorical([1.0, None, 0.0]),
        pd.Categorical(["yes", None, "no"]),
        pd.Categorical([True, None, False]),
        pd.arrays.SparseArray([1, NAN, 0]),
        pd.to_timedelta([1, None, 0], unit="D"),
        np.array([1, NAN, 0], np.float16),
        np.array([Decimal(1), pd.NA, np.int8(0)], object),
        np.array([True, pd.NaT, " 0"], object),
        np.array([b"1", NAN, 0.0], object),
    ],
    ids=lambda values: str(values.dtype),
)
def test_frames_of_any_dtype(values):
    frame = pd.DataFrame({"x": values}, index=[5, 5, 1])
    before = frame.copy()
    table = read_frame(frame, ["x"], ReadOptions())
    assert_array_equal(table.numbers("x"), [1, NAN, 0])
    assert spelt(table, "x") == ["1", None, "0"]
    assert_array_equal(
        read_frame(frame, ["x"], ReadOptions(missing=[0, "no"])).blank("x"), [0, 1, 1]
    )
    pd.testing.assert_frame_equal(frame, before)


def test_frames_with_odd_names_a_named_index_and_bins():
    frame = pd.DataFrame({2019: [1, 2], ("pay", "net"): [3, 4], "bin": pd.cut([1, 9], [0, 5, 10])})
    frame.index = pd.MultiIndex.from_arrays([["a", "b"], [7, 8]], names=["unit", "bin"])
    table = read_frame(frame, ["2019", "pay net", "unit", "bin"], ReadOptions())
    assert [table.cell(name, 1) for name in table.columns] == ["2", "4", "b", "(5, 10]"]
    assert not table.is_numeric("bin")


def test_what_is_no_frame_or_does_not_apply_to_one_is_refused():
    with pytest.raises(DataError, match="not dict"):
        read_frame({"y": [1]}, ["y"], ReadOptions())
    with pytest.raises(OptionError, match=r"`data\.encoding` does not apply to a data frame"):
        read_frame(FRAME, ["y"], ReadOptions(encoding="cp1252"))


def test_a_frames_hash_follows_the_values_in_use():
    def digest(frame):
        return read_frame(frame, ["id", "y", "n", "day"], ReadOptions()).ledger.sha256

    assert digest(FRAME) == digest(FRAME.assign(country="x").astype({"id": object}))
    assert digest(FRAME[1:]) == digest(FRAME[1:].copy().astype({"id": object}))
    changes = [{}, {"id": ["00", "77", "8"]}, {"y": 1.5}, {"n": 2}, {"day": FRAME.day[0]}]
    assert len({digest(FRAME.assign(**change)) for change in changes}) == len(changes)

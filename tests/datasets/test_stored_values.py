"""What a file really holds, where its reader would convert it, skip it or make it up."""

import json
import re
import uuid
import zipfile
from datetime import datetime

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
from rdx.datasets.reading import ReadOptions, column_names, read_file

NAN = np.nan


def read(path, names, **options):
    return read_file(path, names, ReadOptions(**options))


def kept(table, column, op, value):
    return matches(table, [Condition(column=column, op=op, value=value)]).tolist()


@pytest.mark.parametrize(
    ("write", "shown", "stored"),
    [
        (pyreadstat.write_dta, "%td", 21_915),
        (pyreadstat.write_dta, "%tm", 720),
        (pyreadstat.write_dta, "%tC", 21_915 * 86_400_000 + 27_000),
        (pyreadstat.write_sav, "DATE11", 13_797_216_000),
        (pyreadstat.write_xport, "DATE9", 21_915),
    ],
)
def test_missing_and_types_reach_dates(tmp_path, write, shown, stored):
    path, values = tmp_path / "a", [stored, -9, 2.0**60]
    write(pd.DataFrame({"t": values}), path, variable_format={"t": shown})
    assert_array_equal(read(path, ["t"], types={"t": "number"}).numbers("t"), values)
    dates = read(path, ["t"], missing=[-9, 2**60]).times("t")
    assert_array_equal(dates, np.array(["2020-01-01", "NaT", "NaT"], "datetime64[us]"))
    with pytest.raises(DataError, match=r"outside the years.*\(row 3\).*`data\.missing`"):
        read(path, ["t"]).times("t")


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_xport])
def test_a_duration_may_pass_a_day(tmp_path, write):
    write(pd.DataFrame({"t": [108_000.0, 21_600]}), tmp_path / "a", variable_format={"t": "TIME8"})
    table = read(tmp_path / "a", ["t"])
    assert table.numbers("t").tolist() == [108_000, 21_600]
    assert table.labels("t").levels == ["06:00:00", "30:00:00"]
    assert kept(table, "t", ">", "29:59") == kept(table, "t", "!=", "06:00:00") == [True, False]


def test_value_labels_on_text(tmp_path):
    frame = pd.DataFrame({"sex": list("MFXF"), "smokes": list("2122"), "pay": list("1299")})
    labels = {
        "sex": {"M": "Male", "F": "Female", "X": "Refused"},
        "smokes": {"1": "Yes", "2": "No"},
        "pay": {"9": "Don't know"},
    }
    pyreadstat.write_sav(frame, tmp_path / "a", variable_value_labels=labels)
    table = read(tmp_path / "a", list(frame), missing=["Refused"])
    assert table.labels("sex").levels == ["Female", "Male"] and not table.is_numeric("sex")
    assert table.codes("sex", ["M", "Female"]).tolist() == [0, 1, -1, 1]
    assert kept(table, "sex", "==", "F") == kept(table, "sex", "!=", "Male") == [0, 1, 0, 1]
    assert table.flags("smokes").tolist() == [0, 1, 0, 0]
    assert kept(table, "smokes", "==", "Yes") == [0, 1, 0, 0]
    with pytest.raises(DataError, match="9 = Don't know"):
        table.numbers("pay")


def test_long_strings_of_stata_119(tmp_path):
    frame = pd.DataFrame({"note": ["a" * 3000, "b"], "y": 1})
    frame.to_stata(tmp_path / "a", version=119, convert_strl=["note"])
    assert read(tmp_path / "a", ["note"]).labels("note").levels == list(frame.note)


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_several_data_sets(tmp_path, version):
    frames = {"DM": {"id": [1.0, 2, 3], "age": 50.0}, "LB": {"id": [4.0, 5], "value": 0.5}}
    parts, path = [], tmp_path / "a.xpt"
    for name, columns in frames.items():
        pyreadstat.write_xport(
            pd.DataFrame(columns), path, table_name=name, file_format_version=version
        )
        parts.append(path.read_bytes())
    path.write_bytes(parts[0] + parts[1][240:])
    assert read(path, ["id", "age"]).numbers("id").tolist() == [1, 2, 3]
    assert read(path, ["id", "value"]).ledger.guessed == {"object": "LB"}
    assert read(path, ["id"], object="lb").numbers("id").tolist() == [4, 5]
    with pytest.raises(DataError, match=r"'DM', 'LB'.*`data\.object`"):
        read(path, ["id"])
    pd.DataFrame({"id": [1]}).to_stata(path)
    with pytest.raises(OptionError, match=r"data\.object"):
        read(path, ["id"], object="DM")


def workbook_with(path, cells, calculated=False):
    """A second sheet whose column y is 5 and then these cells, as XML."""
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Data")
    for row in [["x", "y"], [1, 5], *([2, 777] for _ in cells)]:
        sheet.append(row)
    book.calculation.fullCalcOnLoad = not calculated
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    rest, name = iter(cells), "xl/worksheets/sheet2.xml"
    parts[name] = re.sub(' t="n"><v>777</v>', lambda _: next(rest), parts[name])
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize("cell", ["><f>A3</f><v>0</v>", "><f>A3</f><v/>", ' t="str"><f>A3</f>'])
def test_formulas_that_were_never_calculated_are_refused(tmp_path, cell):
    path = workbook_with(tmp_path / "a.xlsx", [cell])
    with pytest.raises(DataError, match=r"'y'.*no spreadsheet has calculated.*row 3"):
        read(path, ["x", "y"])
    assert read(path, ["x"]).n_rows == 2


def test_formulas_that_have_their_values_are_read(tmp_path):
    cells = ["><f>A3-2</f><v>0</v>", ' t="str"><f>""</f><v></v>']
    path = workbook_with(tmp_path / "a.xlsx", cells, calculated=True)
    assert_array_equal(read(path, ["y"]).numbers("y"), [5, 0, NAN])
    path = workbook_with(path, [cells[0], '><f t="shared" si="0"/><v>2</v>'])
    assert_array_equal(read(path, ["y"]).numbers("y"), [5, 0, 2])


def test_a_new_kind_of_error_cell_does_not_stop_a_workbook(tmp_path):
    path = workbook_with(tmp_path / "a.xlsx", [' t="e"><v>#SPILL!</v>'])
    assert read(path, ["x"]).numbers("x").tolist() == [1, 2]


def test_sparks_times_uuids_and_fixed_offsets(tmp_path):
    ids = [uuid.UUID(int=2**127 + 200), None]
    columns = {
        "until": pa.array([datetime(9999, 12, 31), datetime(1, 1, 1)]),
        "id": pa.array([ids[0].bytes, None], pa.binary(16)).cast(pa.uuid()),
        "bare": pa.array([ids[0].bytes, None], pa.binary(16)),
    }
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "a", **options)
    table = read(tmp_path / "a", list(columns))
    assert [table.cell("until", row) for row in (0, 1)] == ["9999-12-31", "0001-01-01"]
    assert table.labels("id").levels == table.labels("bare").levels == [str(ids[0])]
    offset = pa.table({"t": pa.array([0], pa.timestamp("s", "+01:00"))})
    pyarrow.parquet.write_table(offset, tmp_path / "a")
    assert read(tmp_path / "a", ["t"]).cell("t", 0) == "1970-01-01 01:00:00"


@pytest.mark.parametrize(
    "kind", [pa.date32(), pa.timestamp("us"), pa.timestamp("us", "Asia/Tokyo")]
)
def test_a_databases_infinity_is_later_than_any_date(tmp_path, kind):
    whole, end = (pa.int32(), 2**31 - 1) if kind == pa.date32() else (pa.int64(), 2**63 - 1)
    cells = pa.array([end, 0, -end, None], whole).cast(kind)
    pyarrow.parquet.write_table(pa.table({"until": cells}), tmp_path / "a")
    assert kept(read(tmp_path / "a", ["until"]), "until", ">", "2025") == [1, 0, 0, 0]
    assert read(tmp_path / "a", ["until"], missing=["9999-12-31"]).blank("until")[0]


def test_a_workbooks_formats_hide_no_code_and_no_duration(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.append(["day", "shift"])
    for row, values in enumerate([(43_831, 1.25), (-9, 0.25), (9999, 0.5)], 2):
        for column, (value, shown) in enumerate(
            zip(values, ["yyyy-mm-dd", "h:mm"], strict=True), 1
        ):
            book.active.cell(row, column, value).number_format = shown
    book.save(path)
    table = read(path, ["day", "shift"], missing=[-9, 9999])
    assert [table.cell("day", row) for row in range(3)] == ["2020-01-01", "", ""]
    assert table.numbers("shift").tolist() == [1.25, 0.25, 0.5]
    assert read(path, ["day"], types={"day": "number"}).numbers("day")[0] == 43_831


def test_linked_partitions_are_read_once(tmp_path):
    folder = tmp_path / "table"
    pd.DataFrame({"g": ["a", "b"], "y": [1, 2]}).to_parquet(folder, partition_cols=["g"])
    whole = read(folder, ["y"]).ledger.sha256
    (folder / "g=b").symlink_to((folder / "g=b").rename(tmp_path / "elsewhere"))
    (folder / "latest").symlink_to(folder / "g=a")
    (folder / "g=a" / "h=loop").symlink_to(folder)
    table = read(folder, ["g", "y"])
    assert table.numbers("y").tolist() == [1, 2] and table.ledger.sha256 == whole
    (tmp_path / "elsewhere").rename(tmp_path / "gone")
    with pytest.raises(DataError, match="g=b is a link"):
        read(folder, ["y"])


def delta_table(folder, **protocol):
    (folder / "_delta_log").mkdir()
    pd.DataFrame({"x": [1]}).to_parquet(folder / "old.parquet")
    pd.DataFrame({"x": [2], "y": [3.5]}).to_parquet(folder / "young.parquet")
    schema = json.dumps({"fields": [{"name": "x"}, {"name": "y"}]})
    actions = [{"protocol": protocol}, {"metaData": {"schemaString": schema}}]
    actions += [{"add": {"path": f"{age}.parquet"}} for age in ("old", "young")]
    (folder / "_delta_log" / f"{0:020}.json").write_text("\n".join(map(json.dumps, actions)))
    return folder


def test_a_delta_column_that_was_added_later(tmp_path):
    delta_table(tmp_path, minReaderVersion=3, readerFeatures=["timestampNtz"])
    assert column_names(tmp_path, ReadOptions()) == ["x", "y"]
    assert_array_equal(read(tmp_path, ["y"]).numbers("y"), [NAN, 3.5])


@pytest.mark.parametrize(
    ("version", "features", "cause"),
    [(3, ["catalogManaged"], "catalogManaged"), (4, [], "version 4")],
)
def test_a_delta_table_that_needs_another_reader_is_refused(tmp_path, version, features, cause):
    with pytest.raises(DataError, match=cause):
        read(delta_table(tmp_path, minReaderVersion=version, readerFeatures=features), ["x"])


def test_a_long_line_names_the_limit(tmp_path):
    (tmp_path / "a").write_text("x,y\n" + "1,2\n" * 150_000 + "3," + "4" * 8_500_000 + "\n5,6\n")
    with pytest.raises(DataError, match="line longer than 8 MB"):
        read(tmp_path / "a", ["y"])

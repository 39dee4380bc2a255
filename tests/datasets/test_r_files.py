"""Files that R itself wrote, with `tests/fixtures/r/make.R`."""

import bz2
import gzip
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from rdx.configs.data import Derivation
from rdx.datasets.deriving import derived
from rdx.datasets.errors import DataError
from rdx.datasets.reading import ReadOptions, read_file

FILES = Path(__file__).parents[1] / "fixtures" / "r"
CELLS = {
    "id": "1|2|3|4",
    "score": "0.5||-1.25|2",
    "treated": "1|0||1",
    "name": "Zoë||a\\b ?|café",
    "year": "2019|2020||2021",
    "visit": "late|early|mid|early",
    "born": "2006-12-31||2007-01-01|1960-02-29",
    "seen": "2020-01-01|2020-07-01||2020-07-02",
    "wait": "1|2||4",
    "code": "7||8|9",
    "hours": "10|98 = DK|20|",
    "pay": "5|||7",
    "big": "9007199254740993||1|2",
    "sorted": "1|2|3|4",
}


@pytest.mark.parametrize("file", ["visits.rds", "version2.rds", "ascii.rds"])
def test_every_kind_of_column_keeps_its_meaning(file):
    table = read_file(FILES / file, list(CELLS), ReadOptions())
    assert {name: "|".join(table.cell(name, i) for i in range(4)) for name in CELLS} == CELLS
    assert table.times("visit").tolist() == [2, 0, 1, 0]
    assert not table.is_numeric("year")
    np.testing.assert_array_equal(table.times("year"), [2019, 2020, np.nan, 2021])
    with pytest.raises(DataError, match=r"98 = DK.*data\.missing"):
        table.numbers("hours")
    with pytest.raises(DataError, match="'nested' is a list"):
        read_file(FILES / file, ["nested"], ReadOptions())


def cells_of(path, names):
    table = read_file(path, list(names), ReadOptions())
    return {name: "|".join(table.cell(name, i) for i in range(table.n_rows)) for name in names}


def test_windows_line_ends_hexadecimal_numbers_and_zstandard(tmp_path):
    text = bz2.decompress((FILES / "ascii.rds").read_bytes()).replace(b"\n", b"\r\n")
    packed = pa.compress(gzip.decompress((FILES / "visits.rds").read_bytes()), "zstd", asbytes=True)
    for content in (text, text.replace(b"\n-1.25", b"\n-0x1.4p+0"), packed):
        (tmp_path / "a").write_bytes(content)
        assert cells_of(tmp_path / "a", CELLS) == CELLS
    (tmp_path / "a").write_bytes(packed[:-20])
    with pytest.raises(DataError):
        cells_of(tmp_path / "a", CELLS)


def test_columns_that_came_through_arrow():
    names = ["id", "score", "treated", "year", "visit", "born", "seen"]
    assert cells_of(FILES / "arrow.rds", names) == {name: CELLS[name] for name in names}


def test_durations_keep_their_unit_and_text_its_labels():
    names = ["wait", "shift", "sex", "unzoned"]
    table = read_file(FILES / "classes.rds", names, ReadOptions(timezone="Asia/Tokyo"))
    assert table.numbers("wait").tolist() == [90, 30]
    assert table.labels("shift").levels == ["01:30:00", "30:00:00"]
    assert table.labels("sex").levels == ["Female", "Male"]
    assert table.cell("unzoned", 0) == "2020-01-01"
    assert table.ledger.guessed["columns"]["wait"] == {"unit": "minutes"}
    table, _ = derived(table, {"share": Derivation(divide=["wait", "shift"])}, ReadOptions())
    np.testing.assert_allclose(table.numbers("share"), [1, 1 / 60])


def test_a_workspace_gives_its_data_frames_and_runs_none_of_its_code():
    def y(names, **options):
        return read_file(FILES / "workspace.RData", names, ReadOptions(**options)).numbers("y")

    assert y(["y", "z"]).tolist() == [5, 6]
    assert y(["y"], object="wave1").tolist() == [3, 4]
    with pytest.raises(DataError, match=r"'wave1', 'wave2'.*data\.object"):
        y(["y"])
    with pytest.raises(DataError, match="no data frame 'promise'"):
        y(["y"], object="promise")


def test_a_damaged_file_is_a_data_error(tmp_path):
    whole, rng = gzip.decompress((FILES / "visits.rds").read_bytes()), np.random.default_rng(0)
    for end in range(20, len(whole), 97):
        (tmp_path / "cut.rds").write_bytes(whole[:end])
        with pytest.raises(DataError):
            read_file(tmp_path / "cut.rds", list(CELLS), ReadOptions())
    (tmp_path / "noise.rds").write_bytes(whole[:30] + rng.bytes(500))
    with pytest.raises(DataError):
        read_file(tmp_path / "noise.rds", ["id"], ReadOptions())

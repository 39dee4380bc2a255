"""Headings, merged cells, saved indexes and folders with a log."""

import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rdx.datasets.errors import DataError
from rdx.datasets.reading import ReadOptions, read_file

ROWS = [[f"p{i}", i + 0.5, 2 * i + 0.25] for i in range(20)]
X = [row[1] for row in ROWS]


def write_ods(path, rows, spans=None):
    def cell(value, place):
        span = f' table:number-rows-spanned="{spans[place]}"' if place in (spans or {}) else ""
        if value is None:
            return "<table:covered-table-cell/>"
        kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
        text = f"<text:p>{value}</text:p>"
        return f'<table:table-cell{span} office:value-type="{kind}">{text}</table:table-cell>'

    body = "".join(
        f"<table:table-row>{''.join(cell(v, (i, j)) for j, v in enumerate(row))}</table:table-row>"
        for i, row in enumerate(rows)
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="A">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def write(path, rows):
    frame = pd.DataFrame(rows)
    (frame.to_csv if path.suffix == ".csv" else frame.to_excel)(path, header=False, index=False)
    return path


HEADER = ["id", "x", "y"]
HEADINGS = {
    "units": [HEADER, [None, "points", "EUR"]],
    "one unit": [HEADER, [None, None, "%"]],
    "questions": [HEADER, ["Who?", "Your score,\nfrom 0 to 20?", "Pay in 2019?"], ["{Q1}"] * 3],
    "column numbers": [HEADER, ["(1)", "(2)", "(3)"]],
    "gap and rule": [["Title", None, None], HEADER, [None] * 3, ["---"] * 3],
    "names under a group": [["id", "Scores", None], [None, "x", "y"]],
    "index under levels": [[None, "x", "y"], [None, "mean", "mean"], ["id", None, None]],
}


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("heading", HEADINGS)
def test_rows_of_the_heading_are_not_data(tmp_path, suffix, heading):
    path = write(tmp_path / f"a{suffix}", HEADINGS[heading] + ROWS)
    table = read_file(path, HEADER, ReadOptions())
    assert table.numbers("x").tolist() == X and table.cell("id", 0) == "p0"
    assert table.row_number(0) == len(HEADINGS[heading]) + 1


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_skip_settles_rows_that_could_be_data(tmp_path, suffix):
    path = write(tmp_path / f"a{suffix}", [HEADER, ["year", 2019, 2020], *ROWS])
    assert read_file(path, ["x"], ReadOptions()).n_rows == 21
    assert read_file(path, ["x"], ReadOptions(skip=1)).numbers("x").tolist() == X
    with pytest.raises(DataError, match=r"data\.skip"):
        read_file(path, ["x"], ReadOptions(skip=50))
    write(path, [HEADER, ["a", "points", "EUR"], *ROWS])
    assert read_file(path, ["x"], ReadOptions(skip=0)).n_rows == 21


@pytest.mark.parametrize("first", [["q", "NA", "NA"], ["q", "refused", 3], ["q", ".a", ".b"]])
def test_a_first_row_with_blanks_is_data(tmp_path, first):
    assert (
        read_file(write(tmp_path / "a.csv", [HEADER, first, *ROWS]), HEADER, ReadOptions()).n_rows
        == 21
    )


def test_merged_cells_of_an_ods_file_fill_their_rows_and_no_others(tmp_path):
    rows = [["id", "x"], ["a", 1], [None, 2], [None, 3], ["b", 4], [None, 5]]
    write_ods(tmp_path / "a.ods", rows, {(1, 0): 2, (4, 0): 2})
    table = read_file(tmp_path / "a.ods", ["id", "x"], ReadOptions())
    assert [table.cell("id", i) for i in range(5)] == ["a", "a", "", "b", "b"]


def test_formatting_far_from_the_data_takes_no_room(tmp_path):
    book = openpyxl.load_workbook(path := write(tmp_path / "a.xlsx", [HEADER, *ROWS]))
    book.active["XFD1048576"].fill = openpyxl.styles.PatternFill("solid", "FFFF00")
    book.save(path)
    assert read_file(path, ["x"], ReadOptions()).numbers("x").tolist() == X


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(5, 45, 2), pd.Index(range(5, 45, 2), dtype="int32")]
)
@pytest.mark.parametrize("writer", ["parquet", "csv", "excel"])
def test_a_saved_index_is_a_column(tmp_path, writer, index):
    path = tmp_path / ("a.xlsx" if writer == "excel" else "a")
    getattr(pd.DataFrame({"x": X}, index=index.rename("id")), f"to_{writer}")(path)
    assert read_file(path, ["id", "x"], ReadOptions()).numbers("id").tolist() == list(index)


@pytest.mark.parametrize(
    ("mark", "name"), [(" ", '"{}"'), ("\t", "{}"), (",", '"{}"'), (";", '"r{}"')]
)
def test_row_names_from_r_need_not_count_from_one(tmp_path, mark, name):
    lines = [mark.join([name.format(3 * i + 2), str(x), "1.5"]) for i, x in enumerate(X)]
    (tmp_path / "a").write_text("\n".join([f'"x"{mark}"y"', *lines]))
    assert read_file(tmp_path / "a", ["x", "y"], ReadOptions()).numbers("x").tolist() == X


@pytest.fixture
def delta(tmp_path):
    """Commits actions to a table of the files 1, 2 and 3, each of which holds its own number."""
    (tmp_path / "_delta_log").mkdir()
    for number in (1, 2, 3):
        pd.DataFrame({"x": [number]}).to_parquet(tmp_path / f"part {number}.parquet")

    def commit(version, **numbers):
        extra = numbers.pop("extra", {})
        actions = [{verb: {**entry(n), **extra}} for verb, ns in numbers.items() for n in ns]
        path = tmp_path / "_delta_log" / f"{version:020}.json"
        path.write_text("\n".join(map(json.dumps, actions)))

    return commit


def entry(number):
    return {"path": f"part%20{number}.parquet", "partitionValues": {"year": f"201{number}"}}


def test_only_a_delta_tables_current_rows_are_read(tmp_path, delta):
    delta(0, add=[1, 2])
    delta(1, add=[3], remove=[1])
    table = read_file(tmp_path, ["x", "year"], ReadOptions())
    np.testing.assert_array_equal(
        [table.numbers("x"), table.numbers("year")], [[2, 3], [2012, 2013]]
    )

    (tmp_path / "_delta_log" / f"{0:020}.json").unlink()
    with pytest.raises(DataError, match="lacks version 0"):
        read_file(tmp_path, ["x"], ReadOptions())
    checkpoint = pa.Table.from_pylist([{"add": entry(2)}, {"add": entry(3)}])
    pq.write_table(checkpoint, tmp_path / "_delta_log" / f"{1:020}.checkpoint.parquet")
    delta(2, remove=[3])
    assert read_file(tmp_path, ["x"], ReadOptions()).numbers("x").tolist() == [2]

    delta(3, add=[2], extra={"deletionVector": {"cardinality": 1}})
    with pytest.raises(DataError, match="deletion vectors"):
        read_file(tmp_path, ["x"], ReadOptions())


@pytest.mark.parametrize(
    ("log", "folder", "kind"),
    [
        ("metadata/v1.metadata.json", "data", "Iceberg"),
        (".hoodie/x", "", "Hudi"),
        ("_delta_log/x", "year=1", "Delta"),
        ("inner/_delta_log/x", "", "Delta"),
    ],
)
def test_a_log_that_is_not_read_is_named(tmp_path, log, folder, kind):
    (tmp_path / log).parent.mkdir(parents=True)
    (tmp_path / log).touch()
    (tmp_path / folder).mkdir(exist_ok=True)
    pd.DataFrame({"x": [1]}).to_parquet(tmp_path / folder / "a.parquet")
    with pytest.raises(DataError, match=kind):
        read_file(tmp_path / folder, ["x"], ReadOptions())

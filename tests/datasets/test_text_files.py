"""Delimited text in every dialect gives the same table, or a refusal that names the cause."""

import bz2
import csv
import gzip
import hashlib
import io
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rdx.datasets.errors import DataError, OptionError
from rdx.datasets.reading import ReadOptions, column_names, read_file

CLEAN = "id,site,y\n007,Zürich,1.5\n7,Bern,-2\n8,Bern,\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "data.csv"

    def run(content, names=("id", "site", "y"), optional=(), **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path, names, ReadOptions(**options), optional=optional)

    return run


def spelt(table, name):
    labels = table.labels(name)
    return [labels.levels[code] if code >= 0 else None for code in labels.codes]


def assert_clean(table):
    assert spelt(table, "id") == ["007", "7", "8"]
    assert spelt(table, "site") == ["Zürich", "Bern", "Bern"]
    assert_array_equal(table.numbers("y"), [1.5, -2, np.nan])


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


SAME = {
    "clean": (CLEAN, {}),
    "bom": (CLEAN.encode("utf-8-sig"), {}),
    "utf16": (CLEAN.encode("utf-16"), {"encoding": "utf-16"}),
    "utf16 unmarked": (CLEAN.encode("utf-16-be"), {"encoding": "utf-16-be"}),
    "utf32": (CLEAN.encode("utf-32"), {"encoding": "utf-32"}),
    "cp1252": (CLEAN.encode("cp1252"), {"encoding": "cp1252"}),
    "old mac": (CLEAN.replace("\n", "\r"), {}),
    "doubled returns": (CLEAN.replace("\n", "\r\r\n"), {}),
    "no last line end": (CLEAN.rstrip(), {}),
    "dos end of file": (CLEAN + "\x1a", {}),
    "pipes": (CLEAN.replace(",", "|"), {"delimiter": "|"}),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";"), {"delimiter": ";", "header_row": 2}),
    "title": ('"Visits, by\nsite"\nid,7\n\n' + CLEAN, {"header_row": 4}),
    "empty rows": (CLEAN.replace("\n7", "\n\n,,\n  \n7") + ",,\n", {}),
    "trailing columns": (CLEAN.replace("\n", ",,\n"), {}),
    "trailing only in rows": (CLEAN.replace("\n", ",\n").replace("y,", "y"), {}),
    "trailing only in header": (CLEAN.replace("y\n", "y,\n"), {}),
    "spaces around quotes": (CLEAN.replace(",Bern,", ', "Bern" ,'), {}),
    "notes": (CLEAN + "\nSource: the registry\n(3 rows)\n", {"note_rows": [6, 7]}),
    "name case": (CLEAN.replace("site", " Site "), {"names": {"site": "Site"}}),
    "unused twins": ("a,a," + CLEAN.replace("\n", "\n1,2,").removesuffix("1,2,"), {}),
    "row names of R": (
        '"id" "site" "y"\n"1" "007" "Zürich" 1.5\n"2" "7" "Bern" -2\n"3" "8" "Bern" NA\n',
        {"delimiter": " ", "row_names": True},
    ),
    "gzip": (gzip.compress(CLEAN.encode(), mtime=0), {}),
    "bzip2": (bz2.compress(CLEAN.encode()), {}),
    "xz": (lzma.compress(CLEAN.encode()), {}),
    "zip": (zipped(**{"a/data.csv": CLEAN, "__MACOSX/a/._data.csv": "x", "README": "x"}), {}),
}


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_reads_as_a_clean_one_and_guesses_are_recorded(read, name):
    content, guessed = SAME[name]
    table = read(content)
    assert_clean(table)
    assert table.ledger.guessed == guessed
    assert table.ledger.read == 3
    stored = content.encode() if isinstance(content, str) else content
    assert table.ledger.sha256 == hashlib.sha256(stored).hexdigest()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (CLEAN.replace("site", "sites"), "no column 'site'.*Did you mean 'sites'"),
        (CLEAN.replace("id,", "y,id,").replace("\n", "\n1,")[:-2], r"'y' \(column 1\) and 'y'"),
        ("id,SITE,Site,y\n1,a,b,2\n", "could be 2 columns"),
        (CLEAN.replace("1.5", "1,5"), "Row 2 .* has 4 fields"),
        (CLEAN + "9,Ber", "Row 5 .* has 2 fields"),
        (CLEAN.replace("7,Bern", '7,"Bern'), "Row 3 .* opens a quote"),
        (CLEAN.replace("Bern", '"Bern'), "Row 3 .* opens a quote"),
        (CLEAN.replace("Bern", '"'), "Row 3 .* opens a quote"),
        (CLEAN.replace("Zürich", "Москва").encode("cp1251"), r"cp1251.*data.encoding"),
        (CLEAN.replace("Zürich", "男").encode("gbk"), r"'男' \(gbk\)"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2: a, b"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "Cannot read"),
        ("<html><table>", "HTML"),
        (b"RDX3\nX\n", "as an R file"),
    ],
)
def test_refusals_name_the_cause(read, content, cause):
    with pytest.raises(DataError, match=cause):
        read(content)


def test_two_names_for_one_column_are_refused(read):
    with pytest.raises(DataError, match="'wage' and 'Wage' are both the column 'wage'"):
        read("wage,age\n1,2\n", ["wage", "Wage"])
    table = read("wage,Wage\n1,2\n", ["wage", "Wage"])
    assert (table.numbers("wage")[0], table.numbers("Wage")[0]) == (1, 2)


def test_a_code_page_comes_from_the_spec_or_from_the_names_it_uses(read):
    content = "\n".join(["город,y", "Москва,1"]).encode("cp1251")
    table = read(content, ["город"])
    assert (spelt(table, "город"), table.ledger.guessed) == (["Москва"], {"encoding": "cp1251"})
    assert read(content, ["y"]).numbers("y") == [1]
    assert spelt(read(content, ["город"], encoding="cp1251"), "город") == ["Москва"]
    with pytest.raises(DataError, match="not UTF-8"):
        read(CLEAN.encode("cp1252"), encoding="utf-8")
    with pytest.raises(DataError, match="is in utf-8, not cp1252"):
        read(CLEAN.encode("utf-8-sig"), encoding="cp1252")


def test_a_stray_legacy_byte_does_not_split_a_label(read):
    content = "site\nZürich\n".encode() + "Zürich\n".encode("cp1252")
    assert spelt(read(content, ["site"]), "site") == ["Zürich", "Zürich"]


def test_other_columns_settle_a_mark_that_could_be_either(read):
    assert read("a;b\n1.234;0,5\n", ["a"]).numbers("a") == [1234]
    assert read("a;b\n1.234;0.5\n", ["a"]).numbers("a") == [1.234]
    assert read('a,b\n"1,234",0.5\n', ["a"]).numbers("a") == [1234]
    assert read("a,b\n1.234,5\n", ["a"]).numbers("a") == [1.234]
    for unclear in (
        "a;b\n1.234;5\n",
        "a,b\n1.200,5\n950,5\n",
        'a,b\n"1,234",5\n',
        'a,b\n1.234,"1,2"\n',
    ):
        with pytest.raises(DataError, match=r"data\.decimal"):
            read(unclear, ["a"]).numbers("a")


@pytest.mark.parametrize(("above", "between", "row"), [("", "", 3), ("Title\n\n", "\n,\n", 7)])
def test_messages_count_rows_as_a_spreadsheet_does(read, above, between, row):
    table = read(f"{above}id,y\n1,\n{between}2,oops\n3,4\n", ["id", "y"]).drop_blanks(["y"])
    with pytest.raises(DataError, match=rf"'oops' \(row {row}\)"):
        table.numbers("y")


def test_a_row_that_is_blank_only_in_the_columns_used_is_counted(read):
    table = read("a,b,y\n1,1,1\n,2,\n,,\n", ["y"])
    assert table.blank("y").tolist() == [False, True]


def test_a_row_of_totals_is_not_data_and_is_reported(read):
    table = read(CLEAN + "Total,,-0.5\n", ["y"])
    assert (table.n_rows, table.ledger.dropped) == (3, {"totals below the data": 1})
    assert read("kind,y\nTotal,1\nPart,2\nTotal,3\n", ["y"]).n_rows == 3
    assert read("kind,y\nTotal,1\n" + "Part,2\n" * 50 + "Total,3\n", ["y"]).n_rows == 52
    assert read("grade,y\nGood,1\nAverage,2\n", ["y"]).n_rows == 2


def test_optional_columns_and_names(read, tmp_path):
    assert list(read(CLEAN, ["y"], optional=["ID", "absent"]).columns) == ["y", "ID"]
    path = tmp_path / "titled.txt"
    path.write_text("Visits, 2019\n\n" + CLEAN.replace(",", ";").replace("\n", ";\n"), "utf-8")
    assert column_names(path, ReadOptions()) == ["id", "site", "y"]


def test_standard_input(monkeypatch):
    piped = io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode("utf-16"))))
    monkeypatch.setattr(sys, "stdin", piped)
    assert_clean(read_file(Path("-"), ["id", "site", "y"], ReadOptions()))


def test_a_sheet_does_not_apply_to_text(read):
    with pytest.raises(OptionError, match=r"`data\.sheet` does not apply"):
        read(CLEAN, sheet="a")


def test_a_clean_file_is_not_read_row_by_row(read, monkeypatch):
    monkeypatch.setattr("rdx.datasets.formats.delimited.read_ragged", None)
    assert_clean(read(CLEAN.replace("\n", "\r\n") + "\r\n\r\n"))


@pytest.mark.parametrize("end", ["", "\nSource: us\n"])
def test_what_changes_far_down_a_long_file_is_still_read(read, end):
    rows = [f"{i},a,{i}" for i in range(70_000)] + ["007,Zürich,0.5"]
    table = read(("id,site,y\n" + "\n".join(rows) + end).encode("cp1252"))
    assert_array_equal(table.numbers("y"), [*range(70_000), 0.5])
    assert len(table.labels("id").levels) == 70_001
    assert table.labels("site").levels == ["Zürich", "a"]


def test_a_long_file_gives_up_only_the_text_that_says_no_more_than_its_numbers(read, monkeypatch):
    content = "id,site,y\n" + "".join(f"{i:04},{i % 7},{i}.25\n" for i in range(2000)) + "1,-9,NA"
    whole = read(content, missing=[-9])
    monkeypatch.setattr("rdx.datasets.formats.delimited._MANY_ROWS", 0)
    compact = read(content, missing=[-9])
    assert [compact.cell(name, 2000) for name in compact.columns] == ["1", "", ""]
    for name in whole.columns:
        assert spelt(compact, name) == spelt(whole, name)
        assert compact.is_numeric(name) == whole.is_numeric(name)
        assert_array_equal(compact.numbers(name), whole.numbers(name))


NAMES = ["North-07", "Zürich", 'the "Mill"', "a,b;c", "two\nlines", "tab\tbed", "007", "São Paulo"]
ROWS = st.lists(
    st.tuples(
        st.integers(0, 10**25),
        st.sampled_from(NAMES),
        st.none() | st.integers(-(10**9), 10**9).map(lambda cents: cents / 100),
        st.booleans(),
        st.dates(np.datetime64("1900-01-01").item(), np.datetime64("2100-01-01").item()),
    ),
    max_size=12,
)
DIALECTS = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t|"),
        "marks": st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")]),
        "minus": st.sampled_from("-\u2212"),
        "blank": st.sampled_from(["", "NA", ".", "#N/A", "NULL"]),
        "answers": st.sampled_from([("0", "1"), ("FALSE", "TRUE"), ("no", "Yes")]),
        "dates": st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "pack": st.sampled_from([bytes, gzip.compress, lambda content: zipped(data=content)]),
        "title": st.sampled_from([[], [["Export of 2019"], []], [["id", "42"], ["by", "us"]]]),
        "pad": st.sampled_from(["{}", " {}", "{} "]),
        "case": st.sampled_from([str, str.upper]),
        "trailing": st.integers(0, 2),
        "gap": st.none() | st.integers(1, 12),
        "order": st.permutations(range(5)),
    }
)


def written(rows, dialect):
    def number(value):
        minus = "-" if dialect["encoding"] == "cp1252" else dialect["minus"]
        marks = dict(zip(".,-", (*dialect["marks"], minus), strict=True))
        return (
            dialect["blank"] if value is None else f"{value:,.2f}".translate(str.maketrans(marks))
        )

    table = [list(map(dialect["case"], ["id", "größe", "net pay", "ok", "day"]))] + [
        [key, name, number(pay), dialect["answers"][ok], day.strftime(dialect["dates"])]
        for key, name, pay, ok, day in rows
    ]
    table = [
        [dialect["pad"].format(row[i]) for i in dialect["order"]] + [""] * dialect["trailing"]
        for row in table
    ]
    if dialect["gap"]:
        table.insert(dialect["gap"], [""] * (dialect["gap"] % 2 * 5))
    lines = []
    for row in dialect["title"] + table:
        line = io.StringIO()
        csv.writer(line, delimiter=dialect["delimiter"], quoting=dialect["quoting"]).writerow(row)
        lines.append(line.getvalue().removesuffix("\r\n") + dialect["end"])
    return dialect["pack"]("".join(lines).encode(dialect["encoding"]))


@settings(max_examples=200)
@given(ROWS, DIALECTS)
def test_a_table_in_a_random_dialect_reads_back_the_same(read, rows, dialect):
    # One day past the 12th, without which day and month cannot be told apart.
    rows = [*rows, (1, "Bern", 0.5, True, np.datetime64("2019-01-31").item())]
    table = read(written(rows, dialect), ["id", "größe", "net pay", "ok", "day"])
    keys, names, pay, ok, days = zip(*rows, strict=True)
    assert spelt(table, "id") == list(map(str, keys))
    assert spelt(table, "größe") == list(names)
    assert_array_equal(table.numbers("net pay"), np.array(pay, float))
    assert_array_equal(table.flags("ok"), ok)
    assert_array_equal(table.times("day"), np.array(days, "datetime64[us]"))

"""What cells mean as numbers, labels, periods and in conditions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rdx.configs.data import Condition
from rdx.datasets.columns.labels import rank
from rdx.datasets.conditions import matches
from rdx.datasets.errors import DataError
from rdx.datasets.reading import ReadOptions, read_frame
from rdx.datasets.table import Table

NAN = np.nan


def column(cells, **options):
    """A table of one column `x`, from values or from texts separated by |."""
    cells = cells.split("|") if isinstance(cells, str) else cells
    return read_frame(pd.DataFrame({"x": cells}), ["x"], ReadOptions(**options))


def spelt(table):
    labels = table.labels("x")
    return [labels.levels[code] if code >= 0 else None for code in labels.codes]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1|2.5|-3e-2|+4|.5|6.", [1, 2.5, -0.03, 4, 0.5, 6]),
        (" 1 |\xa02\t|3\0", [1, 2, 3]),
        ("1|NA|.|#N/A|n/a|NaN|NULL|#DIV/0!||Nan", [1, *[NAN] * 9]),
        ("1,5|2|-0,25|1,234", [1.5, 2, -0.25, 1.234]),
        ("1,234.5|12,345|1,234,567", [1234.5, 12345, 1234567]),
        ("1.234,5|12.345|7", [1234.5, 12345, 7]),
        ("1\xa0234,5|1\u202f000|2 000", [1234.5, 1000, 2000]),
        ("1'234.5|12,34,567", [1234.5, 1234567]),
        ("0,123|1,234", [0.123, 1.234]),
        ("\u22121.5|(2.5)|3-|1e\u22122", [-1.5, -2.5, -3, 0.01]),
        ("\uff11\uff12\uff0e\uff15|1", [12.5, 1]),
        ("$1,200.50|-$3|($4)|5", [1200.5, -3, -4, 5]),
        ("12,5 €|3 €", [12.5, 3]),
        ("TRUE|yes|1|False|NO|0|NA", [1, 1, 1, 0, 0, 0, NAN]),
        ("Y|n", [1, 0]),
        ('="007"|8', [7, 8]),
    ],
)
def test_numbers_in_their_spellings(cells, expected):
    table = column(cells)
    assert_array_equal(table.numbers("x"), expected)
    assert_array_equal(table.blank("x"), np.isnan(expected))


@pytest.mark.parametrize(
    "stray",
    [
        "<5",
        "12%",
        "1,5",
        "1.2.3",
        "12,34.5",
        "1 2",
        "-",
        "None",
        ".a",
        "10²",
        "0x1F",
        "3 kg",
        "yes",
    ],
)
def test_a_stray_among_numbers_is_shown_and_does_not_make_a_category(stray):
    table = column(["1.5", "2.25", stray, "4.5"])
    assert table.is_numeric("x")
    with pytest.raises(DataError) as refusal:
        table.numbers("x")
    assert f"in 1 row: {stray!r} (row 2)" in str(refusal.value)
    assert "`data.missing`" in str(refusal.value)
    assert_array_equal(table.take(np.array([0, 3])).numbers("x"), [1.5, 4.5])


@pytest.mark.parametrize(
    "cells", [["refused"] * 30 + [str(age) for age in range(20, 40)], "10%|20%|35%", "$1|€2|£3"]
)
def test_quantities_are_not_taken_for_categories(cells):
    assert column(cells).is_numeric("x")
    with pytest.raises(DataError, match="must hold numbers"):
        column(cells).numbers("x")


def test_a_mark_that_could_be_either_needs_the_key():
    with pytest.raises(DataError, match=r"'1,234' \(row 0\).*`data.decimal`"):
        column("1,234|12|5,000").numbers("x")
    assert_array_equal(column("1,234|12", decimal=",").numbers("x"), [1.234, 12])
    assert_array_equal(column("1,234|12", decimal=".").numbers("x"), [1234, 12])
    assert_array_equal(column("1.234|12", decimal=",").numbers("x"), [1234, 12])
    with pytest.raises(DataError, match="must hold numbers"):
        column("1.5|12", decimal=",").numbers("x")


@pytest.mark.parametrize(
    "cells", ["-99|1|-99.0", "-99,0|1,0|\u221299", [-99, 1, -99], [-99.0, 1.0, -99.0]]
)
@pytest.mark.parametrize("missing", [[-99], ["-99"], [-99.0], {"x": [-99], "y": [1]}])
def test_codes_for_a_blank_match_by_value(cells, missing):
    table = column(cells, missing=missing)
    assert_array_equal(table.numbers("x"), [NAN, 1, NAN])
    assert spelt(table) == [None, "1", None]


def test_a_code_for_a_blank_leaves_a_padded_id_alone():
    assert spelt(column("7|007|8", missing=[7])) == [None, "007", "8"]
    assert spelt(column("7|007|8", missing=["007"])) == ["7", None, "8"]


@pytest.mark.parametrize("cells", ["-inf|1", "-Infinity|1", "\u2212∞|1", [-np.inf, 1]])
def test_infinity_is_a_number_only_where_allowed(cells):
    table = column(cells)
    assert_array_equal(table.numbers("x", allow_infinite=True), [-np.inf, 1])
    with pytest.raises(DataError, match="infinite in 1 row"):
        table.numbers("x")


@given(st.lists(st.tuples(st.integers(-999_999, 999_999), st.integers(-9, 6)), min_size=1))
def test_single_precision_gives_back_the_digits_that_were_typed(parts):
    typed = [float(f"{digits}e{power}") for digits, power in parts] + [1234.567, 0, NAN]
    assert_array_equal(column(np.array(typed, np.float32)).numbers("x"), typed)


def test_single_precision_that_was_computed_is_exact_except_at_round_values():
    computed = np.random.default_rng(0).normal(size=5).astype(np.float32)
    numbers = column(np.append(computed, np.float32(0.7))).numbers("x")
    assert numbers.tolist() == [*computed.tolist(), 0.7]


def test_flags_show_what_is_not_a_flag():
    assert_array_equal(column("yes|No|").flags("x"), [1, 0, NAN])
    with pytest.raises(DataError, match=r"'2' \(row 1\)"):
        column([1, 2, 0]).flags("x")


@pytest.mark.parametrize(
    "cells",
    [
        [10, 2, 100000, 2],
        [10.0, 2.0, 1e5, 2.0],
        "10|2|100000|2",
        "10.0| 2|1e+05|2.00",
        "10,0|2,0|100.000,0|2",
        [10, "2", 1e5, 2.0],
        pd.array([10, 2, 100000, 2], "Int32"),
        pd.Categorical([10, 2, 100000, 2], categories=[100000, 5, 10, 2]),
    ],
)
def test_labels_do_not_depend_on_how_numbers_are_stored(cells):
    labels = column(cells).labels("x")
    assert (labels.levels, labels.codes.tolist()) == (["2", "10", "100000"], [1, 0, 2, 0])


@pytest.mark.parametrize("cells", [[True, False], "TRUE|FALSE", "yes|no", "1|0", "T|F", [1.0, 0.0]])
def test_labels_do_not_depend_on_how_yes_and_no_are_stored(cells):
    table = column(cells)
    assert spelt(table) == ["1", "0"]
    assert [table.labels("x").find(value) for value in (True, "yes", 1, 1.0, "No")] == [1] * 4 + [0]


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "7", "07"],
        ["12345678901234567890123", "12345678901234567890124"],
        ["9007199254740993", "9007199254740992"],
        ["1E5", "100000", "10E4"],
        ["NA", "NO", "DE"],
        ["Nan", "Na", "None"],
        ["F", "M"],
        ["N", "T"],
    ],
)
def test_ids_stay_as_written(ids):
    assert spelt(column(ids)) == ids
    assert not column(ids).blank("x").any()


def test_long_integers_keep_every_digit_beside_blanks():
    ids = [2**60 + 1, 2**60, None]
    for cells in (pd.array(ids, "Int64"), pd.Series(ids, dtype=object)):
        assert spelt(column(cells)) == [str(2**60 + 1), str(2**60), None]


@pytest.mark.parametrize("cells", [[2.0**60, 1.0], "1.23457E+17|1.23458E+17"])
def test_ids_that_have_lost_digits_are_refused(cells):
    with pytest.raises(DataError, match="lost digits"):
        column(cells).groups(["x"])


def test_na_is_a_blank_among_names_and_numbers_unless_the_spec_says_otherwise():
    table = column("North|NA|South|#N/A")
    assert spelt(table) == ["North", None, "South", None]
    assert table.ledger.guessed == {"columns": {"x": {"NA": "blank"}}}
    assert spelt(column("1|NA|2", types={"x": "label"})) == ["1", None, "2"]
    assert spelt(column("North|NA|", types={"x": "label"})) == ["North", "NA", None]
    assert spelt(column("NY|NA|CA", missing=["NA"])) == ["NY", None, "CA"]


def test_spaces_and_the_way_accents_are_stored_do_not_split_a_label():
    assert spelt(column(["Zürich", " Zu\u0308rich\xa0", "Bern"])) == ["Zürich", "Zürich", "Bern"]


@pytest.mark.parametrize(
    ("usual", "rare"),
    [("North", "north"), ("North", "North."), ("New York", "New  York"), ("250.1", "250.10")],
)
def test_two_spellings_of_a_label_are_refused_until_settled(usual, rare):
    cells = [usual, rare, usual]
    with pytest.raises(DataError) as refusal:
        column(cells).labels("x")
    assert f"If {rare!r} means {usual!r}" in str(refusal.value)
    assert spelt(column(cells, types={"x": "label"})) == cells


def test_types_and_leading_zeros_make_numbers_categories():
    assert not column([1, 2], types={"x": "label"}).is_numeric("x")
    assert not column("02138|10001").is_numeric("x")
    assert column("02138|10001", types={"x": "number"}).is_numeric("x")
    assert column("0.5|0|10").is_numeric("x")


def test_new_data_are_coded_by_the_levels_of_old():
    assert column("yes|no|").codes("x", ["maybe", "no", "yes"]).tolist() == [2, 1, -1]
    assert column([3.0, 1.0]).codes("x", ["1", "2", "other"]).tolist() == [-2, 0]


@given(st.lists(st.sampled_from(["a", "b", "10", "9", "é", "", "007"]), min_size=1), st.randoms())
def test_levels_do_not_depend_on_row_order(cells, random):
    shuffled = random.sample(cells, len(cells))
    assert column(cells).labels("x").levels == column(shuffled).labels("x").levels


@given(
    st.lists(st.integers(-5, 50) | st.integers(-(2**63), 2**63 - 1)), st.sampled_from([1, 1.0, 0.5])
)
def test_ranking_without_a_sort_agrees_with_one(values, scale):
    values = np.array(values, np.int64) * scale
    distinct, codes = np.unique(values, return_inverse=True)
    assert_array_equal(rank(values)[0], codes)
    assert_array_equal(rank(values)[1], distinct)


def test_groups_of_several_columns_and_cut_tables():
    table = Table.from_arrays({"a": ["x", "y", "x", None, "x"], "b": np.array([2, 1, 1, 1, 2])})
    assert table.groups(["a", "b"]).tolist() == [1, 2, 0, -1, 1]
    part = pickle.loads(pickle.dumps(table.take(np.array([4, 1, 0])).take(np.array([1, -1]))))
    assert (part.labels("a").levels, part.labels("a").codes.tolist()) == (["y"], [0, -1])
    assert_array_equal(part.numbers("b"), [1, NAN])
    assert (part.cell("a", 0), part.row_number(0)) == ("y", 2)


def test_numbers_are_neither_copied_nor_open_to_change():
    values = np.arange(3.0)
    numbers = Table.from_arrays({"x": values}).numbers("x")
    assert np.shares_memory(numbers, values)
    assert values.flags.writeable and not numbers.flags.writeable


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("2019-01-31|2019/2/1|2019.03.01", "2019-01-31 2019-02-01 2019-03-01"),
        ("31/01/2019|01/02/2019", "2019-01-31 2019-02-01"),
        ("1/31/19|2/1/19|NA", "2019-01-31 2019-02-01 NaT"),
        ("01.02.2019|01.03.2019", "2019-02-01 2019-03-01"),
        ("31jan2019|1 Feb 2019|01-MAR-19", "2019-01-31 2019-02-01 2019-03-01"),
        ("January 31, 2019|Sept. 1st 2019", "2019-01-31 2019-09-01"),
        ("2019-01|2019m2|Mar 2019|04/2019", "2019-01-01 2019-02-01 2019-03-01 2019-04-01"),
        ("2019Q1|2019-q2|Q3 2019|2019h2", "2019-01-01 2019-04-01 2019-07-01 2019-07-01"),
        ("2019-W01|2020W53", "2018-12-31 2020-12-28"),
        ("1/31/2019 12:30 AM|1/31/2019 1:05:09 PM", "2019-01-31T00:30 2019-01-31T13:05:09"),
        ("2019-03-30T00:00+01:00|2019-04-01T00:00+02:00", "2019-03-30 2019-04-01"),
        ("2019-10-27T01:00+02:00|2019-10-27T03:00-05:00", "2019-10-26T23 2019-10-27T08"),
        ([20191231, 20200101], "2019-12-31 2020-01-01"),
        ("201912|202001", "2019-12-01 2020-01-01"),
        ([43496, 43524, 43555], "2019-01-31 2019-02-28 2019-03-31"),
        (pd.period_range("2019Q4", periods=2, freq="Q"), "2019-10-01 2020-01-01"),
        (pd.date_range("2019-03-31", periods=2, tz="Europe/Berlin"), "2019-03-31 2019-04-01"),
    ],
)
def test_dates_in_their_spellings(cells, expected):
    assert_array_equal(column(cells).times("x"), np.array(expected.split(), "datetime64[us]"))


@pytest.mark.parametrize("cells", ["2019|2020", [2019, 2020], "wave 2019|Wave 2020"])
def test_numbered_periods_stay_numbers(cells):
    assert_array_equal(column(cells).times("x"), [2019, 2020])


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("01/02/2019|01/03/2019", "day first or month first"),
        ("31/01/2019|01/31/2019", "neither numbers nor dates"),
        ("2019-02-30|2019-02-28", "neither numbers nor dates"),
        ("Jan-19|Feb-19", "data.date_format"),
        ("19-01-20|19-01-21", "data.date_format"),
        ("13/01/2019|2019-12-01", "swapped"),
        ("31/01/65|31/01/75", "century"),
    ],
)
def test_unclear_dates_are_refused(cells, cause):
    with pytest.raises(DataError, match=cause):
        column(cells).times("x")


@pytest.mark.parametrize(
    ("cells", "date_format"),
    [("02/01/2019", "%m/%d/%Y"), ("Feb-19", "%b-%y"), ([43497], "excel"), ("01022019", "%d%m%Y")],
)
def test_date_format_settles_dates(cells, date_format):
    assert column(cells, date_format=date_format).times("x") == np.datetime64("2019-02-01")


DATES = "2019-03-31 15:00|2019-04-01|31 Dec 2018|"


@pytest.mark.parametrize(
    ("cells", "op", "value", "rows"),
    [
        ("9|10|", ">", 9, [1]),
        ("9|10|", ">", "9", [1]),
        ("9,0|10,5|", "!=", 9, [1]),
        ("1|refused|2", "!=", "refused", [0, 2]),
        ("yes|no|", "==", True, [0]),
        ([True, False], "==", "no", [1]),
        ("yes|no|maybe", "in", ["no", "maybe"], [1, 2]),
        ("NA|NO|SE", "not_in", ["NA"], [1, 2]),
        ("007|7|8", "==", "007", [0]),
        ("007|7|8", "==", 7, [1]),
        ([2**60, 2**60 + 1], "==", 2**60 + 1, [1]),
        ("a|c|", ">=", "b", [1]),
        ("a|b|", "missing", None, [2]),
        ("a|b", "==", "z", []),
        (DATES, "<=", "2019-03-31", [0, 2]),
        (DATES, ">", "2019Q1", [1]),
        (DATES, "==", 2019, [0, 1]),
        (DATES, "<", "2019-04", [0, 2]),
        ("31/01/2019|01/02/2019", ">=", "2019-02-01", [1]),
        (pd.to_datetime(["2019-01-31", "2019-02-01"]), "in", [pd.Timestamp("2019-02-01")], [1]),
        (np.array([2.3, 2.2], np.float32), ">=", 2.3, [0]),
    ],
)
def test_conditions(cells, op, value, rows):
    met = matches(column(cells), [Condition(column="x", op=op, value=value)])
    assert np.flatnonzero(met).tolist() == rows


@pytest.mark.parametrize(
    ("cells", "op", "value", "cause"),
    [
        ("1|2", "==", "one", "holds numbers"),
        ("1|2|NA", "!=", "NA", "not_missing"),
        ("North|South", "!=", "north", "has 'North'"),
        ("North|north", "==", "North", "has 'north'"),
        ("01|02", "==", 1, "has '01'"),
        ("a|b", ">", 3, "must hold numbers"),
        (DATES, ">", "01/02/2019", "year first"),
    ],
)
def test_conditions_that_cannot_mean_what_they_say_are_refused(cells, op, value, cause):
    with pytest.raises(DataError, match=cause):
        matches(column(cells), [Condition(column="x", op=op, value=value)])


def test_one_condition_guards_the_next():
    rules = [Condition(column="x", op="!=", value="n.d."), Condition(column="x", op=">", value=1)]
    assert matches(column("1|n.d.|2"), rules).tolist() == [False, False, True]

"""Untidy data give the result of tidy data, or a refusal that helps, on every design."""

import gzip
import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

from rdx.api import DataError, SpecError

EVERYTHING = {"covariates": ["age", "income", "region", "urban"], "roles": {"cluster": "school"}}


def save(spec):
    Path("spec.yaml").write_text(yaml.safe_dump(spec, allow_unicode=True), encoding="utf-8")
    return "spec.yaml"


def messages(result):
    return " ".join(warning["message"] for warning in result.warnings)


def test_stata_codes_for_missing_values_do_not_become_numbers(case, rdx):
    rows = np.arange(30) * 30 + 2
    coded = case.frame.astype({"y": object, "urban": int})
    coded.loc[rows, "y"] = [np.nan, "a", "b"] * 10
    pyreadstat.write_dta(coded, "data.dta", missing_user_values={"y": ["a", "b"]})
    blank = case.fit(case.frame.assign(y=case.frame.y.drop(rows)))
    result = case.fit("data.dta")
    case.assert_same(result, blank)
    assert "30 " in messages(result)

    coded.loc[rows, "y"] = [".", ".a", ".b"] * 10
    coded.to_csv("data.csv", index=False)
    outcome = rdx("fit", save(case.spec(data="data.csv")))
    assert outcome.code == 3
    for part in ("'y'", "20 rows", "'.a' (row 34)", "'.b' (row 64)", "`data.missing`"):
        assert part in " ".join(outcome.err.split())
    case.assert_same(case.fit("data.csv", data={"missing": [".a", ".b"]}), blank)


@pytest.mark.parametrize("spelling", ["North-{:02}", "{:0>25}"])
def test_text_cluster_ids_give_the_result_of_integers(case, spelling):
    # In another order too, since nothing may depend on how the ids sort.
    named = case.frame.assign(school=(case.frame.school * 7 % 60).map(spelling.format))
    clustered = case.fit(roles={"cluster": "school"})
    case.assert_same(case.fit(named, roles={"cluster": "school"}), clustered)
    assert clustered.estimates.std_error[0] != case.fit().estimates.std_error[0]


def test_odd_column_names_are_plain_labels(case, rdx):
    names = {"y": "test score", "score": "2019 pay", "age": "größe+1"}
    case.frame.rename(columns=names).to_csv("data.csv", index=False)
    outcome = rdx("fit", save(case.spec(rename=names, data="data.csv")), "--no-report")
    assert outcome.code == 0
    assert "test score" in " ".join(outcome.out.split())
    stored = Path("results/spec/result.json").read_text(encoding="utf-8")
    assert all(
        name in json.dumps(json.loads(stored), ensure_ascii=False) for name in names.values()
    )
    estimate = json.loads(stored)["estimates"][0]["estimate"]
    assert estimate == pytest.approx(case.fit().estimates.estimate[0], rel=1e-9)


def test_names_that_yaml_would_turn_into_other_types(case, rdx):
    names = {"y": "no", "score": "on", "age": "2019"}
    case.frame.rename(columns=names).to_csv("data.csv", index=False)
    text = yaml.safe_dump(case.spec(rename=names, data="data.csv")).replace("'", "")
    Path("spec.yaml").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    stored = json.loads(rdx("fit", "spec.yaml", "--json", "--no-report").out)
    assert stored["estimates"][0]["estimate"] == pytest.approx(case.fit().estimates.estimate[0])


def test_no_option_assumes_a_column_name(case):
    method = {"learner": "linear"} if case.design == "softmax_dtr" else {"bandwidth": 15}
    decoys = dict.fromkeys(["x", "y", "z", "t", "score", "dose"], np.arange(len(case.frame)))
    names = {"score": "margin", "y": "age", "age": "outcome", "dose": "running"}
    renamed = case.frame.rename(columns=names).assign(**decoys)
    case.assert_same(case.fit(renamed, rename=names, method=method), case.fit(method=method))


def test_collinear_columns_are_named_and_left_out(case):
    dummies = pd.get_dummies(case.frame.region, dtype=int).set_axis(
        ["north", "south", "west"], axis=1
    )
    frame = case.frame.join(dummies)
    result = case.fit(frame, ["north", "south", "west"])
    assert "west" in messages(result)
    case.assert_same(result, case.fit(frame, ["north", "south"]), rtol=1e-7)


def test_a_covariate_with_thousands_of_levels_is_refused(case, case_of):
    frame = case_of(case.design, 30_000).frame
    frame["postcode"] = "P" + (frame.index // 3).astype(str)
    with pytest.raises(DataError, match=r"'postcode'.* 10,000 .*[Gg]roup"):
        case.fit(frame, ["age", "postcode"])


def european(frame):
    """As a spreadsheet on the Continent might save it."""
    marks = str.maketrans({",": ".", ".": ",", "-": "\u2212"})
    cells = frame.assign(
        **{n: frame[n].map("{:,}".format).str.translate(marks) for n in frame.select_dtypes(float)},
        urban=frame.urban.map({True: "yes", False: "NO "}),
        empty="",
    )
    text = cells.rename(columns=str.title).to_csv(sep=";", index=False, date_format="%d.%m.%Y")
    return f"Survey 2019\n\n{text};;;\n".replace("\n", "\r\n").encode("utf-16")


def test_every_format_gives_the_same_result(case, tmp_path, monkeypatch):
    frame, clean = case.frame, case.fit(**EVERYTHING)
    coded = frame.astype({"region": "category"})
    writers = {
        "clean.csv": lambda path: frame.to_csv(path, index=False),
        "untidy.csv.gz": lambda path: path.write_bytes(gzip.compress(european(frame))),
        "legacy.tsv": lambda path: frame.to_csv(path, sep="\t", encoding="cp1252"),
        "folder": lambda path: frame.to_parquet(path, partition_cols=["region"]),
        "book.xlsx": lambda path: frame.to_excel(path, startrow=2),
        "labelled.dta": lambda path: coded.to_stata(path, version=118),
    }
    for name, write in writers.items():
        write(tmp_path / name)
        case.assert_same(case.fit(tmp_path / name, **EVERYTHING), clean)

    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(european(frame))))
    piped = case.fit("-", **EVERYTHING)
    case.assert_same(piped, clean)
    guessed = json.loads(piped.to_json())["data"]["guessed"]
    assert guessed.items() >= {"encoding": "utf-16", "delimiter": ";", "header_row": 3}.items()
    assert (guessed["names"]["y"], guessed["columns"]["y"]) == ("Y", {"decimal": ","})


def test_a_stray_word_does_not_turn_a_covariate_into_a_category(case):
    frame = case.frame.astype({"age": object})
    frame.loc[[3, 500], "age"] = "refused"
    with pytest.raises(DataError, match=r"'age' .* 2 rows: 'refused' \(row 3\).*`data\.missing`"):
        case.fit(frame)
    blank = case.fit(case.frame.assign(age=case.frame.age.drop([3, 500])))
    case.assert_same(case.fit(frame, data={"missing": {"age": "refused"}}), blank)


def test_numeric_codes_can_be_declared_categories(case):
    coded = case.frame.assign(region=case.frame.region.map({"North": 1, "South": 2, "Zürich": 9}))
    declared = case.fit(coded, ["region"], data={"types": {"region": "label"}})
    case.assert_same(declared, case.fit(None, ["region"]))


def test_the_country_na_is_a_cluster_like_any_other(case, tmp_path):
    codes = [first + second for first in "NDFGHI" for second in "ABCDEFGHIJ"]
    case.frame.assign(school=np.take(codes, case.frame.school)).to_csv(tmp_path / "data.csv")
    roles = {"cluster": "school"}
    case.assert_same(case.fit(tmp_path / "data.csv", roles=roles), case.fit(roles=roles))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"delimiter": ";"}, "does not apply to a data frame"),
        ({"decimal": ","}, "no column in use is text"),
        ({"date_format": "%d/%m/%Y"}, "no column in use is written that way"),
        ({"missing": {"agee": -9}}, "Did you mean `age`"),
        ({"types": {"income": "label"}}, "not a column that the spec uses"),
    ],
)
def test_a_reading_option_that_cannot_apply_is_refused(case_of, data, cause):
    with pytest.raises(SpecError, match=cause):
        case_of("iv_adrf").fit(data=data)

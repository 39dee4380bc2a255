"""init, validate, simulate and schema, and what a failed fit leaves behind."""

import json
from pathlib import Path

import pandas as pd
import pytest

from rdx.api import fit
from rdx.api.registry import DESIGNS, design_named
from rdx.api.simulation import simulators


@pytest.mark.parametrize("design", DESIGNS)
def test_a_starter_validates_and_fits_and_its_outputs_agree(rdx, design):
    assert rdx("init", design, "new").code == 0
    assert "is valid" in rdx("validate", "new/spec.yaml").out
    assert not Path("new/results").exists()
    run = rdx("fit", "new/spec.yaml", "--no-report", "--full")
    assert (run.code, "Warning" in run.err) == (0, False)
    stored = json.loads(Path("new/results/spec/result.json").read_text(encoding="utf-8"))
    table = pd.read_csv("new/results/spec/estimates.csv", converters={"estimate": str})
    assert float(table.estimate[0]) == stored["estimates"][0]["estimate"]
    assert list(table.interval) == [row["interval"] for row in stored["estimates"]]
    assert all(name in run.out for name in {*table.interval, *table.estimator, *table.term})
    assert design_named(design).spec.model_validate(stored["spec"]).as_record() == stored["spec"]


@pytest.mark.parametrize("design", DESIGNS)
def test_init_lists_a_files_columns_and_overwrites_nothing(rdx, design):
    Path("my data.csv").write_text("no,test score,größe\n1,2,3\n", encoding="utf-8")
    assert rdx("init", design, "new", "--data", "my data.csv").code == 0
    spec = Path("new/spec.yaml").read_text(encoding="utf-8")
    assert 'data: "../my data.csv"' in spec and 'no, "test score", größe' in spec
    assert rdx("validate", "new/spec.yaml").code == 3
    again = rdx("init", design, "new")
    assert (again.code, "exists already" in again.err) == (2, True)
    assert [path.name for path in Path("new").iterdir()] == ["spec.yaml"]


@pytest.mark.parametrize("name", simulators())
@pytest.mark.parametrize("file", ["draw.csv", "draw.parquet"])
def test_simulate_writes_the_rows_that_a_spec_would_draw(rdx, name, file):
    run = rdx("simulate", name, "--n", 600, "--seed", 3, "--out", file)
    assert (run.code, "The truth:" in run.out) == (0, True)
    data = {"simulate": name, "n": 600, "seed": 3}
    spec = {"design": simulators()[name][0], "data": data, "checks": False}
    pd.testing.assert_frame_equal(fit(spec, file).estimates, fit(spec).estimates)


def test_simulate_keeps_an_existing_file_and_names_a_wrong_option(rdx):
    Path("mine.csv").write_text("precious")
    assert rdx("simulate", "glucose", "--out", "mine.csv").code == 2
    assert Path("mine.csv").read_text() == "precious"
    assert "`drift`" in rdx("simulate", "glucose", "--out", "a.csv", "--set", "drfit=1").err
    assert "`glucose`" in rdx("simulate", "glukose", "--out", "a.csv").err
    assert "4.328193" in rdx("simulate", "glucose", "--out", "a.csv", "--set", "drift=1").out


def test_schema_has_every_design_and_its_keys(rdx):
    schema = json.loads(rdx("schema").out)
    assert schema["properties"]["design"]["enum"] == list(DESIGNS)
    for design, branch in zip(DESIGNS, schema["allOf"], strict=True):
        keys = schema["$defs"][branch["then"]["$ref"].split("/")[-1]]["properties"]
        assert set(keys) == {
            *design_named(design).spec.model_fields,
            "grid",
            "replications",
            "twin",
        }


@pytest.mark.parametrize(
    ("file", "spoil", "code", "words"),
    [
        ("spec.yaml", lambda t: t.replace("cutoff: 110", "cutof: 110"), 2, ["line 14", "`cutoff`"]),
        ("spec.yaml", lambda t: t + "cutoff: 100\n", 2, ["cutoff", "line 14"]),
        ("spec.yaml", lambda t: t.replace(": glucose", ": glucos"), 3, ["'glucos'", "'glucose'"]),
        (
            "spec.yaml",
            lambda t: t.replace("cutoff: 110", "cutoff: 900"),
            4,
            ["'glucose'", "cutoff"],
        ),
        ("data.csv", lambda t: t + "9999,0,high,1\n", 3, ["'glucose'", "high", "data.missing"]),
        ("data.csv", lambda t: t + "1,0,100,1\n", 3, ["patient 1, visit 0", "duplicates: mean"]),
        ("data.csv", lambda t: "", 3, ["empty"]),
    ],
)
def test_a_failed_fit_explains_itself_and_leaves_the_earlier_result(rdx, file, spoil, code, words):
    def saved():
        return {path: path.read_bytes() for path in Path("results").rglob("*") if path.is_file()}

    rdx("init", "dynamic_threshold")
    assert rdx("fit", "spec.yaml", "--no-report", "--no-checks").code == 0
    before = saved()
    Path(file).write_text(spoil(Path(file).read_text()))
    run = rdx("fit", "spec.yaml")
    assert (run.code, run.out) == (code, "")
    assert all(word in run.err for word in words) and "Traceback" not in run.err
    assert saved() == before

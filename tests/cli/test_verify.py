"""Results that repeat byte for byte, and `rdx verify` on those that do not."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from rdx.api import SpecError, fit, verify
from rdx.api.registry import DESIGNS
from rdx.api.release import VERSION
from rdx.configs import corrections


@pytest.mark.parametrize("design", DESIGNS)
def test_a_result_repeats_anywhere_until_a_cell_changes(rdx, tmp_path, monkeypatch, design):
    assert rdx("init", design, "here").code == 0
    shutil.copytree("here", "far/away")
    shutil.copy("far/away/spec.yaml", "far/away/twin.yaml")
    assert rdx("fit", "here/spec.yaml", "--no-report").code == 0
    monkeypatch.chdir("far")
    flags = ("--jobs", 2, "--no-report")
    assert rdx("fit", "away/spec.yaml", "--out", "threads", *flags).code == 0
    assert rdx("fit", "away/spec.yaml", "away/twin.yaml", "--out", "batch", *flags).code == 0
    monkeypatch.chdir(tmp_path)
    folders = ("here/results/spec", "far/threads", "far/batch/spec", "far/batch/twin")
    assert len({Path(folder, "result.json").read_bytes() for folder in folders}) == 1

    shutil.move("far", "moved")
    same = rdx("verify", "moved/batch/twin", "--tolerance", 0)
    assert same.code == 0 and same.out.startswith("Verified"), same.out

    outcome = json.loads(Path(folders[0], "result.json").read_text())["spec"]["columns"]["outcome"]
    cells = pd.read_csv("moved/away/data.csv", dtype=str, keep_default_na=False)
    cells.loc[7, outcome] = str(float(cells.loc[7, outcome]) + 1)
    cells.to_csv("moved/away/data.csv", index=False)
    changed = rdx("verify", "moved/batch/twin")
    assert changed.code == 5 and "the data are not those that were fitted" in changed.out
    assert rdx("verify", "moved/batch/twin", "--data", "here/data.csv").code == 0


SPEC = {"design": "dynamic_threshold", "columns": {"running": "x", "outcome": "y"}, "cutoff": 0}
ROWS = [(i / 400, 2 * (i >= 0) + (i * 37 % 11) / 10) for i in range(-400, 400)]
RESULT = Path("results/spec/result.json")


@pytest.fixture
def fitted(rdx):
    Path("data.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in ROWS))
    spec = {**SPEC, "data": "data.csv", "method": {"bandwidth": 0.5}}
    Path("spec.yaml").write_text(json.dumps(spec))
    assert rdx("fit", "spec.yaml", "--no-report").code == 0
    return lambda *flags: rdx("verify", "results/spec", *flags)


def store(change):
    """Make the folder look as if another run had stored something else."""
    stored = json.loads(RESULT.read_text())
    change(stored)
    RESULT.write_text(json.dumps(stored))
    for path in RESULT.parent.glob("*.csv"):
        path.unlink()


def scale_headline(factor):
    store(lambda r: r["estimates"][0].update(estimate=r["estimates"][0]["estimate"] * factor))


def replace_in(path, old, new):
    content = Path(path).read_bytes()
    assert old in content
    Path(path).write_bytes(content.replace(old, new))


def test_verifying_writes_nothing(fitted, tmp_path):
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    ran = fitted("--quiet")
    assert (ran.code, ran.out, ran.err) == (0, "", "")
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


def test_the_tolerance_separates_rounding_from_change(fitted):
    scale_headline(1 + 1e-9)
    assert fitted().code == 0 and fitted("--tolerance", "1e-10").code == 5
    scale_headline(1 + 1e-5)
    ran = fitted()
    assert ran.code == 5 and "data and versions are the same" in ran.out
    [difference] = verify(RESULT).differences
    assert difference.place.endswith(": estimate") and difference.place in ran.out
    assert difference.stored / difference.found == pytest.approx(1 + 1e-5, abs=1e-8)
    assert fitted("--tolerance", "nan").code == 2


def test_a_version_is_blamed_only_when_numbers_moved(fitted):
    store(lambda stored: stored["versions"].update(numpy="1.0"))
    ran = fitted()
    assert ran.code == 0 and "numpy was 1.0" in ran.out
    scale_headline(1.01)
    ran = fitted()
    assert ran.code == 5 and "a library version" in ran.out and "numpy was 1.0" in ran.out


@pytest.mark.parametrize(
    ("change", "place"),
    [
        (lambda r: r["estimates"].reverse(), "headline"),
        (lambda r: r["estimates"][0].update(conf_high="inf"), "conf_high"),
        (lambda r: r["estimates"][0].update(std_error=None), "std_error"),
        (lambda r: r["estimates"].append({**r["estimates"][0], "term": "gone"}), "gone"),
        (lambda r: r["checks"][0].update(status="other"), "status"),
        (lambda r: r["warnings"].append({"code": "old", "message": ""}), "warnings"),
        (lambda r: r["tuning"].update(picked=[1.0]), "tuning.picked"),
        (lambda r: max(r["tables"].values(), key=len).pop(), "rows"),
    ],
)
def test_every_part_of_a_result_is_compared(fitted, change, place):
    store(change)
    found = verify("results/spec")
    assert not found and any(place in difference.place for difference in found.differences)


def test_new_wording_columns_and_rows_do_not_fail_an_old_result(fitted):
    def older(stored):
        stored["summary"] = ["Other words."]
        stored["checks"][0]["message"] = "Other words."
        stored["estimates"].pop()
        stored["tables"].popitem()

    store(older)
    assert fitted().code == 0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"\n-1.0,", b"\n-1.0,1", "now 800 rows"),
        (b"\n0.0,2.0", b"\n0.0,3.0", "estimate: stored"),
        (b"\n0.0,2.0", b"\n0.0,two", "The fit now fails"),
        (b"x,y", b"x,z", "The fit now fails"),
    ],
)
def test_changed_data_are_blamed_whatever_they_do_to_the_fit(fitted, old, new, words):
    replace_in("data.csv", old, new)
    ran = fitted()
    assert ran.code == 5 and "the data are not those" in ran.out and words in ran.out


def test_a_clone_with_windows_line_ends_and_no_hidden_files_verifies(fitted):
    for path in ["data.csv", RESULT, RESULT.with_name("estimates.csv")]:
        replace_in(path, b"\n", b"\r\n")
    for hidden in RESULT.parent.glob(".*"):
        hidden.unlink()
    assert fitted().code == 0


def test_an_edited_table_is_named(fitted):
    table = pd.read_csv(path := RESULT.with_name("estimates.csv"))
    table.loc[0, "p_value"] = 0.04
    table.to_csv(path, index=False)
    ran = fitted()
    assert ran.code == 5 and "estimates.csv (row 1): p_value" in ran.out


def test_missing_data_or_a_missing_result_is_an_error_and_not_a_difference(fitted, rdx):
    Path("data.csv").rename("renamed.csv")
    ran = fitted()
    assert ran.code == 3 and "--data" in ran.err
    assert fitted("--data", "renamed.csv").code == 0
    assert fitted("--data", "data.csv").code == 3
    assert rdx("verify", "results").code == 2


def test_a_fit_to_a_data_frame_is_verified_against_one(tmp_path):
    frame = pd.DataFrame(ROWS, columns=["x", "y"])
    fit({**SPEC, "checks": False}, frame).save(tmp_path, report=False)
    assert verify(tmp_path, frame).ok
    assert verify(tmp_path, frame.assign(y=frame.y + 1)).data_changed
    with pytest.raises(SpecError, match="data frame"):
        verify(tmp_path)


def test_simulated_data_verify_without_any_file(tmp_path):
    spec = {"design": "dynamic_threshold", "data": {"simulate": "glucose", "n": 500}}
    fit({**spec, "checks": False}).save(tmp_path, report=False)
    assert verify(tmp_path, tolerance=0).ok


def test_an_upgrade_that_only_warns_more_is_no_failure(fitted):
    replace_in("data.csv", b"\n-1.0,", b"\n,")
    fit("spec.yaml").save(RESULT.parent, report=False)
    store(lambda r: (r["warnings"].clear(), r["versions"].update(build="earlier")))
    ran = fitted()
    assert ran.code == 0 and "New warning (rows_dropped)" in ran.out
    scale_headline(1.01)
    ran = fitted()
    assert ran.code == 5 and "an upgrade of rdx changed" in ran.out and "build was" in ran.out


def test_a_key_that_an_old_spec_lacks_keeps_its_old_meaning(fitted, rdx, monkeypatch):
    turned = corrections.Correction("0.2.0", "The sides were swapped.", {"treated": "below"})
    elsewhere = corrections.Correction("0.2.0", "Not here.", when={"columns.cluster": "*"})
    monkeypatch.setattr(corrections, "_files", lambda: {"general": [turned, elsewhere]})
    assert rdx("fit", "spec.yaml", "--set", "treated=below", "--no-report").code == 0
    store(lambda r: (r["spec"].pop("treated"), r["versions"].update(rdx="0.1.0")))
    ran = fitted()
    assert ran.code == 0 and "were swapped. To undo it, set `treated: below`" in ran.out
    found = verify(RESULT)
    assert found.corrections == [turned]
    assert found.corrected[0].found == pytest.approx(-found.corrected[0].stored, rel=0.1)


def test_the_version_is_the_same_everywhere():
    root = Path(__file__).parents[2]
    assert f'version = "{VERSION}"' in (root / "pyproject.toml").read_text()
    assert f"version: {VERSION}" in (root / "CITATION.cff").read_text()

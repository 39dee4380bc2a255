import json
import math
import shutil

import pytest

from rdx.api.result import check_output, load_result
from rdx.reports.errors import OutputError
from rdx.reports.folder import result_files
from rdx.reports.manifest import MANIFEST

FOR_PROGRAMS = {"result.json", "estimates.csv", "checks.csv", "sweep.csv", MANIFEST}
FOR_PEOPLE = {"report.html", "table.tex", "table.md", "figures/sweep.png", "figures/sweep.pdf"}


def names(folder):
    return {p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file()}


def test_a_run_without_a_report_leaves_no_stale_one(toy, tmp_path):
    assert names(toy().save(tmp_path)) == FOR_PROGRAMS | FOR_PEOPLE
    assert names(toy().save(tmp_path, report=False)) == FOR_PROGRAMS


def test_a_stored_result_writes_the_same_bytes_again(toy, tmp_path):
    stored = load_result(toy().save(tmp_path))
    assert stored.findings.estimates[2]["conf_low"] == -math.inf
    for name, content in result_files(stored).items():
        assert (tmp_path / name).read_bytes() == content, name


def test_the_specs_folder_moves_with_the_analysis(toy, tmp_path):
    result = toy(spec_folder=tmp_path / "here" / "specs")
    result.save(tmp_path / "here" / "results" / "a", report=False)
    (tmp_path / "here").rename(tmp_path / "there")
    folder = tmp_path / "there" / "results" / "a"
    assert load_result(folder).spec_folder == tmp_path / "there" / "specs"
    assert load_result(folder / "result.json").spec_folder == tmp_path / "there" / "specs"
    assert (folder / "result.json").read_text(encoding="utf-8") == toy().to_json()


def test_a_copy_without_hidden_files_is_recognised_by_its_contents(toy, tmp_path):
    copy = tmp_path / "copy"
    shutil.copytree(toy().save(tmp_path / "first"), copy, ignore=shutil.ignore_patterns(".*"))
    assert load_result(copy).spec_folder is None
    (copy / "table.md").write_text("mine")
    with pytest.raises(OutputError, match=r"holds table\.md, which"):
        check_output(copy)
    toy(scale=2).save(copy, report=False)
    assert names(copy) == FOR_PROGRAMS | {"table.md"}
    assert load_result(copy).findings.estimates[0]["estimate"] == -5


def test_another_programs_result_is_not_overwritten(toy, tmp_path):
    (tmp_path / "result.json").write_text('{"format": 1}')
    with pytest.raises(OutputError, match="will not overwrite"):
        toy().save(tmp_path, report=False)
    assert names(tmp_path) == {"result.json"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda stored: stored.update(format=2), "format 2.*Upgrade rdx"),
        (lambda stored: stored.update(format="1"), "no format number"),
        (lambda stored: stored.pop("tables"), "`tables` is missing"),
        (lambda stored: stored.update(spec=[]), "`spec` is of the wrong type"),
        (lambda stored: stored["data"].pop("sha256"), "`data` lacks `sha256`"),
        (lambda stored: stored["estimates"].clear(), "`estimates` lacks"),
        (lambda stored: stored["estimates"][0].update(estimate="big"), "not a number"),
        (lambda stored: stored["tables"].update(sweep=[1]), "not a list of records"),
    ],
)
def test_a_damaged_or_newer_result_is_refused(toy, tmp_path, change, message):
    stored = json.loads(toy().to_json())
    change(stored)
    (tmp_path / "result.json").write_text(json.dumps(stored))
    with pytest.raises(OutputError, match=message):
        load_result(tmp_path)


@pytest.mark.parametrize(
    "content", [b"", b'{"format": 1, "des', b"\x89PNG\xff", b"[]", b"[" * 9999]
)
def test_what_is_no_result_is_refused(tmp_path, content):
    with pytest.raises(OutputError, match="Cannot open"):
        load_result(tmp_path)
    (tmp_path / "result.json").write_bytes(content)
    with pytest.raises(OutputError, match="is damaged"):
        load_result(tmp_path)

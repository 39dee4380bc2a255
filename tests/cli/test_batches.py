"""`rdx fit`: its flags, and several specs at once."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

from rdx.api.batch import Request, fit_all
from rdx.api.parallel import Workers
from rdx.configs.loading import load_document

SPEC = (
    "design: dynamic_threshold\ndata: {data}\ncolumns: {{running: x, outcome: y}}\ncutoff: {at}\n"
)
QUICK = ("--no-report", "--no-checks")


@pytest.fixture(autouse=True)
def specs(tmp_path):
    """Specs that succeed, warn, and fail with each exit code."""
    rows = [f"{i / 400},{2 * (i >= 0) + (i * 37 % 11) / 10}" for i in range(-400, 400)]
    folder = tmp_path / "specs"
    folder.mkdir()
    (folder / "full.csv").write_text("\n".join(["x,y", *rows]))
    (folder / "holed.csv").write_text("\n".join(["x,y", "0.5,", *rows]))
    (folder / "good.yaml").write_text(SPEC.format(data="full.csv", at=0))
    (folder / "warns.yaml").write_text(SPEC.format(data="holed.csv", at=0))
    (folder / "typo.yaml").write_text(SPEC.format(data="full.csv", at=0) + "levle: 0.9\n")
    (folder / "lost.yaml").write_text(SPEC.format(data="lost.csv", at=0))
    (folder / "thin.yaml").write_text(SPEC.format(data="full.csv", at=0.996))
    return folder


def stored(folder):
    return json.loads(Path(folder, "result.json").read_text())


def test_a_fit_prints_its_summary_and_writes_beside_the_spec(rdx, specs):
    ran = rdx("fit", "specs/good.yaml", "--no-checks")
    assert ran.code == 0 and "policy_effect" in ran.out and "specs/results/good" in ran.err
    assert stored(specs / "results/good")["estimates"][0]["estimate"] == pytest.approx(2, abs=0.1)
    assert (specs / "results/good/report.html").exists()


def test_each_flag_reaches_the_result(rdx, tmp_path):
    flags = ("--data", "specs/holed.csv", "--set", "level=0.9", "--out", "out", "--json")
    ran = rdx("fit", "specs/good.yaml", *flags, *QUICK)
    assert ran.out == (tmp_path / "out/result.json").read_text()
    spec = json.loads(ran.out)["spec"]
    assert (spec["data"]["path"], spec["level"], spec["checks"]) == ("holed.csv", 0.9, False)
    assert "left out" in ran.err and not (tmp_path / "out/report.html").exists()
    assert rdx("fit", "specs/good.yaml", "--set", "output=mine", *QUICK).code == 0
    assert (tmp_path / "specs/mine/result.json").exists()


def test_quiet_leaves_only_warnings_and_strict_fails_on_them(rdx, specs):
    clean = rdx("fit", "specs/good.yaml", "--quiet", "--strict", *QUICK)
    assert (clean.code, clean.out, clean.err) == (0, "", "")
    warned = rdx("fit", "specs/warns.yaml", "--quiet", "--strict", *QUICK)
    assert (warned.code, warned.out) == (5, "") and "left out" in warned.err
    assert stored(specs / "results/warns")["warnings"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failing_spec_does_not_stop_the_rest(rdx, tmp_path, jobs):
    names = ["thin", "lost", "good", "absent", "typo", "warns"]
    paths = [f"specs/{name}.yaml" for name in names]
    ran = rdx("fit", *paths, "--out", "out", "--jobs", jobs, "--strict", *QUICK)
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert ran.code == 2 and list(summary.spec) == paths
    assert list(summary.exit_code) == [4, 3, 0, 2, 2, 5]
    assert list(summary.status) == ["failed", "failed", "ok", "failed", "failed", "warned"]
    assert "Did you mean `level`" in summary.error[4] and summary.warnings[5] == "rows_dropped"
    for line in summary.dropna(subset="folder").itertuples():
        headline = stored(tmp_path / "out" / line.folder)["estimates"][0]
        assert line.conf_low == pytest.approx(headline["conf_low"])
    assert {p.name for p in (tmp_path / "out").iterdir() if p.is_dir()} == {"good", "warns"}
    assert "2 of 6" in ran.out and "Error (specs/lost.yaml)" in ran.err


def test_without_out_each_spec_keeps_its_own_folder(rdx, specs):
    assert rdx("fit", "specs/good.yaml", "specs/warns.yaml", "specs/good.yaml", *QUICK).code == 0
    assert list(pd.read_csv(specs / "results/summary.csv").folder) == ["good", "warns"]


def test_specs_of_one_name_get_different_folders(rdx, tmp_path):
    (tmp_path / "=other").mkdir()
    (tmp_path / "=other/good.yaml").write_text(SPEC.format(data="../specs/holed.csv", at=0))
    assert rdx("fit", "specs/good.yaml", "=other/good.yaml", "--out", "out", *QUICK).code == 0
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert list(summary.folder) == ["specs-good", "'=other-good"]
    assert stored("out/=other-good")["data"]["rows_read"] == 801


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--json"], "one spec"),
        (["--data", "-"], "standard input"),
        (["--set", "output=same"], "would both write"),
    ],
)
def test_what_a_batch_cannot_do_is_refused_at_once(rdx, specs, flags, words):
    ran = rdx("fit", "specs/good.yaml", "specs/warns.yaml", *flags)
    assert ran.code == 2 and words in ran.err
    assert not [path for path in specs.iterdir() if path.is_dir()]


def test_a_study_is_sent_to_its_own_command(rdx):
    ran = rdx("fit", "specs/good.yaml", "--set", "replications=5")
    assert ran.code == 2 and "rdx coverage" in ran.err


def test_a_spec_that_kills_its_worker_fails_alone(specs, tmp_path):
    class Fatal:
        def __reduce__(self):
            return os._exit, (9,)  # Ends the process that unpickles it.

    document = load_document(specs / "good.yaml").setting("checks", False)
    requests = [
        Request(document, tmp_path / str(i), data, report=False)
        for i, data in enumerate([Fatal(), None])
    ]
    outcomes = dict(fit_all(requests, Workers(jobs=2)))
    assert "killed" in outcomes[0].error and (tmp_path / "1/result.json").exists()

"""Symbolic links, Windows, control groups and clusters that grow."""

import errno
import io
import ntpath
import pickle
from dataclasses import replace
from pathlib import Path, PurePath, PureWindowsPath

import pandas as pd
import pytest

from rdx.api import OutputError, batch, cluster, verify
from rdx.api.fitting import open_spec
from rdx.cli.console import is_closed_pipe
from rdx.configs.loading import load_document
from rdx.datasets.limits import cgroup_limits
from rdx.datasets.reading import ReadOptions, read_file
from rdx.reports import files, system

SPEC = "design: dynamic_threshold\ncolumns: {running: x, outcome: y}\ncutoff: 0\nchecks: false\n"


def write_data(path, rows):
    lines = (f"{i - rows / 2 + 0.5},{i * i % 17}\n" for i in range(rows))
    Path(path).write_text("x,y\n" + "".join(lines))


def test_data_are_found_when_the_spec_is_behind_a_link(rdx):
    Path("real/specs").mkdir(parents=True)
    Path("link").symlink_to("real/specs")
    Path("link/spec.yaml").write_text(SPEC)
    write_data("data.csv", 200)
    write_data("real/data.csv", 300)
    assert (
        rdx("fit", "link/spec.yaml", "--data", "data.csv", "--out", "out", "--no-report").code == 0
    )
    found = verify("out")
    assert found.ok and found.stored.data["rows_read"] == 200


def test_a_file_on_another_drive_is_stored_whole(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("os.path.relpath", lambda *_: ntpath.relpath("D:/a.csv", "C:/specs"))
        assert system.way(Path(), tmp_path / "a.csv") == (tmp_path / "a.csv").as_posix()


def test_init_and_batches_work_across_drives(rdx, monkeypatch):
    for folder in ("one", "two"):
        Path(folder).mkdir()
        Path(folder, "spec.yaml").write_text(SPEC + "data: ../data.csv")
    write_data("data.csv", 200)
    monkeypatch.setattr("os.path.relpath", lambda *_: ntpath.relpath("D:/a", "C:/b"))
    monkeypatch.setattr("os.path.commonpath", lambda _: ntpath.commonpath(["D:/a", "C:/b"]))
    assert rdx("init", "rd", "new", "--data", "data.csv").code == 0
    assert Path(load_document(Path("new/spec.yaml")).values["data"]) == Path("data.csv").resolve()
    for out, options in (("results", []), ("out", ["--out", "out"])):
        assert rdx("fit", "one/spec.yaml", "two/spec.yaml", "--no-report", *options).code == 0
        assert Path(out, "summary.csv").exists()
    assert len(list(Path("out").glob("*-spec/result.json"))) == 2


def test_a_folders_hash_does_not_depend_on_how_paths_sort(tmp_path, monkeypatch):
    frame = pd.DataFrame({"county": ["DeKalb", "Dearborn"], "y": [1, 2]})
    frame.to_parquet(tmp_path, partition_cols=["county"])
    before = read_file(tmp_path, ["y"], ReadOptions()).ledger.sha256
    monkeypatch.setattr(PurePath, "__lt__", lambda a, b: str(a).lower() < str(b).lower())
    table = read_file(tmp_path, ["y"], ReadOptions())
    assert table.ledger.sha256 == before and table.numbers("y").tolist() == [1, 2]


class _NoPaths(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("pathlib"), name
        return super().find_class(module, name)


def test_no_path_travels_to_or_from_a_worker(tmp_path):
    def sent(value):
        return _NoPaths(io.BytesIO(pickle.dumps(value))).load()

    class Remote:
        scheduler = "elsewhere"

        def run(self, function, tasks, designs):
            return ((name, sent(function(*sent(arguments)))) for name, arguments in tasks)

    (tmp_path / "spec.yaml").write_text(SPEC + "data: data.csv")
    write_data(tmp_path / "data.csv", 200)
    request = batch.Request(load_document(tmp_path / "spec.yaml"), tmp_path / "a/b/c", report=False)
    [(_, outcome)] = batch.fit_all([request], Remote())
    assert outcome.result.spec_folder == tmp_path and verify(request.folder).ok
    analysis = replace(open_spec(request.document)[0], folder=PureWindowsPath(r"C:\specs"))
    assert sent(analysis).spec == analysis.spec


def test_a_denied_folder_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def deny(*arguments, **_):
        tries.append(arguments)
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch, pytest.raises(OutputError, match="denied"):
        patch.setattr("os.open", deny)
        patch.setattr("tempfile._os", type("Windows", (), {}))
        files.check_folder(tmp_path)
    assert len(tries) == 1


def test_a_closed_pipe_is_told_from_a_full_disk():
    codes = (errno.EPIPE, errno.EINVAL, errno.ENOSPC)
    assert [is_closed_pipe(OSError(code, "")) for code in codes] == [True, True, False]


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_an_enclosing_control_group_counts(tmp_path, line, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1024\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(f"1:cpu:/other\n{line}\n")
    assert cgroup_limits(tmp_path / "own", tmp_path) == [1024]


def test_quick_tasks_build_the_backlog_that_makes_a_cluster_grow(tmp_path):
    from distributed import LocalCluster

    taken = []
    tasks = ((taken.append(i), (i,)) for i in range(40))
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        dashboard_address="127.0.0.1:0",
        host="127.0.0.1",
        protocol="tcp",
        local_directory=tmp_path,
    ) as local:
        results = cluster.run_on_cluster(local.scheduler_address, abs, tasks, [])
        ahead = [len(taken) - done for done, _ in enumerate(results)]
    assert ahead[0] == 2 and max(ahead) > 10


@pytest.mark.parametrize("command", ["fit", "init", "verify"])
def test_a_missing_argument_is_a_usage_error(rdx, command):
    """Some versions of typer fail at this with a newer click."""
    outcome = rdx(command)
    assert outcome.code == 2 and "Missing argument" in outcome.err

import errno
import itertools
import os
import shutil
import signal
import threading
from pathlib import Path

import pytest

from rdx.reports import system
from rdx.reports.errors import OutputError, OutputWarning
from rdx.reports.files import check_folder, publish, write_file
from rdx.reports.manifest import MANIFEST, Manifest, digest

OLD = {"a.csv": b"old a\n", "same.csv": b"same\n", "gone.csv": b"x", "figures/gone.png": b"y"}
NEW = {"a.csv": b"new a\n", "same.csv": b"same\n", "added.csv": b"z", "plots/added.png": b"w"}
NOTES = {"notes.txt": b"mine"}
STEPS = ("replace", "rename", "unlink", "link", "mkdir", "rmdir", "fsync")

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def contents(folder, hidden=False):
    paths = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*") if p.is_file()}
    return {name: p.read_bytes() for name, p in paths.items() if hidden or name[0] != "."}


def put(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def strike_at(step, strike, patch):
    """Call `strike` just before the `step`-th change to the file system."""
    counter = itertools.count()

    def guarded(real):
        def call(*args, **kwargs):
            if next(counter) == step:
                strike()
            return real(*args, **kwargs)

        return call

    for name in STEPS:
        patch(os, name, guarded(getattr(os, name)))
    patch(system, "exchange", guarded(system.exchange))


def killed_publishing(folder, step, stop=signal.SIGKILL):
    child = os.fork()
    if child == 0:
        try:
            strike_at(step, lambda: os.kill(os.getpid(), stop), setattr)
            publish(folder, NEW)
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda handle: None)


@pytest.fixture
def folder(tmp_path):
    publish(tmp_path / "out", OLD)
    put(tmp_path / "out", NOTES)
    return tmp_path / "out"


@pytest.fixture
def fresh(tmp_path):
    """Folders that hold the earlier output, with these files of the user's."""

    def folders(others):
        for step in itertools.count():
            place = tmp_path / str(step) / "out"
            publish(place, OLD)
            put(place, others)
            yield step, place

    return folders


def test_an_output_replaces_the_earlier_one_and_nothing_else(folder):
    others = {"checkpoints/1.json": b"{}", "batch/result.json": b"[]", **NOTES}
    put(folder, others)
    publish(folder, NEW)
    assert contents(folder) == NEW | others
    assert not (folder / "figures").exists()
    assert set(contents(folder.parent, hidden=True)) == {
        f"out/{n}" for n in [*NEW, *others, MANIFEST]
    }


def test_the_folder_stays_the_one_that_a_shell_has_open(folder, monkeypatch):
    put(folder, {"figures/mine.png": b"mine"})
    (folder / "link").symlink_to("notes.txt")
    monkeypatch.chdir(folder)
    publish(Path(), NEW)
    assert contents(Path()) == NEW | NOTES | {"figures/mine.png": b"mine", "link": b"mine"}
    assert list(folder.parent.iterdir()) == [folder]


@pytest.mark.parametrize("obstacle", ["added.csv", "added.csv/inside", "plots"])
def test_someone_elses_file_in_the_way_stops_everything(folder, obstacle):
    put(folder, {obstacle: b"mine"})
    before = contents(folder, hidden=True)
    for attempt in (check_folder, publish):
        with pytest.raises(OutputError, match=obstacle.split("/")[0]):
            attempt(folder, NEW)
    assert contents(folder, hidden=True) == before


def test_a_link_in_place_of_an_output_is_not_ours(folder):
    (folder / "a.csv").unlink()
    (folder / "a.csv").symlink_to("notes.txt")
    with pytest.raises(OutputError, match=r"a\.csv"):
        publish(folder, NEW)


def test_an_edited_file_is_kept_under_another_name(folder):
    put(folder, {"a.csv": b"polished", "a.edited.csv": b"taken", "same.csv": b"same\r\n"})
    with pytest.warns(OutputWarning, match=r"a\.edited-2\.csv") as caught:
        publish(folder, NEW)
    assert len(caught) == 1
    assert contents(folder) == NEW | NOTES | {
        "a.edited.csv": b"taken",
        "a.edited-2.csv": b"polished",
    }


def test_outputs_of_different_kinds_do_not_remove_one_another(folder):
    publish(folder, {"summary.csv": b"1"}, kind="batch")
    publish(folder, NEW)
    assert contents(folder) == NEW | NOTES | {"summary.csv": b"1"}
    with pytest.raises(OutputError, match="output of a batch"):
        publish(folder, {"summary.csv": b"2"}, kind="study")


def test_a_manifest_cannot_claim_files_outside_its_folder(tmp_path):
    claim = Manifest({"output": {"../thesis.tex": digest(b"years")}}).encode()
    put(tmp_path, {"thesis.tex": b"years", f"out/{MANIFEST}": claim})
    publish(tmp_path / "out", NEW)
    assert (tmp_path / "thesis.tex").read_bytes() == b"years"


def test_checking_a_folder_creates_nothing(tmp_path):
    check_folder(tmp_path / "deep" / "er", NEW)
    assert not list(tmp_path.iterdir())
    put(tmp_path, {"deep": b""})
    with pytest.raises(OutputError, match="deep is not a folder"):
        check_folder(tmp_path / "deep" / "er")


@needs_fork
def test_a_kill_at_any_step_leaves_one_whole_output(fresh, tmp_path):
    put(tmp_path, {"one/x": b"", "other/x": b""})
    if not system.exchange(tmp_path / "one", tmp_path / "other"):
        pytest.skip("this file system cannot swap two folders")
    outcomes = []
    for step, place in fresh(NOTES):
        if not killed_publishing(place, step):
            break
        assert contents(place) in (OLD | NOTES, NEW | NOTES), step
        outcomes.append(contents(place) == OLD | NOTES)
        publish(place, NEW)
        assert set(contents(place.parent, hidden=True)) == {
            f"out/{n}" for n in [*NEW, *NOTES, MANIFEST]
        }
    assert outcomes.count(True) > 20 and outcomes.count(False) > 3


@needs_fork
def test_without_a_swap_the_next_run_undoes_a_killed_one(fresh):
    others, mixed = {"drafts/paper.tex": b"mine"}, 0
    for step, place in fresh(others):
        if not killed_publishing(place, step):
            break
        mixed += contents(place) not in (OLD | others, NEW | others)
        check_folder(place)
        assert contents(place) in (OLD | others, NEW | others), step
        publish(place, NEW)
        assert contents(place, hidden=True).keys() == {*NEW, *others, MANIFEST}
    assert mixed


@needs_fork
def test_a_request_to_stop_waits_for_the_switch(folder):
    assert killed_publishing(folder, 10, signal.SIGTERM)
    assert contents(folder, hidden=True).keys() == {*NEW, *NOTES, MANIFEST}


@pytest.mark.parametrize("others", [NOTES, {"drafts/paper.tex": b"mine"}])
def test_a_full_disk_at_any_step_leaves_the_earlier_output(fresh, others):
    struck, refused = [], 0

    def disk_full():
        struck.append(True)
        raise OSError(errno.ENOSPC, "No space left on device")

    for step, place in fresh(others):
        with pytest.MonkeyPatch.context() as patch:
            strike_at(step, disk_full, patch.setattr)
            try:
                publish(place, NEW)
                expected = NEW
            except OutputError as error:
                assert "Free some space" in str(error)
                expected, refused = OLD, refused + 1
        assert contents(place) == expected | others, step
        if len(struck) == step:
            break
    assert refused > 10


def test_a_disk_without_hard_links_or_swaps_will_do(folder, monkeypatch):
    def unsupported(*args):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", unsupported)
    monkeypatch.setattr(system, "exchange", lambda *folders: False)
    publish(folder, NEW)
    assert contents(folder) == NEW | NOTES
    assert list(folder.parent.iterdir()) == [folder]


def test_simultaneous_runs_take_turns(folder):
    def publish_often(files):
        for _ in range(10):
            publish(folder, files)
        finished.append(files)

    finished = []
    threads = [threading.Thread(target=publish_often, args=[files]) for files in (OLD, NEW, NEW)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(finished) == 3
    assert contents(folder) in (OLD | NOTES, NEW | NOTES)


def test_a_copied_folder_is_still_ours(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "clone")
    publish(tmp_path / "clone", NEW)
    assert contents(tmp_path / "clone") == NEW | NOTES


def test_one_file_is_replaced_only_on_request_and_whole(tmp_path, monkeypatch):
    path = tmp_path / "data.csv"
    write_file(path, b"first")
    with pytest.raises(OutputError, match="exists already"):
        write_file(path, b"second")
    write_file(path, b"third", replace=True)

    def disk_full(handle):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OutputError, match="No space"):
        write_file(path, b"fourth", replace=True)
    assert contents(tmp_path, hidden=True) == {"data.csv": b"third"}

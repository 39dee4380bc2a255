"""Studies and batches in real processes: joblib, signals, and a Dask cluster on loopback."""

import json
import logging
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, get_task_stream

from rdx.api import SpecError, coverage
from rdx.api.cluster import blocks_on_cluster, run_on_cluster
from rdx.api.release import versions

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

STUDY = """\
design: dynamic_threshold
data: {simulate: glucose}
discount: 0.8
method: {preset: paper}
grid: {data.n: [500, 1000], data.drift: [0, 1]}
replications: 80
"""
TOTAL = 320
SMALL = {"design": "dynamic_threshold", "data": {"simulate": "glucose"}, "replications": 2}


@contextmanager
def running(folder, module, *arguments):
    """A Python module in a process group of its own, none of which outlives the block."""
    folder.mkdir(exist_ok=True)
    log = folder / f"{time.monotonic_ns()}.log"
    with log.open("w") as file:
        process = subprocess.Popen(
            [sys.executable, "-m", module, *arguments],
            cwd=folder,
            stdout=file,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    process.said = log.read_text
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def until(condition):
    deadline = time.monotonic() + 240
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def study_in(folder, *flags):
    (folder / "study.yaml").write_text(STUDY)
    return running(folder, "rdx.cli", "coverage", "study.yaml", "--out=out", "--no-report", *flags)


def finished(folder, *flags):
    with study_in(folder, *flags) as process:
        assert process.wait(300) == 0, process.said()
    return process.said()


def tables(folder):
    names = ("coverage.csv", "coverage.json", "replications.parquet")
    return [(folder / "out" / name).read_bytes() for name in names]


def wait_for_checkpoints(folder, process, count=2):
    def enough():
        assert process.poll() is None, process.said()
        return len(list(folder.glob("out/checkpoints/*/*.parquet"))) >= count

    until(enough)


def all_ended(processes):
    def ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(ended, processes))


@pytest.fixture(scope="module")
def one_job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one_job")
    finished(folder)
    assert list(pd.read_csv(folder / "out/coverage.csv").query("headline").replications) == [80] * 4
    return tables(folder)


@contextmanager
def scheduler_in(folder):
    private = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    flags = ("--port", "0", "--scheduler-file", "at.json", *private)
    with running(folder, "distributed.cli.dask_scheduler", *flags) as process:

        def address():
            with suppress(OSError, ValueError):
                return json.loads((folder / "at.json").read_text())["address"]

        yield SimpleNamespace(process=process, address=until(address), private=private)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers, whose working folder has none of the tests' files."""
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        found = stack.enter_context(scheduler_in(folder))
        flags = (found.address, "--no-nanny", *found.private)
        found.workers = {
            name: stack.enter_context(
                running(folder, "distributed.cli.dask_worker", *flags, f"--name={name}", threads)
            )
            for name, threads in (("first", "--nthreads=2"), ("second", "--nthreads=1"))
        }
        found.client = stack.enter_context(Client(found.address, set_as_default=False))
        found.client.wait_for_workers(2, timeout=240)
        yield found


def test_two_jobs_write_what_one_does(tmp_path, one_job):
    finished(tmp_path, "--jobs", "2")
    assert tables(tmp_path) == one_job


def test_a_study_resumes_after_kill_9_and_after_ctrl_c(tmp_path, one_job):
    with study_in(tmp_path, "--jobs", "2") as process:
        wait_for_checkpoints(tmp_path, process)
        workers = psutil.Process(process.pid).children()
        process.kill()
        assert len(workers) >= 2
        until(lambda: all_ended(workers))
    stored = len(list(tmp_path.glob("out/checkpoints/*/*.parquet")))
    with study_in(tmp_path, "--jobs", "2", "--set", "replications=100000") as process:
        wait_for_checkpoints(tmp_path, process, stored + 1)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
    assert "Traceback" not in process.said() and "Warning" not in process.said()
    assert not (tmp_path / "out/coverage.csv").exists()
    reused = re.search(rf"Reusing (\d+) of {TOTAL}", finished(tmp_path))
    assert 3 <= int(reused[1]) < TOTAL
    assert tables(tmp_path) == one_job


def test_a_cluster_that_loses_a_worker_writes_what_one_job_does(tmp_path, one_job, cluster):
    workers = cluster.client.scheduler_info()["workers"]
    [doomed] = [address for address, worker in workers.items() if worker["name"] == "second"]
    with study_in(tmp_path, "--scheduler", cluster.address) as process:
        wait_for_checkpoints(tmp_path, process)
        until(lambda: cluster.client.processing()[doomed])
        cluster.workers["second"].kill()
        assert process.poll() is None
        assert process.wait(300) == 0, process.said()
    assert doomed not in cluster.client.nthreads()
    assert tables(tmp_path) == one_job


def test_a_batch_on_a_cluster_needs_no_shared_disk(rdx, tmp_path, cluster):
    assert rdx("init", "dynamic_threshold", ".").code == 0
    (tmp_path / "lost.yaml").write_text(
        (tmp_path / "spec.yaml").read_text().replace("data.csv", "lost.csv")
    )
    flags = ("--no-report", "--no-checks")
    assert rdx("fit", "spec.yaml", "--out", "local", *flags).code == 0
    flags += ("--scheduler", cluster.address)
    assert rdx("fit", "lost.yaml", "spec.yaml", "--out", "far", *flags).code == 3
    alone = rdx("fit", "spec.yaml", "--out", "alone", "--json", *flags)
    expected = (tmp_path / "local/result.json").read_text()
    assert alone.out == (tmp_path / "far/spec/result.json").read_text() == expected
    assert rdx("verify", "far/spec").code == 0
    assert rdx("fit", "lost.yaml", *flags).code == 3


def test_a_cluster_takes_the_blocks_of_one_fit(rdx, cluster, monkeypatch):
    monkeypatch.setattr("rdx.api.large.BLOCK_ROWS", 2000)
    assert rdx("init", "rd", ".").code == 0
    command = ("fit", "spec.yaml", "--json", "--no-report", "--no-checks", "--memory", "1kB")
    with get_task_stream(cluster.client) as tasks:
        shared = rdx(*command, "--scheduler", cluster.address)
    assert shared.code == 0 and len(tasks.data) > 10
    assert shared.out == rdx(*command).out


@pytest.mark.parametrize(
    "keys",
    [
        {"columns": {"outcome": ["y", "u"], "by": "half", "balance": ["v"], "cluster": "firm"}},
        {"columns": {"absorb": ["firm", "half"], "time": "day"}},
        {"method": {"preset": "rdrobust"}},
        {"cutoffs": "auto"},
        {
            "design": "dynamic_threshold",
            "columns": {"unit": "firm", "period": "day"},
            "method": {"spacing": "visit"},
            "discount": 0.8,
            "cutoffs": "auto",
        },
    ],
    ids=str,
)
def test_a_cluster_takes_the_blocks_of_cut_and_sorted_rows(keys, rdx, cluster, monkeypatch):
    monkeypatch.setattr("rdx.api.large.BLOCK_ROWS", 1000)
    x, y, u, v = np.random.default_rng(0).standard_normal((4, 1500))
    rows = np.arange(1500)
    frame = pd.DataFrame({"x": x, "y": y, "u": u, "v": v, "firm": rows // 30, "day": rows % 70})
    frame.assign(half=rows % 2).to_parquet("rows.parquet")
    columns = {"running": "x", "outcome": "y", **keys.get("columns", {})}
    spec = {"design": "rd", "data": "rows.parquet", "cutoff": 0, **keys, "columns": columns}
    Path("spec.yaml").write_text(json.dumps(spec))
    command = ("fit", "spec.yaml", "--json", "--no-report", "--no-checks", "--memory", "1kB")
    shared = rdx(*command, "--scheduler", cluster.address)
    assert shared.code == 0 and shared.out == rdx(*command).out


def test_arrays_come_back_from_a_cluster_aligned(cluster):
    """numpy sums a misaligned array in another order, which would change a last digit."""
    sizes = [10**power + extra for power in range(1, 6) for extra in range(4)]
    with blocks_on_cluster(cluster.address, "rd") as mapper:
        found = list(mapper(lambda run: np.ones((9, run.stop)), [slice(0, own) for own in sizes]))
    assert [own.shape[1] for own in found if own.flags.aligned] == sizes


def test_workers_with_other_versions_are_refused(cluster, monkeypatch):
    monkeypatch.setattr("rdx.api.cluster.versions", lambda: {**versions(), "numpy": "1.0"})
    with pytest.raises(SpecError, match=r"numpy is \S+ there and 1.0 here"):
        coverage(SMALL, scheduler=cluster.address)


@pytest.mark.parametrize("part", ["batched", "client", "comm.tcp", "core"])
def test_dask_logs_nothing_during_a_run_and_as_before_after_it(cluster, part):
    log = logging.getLogger(f"distributed.{part}")
    before = log.getEffectiveLevel()
    run = run_on_cluster(cluster.address, abs, [("task", (-1,))], [])
    assert [log.isEnabledFor(logging.CRITICAL) for _ in run] == [False]
    assert log.isEnabledFor(logging.CRITICAL) and log.getEffectiveLevel() == before


def test_an_empty_cluster_is_waited_for_and_a_lost_scheduler_is_explained(tmp_path):
    with (
        scheduler_in(tmp_path / "cluster") as scheduler,
        study_in(tmp_path, "--scheduler", scheduler.address) as process,
    ):
        until(lambda: "has no workers" in process.said())
        scheduler.process.kill()
        assert process.wait(120) == 2
    assert "was lost" in process.said() and "Traceback" not in process.said()


@pytest.mark.parametrize("scheme", ["tcp", "tls", "http"])
def test_an_unreachable_scheduler_is_explained(rdx, tmp_path, monkeypatch, scheme):
    monkeypatch.setattr("rdx.api.cluster.CONNECT_SECONDS", 0.2)
    (tmp_path / "study.yaml").write_text(STUDY)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # Held, so that nothing else can listen there.
        address = f"{scheme}://127.0.0.1:{unused.getsockname()[1]}"
        ran = rdx("coverage", "study.yaml", "--scheduler", address)
    assert ran.code == 2 and f"Cannot reach a Dask scheduler at '{address}'" in ran.err
    assert not (tmp_path / "results").exists()


def test_a_missing_extra_and_needless_jobs_are_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SpecError, match=r"\[cluster\]"):
        coverage(SMALL, scheduler="tcp://127.0.0.1:0")
    with pytest.raises(SpecError, match="Leave out one"):
        coverage(SMALL, jobs=2, scheduler="tcp://127.0.0.1:0")

"""Running tasks in this process, in several with joblib, or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from rdx.api.tasks import K, R, Tasks, WorkerError
from rdx.configs.errors import SpecError


@dataclass(frozen=True)
class Workers:
    """Where tasks run: in `jobs` local processes, or on the cluster at `scheduler`."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs < 1:
            raise SpecError(f"`jobs` must be 1 or more, not {self.jobs}.")
        if self.scheduler is not None and self.jobs > 1:
            raise SpecError(
                "--jobs counts this machine's cores, but with --scheduler the cluster's workers "
                "do the fitting. Leave out one of the two."
            )

    def run(
        self, function: Callable[..., R], tasks: Tasks[K], designs: Sequence[str]
    ) -> Generator[tuple[K, R], None, None]:
        """Yield each task's name and result as it finishes. Close the generator to stop early.

        `tasks` is read only a little ahead of the results. A cluster must have the same code as
        this machine for each of `designs`.
        """
        if self.scheduler is not None:
            from rdx.api.cluster import run_on_cluster

            yield from run_on_cluster(self.scheduler, function, tasks, designs)
        elif self.jobs > 1:
            yield from _run_in_processes(self.jobs, function, tasks)
        else:
            yield from ((name, function(*arguments)) for name, arguments in tasks)


def _run_in_processes(
    jobs: int, function: Callable[..., R], tasks: Tasks[K]
) -> Iterator[tuple[K, R]]:
    from joblib import Parallel, delayed, parallel_config
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    parent = os.getpid(), Path.cwd()
    calls = (delayed(_call)(parent, function, name, arguments) for name, arguments in tasks)
    with parallel_config("loky", inner_max_num_threads=1), _children_ignoring_ctrl_c():
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        results = pool(calls)
    try:
        for result in results:  # noqa: UP028  (`yield from` would close it outside the filter)
            yield result
    except TerminatedWorkerError:
        raise WorkerError(
            "A worker process was killed, most often for lack of memory. Run again with fewer "
            "--jobs."
        ) from None
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib reports the tasks that stopping cancels.
            results.close()


@contextmanager
def _children_ignoring_ctrl_c() -> Iterator[None]:
    """Processes started here leave Ctrl-C to this one, which stops them without tracebacks."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _call(
    parent: tuple[int, Path], function: Callable[..., R], name: K, arguments: tuple[Any, ...]
) -> tuple[K, R]:
    process, folder = parent
    if os.getpid() != process:
        os.chdir(folder)  # joblib reuses its workers, and the parent may have moved since.
        if os.name == "posix":
            _end_with(process)
    return name, function(*arguments)


@cache
def _end_with(parent: int) -> None:
    """End this worker when its parent is killed; joblib would leave it waiting for minutes."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

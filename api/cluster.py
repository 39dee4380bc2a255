"""Running tasks on an existing Dask cluster. Everything travels over the network."""

import asyncio
import itertools
import logging
import pickle
import queue
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

from threadpoolctl import threadpool_limits

from rdx.api.release import versions
from rdx.api.source_code import code_fingerprint
from rdx.api.tasks import K, R, Tasks, WorkerError
from rdx.configs.errors import SpecError
from rdx.designs.shared.stored.source import Mapper

CONNECT_SECONDS = 5
_POLL_SECONDS = 1.0
_BACKLOG_SECONDS = 20.0
"""An adaptive cluster grows only while it sees more than five seconds of work for each thread."""
_MOST_BACKLOG = 2000
_RUNS_PER_TASK = 16
"""About two million rows: a second of work, and a small result."""
_PARSING = threading.Lock()  # Python 3.11 cannot parse source code in two threads at once.
_log = logging.getLogger(__name__)


def run_on_cluster(
    address: str, function: Callable[..., R], tasks: Tasks[K], designs: Sequence[str]
) -> Iterator[tuple[K, R]]:
    """Yield each task's name and result as it finishes.

    In flight are two tasks for each of the cluster's threads, and as many more as it has lately
    finished. Workers may join and leave: the scheduler gives a lost one's tasks to the others.
    """
    with _connected(address) as client:
        expected, waiting = _installation(designs), iter(tasks)
        running: dict[Any, K] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        lately: deque[float] = deque(maxlen=_MOST_BACKLOG)
        threads = None
        while True:
            with _explained(address):
                before, threads = threads, sum(client.nthreads().values())
            if threads == 0 != before:
                _log.info("The cluster at %s has no workers. Waiting for one to join.", address)
            while lately and lately[0] < time.monotonic() - _BACKLOG_SECONDS:
                lately.popleft()
            room = max(2 * max(threads, 1) + len(lately) - len(running), 0)
            for name, arguments in itertools.islice(waiting, room):
                with _explained(address):
                    future = _submit(client, designs, expected, partial(function, *arguments))
                running[future] = name
                future.add_done_callback(finished.put)
            if not running:
                return
            for future in _arrivals(finished):
                with _explained(address):
                    result = future.result()
                lately.append(time.monotonic())
                yield running.pop(future), result


@contextmanager
def blocks_on_cluster(address: str, design: str) -> Iterator[Mapper]:
    """A `map` over runs of rows, whose work the cluster does. Its results come back in order."""
    with _connected(address) as client:
        expected = _installation([design])

        def mapper(function: Callable[[slice], Any], runs: Sequence[slice]) -> Iterator[Any]:
            with _explained(address):
                if (threads := sum(client.nthreads().values())) == 0:
                    _log.info("The cluster at %s has no workers. Waiting for one to join.", address)
                ahead = 2 * max(threads, 1)
                size = min(-(-len(runs) // ahead), _RUNS_PER_TASK)
                running: deque[Any] = deque()
                for start in range(0, len(runs), size):
                    work = partial(_each, function, runs[start : start + size])
                    running.append(_submit(client, [design], expected, work))
                    if len(running) >= ahead:
                        yield from pickle.loads(running.popleft().result())
                while running:
                    yield from pickle.loads(running.popleft().result())

        yield mapper


def _each(function: Callable[[slice], Any], runs: Sequence[slice]) -> bytes:
    """The pickled values. Dask's own transport can misalign an array, which reorders its sums."""
    from distributed.protocol.pickle import dumps

    return bytes(dumps(list(map(function, runs))))


def _submit(
    client: Any, designs: Sequence[str], expected: Mapping[str, str], work: Callable[[], Any]
) -> Any:
    from distributed.protocol.pickle import dumps

    def rdx(call: bytes) -> Any:
        # Nested, so that it is sent by value and the scheduler need not import rdx.
        return pickle.loads(call)()

    call = pickle.dumps(partial(_on_worker, designs, expected, dumps(work)))
    return client.submit(rdx, call, pure=False)


def _arrivals(finished: "queue.SimpleQueue[Any]") -> list[Any]:
    arrived = []
    with suppress(queue.Empty):
        arrived.append(finished.get(timeout=_POLL_SECONDS))
        while True:
            arrived.append(finished.get_nowait())
    return arrived


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise SpecError(
            "--scheduler needs Dask, which is in the `cluster` extra. From rdx's source folder, "
            "run: pip install '.[cluster]'"
        ) from None
    with _dask_muted():
        try:
            # In a thread, since a notebook's own thread already runs an event loop.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(asyncio.run, _greet(address)).result()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # `_on_worker` compares the versions that matter.
                client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise SpecError(
                f"Cannot reach a Dask scheduler at {address!r}: {error}. Give the address that "
                "`dask scheduler` prints, such as tcp://127.0.0.1:8786, or use --jobs instead."
            ) from None
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close()


@contextmanager
def _dask_muted() -> Iterator[None]:
    """Dask's modules log tracebacks for the faults that `_explained` puts into words."""
    # The client's logger has a level of its own, so it does not follow its parent.
    logs = map(logging.getLogger, ("distributed", "distributed.client"))
    levels = {log: log.level for log in logs}
    for log in levels:
        log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)


async def _greet(address: str) -> None:
    """Try the address first: a client that fails to start hangs, and then prints a traceback."""
    from distributed import Security
    from distributed.comm import connect

    credentials = Security().get_connection_args("client")
    await (await connect(address, timeout=CONNECT_SECONDS, **credentials)).close()


@contextmanager
def _explained(address: str) -> Iterator[None]:
    """Turn what can go wrong with a cluster into errors with a remedy."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    except KilledWorker:
        raise WorkerError(
            "Several of the cluster's workers died on the same task, most often for lack of "
            "memory. Give each worker more with `dask worker --memory-limit`."
        ) from None
    except ImportError as error:
        raise SpecError(
            f"A worker of the cluster at {address} cannot run this: {error}. Install the same rdx "
            "and libraries there as here."
        ) from None
    except (OSError, CancelledError, ClosedClientError):
        raise SpecError(
            f"The connection to the Dask scheduler at {address} was lost. What had finished is "
            "saved. Start the scheduler and run the same command again."
        ) from None


def _installation(designs: Sequence[str]) -> dict[str, str]:
    """What must be the same on every worker for their numbers to be pooled."""
    python = ".".join(versions()["python"].split(".")[:2])
    code = {f"the code of {design}": code_fingerprint(design)[:12] for design in designs}
    return {**versions(), "python": python, **code}


def _on_worker(designs: Sequence[str], expected: Mapping[str, str], work: bytes) -> Any:
    with _PARSING:
        found = _installation(designs)
    if differing := [name for name in expected if found.get(name) != expected[name]]:
        listed = "; ".join(f"{k} is {found.get(k)} there and {expected[k]} here" for k in differing)
        raise SpecError(
            f"A worker of the cluster could give other numbers than this machine: {listed}. "
            "Install the same versions on both, and restart the workers."
        )
    _pin_threads()
    return pickle.loads(work)()


@cache
def _pin_threads() -> None:
    """Pin BLAS for good: a fit's own limit would be lifted when a fit in another thread ends."""
    threadpool_limits(1)

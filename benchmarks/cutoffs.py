"""The CPU time of `design: rd`, by default and under its preset, beside rdrobust's.

    python benchmarks/cutoffs.py [rows]

Each contender is warmed up on a few rows, then timed on data in memory, without checks.
rdrobust is timed as it installs, and again with numba, its optional accelerator.
"""

import multiprocessing
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.metadata import version

import pandas as pd
from threadpoolctl import threadpool_limits

from rdx.api import fit, simulate

Contender = Callable[[pd.DataFrame], object]


def seconds(call: Contender, frame: pd.DataFrame) -> float:
    """The best of up to five runs; one, if it takes over five seconds."""
    call(frame.head(3000))
    times: list[float] = []
    while len(times) < 5 and sum(times) < 5:
        start = time.process_time()
        call(frame)
        times.append(time.process_time() - start)
    return min(times)


def peer_seconds(name: str, frame: pd.DataFrame, numba: bool = False) -> float:
    """A peer's time with its defaults. Call it in a process that has not imported the peer."""
    if not numba:
        sys.modules["numba"] = None
    call = import_module(name.replace("-", "_")).rdrobust
    with threadpool_limits(1):
        return seconds(lambda rows: call(rows.outcome.to_numpy(), rows.score.to_numpy()), frame)


def main() -> None:
    """Print the table."""
    drawn = simulate("cutoff", int(sys.argv[1]) if sys.argv[1:] else 500_000)
    spec = {**drawn.spec, "checks": False}
    peers = {}
    for name, numba in (("rdrobust", False), ("rdrobust", True), ("rdrobust-rust", False)):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            label = f"{name} {version(name)}{' with numba' * numba}"
            peers[label] = pool.apply(peer_seconds, (name, drawn.data, numba))
    print(f"{len(drawn.data):,} rows. " + "; ".join(f"{k}: {s:.3g} s" for k, s in peers.items()))
    print(f"| Method | Seconds | Times as fast as {', '.join(peers)} |\n|---|--:|--:|")
    for name, method in (("default", {}), ("`preset: rdrobust`", {"preset": "rdrobust"})):
        ours = seconds(partial(fit, {**spec, "method": method}), drawn.data)
        print(f"| {name} | {ours:.3g} | {', '.join(f'{s / ours:.3g}' for s in peers.values())} |")


if __name__ == "__main__":
    main()

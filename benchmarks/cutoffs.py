"""The CPU time of `design: rd`, by default and under its preset, beside rdrobust's.

    python benchmarks/cutoffs.py [rows]

Each contender is warmed up on a few rows, then timed on data in memory, without checks.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version

import pandas as pd
import rdrobust
import rdrobust_rust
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


def peer(function: Callable[..., object], frame: pd.DataFrame) -> object:
    """A peer's fit with its defaults."""
    return function(frame.outcome.to_numpy(), frame.score.to_numpy())


def main() -> None:
    """Print the table."""
    drawn = simulate("cutoff", int(sys.argv[1]) if sys.argv[1:] else 500_000)
    spec = {**drawn.spec, "checks": False}
    peers = {
        f"{name} {version(name)}": seconds(partial(peer, module.rdrobust), drawn.data)
        for name, module in (("rdrobust", rdrobust), ("rdrobust-rust", rdrobust_rust))
    }
    print(f"{len(drawn.data):,} rows. " + "; ".join(f"{k}: {s:.3g} s" for k, s in peers.items()))
    print(f"| Method | Seconds | Times as fast as {', '.join(peers)} |\n|---|--:|--:|")
    for name, method in (("default", {}), ("`preset: rdrobust`", {"preset": "rdrobust"})):
        ours = seconds(partial(fit, {**spec, "method": method}), drawn.data)
        print(f"| {name} | {ours:.3g} | {', '.join(f'{s / ours:.3g}' for s in peers.values())} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

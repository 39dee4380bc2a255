"""The time and peak memory of a fit, as ratios to a peer in the same run. Use an idle machine.

    python benchmarks/fitting.py [case ...]

Each measurement is a process of its own (see contenders.py). Where a design has no peer, the
yardstick is the time that pandas takes to read the same columns from CSV.
"""

import json
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

SIZES = (10**4, 10**5, 10**6)
CASES = {
    "rd": (SIZES, ("rdrobust", "rdrobust-rust")),
    "panel": ((*SIZES, 128_000 * 12, 10**7), ("read_csv",)),
    "cutoffs": ((10**6,), ("without",)),
    "continuous_rd": (SIZES, ("read_csv",)),
    "softmax_dtr": (SIZES, ("read_csv",)),
    "iv_adrf": (SIZES, ("read_csv",)),
    "2sls": (SIZES, ("linearmodels",)),
}


def run(*arguments: object) -> str:
    """The output of contenders.py. This process stays small, since a child inherits its peak."""
    command = [sys.executable, Path(__file__).with_name("contenders.py"), *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def report(case: str) -> None:
    """Print a table row for each size of one case."""
    sizes, peers = CASES[case]
    ours: dict[int, dict[str, float]] = {}
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            run("prepare", case, rows, folder)
            mine = ours[rows] = json.loads(run("rdx", case, rows, folder))
            theirs = {peer: json.loads(run(peer, case, rows, folder)) for peer in peers}
        against = "; ".join(
            f"{peer} {mine['seconds'] / other['seconds']:.3g}, {mine['peak'] / other['peak']:.2g}"
            for peer, other in theirs.items()
        )
        growth = ""
        if tenth := ours.get(rows // 10):
            growth = ", ".join(f"{mine[k] / tenth[k]:.1f}" for k in ("seconds", "allocated"))
        print(
            f"| {case} | {rows:,} | {mine['seconds']:.3g} | {mine['allocated']:,.0f} "
            f"| {mine['peak']:,.0f} | {against} | {growth} |",
            flush=True,
        )


def main() -> None:
    """Print the table, after the versions that it compares with."""
    peers = ("pandas", "rdrobust", "rdrobust-rust", "linearmodels")
    print(", ".join(f"{name} {version(name)}" for name in peers))
    print(
        "| Case | Rows | Seconds | MB allocated | Peak MB | Over the peer's time, peak "
        "| Over a tenth of the rows |\n|---|--:|--:|--:|--:|---|---|"
    )
    for case in sys.argv[1:] or CASES:
        report(case)


if __name__ == "__main__":
    main()

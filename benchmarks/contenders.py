"""One measurement for fitting.py: `contenders.py CONTENDER CASE ROWS FOLDER`.

`prepare` in place of a contender writes the data. A contender is warmed up on a few rows, then
timed on a data frame in memory: the least CPU time of three to seven runs, without checks.
"""

import json
import resource
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

SIMULATORS = {
    "panel": "glucose",
    "cutoffs": "glucose",
    "continuous_rd": "sleep",
    "softmax_dtr": "paper",
    "iv_adrf": "additive",
    "2sls": "triangular",
}
WARM_UP_ROWS = 3600


def prepare(case: str, rows: int, folder: Path) -> None:
    """Write the case's data as CSV and as arrays, and its spec."""
    from rdx.api import simulate

    if case == "rd":
        rng = np.random.default_rng(0)
        x = rng.uniform(-1, 1, rows)
        y = np.sin(2 * x) + (x >= 0) * (1 + x**2) + rng.normal(size=rows)
        frame, roles = pd.DataFrame({"x": x, "y": y}), {"running": "x", "outcome": "y"}
        spec = {"design": "rd", "columns": roles, "cutoff": 0}
    else:
        drawn = simulate(SIMULATORS[case], rows // 12 if SIMULATORS[case] == "glucose" else rows)
        extra = {"panel": {"discount": 0.8}, "2sls": {"method": {"estimator": "2sls"}}}
        extra["cutoffs"] = {**extra["panel"], "cutoffs": "auto"}
        frame, spec = drawn.data, {**drawn.spec, **extra.get(case, {})}
    (folder / "spec.json").write_text(json.dumps({**spec, "checks": False}))
    for name, column in frame.items():
        np.save(
            folder / f"{name}.npy",
            np.array(column.tolist() if column.dtype.kind == "O" else column),
        )
    if case not in ("rd", "2sls", "cutoffs"):
        frame.to_csv(folder / "data.csv", index=False)


def contender(name: str, folder: Path) -> Callable[[pd.DataFrame], object]:
    """The call to time."""
    spec = json.loads((folder / "spec.json").read_text())
    if name in ("rdx", "without"):
        from rdx.api import fit

        if name == "without":
            del spec["cutoffs"]
        return lambda frame: fit(spec, frame)
    if name == "read_csv":
        return lambda f: pd.read_csv(
            folder / "data.csv", nrows=len(f) if len(f) == WARM_UP_ROWS else None
        )
    if name == "linearmodels":
        from linearmodels.iv import IV2SLS

        def two_stage(frame: pd.DataFrame) -> object:
            roles = spec["columns"]
            exog = frame[roles["covariates"]].assign(one=1.0)
            dose, instruments = frame[roles["treatment"]], frame[roles["instruments"]]
            return IV2SLS(frame[roles["outcome"]], exog, dose, instruments).fit(debiased=True)

        return two_stage
    rdrobust = __import__(name.replace("-", "_")).rdrobust
    return lambda frame: rdrobust(frame.y.to_numpy(), frame.x.to_numpy())


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(name: str, folder: Path) -> dict[str, float]:
    """Seconds, the process's peak after one run, and for rdx the most that it allocates."""
    call = contender(name, folder)
    threadpool_limits(1)
    frame = pd.DataFrame({p.stem: np.load(p) for p in sorted(folder.glob("*.npy"))}, copy=False)
    call(frame.head(WARM_UP_ROWS))
    peak, times = 0.0, []
    while len(times) < 3 or (len(times) < 7 and sum(times) < 5):
        start = time.process_time()
        call(frame)
        times.append(time.process_time() - start)
        peak = peak or peak_megabytes()
    found = {"seconds": min(times), "peak": peak}
    if name == "rdx":
        tracemalloc.start()
        call(frame)
        found["allocated"] = tracemalloc.get_traced_memory()[1] / 1e6
    return found


if __name__ == "__main__":
    _, name, case, rows, folder = sys.argv
    if name == "prepare":
        prepare(case, int(rows), Path(folder))
    else:
        print(json.dumps(measure(name, Path(folder))))

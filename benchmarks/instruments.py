"""Large fits with an instrument, as ratios of CPU time to a peer in the same run.

    python benchmarks/instruments.py [case ...]

`fixed_effects` is clustered 2SLS with a covariate on a million rows, with 100,000 and 20 levels
absorbed, against pyfixest. The others are default fits, with their checks, on 500,000 rows with
three covariates, against pandas reading the same rows from CSV. Each contender is a process of its
own, warmed up on a few rows.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

CURVES = {
    "shift": ("pushed", {"covariates": "linear"}),
    "curved": ("pushed", {"covariates": "curved"}),
    "spread": ("pushed", {"covariates": "linear", "push": "spread"}),
    "additive": ("additive", {}),
}
WARM_UP_ROWS = 3000


def data_of(case: str) -> tuple[pd.DataFrame, dict[str, object]]:
    """The rows, and the spec."""
    rng = np.random.default_rng(0)
    columns: dict[str, object] = {"outcome": "outcome", "treatment": "dose"}
    columns["instruments"] = ["instrument"]
    if case in CURVES:
        from rdx.api import simulate

        name, options = CURVES[case]
        frame = simulate(name, 500_000, **options).data
        while frame.shape[1] < 6:
            frame[f"x{frame.shape[1]}"] = rng.normal(size=len(frame))
        columns["covariates"] = list(frame.columns[3:])
        return frame, {"design": "iv_adrf", "columns": columns}
    n = 10**6
    firm, year = rng.integers(0, 100_000, n), rng.integers(0, 20, n)
    effects = rng.normal(size=100_000)[firm] + rng.normal(size=20)[year]
    z, x, u, noise = rng.normal(size=(4, n))
    dose = z + x + u + effects
    frame = pd.DataFrame({"dose": dose, "instrument": z + effects, "x": x})
    frame = frame.assign(outcome=dose + x + u + effects + noise, firm=firm, year=year)
    columns |= {"covariates": ["x"], "absorb": ["firm", "year"], "cluster": "firm"}
    return frame, {"design": "iv_adrf", "columns": columns, "method": {"estimator": "2sls"}}


def contender(
    name: str, frame: pd.DataFrame, spec: dict[str, object], folder: Path
) -> Callable[[int], object]:
    """The call to time, on this many rows."""
    if name == "rdx":
        from rdx.api import fit

        return lambda rows: fit(spec, frame.head(rows))
    if name == "read_csv":
        frame.to_csv(folder / "data.csv", index=False)
        return lambda rows: pd.read_csv(folder / "data.csv", nrows=rows)
    from pyfixest import feols

    formula = "outcome ~ x | firm + year | dose ~ instrument"
    return lambda rows: feols(formula, frame.head(rows), vcov={"CRV1": "firm"})


def measure(name: str, case: str) -> dict[str, float]:
    """The least CPU time of up to three runs, and the process's peak in MB."""
    frame, spec = data_of(case)
    times: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        call = contender(name, frame, spec, Path(folder))
        call(WARM_UP_ROWS if case in CURVES else len(frame) // 10)
        while len(times) < 3 and sum(times) < 5:
            start = time.process_time()
            call(len(frame))
            times.append(time.process_time() - start)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    return {"seconds": min(times), "peak": peak}


def main() -> None:
    """Print a table row for each case."""
    print("| Case | CPU seconds | Peak MB | Peer | Over the peer's time |\n|---|--:|--:|---|--:|")
    for case in sys.argv[1:] or ["fixed_effects", *CURVES]:
        peer = "read_csv" if case in CURVES else "pyfixest"
        ours, theirs = (
            json.loads(subprocess.check_output([sys.executable, __file__, "--one", name, case]))
            for name in ("rdx", peer)
        )
        ratio = ours["seconds"] / theirs["seconds"]
        print(f"| {case} | {ours['seconds']:.3g} | {ours['peak']:,.0f} | {peer} | {ratio:.3g} |")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(*sys.argv[2:])))
    else:
        main()

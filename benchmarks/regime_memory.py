"""A regime's peak memory, beside what `--memory` must be for its fit to start.

    python benchmarks/regime_memory.py [case ...]

Each case is one `rdx fit` of a Parquet file, with its checks and report, in a process of its own.
"""

import os
import re
import subprocess
import sys
import tempfile
from multiprocessing import get_context
from pathlib import Path

ROWS = 400_000
LINEAR = {"blip_form": "linear", "learner": "linear"}
CASES = {
    "plain": {"blip": 1},
    "plain, kept linear": {"blip": 1, "method": LINEAR},
    "one stage, kept linear": {"stages": 1, "method": LINEAR},
    "curved": {"curved": True},
    "one curved stage": {"stages": 1, "curved": True},
    "four curved stages": {"stages": 4, "curved": True},
    "five stages, kept linear": {"stages": 5, "method": LINEAR},
    "30 covariates": {"covariates": 30, "curved": True},
    "30 covariates, kept linear": {"covariates": 30, "method": LINEAR},
    "four actions": {"actions": 4, "curved": True},
    "four actions, kept linear": {"actions": 4, "method": LINEAR},
    "a category, kept linear": {"levels": 25, "method": LINEAR},
    "dropout and clusters": {"untidy": True, "method": LINEAR},
    "contrasts": {"contrasts": [[[0, 0], [1, 1]], ["observed", [0, 1]]], "method": LINEAR},
    "budgets": {"budgets": "auto", "method": LINEAR},
    "a tree": {"method": {**LINEAR, "tree_depth": 2}},
    "survival": {"stages": 1, "horizon": 2, "method": LINEAR},
    "forests": {"blip": 1, "method": {"learner": "forest", "trees": 4, "max_depth": 4}},
}


def write(folder, stages=2, covariates=5, blip=None, actions=2, levels=0, **keys):
    """The data and the spec. A curved process has more shapes than any search may keep."""
    import numpy as np
    import pandas as pd
    import yaml

    curved, untidy = keys.pop("curved", False), keys.pop("untidy", False)
    rng, data, described = np.random.default_rng(0), {}, []
    y, roles = rng.normal(size=ROWS), {"outcome": "y"}
    for t in range(stages):
        x = rng.normal(size=(covariates, ROWS))
        own = {f"x{t}_{j}": column for j, column in enumerate(x)}
        if levels:
            own[f"group{t}"] = np.char.add("level ", rng.integers(levels, size=ROWS).astype(str))
        bends = np.sin(3 * x[:4]).sum(axis=0) + x[0] * np.abs(x[1]) if curved else 0
        a = (
            rng.gumbel(size=(actions, ROWS)) + np.eye(actions)[1, :, None] * (x[0] + bends) / 2
        ).argmax(0)
        y += x[0] + 2 * bends + (a == 1) * (x[0] + 2 * bends)
        data |= {**own, f"a{t}": a}
        described.append({"action": f"a{t}", "history": [*own], "blip": [*own][:blip]})
    if untidy:
        y[rng.random(ROWS) < 0.05] = np.nan
        data |= {"site": rng.integers(5000, size=ROWS), "weight": rng.uniform(1, 2, ROWS)}
        roles |= {"cluster": "site", "weights": "weight"}
    if "horizon" in keys:
        y, data["event"], roles["event"] = np.exp(y / 3), rng.random(ROWS) < 0.8, "event"
    pd.DataFrame({**data, "y": y}).to_parquet(folder / "data.parquet")
    spec = {"design": "softmax_dtr", "data": "data.parquet", "columns": roles, "stages": described}
    (folder / "spec.yaml").write_text(yaml.safe_dump({**spec, **keys}))


def fit(folder, memory):
    """The exit code, the messages and the peak in MB."""
    command = [Path(sys.executable).with_name("rdx"), "fit", "spec.yaml", "--memory", memory]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        said = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    return status, said, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    """Raise the memory to what each refusal asks for, until the fit runs."""
    print("| Case | Peak MB | MB asked for |\n|---|--:|--:|")
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as folder:
            # This process stays small, since a child inherits its peak.
            writer = get_context("spawn").Process(
                target=write, args=[Path(folder)], kwargs=CASES[name]
            )
            writer.start()
            writer.join()
            asked = 1.0
            while (run := fit(folder, f"{1.06 * asked:.0f}MB"))[0]:
                if not (size := re.search(r"need\s+about\s+([\d.,]+)\s+([MG])", run[1])):
                    sys.exit(run[1])
                asked = float(size[1].replace(",", "")) * (1024 if size[2] == "G" else 1)
        print(f"| {name} | {run[2]:,.0f} | {asked:,.0f} |", flush=True)


if __name__ == "__main__":
    main()

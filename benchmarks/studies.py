"""What the study engine costs, and what a second core gains. Run it on an idle machine.

The command is timed whole, from start-up to its report, as a user would run it. A shared
machine's speed drifts, so the bare loop runs at the same time as the study that it is compared
with, on another core, and every ratio is taken in several rounds.
"""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from rdx.api.analysis import analysis_of
from rdx.api.fitting import estimate
from rdx.api.sources import drawn_table
from rdx.configs.document import Document
from rdx.designs.shared.design import Run

SPEC = {
    "design": "dynamic_threshold",
    "data": {"simulate": "glucose", "n": 4000},
    "discount": [0.5, 0.8, 1],
    "checks": False,
}
STUDY_SECONDS = 120
ROUNDS = 3


def bare_seconds(replications: int) -> float:
    """The time to draw and estimate this often in a plain loop, after a warm-up."""
    analysis = analysis_of(Document(SPEC))

    def once(seed: int) -> None:
        table = drawn_table(analysis, np.random.default_rng(seed))
        estimate(analysis, table, Run(describe=False))

    once(replications)
    start = time.perf_counter()
    for seed in range(replications):
        once(seed)
    return time.perf_counter() - start


def study_seconds(replications: int, jobs: int) -> float:
    """The time that `rdx coverage` takes, with no checkpoints to start from."""
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.yaml")
        study.write_text(json.dumps({**SPEC, "replications": replications}))
        command = [sys.executable, "-m", "rdx.cli", "coverage", study, "--quiet", f"--jobs={jobs}"]
        start = time.perf_counter()
        subprocess.run(command, check=True)
        return time.perf_counter() - start


def main() -> None:
    """Print the two ratios of each round."""
    replications = round(STUDY_SECONDS * 50 / bare_seconds(50))
    print(f"{replications:,} replications at n = 4,000")
    print(f"start-up and report: {study_seconds(2, 1):.1f} s")
    for _ in range(ROUNDS):
        with ThreadPoolExecutor(1) as beside:
            study = beside.submit(study_seconds, replications, 1)
            bare, paired = bare_seconds(replications), study.result()
        one, two = study_seconds(replications, 1), study_seconds(replications, 2)
        print(
            f"one job / bare loop: {paired:.1f} / {bare:.1f} s = {paired / bare:.3f}; "
            f"one job / two jobs: {one:.1f} / {two:.1f} s = {one / two:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()

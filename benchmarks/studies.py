"""What the study engine costs, and what a second core gains. Run it on an idle machine.

The command is timed whole, from start-up to its report, as a user would run it.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from rdx.api.analysis import analysis_of
from rdx.api.design import Run
from rdx.api.fitting import estimate
from rdx.api.sources import drawn_table
from rdx.configs.document import Document

SPEC = {
    "design": "dynamic_threshold",
    "data": {"simulate": "glucose", "n": 4000},
    "discount": [0.5, 0.8, 1],
    "checks": False,
}
STUDY_SECONDS = 66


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
    """Print the two ratios."""
    replications = round(STUDY_SECONDS * 50 / bare_seconds(50))
    bare = bare_seconds(replications)
    one, two = study_seconds(replications, 1), study_seconds(replications, 2)
    print(f"{replications:,} replications at n = 4,000")
    print(f"bare loop {bare:.1f} s, one job {one:.1f} s, two jobs {two:.1f} s")
    print(f"one job / bare loop: {one / bare:.3f} (target: under 1.15)")
    print(f"one job / two jobs:  {one / two:.3f} (target: 1.7 or more)")


if __name__ == "__main__":
    main()

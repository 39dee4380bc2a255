"""The CPU time of a small `rdx fit` with its report, over that of importing its libraries.

python benchmarks/startup.py [design ...]

Each design fits the spec and data that `rdx init` writes. Times are the best of five.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

DESIGNS = ("rd", "dynamic_threshold", "continuous_rd", "softmax_dtr", "iv_adrf")
IMPORTS = "import pandas, scipy.special, pydantic, typer, matplotlib.figure"


def seconds(folder: str, *arguments: str) -> float:
    """The CPU time of one run of Python."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    """Print the table."""
    print("| Design | Figures | Seconds | Over the imports | With `--no-report` |")
    print("|---|--:|--:|--:|--:|")
    fit = ("-m", "rdx.cli", "fit", "spec.yaml")
    runs = (("-c", IMPORTS), (*fit, "--out=full"), (*fit, "--no-report"))
    for design in sys.argv[1:] or DESIGNS:
        with tempfile.TemporaryDirectory() as folder:
            seconds(folder, "-m", "rdx.cli", "init", design)
            rounds = [[seconds(folder, *run) for run in runs] for _ in range(5)]
            figures = len(list(Path(folder).glob("full/figures/*.png")))
        bare, full, plain = map(min, zip(*rounds, strict=True))
        print(f"| `{design}` | {figures} | {full:.2f} | {full / bare:.2f} | {plain / bare:.2f} |")


if __name__ == "__main__":
    main()

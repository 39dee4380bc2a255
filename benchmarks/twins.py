"""Whether twins are like their data, and whether they find faults without false alarms.

    python benchmarks/twins.py likeness [example ...]
    python benchmarks/twins.py faults [design ...]

`likeness` sets the twin's median interval beside the real one, for each example spec. `faults`
draws ten samples from each of two known processes for each design, and studies a twin of each.
"""

import sys
import time
from pathlib import Path
from statistics import median

from rdx.api import coverage
from rdx.configs.loading import load_document
from rdx.configs.study import with_study_settings

EXAMPLES = Path(__file__).parent.parent / "configs" / "examples"
SAMPLES = 10
ASSUMED_BIAS = {"bias": "half_se"}
# For each design: the replications, a faulty analysis, and a sound one.
PAIRS = {
    "rd": (
        200,
        {
            "design": "dynamic_threshold",
            "data": {"simulate": "cutoff", "shape": "lee", "n": 5000},
            "method": {**ASSUMED_BIAS, "bandwidth": "dynmpe"},
        },
        {"data": {"simulate": "cutoff", "shape": "lee", "n": 5000}},
    ),
    "dynamic_threshold": (
        100,
        {
            "data": {"simulate": "two_basins", "n": 2000},
            "method": {**ASSUMED_BIAS, "bandwidth": 2, "degree": 1},
            "discount": 0.9,
        },
        {"data": {"simulate": "glucose", "n": 1000}, "discount": 0.8},
    ),
    "continuous_rd": (
        100,
        {"data": {"simulate": "shift", "bend": "lee", "n": 5000}, "method": ASSUMED_BIAS},
        {"data": {"simulate": "sleep", "n": 1000}},
    ),
    "softmax_dtr": (
        60,
        {"data": {"simulate": "shapes", "n": 1000}, "method": {"blip_form": "linear"}},
        {"data": {"simulate": "paper", "n": 1000}},
    ),
    "iv_adrf": (
        60,
        {
            "data": {"simulate": "additive", "interaction": 1, "n": 2000},
            "method": {"interactions": False, "adjustment": "basic"},
        },
        {"data": {"simulate": "triangular", "n": 2000}},
    ),
}


def likeness(names: list[str]) -> None:
    """Print a row for each example, from 200 replications in two jobs."""
    print("| Example | Coverage | Median length over the real one | Seconds |\n|---|--:|--:|--:|")
    for name in names or sorted(path.stem for path in EXAMPLES.glob("*.yaml")):
        document, start = load_document(EXAMPLES / f"{name}.yaml"), time.perf_counter()
        study = coverage(with_study_settings(document, ["replications=200", "twin={}"]), jobs=2)
        [head], real = study.headlines(), study.twin["cells"][0]["real"]
        ratio = head["median_width"] / (real["conf_high"] - real["conf_low"])
        seconds = time.perf_counter() - start
        print(f"| {name} | {head['coverage']:.1%} | {ratio:.2f} | {seconds:.0f} |", flush=True)


def faults(designs: list[str]) -> None:
    """Print each analysis's true coverage, its twins' median, and how many report a shortfall."""
    print("| Design | Analysis | True coverage | Twins' | Alarms |\n|---|---|--:|--:|--:|")
    for design in designs or PAIRS:
        replications, *pair = PAIRS[design]
        for kind, keys in zip(("faulty", "sound"), pair, strict=True):
            spec = {"design": design, **keys, "replications": replications}
            [true] = coverage(spec).headlines()
            twins = [
                coverage({**spec, "data": {**spec["data"], "seed": seed}, "twin": {}, "seed": seed})
                for seed in range(SAMPLES)
            ]
            found = median(twin.headlines()[0]["coverage"] for twin in twins)
            alarms = sum(bool(twin.shortfalls()) for twin in twins)
            row = f"{true['coverage']:.0%} | {found:.0%} | {alarms} of {SAMPLES}"
            print(f"| {design} | {kind} | {row} |", flush=True)


if __name__ == "__main__":
    {"likeness": likeness, "faults": faults}[sys.argv[1]](sys.argv[2:])

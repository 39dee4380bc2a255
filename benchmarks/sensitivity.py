"""Coverage when an assumption fails by a known amount, and the time that the analysis adds.

    python benchmarks/sensitivity.py coverage [DRAWS] [PART OF A CASE'S NAME]
    python benchmarks/sensitivity.py time

`reach` is the estimate's mean error over the mean distance from it to its bound: 1 if the
violation is the worst that its size allows, and the bounds are no wider than they must be.
"""

import sys
import time

import numpy as np

from rdx.api import fit, simulate
from rdx.api.simulation import simulators

LINE = {"method": {"estimator": "2sls"}}
FUZZY = {"shape": "line", "compliance": 0.6}
OLS = {
    "method": {"estimator": "ols"},
    "columns": {"outcome": "outcome", "treatment": "dose", "instruments": []},
}
# With no instrument, this process's own hidden cause has both partial R² at 0.1.
OWN_CAUSE = {"strength": 3, "correlation": (0.1 / 0.91) ** 0.5, "violation": None}
PANEL = {"discount": 0.8}
ALWAYS = {"contrasts": [[["-1", "-1"], ["1", "1"]]]}
SHAPES = {"effect": "linear", "confounding": 0.5}
LAST = {"contrasts": [[["0", "0"], ["0", "1"]]]}
# By name: the simulator, its units and options, further spec keys, the assumption and its size.
CASES = {
    "ols": ("pushed", 2000, OWN_CAUSE, OLS, "confounding", 0.1),
    "2sls": ("pushed", 2000, {"covariates": "linear"}, LINE, "confounding", 0.1),
    "2sls, 60 clusters": ("pushed", 2000, {"clusters": 60}, LINE, "confounding", 0.1),
    "2sls, weak": ("pushed", 2000, {"strength": 0.1}, LINE, "confounding", 0.02),
    "ujive": ("judges", 2000, {}, {"method": {"estimator": "jive"}}, "confounding", 0.1),
    "iv curve": ("pushed", 2000, {"curve": "concave"}, {}, "confounding", 0.1),
    "2sls, direct": ("pushed", 2000, {"covariates": "linear"}, LINE, "direct_effect", 0.2),
    "iv curve, direct": ("pushed", 2000, {"curve": "concave"}, {}, "direct_effect", 0.2),
    "additive iv, direct": ("additive", 3000, {}, {}, "direct_effect", 0.1),
    "fuzzy rd, direct": ("cutoff", 4000, FUZZY, {}, "direct_effect", 0.3),
    "continuous rd, direct": ("shift", 3000, {"bend": "none"}, {}, "direct_effect", 0.3),
    "rd, curvature": (
        "cutoff",
        2000,
        {"shape": "line"},
        {"method": {"bandwidth": 0.6, "degree": 1}},
        "curvature",
        4,
    ),
    "rd, curvature, auto": ("cutoff", 2000, {"shape": "line"}, {}, "curvature", 4),
    "continuous rd, curvature": ("shift", 3000, {"bend": "none"}, {}, "curvature", 20),
    "panel, curvature": ("glucose", 2000, {}, PANEL, "curvature", 0.2),
    "rd, sorting": ("cutoff", 4000, {"shape": "line"}, {}, "sorting", 0.1),
    "rd, share from the density": ("cutoff", 4000, {"shape": "line"}, {}, "sorting", 0.2),
    "fuzzy rd, sorting": ("cutoff", 8000, FUZZY, {}, "sorting", 0.1),
    "regimes, always": ("shapes", 2000, SHAPES, ALWAYS, "confounding", 0.1),
    "regimes, last action": ("paper", 2000, {}, LAST, "confounding", 0.1),
    "regimes, always, dropout": ("shapes", 2000, SHAPES, ALWAYS, "dropout", 1),
    "regimes, last action, dropout": ("paper", 2000, {}, LAST, "dropout", 1),
    "panel, dropout": ("glucose", 2000, {}, PANEL, "dropout", 8),
}
TIMED = {
    "rd": ("cutoff", (4000, 400_000), {}, {}),
    "fuzzy rd": ("cutoff", (4000, 400_000), FUZZY, {}),
    "panel": ("glucose", (4000, 40_000), {"blank": 0.1}, PANEL),
    "continuous rd": ("sleep", (3000, 100_000), {}, {}),
    "iv curves": ("additive", (3000, 100_000), {}, {}),
    "2sls": ("pushed", (3000, 400_000), {"covariates": "linear"}, LINE),
    "regimes": ("paper", (1000, 50_000), {"dropout": 0.1}, {}),
}


def one_draw(case: str, seed: int) -> list[float]:
    """Whether the widened and the ordinary interval cover, the error, and the bound's distance."""
    name, n, options, keys, assumption, size = CASES[case]
    drawn = simulate(name, n, seed=seed, **{"violation": {assumption: size}, **options})
    estimated = "density" in case
    asked = {"checks": estimated, "sensitivity": {assumption: size}}
    result = fit({**drawn.spec, **keys, **asked}, drawn.data)
    head = result.findings.estimates[0]
    truth = simulators()[name][1](**options).truth(head, result.spec)
    row = next(
        row
        for row in result.findings.tables["bounds"]
        if (row["assumption"], row["term"]) == (assumption, head["term"])
        and (row["benchmark"] == "density" if estimated else row["size"] == size)
    )
    error = head["estimate"] - truth
    covered = [own["conf_low"] <= truth <= own["conf_high"] for own in (row, head)]
    return [*covered, error, head["estimate"] - row["bound_low"]]


def coverage(draws: int, part: str) -> None:
    """Print a row for each case whose name has `part`."""
    print("| Case | Assumption | Size | Covers | Ordinary interval | Reach |")
    for case in (case for case in CASES if part in case):
        found = np.array([one_draw(case, seed) for seed in range(draws)])
        (covers, plain), bounded = found[:, :2].mean(axis=0), np.isfinite(found[:, 3])
        error = np.sqrt(covers * (1 - covers) / draws)
        reach = abs(found[bounded, 2].mean()) / found[bounded, 3].mean()
        numbers = f"{100 * covers:.1f} ({100 * error:.1f}) | {100 * plain:.0f} | {reach:.2f}"
        print(f"| {case} | `{CASES[case][4]}` | {CASES[case][5]} | {numbers} |", flush=True)


def added_time() -> None:
    """Print the least CPU time of a fit with and without the analysis."""
    for label, (name, sizes, options, keys) in TIMED.items():
        for n in sizes:
            drawn, least = simulate(name, n, seed=1, **options), {}
            for weighed in (True, False) * (25 if n == sizes[0] else 4):
                start = time.process_time()
                fit({**drawn.spec, **keys, "sensitivity": weighed}, drawn.data)
                least[weighed] = min(time.process_time() - start, least.get(weighed, np.inf))
            more = least[True] / least[False] - 1
            print(f"| {label} | {n:,} | {least[False]:.3f} s | {more:.0%} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["time"]:
        added_time()
    else:
        coverage(int((sys.argv[2:] or [300])[0]), (sys.argv[3:] or [""])[0])

"""How the tuned constants of the default interval at a cutoff are set, and how they do elsewhere.

    python benchmarks/tuning.py tune [draws]      the grid, on the simulator's curves
    python benchmarks/tuning.py unseen [curves]   the defaults, on random curves

The rule is to take the constants with the shortest intervals, on average, among those that cover
`TARGET` on every curve. Lengths are relative to those of the present defaults.
"""

import sys
from dataclasses import replace
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from rdx.datasets.simulators.rd import Cutoff
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.intervals import critical_value
from rdx.estimators.cutoff.bandwidth import automatic
from rdx.estimators.cutoff.bias import constants
from rdx.estimators.cutoff.ratio import Problem, Smoother
from rdx.estimators.cutoff.sample import Sample

TARGET = 0.93
DEFAULTS = constants.CONSTANTS
SHAPES = ("lee", "ludwig_miller", "bend", "line", "spline", "wave", "root")
SIZES = (1000, 5000)
COSTS, TILTS, MULTIPLES = (2.0, 4.0, 8.0), (0.0, 0.15, 0.3), (1.0, 1.5, 1.75, 2.0, 2.25, 2.5, 3.0)


def scored(x: Floats, y: Floats, truth: float, multiples: tuple[float, ...]) -> Floats:
    """(multiples, 2): whether the interval covers, and its length."""
    problem = Problem(Sample(x, x >= 0), y, None, len(x))
    effect = automatic(problem, Smoother(), (1, 2)).main.effect
    bias, error = effect.bias, effect.std_error
    bounds = abs(bias.mean) + bias.margin / DEFAULTS.bias_multiple * np.array(multiples)
    halves = np.array([critical_value(0.95, own / error) * error for own in bounds + bias.worst])
    return np.column_stack([abs(effect.value - truth) <= halves, 2 * halves])


def tune(draws: int = 300) -> None:
    """Print the best multiple for each cost and tilt, best first."""
    found = {}
    for cost, tilt in product(COSTS, TILTS):
        constants.CONSTANTS = replace(DEFAULTS, bias_cost=cost, prior_tilt=tilt)
        cells = []
        for shape, n in product(SHAPES, SIZES):
            process, rng = Cutoff(shape=shape), np.random.default_rng(n)
            samples = (process.draw(n, rng) for _ in range(draws))
            truth = process.truths()["effect"]
            rows = [scored(own["score"], own["outcome"], truth, MULTIPLES) for own in samples]
            cells.append(np.mean(rows, axis=0))
        for multiple, own in zip(MULTIPLES, np.swapaxes(cells, 0, 1), strict=True):
            found[cost, tilt, multiple] = own
    default = DEFAULTS.bias_cost, DEFAULTS.prior_tilt, DEFAULTS.bias_multiple
    lengths = {key: np.mean(own[:, 1] / found[default][:, 1]) for key, own in found.items()}
    enough = [key for key in sorted(found, key=lengths.get) if found[key][:, 0].min() >= TARGET]
    print(f"Each coverage has a Monte Carlo error of {100 * (0.95 * 0.05 / draws) ** 0.5:.1f}.")
    print(
        "| Cost | Tilt | Multiple | Worst coverage | Mean coverage | Length |\n" + "|--:" * 6 + "|"
    )
    for key in dict.fromkeys([*enough[:5], default]):
        coverage = 100 * found[key][:, 0]
        cells = *key, f"{coverage.min():.1f}", f"{coverage.mean():.1f}", f"{lengths[key]:.3f}"
        print("| " + " | ".join(map(str, cells)) + " |")


def unseen(curves: int = 60, draws: int = 100) -> None:
    """Print the defaults' coverage over sums of waves, drawn apart for each side."""
    rng, coverage = np.random.default_rng(2026), []
    for _ in range(curves):
        n, noise = int(rng.choice([500, 2000, 8000])), rng.uniform(0.1, 1)
        speeds, phases = rng.uniform(0.5, 8, (2, 4)), rng.uniform(0, 2 * np.pi, (2, 4))
        sizes, skew = rng.normal(size=(2, 4)) / speeds, rng.uniform(1, 4, 2)
        covered = 0.0
        for _ in range(draws):
            x = 2 * rng.beta(*skew, n) - 1
            side = (x >= 0).astype(np.int64)
            waves = np.sin(speeds[side] * x[:, None] + phases[side]) - np.sin(phases[side])
            y = np.sum(sizes[side] * waves, axis=1) + noise * rng.standard_t(5, n)
            covered += scored(x, y, 0.0, (DEFAULTS.bias_multiple,))[0, 0]
        coverage.append(100 * covered / draws)
    low, error = np.quantile(coverage, 0.1), np.std(coverage) / curves**0.5
    print(
        f"{curves} curves, {draws} draws each: mean {np.mean(coverage):.1f} (error {error:.1f}), "
        f"tenth percentile {low:.0f}, lowest {min(coverage):.0f}."
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        {"tune": tune, "unseen": unseen}[sys.argv[1]](*map(int, sys.argv[2:]))

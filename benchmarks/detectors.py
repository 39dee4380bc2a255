"""How often the detectors of faulty data fire: on sound columns, and on those with codes.

python benchmarks/detectors.py [DRAWS]
"""

import sys

import numpy as np

from rdx.datasets.blank_codes import suspect_codes
from rdx.datasets.rounding import near_misses

SIZES = (50, 200, 1000, 5000)


def mean_of_top(x, share):
    top = x > np.quantile(x, 1 - share)
    return np.where(top, x[top].mean(), x).round()


SOUND = {
    "lognormal wages": lambda r, n: r.lognormal(8, 1.5, n).round(),
    "wages in thousands": lambda r, n: r.lognormal(10, 1.2, n).round(-3),
    "wages of one digit": lambda r, n: np.array([float(f"{x:.0e}") for x in r.lognormal(8, 2, n)]),
    "real zeros": lambda r, n: r.normal(3000, 200, n).round() * (r.random(n) < 0.8),
    "mostly zeros": lambda r, n: r.lognormal(3, 1.5, n).round() * (r.random(n) < 0.05),
    "Poisson, mean 0.3": lambda r, n: r.poisson(0.3, n),
    "Poisson, mean 3": lambda r, n: r.poisson(3, n),
    "negative binomial": lambda r, n: r.negative_binomial(0.3, 0.2, n),
    "Zipf counts": lambda r, n: r.zipf(2.5, n),
    "counts capped at 9": lambda r, n: np.minimum(r.zipf(2.5, n), 9),
    "counts capped at 99": lambda r, n: np.minimum(r.zipf(2, n), 99),
    "changes in a count": lambda r, n: r.poisson(8, n) - r.poisson(1, n),
    "top-coded at 99999": lambda r, n: np.minimum(r.lognormal(10, 0.8, n).round(), 99999),
    "Pareto capped at 999": lambda r, n: np.minimum((5 * r.pareto(1, n)).round(), 999),
    "top 3% at their mean": lambda r, n: mean_of_top(r.lognormal(10, 0.9, n), 0.03),
    "censored at -1": lambda r, n: np.maximum(r.normal(1, 1, n), -1),
    "Cauchy, rounded": lambda r, n: r.standard_cauchy(n).round(),
    "Cauchy, winsorised": lambda r, n: np.clip(
        x := r.standard_cauchy(n), *np.quantile(x, (0.01, 0.99))
    ),
    "log of wage + 1": lambda r, n: np.log1p(r.lognormal(10, 0.5, n) * (r.random(n) < 0.9)),
}
CODED = {
    "99999 among wages": (lambda r, n: r.lognormal(8, 0.6, n).round(), [99999]),
    "-9 among wages": (lambda r, n: r.lognormal(8, 1, n).round(), [-9]),
    "-1 among incomes with zeros": (
        lambda r, n: r.lognormal(8, 1, n).round() * (r.random(n) < 0.8),
        [-1],
    ),
    "-7 to -9 among counts": (lambda r, n: r.poisson(3, n), [-7, -8, -9]),
    "-999 among scores": (lambda r, n: r.normal(0, 30, n), [-999]),
    "97 to 99 among years of school": (lambda r, n: r.integers(0, 21, n), [97, 98, 99]),
    "9 on a scale of 1 to 5": (lambda r, n: r.integers(1, 6, n), [9]),
    "9 among 0 and 1": (lambda r, n: r.integers(0, 2, n), [9]),
    "5000 among ages": (lambda r, n: r.integers(18, 90, n), [5000]),
}


def main(draws):
    rng = np.random.default_rng(0)
    print(
        f"Share of {draws} draws flagged, at n = {SIZES}; then rounding errors found at the median"
    )
    for name, draw in SOUND.items():
        shares, moved = [], 0
        for n in SIZES:
            columns = [draw(rng, n).astype(float) for _ in range(draws)]
            shares.append(np.mean([bool(suspect_codes(x)) for x in columns]))
            moved += sum(near_misses(x, np.median(x).round(1)).any() for x in columns)
        print(f"{name:32}", *(f"{share:6.3f}" for share in shares), f"{moved:4}")
    print("With codes in 3% of the rows: the share of draws in which all are named")
    for name, (draw, codes) in CODED.items():
        shares = []
        for n in SIZES:
            found = 0
            for _ in range(draws):
                x, rows = draw(rng, n).astype(float), round(0.03 * n)
                x[:rows] = rng.choice(codes, rows)
                found += set(suspect_codes(x)) == set(x[:rows])
            shares.append(found / draws)
        print(f"{name:32}", *(f"{share:6.3f}" for share in shares))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)

"""Several outcomes and variants in one spec: their time, and how often their tests err.

python benchmarks/models.py time
python benchmarks/models.py errors [draws]

`time` compares one `rdx fit` of ten outcomes by five variants with the fifty commands that it
stands for. `errors` fits ten correlated outcomes that no treatment affects, and tests ten such
columns for balance.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from startup import seconds

from rdx.api import fit
from rdx.estimators.core.stepdown import holm

OUTCOMES = [f"y{j}" for j in range(10)]
VARIANTS = {
    "narrow": {"method.bandwidth": 0.25},
    "uniform": {"method.kernel": "uniform"},
    "controls": {"columns.covariates": "age"},
    "peer": {"method.preset": "rdrobust"},
}
RD: dict[str, Any] = {"design": "rd", "columns": {"running": "x"}, "cutoff": 0}
IV: dict[str, Any] = {
    "design": "iv_adrf",
    "columns": {"treatment": "dose", "instruments": "offer", "cluster": "town"},
    "method": {"estimator": "2sls"},
}


def draw(n: int, correlation: float, rng: np.random.Generator) -> pd.DataFrame:
    """Outcomes that bend in opposite ways by turns, each with a tenth of its rows blank."""
    x, town, hidden = rng.uniform(-1, 1, n), rng.integers(30, size=n), rng.normal(size=n)
    shocks = rng.normal(size=(11, n)) + 0.3 * rng.normal(size=(11, 30))[:, town]
    frame = pd.DataFrame({"x": x, "town": town, "age": rng.normal(size=n), "offer": town % 2})
    frame["dose"] = frame.offer + hidden
    for j, name in enumerate(OUTCOMES):
        noise = (
            correlation**0.5 * (shocks[10] + hidden) / 2**0.5 + (1 - correlation) ** 0.5 * shocks[j]
        )
        frame[name] = np.where(rng.random(n) < 0.1, np.nan, x + (-1) ** j * x * abs(x) + noise)
    return frame


def time() -> None:
    """Print CPU seconds, with checks and reports."""
    with tempfile.TemporaryDirectory() as folder:
        draw(20_000, 0.5, np.random.default_rng(0)).to_csv(Path(folder, "data.csv"), index=False)
        one = {**RD, "data": "data.csv"}
        every = {**one, "columns": {"running": "x", "outcome": OUTCOMES}, "variants": VARIANTS}
        for name, spec in (("one", one), ("every", every)):
            Path(folder, f"{name}.yaml").write_text(yaml.safe_dump(spec), encoding="utf-8")
        command = ("-m", "rdx.cli", "fit")
        together = min(seconds(folder, *command, "every.yaml") for _ in range(2))
        apart = sum(
            seconds(folder, *command, "one.yaml", *(f"--set={k}={v}" for k, v in keys.items()))
            for outcome in OUTCOMES
            for variant in ({}, *VARIANTS.values())
            for keys in [{"columns.outcome": outcome, **variant}]
        )
    print(f"One spec: {together:.1f} s. Fifty: {apart:.1f} s. Ratio: {together / apart:.3f}")


def errors(draws: int) -> None:
    """Print the share of draws in which anything is rejected at 5%, with its error."""
    print("| Design | Correlation | Unadjusted | Holm | Adjusted | Joint balance |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, spec, correlation in (("RD", RD, 0.5), ("RD", RD, 0.9), ("2SLS", IV, 0.7)):
        rng, rejected = np.random.default_rng(1), []
        roles = {**spec["columns"], "outcome": OUTCOMES, "balance": [f"b{y}" for y in OUTCOMES]}
        for _ in range(draws):
            frame = draw(1500, correlation, rng)
            frame = frame.join(frame[OUTCOMES].add_prefix("b"))
            tables = fit({**spec, "columns": roles, "checks": False}, frame).tables
            own, adjusted = (tables["models"][key].to_numpy() for key in ("p_value", "p_adjusted"))
            assert (own <= adjusted).all() and (adjusted <= holm(own)).all()
            least = own.min(), holm(own).min(), adjusted.min(), tables["balance_test"].p_value[0]
            rejected.append(np.array(least) < 0.05)
        shares = np.mean(rejected, axis=0)
        cells = (f"{100 * s:.1f}% ({100 * (s * (1 - s) / draws) ** 0.5:.1f})" for s in shares)
        print(f"| {name} | {correlation} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["errors"]:
        errors(int(sys.argv[2]) if sys.argv[2:] else 300)
    else:
        time()

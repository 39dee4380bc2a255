"""The coverage of `preset: paper` on the draws of Chen, Austern and Syrgkanis.

The experiments in their notebook seed NumPy's legacy generator with 0 to 99 in every setting, so
the settings' Monte Carlo errors move together. Fitting the same draws takes that error out of the
comparison with their Figure 2.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from rdx.api import fit
from rdx.datasets.simulators.softmax_dtr.paper import Paper

ROWS, DRAWS = 1000, 100


def draw(process: Paper, seed: int) -> pd.DataFrame:
    """The simulator's process, with its random numbers taken in the notebook's order."""
    stream = np.random.RandomState(seed)
    before = stream.standard_normal((ROWS, 5))
    first = stream.binomial(1, expit(before[:, 0]))
    after = before + process.alpha_1 * first[:, None] + stream.standard_normal((ROWS, 5))
    state = after[:, 0]
    second = stream.binomial(1, expit(state))
    outcome = state + process.alpha_2 * second * (state + 1) + stream.standard_normal(ROWS)
    names = [f"{letter}{j}" for letter in "sx" for j in range(1, 6)]
    frame = pd.DataFrame(np.hstack([before, after]), columns=names)
    return frame.assign(id=range(ROWS), t1=first, t2=second, y=outcome)


def main() -> None:
    """Print each setting's coverage."""
    settings = {"method": {"preset": "paper"}, "regimes": [], "checks": False}
    for alpha_1, alpha_2 in ((0, 0), (0, 1), (1, 0), (1, 1)):
        process = Paper(alpha_1=alpha_1, alpha_2=alpha_2)
        spec, truth = (
            {"design": "softmax_dtr", **process.spec(), **settings},
            process.exact().optimal,
        )
        rows = [fit(spec, draw(process, seed)).estimates.iloc[0] for seed in range(DRAWS)]
        covered = sum(row.conf_low <= truth <= row.conf_high for row in rows)
        print(f"({alpha_1}, {alpha_2}): {covered} of {DRAWS}", flush=True)


if __name__ == "__main__":
    main()

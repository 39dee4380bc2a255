import numpy as np
import pandas as pd
import pytest

from rdx.api import fit


@pytest.fixture
def rows():
    rng, n = np.random.default_rng(1), 900
    x, school, year = rng.normal(0.5, 3, n), rng.integers(45, size=n), rng.integers(25, size=n)
    a, b = rng.normal(size=(2, n)) + x / 5
    took = (rng.random(n) < 0.2 + 0.6 * (x >= 0)) * 1.0
    shocks = rng.normal(size=45)[school] + rng.normal(size=25)[year] * (1 + took)
    y = np.sin(x / 2) + took + a + shocks + rng.normal(size=n)
    columns = {"x": x, "y": y, "took": took, "a": a, "b": b, "school": school, "year": year}
    return pd.DataFrame({**columns, "w": rng.integers(1, 5, n), "grade": np.round(x / 0.7) * 0.7})


@pytest.fixture
def fit_rd():
    """Fit y on x at 0; `columns` add to those, `top` to the spec, and keywords go under method."""

    def run(frame, columns=(), top=(), **method):
        roles = {"running": "x", "outcome": "y", **dict(columns)}
        spec = {"design": "rd", "columns": roles, "cutoff": 0, "checks": False, "method": method}
        return fit({**spec, **dict(top)}, frame)

    return run

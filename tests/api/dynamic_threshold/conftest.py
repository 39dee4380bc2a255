import pytest

from rdx.api import fit, simulate

COLUMNS = {"unit": "patient", "period": "visit", "running": "glucose", "outcome": "health"}


@pytest.fixture
def panel():
    return simulate("glucose", n=400, seed=4, horizon=6, unit_effect=3, noise=1).data


@pytest.fixture
def fit_panel():
    """Fit a glucose panel; `columns` add to the usual ones, and other keywords go under method."""

    def run(frame, columns=(), top=(), **method):
        spec = {
            "design": "dynamic_threshold",
            "columns": {**COLUMNS, **dict(columns)},
            "cutoff": 110,
            "discount": 0.8,
            "checks": False,
            "method": method,
        }
        return fit({**spec, **dict(top)}, frame)

    return run


@pytest.fixture
def fit_rd():
    """Fit an ordinary RD of y on x at 0."""

    def run(frame, columns=(), top=(), **method):
        roles = {"running": "x", "outcome": "y", **dict(columns)}
        spec = {"design": "dynamic_threshold", "columns": roles, "cutoff": 0, "method": method}
        return fit({**spec, "checks": False, **dict(top)}, frame)

    return run

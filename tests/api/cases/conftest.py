"""One small study for each design, with the same kinds of column, to try every case on all."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from rdx.api import fit
from rdx.api.registry import DESIGNS

N = 1000


def sample(design, n=N):
    """Rows in which the treatment adds 2 to `y`, on average over ages."""
    rng = np.random.default_rng(11)
    age, noise, rank = rng.integers(20, 61, n), rng.normal(size=n), rng.uniform(size=n)
    score = rng.uniform(1, 80, n).round(3)
    frame = pd.DataFrame(
        {
            "school": rng.permutation(n) % 60,
            "age": age,
            "income": rng.normal(50_000, 8000, n).round(2),
            "region": rng.choice(["North", "South", "Zürich"], n),
            "urban": rng.uniform(size=n) < 0.5,
            "score": score,
        }
    )
    if design == "dynamic_threshold":
        treatment = score >= 40
        months = pd.date_range("2019-10-31", periods=5, freq="ME")
        frame = frame.assign(person=np.arange(n) // 5, month=np.tile(months, n // 5))
        frame["school"] = frame.person % 60
    elif design == "rd":
        treatment = score >= 40
    elif design == "continuous_rd":
        treatment = frame["dose"] = np.where(score >= 40, 1 + 5 * rank, 1 + rank).round(3)
    elif design == "iv_adrf":
        treatment = frame["dose"] = (1 + score / 20 + 3 * rank).round(3)
    else:
        treatment = rng.uniform(size=n) < 0.5
        frame["action"] = np.where(treatment, "drug", "care")
    effect = 2 + (age - 40) / 40
    frame["y"] = (effect * treatment + (age - 40) / 20 + rank - 3 + noise / 2).round(4)
    return frame


@dataclass
class Case:
    design: str
    frame: pd.DataFrame

    def spec(self, covariates=("age",), rename=None, roles=None, **keys):
        """The design's spec. `rename` maps the sample's names to those in the data."""

        def named(value):
            if isinstance(value, dict):
                return {key: named(inner) for key, inner in value.items()}
            if isinstance(value, list | tuple):
                return list(map(named, value))
            return (rename or {}).get(value, value)

        columns, own = {"outcome": "y", "covariates": covariates}, {}
        if self.design == "dynamic_threshold":
            columns |= {"running": "score", "unit": "person", "period": "month"}
            own = {"cutoff": 40}
        elif self.design == "rd":
            columns, own = {**columns, "running": "score"}, {"cutoff": 40}
        elif self.design == "continuous_rd":
            columns |= {"running": "score", "treatment": "dose"}
            own = {"cutoff": 40}
        elif self.design == "iv_adrf":
            columns |= {"instruments": ["score"], "treatment": "dose"}
        else:
            history = columns.pop("covariates")
            own = {"stages": [named({"action": "action", "history": history, "blip": ["score"]})]}
        columns = named({**columns, **(roles or {})})
        return {"design": self.design, "columns": columns, "checks": False, **own, **keys}

    def fit(self, data=None, /, *arguments, **keys):
        return fit(self.spec(*arguments, **keys), self.frame if data is None else data)

    @staticmethod
    def assert_same(result, other, rtol=1e-9):
        """Every estimate, error and interval agrees."""
        figures = ["estimate", "std_error", "conf_low", "conf_high", "n"]
        ours, theirs = (r.estimates[figures].to_numpy(float) for r in (result, other))
        assert np.isfinite(ours[0]).all()
        np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=rtol)


@pytest.fixture(params=DESIGNS)
def case(request):
    return Case(request.param, sample(request.param))


@pytest.fixture
def case_of():
    return lambda design, n=N: Case(design, sample(design, n))

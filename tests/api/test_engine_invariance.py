"""What enters linearly leaves the interval and the bandwidth as they are, not only the estimate."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from rdx.api import fit, simulate
from rdx.estimators.core.variance import VARIANCES, Variance

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high"]
MULTIPLES = st.floats(-30, 30).filter(lambda size: abs(size) > 1)


def scores(seed, n=3000):
    """Two sets of effects that nearly coincide, and a covariate that is curved in the score."""
    rng = np.random.default_rng(seed)
    x, firm = rng.uniform(-1, 1, n), rng.integers(40, size=n)
    school = np.where(rng.random(n) < 0.95, firm, rng.integers(40, size=n))
    t = rng.random(n) < 0.2 + 0.6 * (x >= 0)
    y = 0.3 * t + x + 2 * x * np.abs(x) + rng.normal(0, 0.3, n)
    z = x * np.abs(x) + rng.normal(size=n)
    return pd.DataFrame({"x": x, "t": t * 1.0, "y": y, "z": z, "firm": firm, "school": school})


def cutoff(method=None, **columns):
    roles = {"running": "x", "outcome": "y", **columns}
    return {"design": "rd", "cutoff": 0, "columns": roles, "method": method or {}}


def simulated(name, n, seed, **keys):
    drawn, rng = simulate(name, n, seed=seed), np.random.default_rng(seed)
    data = drawn.data.rename(columns={drawn.spec["columns"]["outcome"]: "y"})
    firm = rng.integers(25, size=len(data))
    school = np.where(rng.random(len(data)) < 0.9, firm, rng.integers(25, size=len(data)))
    data = data.assign(z=rng.normal(size=len(data)), firm=firm, school=school)
    return {**drawn.spec, **keys, "columns": {**drawn.spec["columns"], "outcome": "y"}}, data


CASES = {
    "sharp": lambda seed: (cutoff(), scores(seed)),
    "fuzzy": lambda seed: (cutoff(treatment="t"), scores(seed)),
    "kink": lambda seed: (cutoff({"derivative": 1}), scores(seed)),
    "honest": lambda seed: (cutoff({"interval": "honest"}, treatment="t"), scores(seed)),
    "given": lambda seed: (cutoff({"bandwidth": 0.4}, cluster="firm"), scores(seed)),
    "dose": lambda seed: simulated("sleep", 2000, seed),
    "2sls": lambda seed: simulated("triangular", 1000, seed, method={"estimator": "2sls"}),
    "jive": lambda seed: simulated("judges", 1500, seed, method={"estimator": "jive"}),
}


def far_from_zero(spec, data):
    """UJIVE as published moves a little with the outcome's level, unless that is large."""
    outcome = spec["columns"]["outcome"]
    return data.assign(**{outcome: data[outcome] + 1e5})


def assert_same_rows(spec, data, added, **roles):
    roles = {name: [*spec["columns"].get(name, []), *own] for name, own in roles.items()}
    spec = {**spec, "checks": False, "columns": {**spec["columns"], **roles}}
    plain, moved = (fit(spec, data.assign(y=data.y + own)) for own in (0, added))
    # The paper's coefficients are written around the outcome's level, which does move.
    rows = ~plain.estimates.term.isin(["gamma_1"])
    expected, found = (result.estimates[rows][COLUMNS].to_numpy(float) for result in (plain, moved))
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-7, nan_ok=True)
    for own, other in zip(
        *(r.tuning.get("discounts", [r.tuning]) for r in (moved, plain)), strict=True
    ):
        assert own.get("bandwidth", 0) == pytest.approx(other.get("bandwidth", 0), rel=1e-5)


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 99), multiple=MULTIPLES)
def test_a_multiple_of_a_covariate_changes_no_row(case, seed, multiple):
    spec, data = CASES[case](seed)
    data = far_from_zero(spec, data) if case == "jive" else data
    assert_same_rows(spec, data, multiple * data.z, covariates=["z"])


@pytest.mark.parametrize("case", [*CASES, "panel"])
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 99), multiple=MULTIPLES)
def test_absorbed_effects_change_no_row(case, seed, multiple):
    if case == "panel":
        # A forward sum holds a unit's effect once for each period left, so it is linear only in
        # what a period's rows share.
        spec, data = simulated("glucose", 300, seed, discount=0.8)
        effects = np.random.default_rng(seed).normal(size=100)
        period = data[spec["columns"]["period"]].to_numpy(int)
        assert_same_rows(spec, data, multiple * effects[period])
        return
    spec, data = CASES[case](seed)
    firm, school = np.random.default_rng(seed).normal(size=(2, 40))
    added = multiple * (firm[data.firm] + school[data.school])
    data = far_from_zero(spec, data) if case == "jive" else data
    assert_same_rows(spec, data, added, absorb=["firm", "school"])


class Quadrupled(Variance):
    def covariance(self, influence, cells=None):
        return 4 * super().covariance(influence, cells)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(
    ("name", "n", "method"),
    [
        ("cutoff", 2000, {"bandwidth": 0.5}),
        ("glucose", 300, {"bandwidth": 10}),
        ("sleep", 2000, {"bandwidth": 0.5, "degree": 1}),
        ("paper", 500, {"blip_form": "linear"}),
        ("triangular", 1000, {"estimator": "2sls"}),
        ("triangular", 1000, {"estimator": "control_function", "control": "residual"}),
    ],
)
def test_a_new_variance_reaches_every_fit(name, n, method, clustered, monkeypatch):
    spec, data = simulated(name, n, 0, method=method, variance="large_sample", checks=False)
    spec |= {"discount": 0.8} if name == "glucose" else {}
    if clustered:
        unit = spec["columns"].get("unit")
        data["site"] = (data.groupby(unit).ngroup() if unit else data.index) % 150
        spec["columns"]["cluster"] = "site"
    usual = fit(spec, data).estimates.std_error[0]
    monkeypatch.setitem(VARIANCES, "large_sample", Quadrupled)
    assert fit(spec, data).estimates.std_error[0] == pytest.approx(2 * usual, rel=0.1)

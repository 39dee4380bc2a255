"""A hidden cause and a direct effect in `iv_adrf`, against published values and refits."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from rdx.api import fit, simulate
from rdx.estimators.core.intervals import critical_value
from rdx.estimators.sensitivity.confounding import Line, Observed, by_size

REGIONS = [f"reg66{j}" for j in range(2, 10)]
CARD = {
    "design": "iv_adrf",
    "data": {"dataset": "card"},
    "columns": {
        "outcome": "lwage",
        "treatment": "educ",
        "instruments": "nearc4",
        "covariates": ["exper", "expersq", "black", "smsa", "south", "smsa66", *REGIONS],
    },
    "method": {"estimator": "2sls"},
}


def test_cards_data_give_the_values_of_iv_sensemakr(bounds, breakdown):
    result = fit({**CARD, "sensitivity": {"benchmarks": ["black", "smsa"], "errors": "classical"}})
    assert breakdown(result, "confounding")["to_insignificant"] == approx(0.00667, abs=5e-6)
    for name, (low, high) in {"black": (-0.0212, 0.402), "smsa": (-0.0192, 0.396)}.items():
        found = bounds(result, "confounding", benchmark=name, times=1)
        assert found[2:] == [approx(low, abs=5e-5), approx(high, abs=5e-4)]
    assert "0.67% of what is left of both nearc4 and lwage" in result.summary


def test_darfurs_printed_regression_gives_the_values_of_sensemakr():
    slope, error, freedom = 0.09732, 0.02326, 783
    critical, squares = critical_value(0.95, 0, freedom - 1), (error**2 * freedom, 0, 0)
    line = Line((slope, 1), (error**2, 0, 0), squares, critical, freedom)
    violation = by_size(line.under, 0.1)
    found = violation.to_zero(), violation.to_insignificant()
    assert found == approx((0.13878, 0.07626), abs=3e-5)
    female = Observed(0.00908 / (1 - 0.00908), 0.10903 / (1 - 0.10903))
    rows = [line.under(female.times(k)) for k in (1, 2, 3)]
    assert [row.low for row in rows] == approx([0.0752, 0.0529, 0.0304], abs=1e-4)
    assert [row.conf_low for row in rows] == approx([0.0323, 0.0130, -0.0063], abs=1e-4)


def residuals(values, *columns):
    design = np.column_stack([np.ones(len(values)), *columns])
    return values - design @ np.linalg.lstsq(design, values)[0]


def partial_r2(values, added, *given):
    return 1 - residuals(values, added, *given).var() / residuals(values, *given).var()


def least_squares(data, covariates, **sensitivity):
    columns = {"outcome": "y", "treatment": "a", "instruments": [], "covariates": covariates}
    spec = {"design": "iv_adrf", "columns": columns, "method": {"estimator": "ols"}}
    return fit({**spec, "sensitivity": sensitivity or True}, data)


@pytest.fixture(scope="module")
def confounded():
    rng = np.random.default_rng(0)
    (u, x, w, v, e), kind = rng.normal(size=(5, 800)), rng.integers(3, size=800)
    a = 0.4 * u + 0.3 * x + 0.3 * (kind == 1) + v
    y = a + 0.5 * u + 0.4 * x + 0.05 * w - 0.4 * (kind == 2) + e
    return pd.DataFrame({"y": y, "a": a, "u": u, "x": x, "w": w, "kind": np.array([*"pqr"])[kind]})


def test_a_bound_is_the_regression_that_has_the_hidden_cause(confounded, bounds):
    y, a, u, x = (confounded[name].to_numpy() for name in "yaux")
    factor = partial_r2(y, u, a, x) * (r := partial_r2(a, u, x)) / (1 - r)
    size = float((np.sqrt(factor**2 + 4 * factor) - factor) / 2)
    short = least_squares(confounded, ["x"], confounding=size)
    long = least_squares(confounded, ["x", "u"]).findings.estimates[0]["estimate"]
    assert bounds(short, "confounding", size=size)[0] == approx(long)


def test_a_category_is_one_benchmark_and_the_default_is_the_strongest(confounded):
    y, a, x, w = (confounded[name].to_numpy() for name in "yaxw")
    dummies = pd.get_dummies(confounded.kind, drop_first=True, dtype=float).to_numpy()
    table = least_squares(confounded, ["w", "kind", "x"], benchmarks="kind").tables["bounds"]
    row, r_d, r_y = (
        table[table.times == 1].iloc[0],
        partial_r2(a, dummies, x, w),
        partial_r2(y, dummies, a, x, w),
    )
    assert row.r2_treatment == approx(r_d / (1 - r_d))
    assert row.r2_outcome == approx(r_y / (1 - r_y) / (1 - 2 * r_d))
    default = least_squares(confounded, ["w", "kind", "x"]).tables["bounds"]
    assert set(default.benchmark.dropna()) == {"x"}


def refits(drawn, keys, columns, size):
    """The headline after taking each worst direct effect out of the outcome."""
    term = size * drawn.data[columns].sum(axis=1)
    spec = {**drawn.spec, **keys, "checks": False}
    changed = (drawn.data.assign(outcome=drawn.data.outcome + s * term) for s in (-1, 1))
    return sorted(
        (fit(spec, own).findings.estimates[0] for own in changed), key=lambda r: r["estimate"]
    )


@pytest.mark.parametrize(
    "options",
    [{"covariates": "linear", "weighted": True}, {"clusters": 200, "effects": 5}],
    ids=str,
)
def test_a_direct_effect_gives_the_union_of_the_refits_intervals(options, bounds):
    drawn, keys = (
        simulate("pushed", 1000, **options),
        {"method": {"estimator": "2sls"}, "variance": "large_sample"},
    )
    result = fit({**drawn.spec, **keys, "sensitivity": {"direct_effect": 0.1}}, drawn.data)
    low, high = refits(drawn, keys, ["instrument"], 0.1)
    expected = [low["estimate"], high["estimate"], low["conf_low"], high["conf_high"]]
    assert bounds(result, "direct_effect", size=0.1) == approx(expected)


def test_several_instruments_each_take_their_worst_direction(bounds):
    drawn, keys = simulate("pushed", 1500), {"method": {"estimator": "2sls"}}
    drawn.data["other"] = np.random.default_rng(1).normal(size=1500)
    drawn.data["dose"] += drawn.data.other / 2
    drawn.spec["columns"]["instruments"] = names = ["instrument", "other"]
    expected = [row["estimate"] for row in refits(drawn, keys, names, 0.1)]
    drawn.data["other"] *= -1
    result = fit({**drawn.spec, **keys, "sensitivity": {"direct_effect": 0.1}}, drawn.data)
    assert bounds(result, "direct_effect", size=0.1)[:2] == approx(expected)


@pytest.mark.parametrize(
    ("name", "method", "tolerance"),
    [
        ("pushed", {"estimator": "control_function", "control": "residual", "df": 4}, 1e-6),
        ("pushed", {"estimator": "npiv", "df": 3}, 1e-6),
        ("additive", {"estimator": "additive_iv", "bandwidth": 1.0}, 0.2),
    ],
)
def test_a_curve_moves_as_its_refit_does(name, method, tolerance, bounds):
    drawn, keys = simulate(name, 4000), {"method": method}
    result = fit({**drawn.spec, **keys, "sensitivity": {"direct_effect": 0.05}}, drawn.data)
    low, high = refits(drawn, keys, ["instrument"], 0.05)
    found = bounds(result, "direct_effect", size=0.05)
    assert found[1] - found[0] == approx(high["estimate"] - low["estimate"], rel=tolerance)


def test_a_contrast_on_a_straight_curve_moves_with_its_span(bounds):
    drawn = simulate("pushed", 4000)
    keys = {"contrasts": [[1, -1]], "sensitivity": {"confounding": 0.05}}
    result = fit({**drawn.spec, **keys}, drawn.data)
    slope, contrast = (
        bounds(result, "confounding", size=0.05, term=t) for t in ("average_slope", "contrast")
    )
    assert contrast[1] - contrast[0] == approx(2 * (slope[1] - slope[0]), rel=0.1)


def test_a_categorys_direct_effect_does_not_depend_on_its_first_level():
    drawn, keys = simulate("judges", 1000, cases=250), {"method": {"estimator": "2sls"}}
    renamed = drawn.data.replace({"judge 0": "last"})
    first, second = (fit({**drawn.spec, **keys}, own) for own in (drawn.data, renamed))
    pd.testing.assert_frame_equal(first.tables["bounds"], second.tables["bounds"])
    assert first.findings.summary[-1].startswith("A change in the level of judge")

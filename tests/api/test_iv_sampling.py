"""Weights, fixed effects and clusters in `iv_adrf`, against pyfixest and plainer fits."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student

from rdx.api import fit, simulate

ROLES = {"outcome": "y", "treatment": "a", "instruments": ["z"], "covariates": ["x"]}
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    firm, year = rng.integers(0, 150, 1500), rng.integers(0, 25, 1500)
    z, z2, x, v, e = rng.normal(size=(5, 1500)) + rng.normal(size=(5, 150))[:, firm] / 2
    shock = rng.normal(size=25)[year] / 3
    a = z + shock + z2 / 2 + x + v
    columns = {"y": np.sin(a) + x + v + e + shock, "a": a, "z": z + shock, "z2": z2, "x": x}
    return pd.DataFrame(columns).assign(
        firm=firm, year=year, w=rng.integers(1, 4, 1500), half=np.arange(1500) % 2
    )


def fitted(frame, method, spec=None, **roles):
    spec = {"design": "iv_adrf", "method": method, "checks": False, **(spec or {})}
    return fit({**spec, "columns": ROLES | roles}, frame)


@pytest.mark.parametrize(
    ("roles", "effects", "vcov"),
    [
        ({"weights": "w"}, "", "hetero"),
        ({"absorb": ["firm", "year"]}, "| firm + year", "hetero"),
        ({"absorb": ["firm", "year"], "cluster": "firm", "weights": "w"}, "| firm + year", "firm"),
        ({"absorb": [["year", "half"]], "cluster": "firm"}, "| year^half", "firm"),
        ({"cluster": "firm", "second_cluster": "year", "weights": "w"}, "", "firm + year"),
    ],
)
def test_2sls_equals_pyfixest(frame, roles, effects, vcov):
    feols = pytest.importorskip("pyfixest").feols
    vcov = vcov if vcov == "hetero" else {"CRV1": vcov}
    peer = feols(f"y ~ x {effects} | a ~ z + z2", frame, vcov=vcov, weights=roles.get("weights"))
    ours = fitted(frame, {"estimator": "2sls"}, instruments=["z", "z2"], **roles).estimates
    assert ours.estimate[0] == pytest.approx(peer.coef()["a"], abs=1e-6)
    # The two may count one degree of freedom of the fixed effects differently.
    assert ours.std_error[0] == pytest.approx(peer.se()["a"], rel=1 / len(frame))


@pytest.mark.parametrize(
    "method",
    [
        {"estimator": "liml"},
        {"estimator": "control_function", "control": "residual", "df": 6},
        {"estimator": "npiv", "df": 4},
    ],
)
def test_whole_weights_give_the_estimate_of_repeated_rows(frame, method):
    weighted = fitted(frame.assign(w=frame.w / 7), method, weights="w")
    repeated = fitted(frame.loc[frame.index.repeat(frame.w)], method)
    assert weighted.estimates.estimate[0] == pytest.approx(repeated.estimates.estimate[0], abs=1e-8)
    if "df" in method:
        ours, theirs = (r.tables["curve"].head(50) for r in (weighted, repeated))
        np.testing.assert_allclose(ours.estimate, theirs.estimate, atol=1e-7)


@pytest.mark.parametrize("method", [{"estimator": "jive"}, {"estimator": "npiv", "df": 4}])
def test_absorbing_gives_the_fit_of_dummies(frame, method):
    frame = frame.assign(year="y" + frame.year.astype(str))
    method = method | ({"interactions": False, "adjustment": "basic"} if "df" in method else {})
    absorbed = fitted(frame, method, absorb="year", weights="w")
    dummies = fitted(frame, method, covariates=["x", "year"], weights="w")
    np.testing.assert_allclose(*(r.estimates[NUMBERS].head(1) for r in (absorbed, dummies)), 1e-7)
    assert absorbed.tuning["absorbed"] == {"degrees": 25, "singletons": 0}


def test_with_fixed_effects_the_default_is_the_sieve_or_else_the_line(frame):
    result = fitted(frame, {}, absorb=["firm", "year"])
    curve = result.tables["curve"].query("quantity == 'mean'")
    assert set(curve.estimator) == {"npiv"}
    gap = (curve.estimate - np.sin(curve.dose)) / curve.std_error
    assert gap.abs().max() < 3
    coin = fitted(frame.assign(z=frame.z > 0), {}, absorb="firm")
    assert coin.estimates.estimator[0] == "2sls"
    assert not coin.warnings
    assert len(coin.plot()) == 2


@pytest.mark.parametrize("roles", [{}, {"instruments": []}])
def test_weights_undo_sampling_on_the_outcome_in_the_binned_curves(roles):
    rng = np.random.default_rng(1)
    drawn = simulate("additive", 9000, curve="linear").data
    if roles:
        drawn["outcome"] = drawn.dose + rng.normal(size=9000)
    chance = np.where(drawn.outcome > drawn.dose, 1, 0.25)
    kept = drawn.set_axis(list("yazx"), axis=1).assign(w=1 / chance)[rng.random(9000) < chance]
    curve = fitted(kept, {}, weights="w", **roles).tables["curve"].head(25)
    assert curve.estimator[0] == ("no_confounding" if roles else "additive_iv")
    assert ((curve.estimate - curve.dose) / curve.std_error).abs().max() < 3
    assert (curve.estimate - curve.dose).mean() == pytest.approx(0, abs=0.08)


@pytest.mark.parametrize("treated", [1, 2, 5])
def test_few_treated_clusters_widen_the_interval_unless_the_spec_says_not(treated):
    spec = {"design": "iv_adrf", "data": {"simulate": "pushed", "n": 1200, "treated": treated}}
    result = fit({**spec, "method": {"estimator": "2sls"}})
    plain = fit({**result.spec, "variance": "large_sample"})
    row, old = (r.estimates.query("interval == 'conventional'").iloc[0] for r in (result, plain))
    count = (1 / treated + 1 / (60 - treated)) ** 2 / (treated**-3 + (60 - treated) ** -3)
    assert result.tuning["effective_clusters"] == pytest.approx(count)
    # Bell and McCaffrey's interval, where each has a leverage of 1/5; or the widest t interval.
    theirs = student.ppf(0.975, count - 1) * 1.25**0.5 if treated == 5 else student.ppf(0.975, 1)
    assert row.conf_high - row.estimate == pytest.approx(theirs * old.std_error, rel=0.03)
    assert old.conf_high - old.estimate == pytest.approx(1.959964 * old.std_error)
    assert treated > 2 or "clusters" in {warning["code"] for warning in result.warnings}


def test_a_curve_s_intervals_allow_for_few_clusters_too(frame):
    method = {"estimator": "control_function"}
    result = fitted(frame.assign(region=frame.firm % 9), method, cluster="region")
    row, degrees = result.tables["curve"].iloc[0], result.tuning["effective_clusters"] - 1
    critical = (row.conf_high - row.estimate) / row.std_error
    assert student.ppf(0.975, degrees) <= critical < student.ppf(0.975, degrees - 1)

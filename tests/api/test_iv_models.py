"""Which estimator leads under each kind of first stage, and whether it finds the true curve."""

import numpy as np
import pandas as pd
import pytest

from rdx.api import fit, simulate
from rdx.datasets.simulators.iv_processes import Judges, Pushed
from rdx.estimators.iv_adrf.adjustment import ShapeSearch
from rdx.estimators.iv_adrf.control_function import fit_control_function
from rdx.estimators.iv_adrf.dependence import is_copy, is_function
from rdx.estimators.iv_adrf.first_stage import fit_first_stage
from rdx.estimators.iv_adrf.model_tests import roughness_test
from rdx.estimators.iv_adrf.rank import fit_location_scale, fit_rank
from rdx.estimators.iv_adrf.sample import IvSample
from rdx.estimators.iv_adrf.sieve import Polynomials, fit_sieve


@pytest.mark.parametrize(
    ("simulator", "method", "leader", "control"),
    [
        (Pushed(), {}, "control_function", "residual"),
        (Pushed(curve="rough"), {}, "control_function", "residual"),
        (Pushed(slopes=-0.4), {}, "control_function", "varying"),
        (Pushed(push="spread", slopes=0.3, curve="sine"), {}, "control_function", "rank"),
        (Pushed(push="varying", instrument="binary", strength=2), {}, "control_function", "rank"),
        (
            Pushed(push="shape", slopes=0.5),
            {"control": "rank", "estimator": "control_function"},
            "control_function",
            "rank",
        ),
        (Pushed(push="half", curve="wave"), {}, "npiv", "residual"),
        (Pushed(push="count", curve="concave"), {}, "npiv", "residual"),
        (Pushed(push="censored"), {}, "npiv", "residual"),
        (Judges(cases=10), {}, "control_function", "residual"),
    ],
)
def test_a_model_that_holds_leads_and_its_band_holds_the_truth(simulator, method, leader, control):
    data = {"simulate": simulator.name, "n": 3000, **simulator.model_dump()}
    result = fit(
        {"design": "iv_adrf", "data": data, "method": method, "level": 0.999, "checks": False}
    )
    assert (result.tuning["estimator"], result.tuning["control"]) == (leader, control)
    assert {warning["code"] for warning in result.warnings} == ({"shift"} if method else set())
    for row in result.tables["curve"].query(f"estimator == '{leader}'").to_dict("records"):
        truth = simulator.truth({**row, "term": row["quantity"]}, {})
        assert row["band_low"] < truth < row["band_high"]


def sample_of(simulator, seed, n=1000):
    data = simulator.draw(n, np.random.default_rng(seed))
    x = [data[name][:, None] for name in simulator.spec()["columns"].get("covariates", [])]
    return IvSample(data["outcome"], data["dose"], [data["instrument"][:, None]], x)


def test_the_rank_is_the_hidden_cause_and_the_richer_curves_have_honest_errors():
    """60 draws of three doses: the sd of the t-ratios has an error of about 0.07."""
    doses, t = np.array([-1.0, 0.0, 1.5]), []
    for seed in range(60):
        sample = sample_of(Pushed(push="spread", slopes=-0.4), seed)
        first = fit_first_stage(sample)
        rank = fit_rank(sample, first, fit_location_scale(sample, first))
        z = sample.instruments[0][:, 0]
        assert np.corrcoef(rank.value, (sample.dose - z) * np.exp(-0.3 * z))[0, 1] > 0.98
        controlled = fit_control_function(sample, first, rank, ["linearly"], df=3)
        sieve = fit_sieve(sample_of(Pushed(push="varying"), seed), 3)
        curves = controlled.at(doses), sieve.at(doses)
        t.append([(c.estimate - doses / 2) / np.sqrt(np.diag(c.covariance)) for c in curves])
    assert np.std(t, axis=(0, 2)) == pytest.approx(1, abs=0.2)
    assert np.abs(np.mean(t, axis=0)).max() < 0.45


@pytest.mark.parametrize("skew", [0, 1, -1])
def test_the_sieve_s_slopes_are_the_derivatives_of_its_columns(skew):
    x = np.random.default_rng(0).normal(size=2000)
    x = skew * np.exp(x) if skew else x
    basis, at = Polynomials.of(x, None), np.quantile(x, [0, 0.1, 0.5, 0.9, 1])
    assert (basis.pole is not None) == bool(skew)
    rise = (basis(at + 1e-6, 5) - basis(at - 1e-6, 5)) / 2e-6
    assert basis(at, 5, slope=True) == pytest.approx(rise, rel=1e-4, abs=1e-6)


def test_the_search_finds_curved_covariates_and_nothing_in_straight_ones():
    def left(kind):
        sample = sample_of(Pushed(covariates=kind), 0, 3000)
        targets = np.column_stack([sample.outcome, sample.dose, *sample.instruments])
        search = ShapeSearch(sample, sample.controls, targets, pairs=True)
        if not search.found:
            return None
        x = np.hstack(sample.covariates)
        s = np.sin(2 * x[:, 0]) + x[:, 1] ** 2 / 2 + ((x[:, 0] > 0) & (x[:, 2] > 0))
        both = (
            sample.controls,
            np.hstack([sample.controls, search.further_terms()(sample.covariates)]),
        )
        return [np.var(s - columns @ np.linalg.lstsq(columns, s)[0]) for columns in both]

    assert left("linear") is None
    before, after = left("curved")
    assert after < 0.02 < 0.1 < before


def test_functions_are_told_from_instruments():
    rng = np.random.default_rng(0)
    a, other, noise = rng.normal(size=(3, 1500))
    for z in (12 * a + 5, -np.exp(a), a**2, a.round(), 1.0 * (a > 0), a + 0.005 * noise):
        assert is_copy(z, a)
    coin = 1.0 * (noise > 0)
    for z, dose in ((a + 0.1 * noise, a), (coin, a + 3 * coin), (coin, coin * (a > -1))):
        assert not is_copy(z, dose)
    size, both = rng.integers(10, 160, 1500), np.column_stack([a, other])
    assert is_function(size / np.ceil(size / 40), size[:, None] * 1.0)
    assert is_function(a * other, both)
    assert is_function((size % 4) ** 2.0, size[:, None] % 4.0)
    assert not is_function(coin, size[:, None] % 4.0)
    assert is_function(1.0 * (a + other > 0), both)
    assert not is_function(a + 0.3 * noise, a[:, None])
    assert not is_function(1.0 * (a + 0.5 * noise > 0), a[:, None])
    assert not is_function(noise[size], a[size, None])


@pytest.mark.parametrize("roles", [{}, {"cluster": "judge"}])
def test_hundreds_of_judges_with_a_yes_or_no_decision_lead_with_the_jackknife(roles):
    drawn = simulate("judges", 6000, cases=15, curve="flat")
    spec = {**drawn.spec, "columns": drawn.spec["columns"] | roles}
    result = fit(spec, drawn.data.assign(dose=drawn.data.dose > 0))
    rows = result.estimates.query("interval == 'conventional'").groupby("estimator").first()
    t = rows.estimate / rows.std_error
    assert result.estimates.estimator[0] == "jive"
    assert max(abs(t["jive"]), abs(t["liml"])) < 2.5 < t["2sls"]
    assert not result.warnings
    assert "Jackknife IV" in [line.get_label() for line in result.plot()["curve"].axes[0].lines]


def fitted(frame, **roles):
    columns = {"outcome": "outcome", "treatment": "dose", "instruments": "instrument", **roles}
    return fit({"design": "iv_adrf", "columns": columns, "checks": False}, frame)


def test_an_instrument_that_moves_the_dose_but_shows_no_bend_leads_with_its_slope():
    """As with the quarter of birth: F is 30, and the instrument explains under 1% of the dose."""
    rng = np.random.default_rng(0)
    (v, e), quarter = rng.normal(size=(2, 20_000)), rng.integers(0, 4, 20_000)
    frame = pd.DataFrame({"dose": 0.06 * quarter + v, "instrument": [f"q{q}" for q in quarter]})
    result = fitted(frame.assign(outcome=frame.dose + v + e, year=frame.index % 10), absorb="year")
    assert result.tables["line"].first_stage_f[0] > 20
    assert (result.tuning["estimator"], result.tuning["npiv"]) == ("2sls", "weak")
    assert "to show a bend" in result.summary
    assert "best_dose" not in set(result.estimates.term)
    assert "npiv" not in set(result.estimates.estimator) and "curve" not in result.tables


def test_confounding_that_grows_with_a_long_tailed_instrument_rejects_the_control_function():
    for seed in range(3):
        result = fitted(simulate("pushed", 2000, seed=seed, instrument="heavy", strength=0.5).data)
        head = result.estimates.iloc[0]
        assert result.tuning["control_function"] == "rejected"
        assert head.conf_low < 0.5 < head.conf_high or result.warnings


def test_a_flat_curve_has_no_best_dose_and_close_doses_keep_their_digits():
    frame = simulate("pushed", 2000, curve="flat").data
    result = fitted(frame.assign(dose=2000 + frame.dose / 8))
    assert result.estimates.query("term == 'best_dose'").estimate.isna().all()
    assert "The data show no best dose" in result.summary
    assert "from 1,999.7 to 2,000.3" in result.summary


def test_a_rare_outcome_is_not_taken_for_a_rough_curve():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(20):
        dose = rng.normal(size=5000)
        chance = 0.01 * np.exp(1.5 * dose.clip(max=3))
        errors = (rng.random(5000) < chance) - chance
        p_values.append(roughness_test(IvSample(errors, dose, [], []), errors, 12).p_value)
    assert min(p_values) > 0.001
    rough = errors + 0.05 * np.sin(20 * dose) * 4
    assert roughness_test(IvSample(rough, dose, [], []), rough, 12).p_value < 0.001


def test_with_many_rows_a_rejected_control_function_is_fitted_only_if_named(monkeypatch):
    spec = {"design": "iv_adrf", "data": {"simulate": "additive", "n": 4000, "seed": 0}}
    every = fit(spec).estimates
    monkeypatch.setattr("rdx.designs.iv_adrf.fit.curves._EVERY_CURVE", 1000)
    result = fit(spec)
    rest = every[every.estimator != "control_function"].reset_index(drop=True)
    assert len(rest) < len(every)
    assert result.estimates.equals(rest)
    assert "whose model is rejected is not fitted" in result.to_json()
    named = fit({**spec, "method": {"estimator": "control_function"}}).estimates
    assert named.estimator[0] == "control_function"


def test_a_curve_with_no_instrument_adjusts_for_a_product_of_covariates():
    drawn = simulate("triangular", 2000, interaction=1)
    spec = {**drawn.spec, "columns": {**drawn.spec["columns"], "instruments": []}}
    assert fit(spec, drawn.data).tuning["interactions"] == ["covariate * covariate2"]


def test_terms_found_in_a_count_do_not_depend_on_its_units():
    rng = np.random.default_rng(0)
    count, z, noise = rng.poisson(3, 3000) * 1.0, *rng.normal(size=(2, 3000))
    y = np.cos(2 * count) + noise

    def terms(unit):
        sample = IvSample(y, z, [z[:, None]], [unit * count[:, None] + unit])
        search = ShapeSearch(sample, np.ones((3000, 1)), y[:, None], pairs=False)
        return search.further_terms()(sample.covariates)

    for unit in (0.1, 0.37, 3, 1e3 / 7):
        assert terms(unit) == pytest.approx(terms(1), abs=1e-6)

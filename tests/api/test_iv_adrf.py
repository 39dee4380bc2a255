"""What a fit of `iv_adrf` reports, on real data and where the truth is known."""

import subprocess
import sys
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

from rdx.api import fit
from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.datasets.examples import load_example
from rdx.datasets.simulators.iv_adrf import Additive

EXAMPLES = files("rdx.configs") / "examples"
DOSES = {"from": -0.75, "to": 0.75, "count": 7}


def simulated(name="additive", n=3000, spec=None, **options):
    data = {"simulate": name, "n": n, **options}
    return fit({"design": "iv_adrf", "data": data, "checks": False, **(spec or {})})


def fitted(frame, **spec):
    return fit({"design": "iv_adrf", **Additive().spec(), **spec}, data=frame)


def curve_of(result, estimator, quantity="mean"):
    curve = result.tables["curve"]
    return curve[(curve.estimator == estimator) & (curve.quantity == quantity)]


def in_band(curve, truth):
    return bool(np.all((curve.band_low <= truth) & (truth <= curve.band_high)))


def codes(result):
    return {warning["code"] for warning in result.warnings}


def untimed(example):
    spec = fit(EXAMPLES / f"{example}.yaml").spec
    return fit({**spec, "columns": {**spec["columns"], "time": None}})


@pytest.mark.parametrize(
    ("example", "cluster", "slope", "std_error"),
    [("card_schooling", "age", 0.131504, 0.054144), ("fish_demand", "speed2", -0.815818, 0.333922)],
)
def test_2sls_equals_linearmodels_on_real_data(example, cluster, slope, std_error):
    result = untimed(example)
    columns, data = result.spec["columns"], load_example(result.spec["data"]["dataset"])
    peer = IV2SLS(
        data[columns["outcome"]],
        data[columns["covariates"]].assign(constant=1.0),
        data[columns["treatment"]],
        data[columns["instruments"]],
    )
    clustered = fit({**result.spec, "columns": {**columns, "cluster": cluster}, "checks": False})
    references = (
        peer.fit(debiased=True),
        peer.fit(debiased=True, cov_type="clustered", clusters=data[cluster]),
    )
    rows = [
        found.estimates.query("estimator == '2sls' and interval == 'conventional'").iloc[0]
        for found in (result, clustered)
    ]
    for row, reference in zip(rows, references, strict=True):
        assert row.estimate == pytest.approx(reference.params.iloc[-1], abs=1e-8)
        assert row.std_error == pytest.approx(reference.std_errors.iloc[-1], abs=1e-8)
    assert (rows[0].estimate, rows[0].std_error) == pytest.approx((slope, std_error), abs=5e-7)
    assert clustered.tuning["effective_clusters"] < data[cluster].nunique()


def test_on_card_every_year_is_flagged_and_the_control_function_leads():
    result = fit(EXAMPLES / "card_schooling.yaml")
    additive = curve_of(result, "additive_iv")
    assert additive.dose.tolist() == list(range(8, 19))
    assert additive.weak.all()
    assert additive.estimate.isna().all()
    assert result.estimates.estimator[0] == "control_function"
    assert result.tuning["additive_iv"] == "weak"
    assert not result.warnings
    assert IvAdrfSpec.model_validate(result.spec).as_record() == result.spec
    forced = fit({**result.spec, "method": {"estimator": "additive_iv"}, "checks": False})
    assert forced.estimates.loc[0, ["conf_low", "conf_high"]].tolist() == [-np.inf, np.inf]
    assert forced.summary.startswith("The instrument cannot trace the additive IV curve")


def test_on_fish_there_is_no_curve_to_believe():
    result = untimed("fish_demand")
    assert result.summary.startswith("The instrument cannot trace a curve")
    assert result.estimates.estimator[0] == "2sls"
    assert len(result.tables["bins"]) == 3
    assert curve_of(result, "control_function").weak.all()


@pytest.mark.parametrize(
    ("name", "leader", "other"),
    [
        ("additive", "additive_iv", "control_function"),
        ("triangular", "control_function", "additive_iv"),
    ],
)
def test_the_true_model_leads_and_only_its_band_holds_the_truth(name, leader, other):
    spec = {"doses": DOSES, "contrasts": [[0.1, -0.4]], "checks": True, "level": 0.999}
    result = simulated(name, 10_000, spec)
    doses = np.linspace(-0.75, 0.75, 7)
    assert result.tuning["estimator"] == leader
    assert result.tuning[other] == "rejected"
    assert not result.warnings
    assert in_band(curve_of(result, leader), np.sin(3 * doses))
    assert in_band(curve_of(result, leader, "slope"), 3 * np.cos(3 * doses))
    for wrong in (other, "no_confounding"):
        assert not in_band(curve_of(result, wrong), np.sin(3 * doses))
    rows = result.estimates[result.estimates.estimator == leader].set_index("term")
    truths = {"average_slope": np.sin(2.25) / 0.75, "contrast": np.sin(-1.2) - np.sin(0.3)}
    for term, truth in truths.items():
        assert rows.estimate[term] == pytest.approx(truth, abs=3 * rows.std_error[term])
    assert rows.estimate["best_dose"] == 0.5
    assert "Beyond a valid instrument, this curve assumes" in result.summary
    assert "elieve" not in result.summary


def test_without_hidden_confounding_the_baseline_is_right_and_both_models_stand():
    rng = np.random.default_rng(0)
    x, z, noise = rng.uniform(-1, 1, (3, 6000))
    dose = 0.5 * (z + x) + 0.5 * rng.normal(size=6000)
    y = np.sin(2 * dose) + 2 * x + noise
    frame = pd.DataFrame({"outcome": y, "dose": dose, "instrument": z, "covariate": x})
    result = fitted(frame, doses=DOSES, direction="minimize", checks=False)
    baseline = curve_of(result, "no_confounding")
    assert in_band(baseline, np.sin(2 * baseline.dose))
    assert "For comparison, the additive IV curve gives" in result.summary
    assert result.estimates.query("term == 'best_dose'").estimate.iloc[0] == -0.75


def test_choosing_a_rejected_model_warns_even_without_checks():
    result = simulated(spec={"method": {"estimator": "control_function"}})
    assert result.estimates.estimator[0] == "control_function"
    assert "shift" in codes(result)
    assert "`auto` would take the additive IV curve" in result.summary
    assert result.checks.empty


def test_when_every_model_fails_the_line_leads_and_says_so():
    result = simulated("pushed", push="censored", instrument="binary", strength=2)
    assert result.estimates.estimator[0] == "2sls"
    assert result.summary.startswith("The instrument cannot trace a curve")
    assert "too few values for sieve IV" in result.summary
    assert {"additivity", "shift"} <= codes(result)
    assert "ordinary least squares gives" in result.summary


def test_a_weak_instrument_gets_no_tight_interval(rdx, tmp_path):
    rng = np.random.default_rng(2)
    z, u, noise = rng.normal(size=(3, 1000))
    frame = pd.DataFrame({"y": u + noise, "a": 0.001**0.5 * z + u, "z": z})
    frame.to_csv(tmp_path / "weak.csv", index=False)
    (tmp_path / "weak.yaml").write_text(
        "design: iv_adrf\ndata: weak.csv\ncolumns: {outcome: y, treatment: a, instruments: z}"
    )
    run = rdx("fit", "weak.yaml", "--no-checks", "--no-report")
    assert run.code == 0
    assert "Anderson-Rubin set" in " ".join(run.out.split())
    assert "has F = " in " ".join(run.err.split())
    headline = pd.read_csv(tmp_path / "results/weak/estimates.csv").iloc[0]
    assert (headline.estimator, headline.interval) == ("2sls", "anderson_rubin")
    assert (headline.conf_low, headline.conf_high) == (-np.inf, np.inf)
    curve = pd.read_csv(tmp_path / "results/weak/curve.csv")
    assert curve.query("estimator != 'no_confounding' and not outside_data").weak.all()


@pytest.mark.parametrize(
    "options",
    [
        {"instrument": "binary"},
        {"instrument": "several"},
        {"modifier": True, "cluster_size": 3},
        {"step": 0.2},
        {"step": 1.0},
        {"floor": -0.4},
        {"spec": {"method": {"smoother": "spline", "bins": 25, "folds": 3}}},
    ],
)
def test_the_additive_curve_is_found_in_other_kinds_of_data(options):
    curve = curve_of(simulated(n=8000, **options), "additive_iv").dropna(subset="estimate")
    assert len(curve) >= 3
    middle = (curve.conf_low + curve.conf_high) / 2
    assert np.abs((middle - np.sin(3 * curve.dose)) / curve.std_error).max() < 3.7
    assert curve.std_error.median() < 0.1


def test_a_mass_at_the_floor_is_reported_from_its_own_bin():
    result = simulated(floor=-0.4)
    mass, at_floor = result.tables["bins"].iloc[0], curve_of(result, "additive_iv").iloc[0]
    assert mass.end_mass
    assert (at_floor.dose, at_floor.estimate) == (-0.4, pytest.approx(mass.estimate))
    assert curve_of(result, "additive_iv", "slope").outside_data.iloc[0]
    assert "The control function does not hold" in result.summary
    forced = simulated(floor=-0.4, spec={"method": {"estimator": "control_function"}})
    assert "censored_dose" in codes(forced)


def test_a_product_of_covariates_is_adjusted_for_or_else_warned_of():
    def error(**method):
        spec = {"doses": DOSES, "method": method, "checks": not method.get("interactions", True)}
        result = simulated(interaction=1.0, spec=spec)
        curve = curve_of(result, "additive_iv")
        return np.abs(curve.estimate - np.sin(3 * curve.dose)).max(), result

    (by_default, result), (without, warned) = error(), error(interactions=False)
    assert result.tuning["interactions"] == ["covariate * covariate2"]
    assert by_default < 0.3 < 0.5 < without
    assert "covariate_products" in codes(warned) - codes(result)
    assert error(interactions=True)[0] == pytest.approx(by_default)


@pytest.mark.parametrize("learner", ["random_forest", "gradient_boosting", "linear"])
def test_a_learner_finds_the_curve_and_the_seed_reaches_it(learner):
    spec = {"doses": DOSES, "method": {"learner": learner, "folds": 2}, "seed": 3}
    spec = {"design": "iv_adrf", "data": {"simulate": "additive", "n": 1500}, **spec}
    first, again = (fit({**spec, "checks": False}, jobs=jobs) for jobs in (1, 2))
    assert first.to_json() == again.to_json()
    curve = curve_of(first, "additive_iv")
    assert in_band(curve, np.sin(3 * curve.dose))
    ridge = curve_of(fit({**spec, "checks": False, "method": {"folds": 2}}), "additive_iv")
    assert not np.allclose(curve.estimate, ridge.estimate, atol=1e-4)


def test_checks_notice_what_they_look_for():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(Additive().draw(4000, rng))
    spike = frame.assign(outcome=frame.outcome + 3 * np.exp(-((frame.dose / 0.15) ** 2)))
    method = {"estimator": "additive_iv", "bandwidth": 0.6}
    assert "bandwidth_sweep" in codes(fitted(spike, method=method))
    deaf = np.where(frame.covariate < -0.2, rng.permutation(frame.instrument), frame.instrument)
    method = {"estimator": "additive_iv"}
    assert "leverage_floor" in codes(fitted(frame.assign(instrument=deaf), method=method))
    close = frame.assign(covariate=frame.instrument + 0.2 * rng.normal(size=4000))
    assert "instrument_correlation" in codes(fitted(close))
    assert "bandwidth_widened" in codes(fitted(frame, method={"bandwidth": 0.01}, checks=False))
    edge = fitted(frame, doses=[0, 0.5, frame.dose.max()], checks=False)
    assert "outside_data" in codes(edge)
    assert curve_of(edge, "additive_iv").outside_data.tolist() == [False, False, True]


def test_asking_for_2sls_gives_the_same_line_and_no_curve():
    alone, beside = simulated(spec={"method": {"estimator": "2sls"}}), simulated()
    expected = beside.estimates.query("estimator == '2sls'")
    assert alone.estimates.conf_low[:2].tolist() == expected.conf_low.tolist()
    assert "curve" not in alone.tables


def test_instruments_that_disagree_are_warned_of_when_the_line_leads():
    frame = pd.DataFrame(Additive(instrument="several").draw(2000, np.random.default_rng(4)))
    columns = Additive(instrument="several").spec()["columns"]
    invalid = frame.assign(outcome=frame.outcome + frame.instrument2)
    result = fitted(invalid, columns=columns, method={"estimator": "2sls"})
    assert codes(result) == {"instruments_agree"}
    assert "anderson_rubin" not in set(result.estimates.interval)


def test_a_default_fit_does_not_import_scikit_learn():
    code = (
        "import sys; from rdx.api import fit;"
        "fit({'design': 'iv_adrf', 'data': {'simulate': 'additive'}});"
        "sys.exit('sklearn' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

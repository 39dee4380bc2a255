"""The continuous-treatment RD against exact truths, peers and awkward data."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

from rdx.api import fit
from rdx.datasets.simulators.continuous_rd import EqualMeans, Sleep
from rdx.estimators.errors import EstimationError

COLUMNS = {"running": "running", "treatment": "dose", "outcome": "outcome"}
LINE = {"degree": 1, "interaction": False}


def draw(simulator=None, n=2000, seed=0):
    return pd.DataFrame((simulator or Sleep()).draw(n, np.random.default_rng(seed)))


def fitted(frame, columns=(), **keys):
    columns = {**COLUMNS, **dict(columns)}
    return fit({"design": "continuous_rd", "cutoff": 0, "columns": columns, **keys}, frame)


def row(result, term="average_slope", estimator="rank_gmm", interval=None):
    rows = result.estimates.query("term == @term and estimator == @estimator")
    return (rows if interval is None else rows[rows.interval == interval]).iloc[0]


def curve(result, estimator="rank_gmm", quantity="mean"):
    return result.tables["curve"].query("estimator == @estimator and quantity == @quantity")


def warning(result, code):
    return next((w["message"] for w in result.warnings if w["code"] == code), None)


def status(result, check):
    return result.checks.set_index("check").status[check]


@pytest.fixture(scope="module")
def large():
    frame = draw(n=60_000)
    return fitted(frame, contrasts=[[1.5, 0.5]], method={"reference_dose": 0.5}, checks=False)


def test_every_estimate_is_near_its_exact_truth(large):
    simulator, checked = Sleep(), set()
    rows = [*large.findings.estimates, *large.findings.tables["curve"]]
    for record in rows:
        record = {"term": record.get("quantity"), **record}
        if record["estimator"] in ("rank_gmm", "rank_wald") and record["term"] != "best_dose":
            error = record["estimate"] - simulator.truth(record, large.spec)
            assert abs(error) < 3.5 * record["std_error"] < 0.25, record
            checked.add(record["term"])
    assert checked == {
        "average_slope", "contrast", "gamma_1", "gamma_2", "gamma_3", "quantile_late", "mean",
        "slope",
    }  # fmt: skip
    assert row(large, estimator="2sls").estimate == pytest.approx(3.3538, abs=0.06)
    assert row(large, "contrast").estimate == pytest.approx(-3.5, abs=0.05)
    assert not large.warnings


def test_the_tables_of_quantiles_match_the_process(large):
    doses = large.tables["dose_quantiles"]
    below, above = Sleep().quantiles(doses["rank"].to_numpy())
    assert np.abs(doses.below - below).max() < 0.06
    assert np.abs(doses.above - above).max() < 0.1
    curves = large.tables["quantile_curves"]
    # Beta(2, 2) at normal scores whose variance at the cutoff is 1 - 0.3^2.
    factor = curves["quantile"].map({0.1: 0.2073, 0.5: 0.5, 0.9: 0.7927})
    truth = Sleep().mean(curves.dose) + (curves.dose + 0.5) * (factor - 0.5)
    assert np.abs(curves.estimate - truth).max() < 0.06


def test_standard_errors_match_the_spread_of_estimates():
    t = []
    for seed in range(120):
        result = fitted(draw(n=800, seed=seed), checks=False, method={"reference_dose": 0.5})
        records = [row(result, term) for term in ("average_slope", "gamma_2", "gamma_3")]
        t.append([(r.estimate - Sleep().truth(r, result.spec)) / r.std_error for r in records])
    # With 120 draws a mean has an error of 0.09 and a standard deviation of 0.065.
    assert np.abs(np.mean(t, axis=0)).max() < 0.5
    assert np.std(t, axis=0) == pytest.approx(1, abs=0.22)


@pytest.mark.parametrize("method", [{"degree": 3}, {"degree": 3, "interaction": False}])
def test_an_outcome_without_noise_is_fitted_exactly(method):
    frame = draw(n=500)
    frame["outcome"] = 2 - frame.dose + 0.5 * frame.dose**3 + 3 * frame.running
    result = fitted(frame, method=method)
    mean, slope = curve(result), curve(result, quantity="slope")
    np.testing.assert_allclose(mean.estimate, 2 - mean.dose + 0.5 * mean.dose**3, atol=1e-8)
    np.testing.assert_allclose(slope.estimate, 1.5 * slope.dose**2 - 1, atol=1e-8)
    assert status(result, "model_fit") != "warn"


def test_a_spline_follows_what_a_quadratic_cannot():
    frame = draw(Sleep(gamma_1=0, gamma_2=0, gamma_3=0), n=30_000)
    frame["outcome"] += np.tanh(3 * (frame.dose - 1))
    spline, quadratic = (fitted(frame, method=method) for method in ({"knots": 5}, {"degree": 2}))
    errors = [
        np.abs(rows.estimate - 0.5 - np.tanh(3 * (rows.dose - 1))).max()
        for rows in (curve(spline), curve(quadratic))
    ]
    assert errors[0] < errors[1] / 2
    assert status(quadratic, "model_fit") == "warn"


def test_the_wald_ratio_is_two_stage_least_squares():
    frame = draw(Sleep(covariate=1)).assign(weight=lambda rows: 1 + rows.index % 20)
    roles = {"covariates": ["baseline"], "weights": "weight"}
    result = fitted(frame, roles, method={"bandwidth": 0.6})
    near = frame[frame.running.abs() < 0.6].assign(one=1, above=lambda r: 1.0 * (r.running >= 0))
    near["bend"] = near.above * near.running
    peer = IV2SLS(
        near.outcome,
        near[["one", "running", "bend", "baseline"]],
        near.dose,
        near.above,
        weights=near.weight * (1 - near.running.abs() / 0.6),
    ).fit()
    assert row(result, estimator="2sls").estimate == pytest.approx(peer.params["dose"], rel=1e-9)
    assert row(result, estimator="2sls").n == len(near)


def test_equal_means_defeat_the_wald_ratio_but_not_the_ranks():
    result = fitted(draw(EqualMeans(), n=4000), method=LINE)
    for interval in ("bias_aware", "anderson_rubin"):
        found = row(result, interval=interval)
        assert 0.7 < found.conf_low < 1 < found.conf_high < 1.3
    assert row(result, estimator="2sls", interval="anderson_rubin").conf_high == np.inf
    assert "too small to rely on" in result.summary
    assert result.tuning["crossings"] == pytest.approx([0.5], abs=0.1)


def test_weights_count_as_repeated_rows():
    frame = draw(n=1000).assign(weight=lambda rows: 1 + rows.index % 20)
    method = {"bandwidth": 0.8, "interaction": False}
    weighted = fitted(frame, {"weights": "weight"}, method=method)
    repeated = fitted(frame.loc[frame.index.repeat(frame.weight)], method=method)
    np.testing.assert_allclose(curve(weighted).estimate, curve(repeated).estimate, rtol=1e-8)
    plain = row(fitted(frame, method=method))
    assert abs(row(weighted).estimate - plain.estimate) > 1e-3
    assert row(weighted).std_error > 2 * row(repeated).std_error


def test_clusters_of_copies_add_no_information():
    frame = draw(n=1000).assign(unit=lambda rows: rows.index)
    method = {"bandwidth": 0.8}
    once = row(fitted(frame, method=method))
    copied = row(fitted(pd.concat([frame] * 4), {"cluster": "unit"}, method=method))
    assert copied.std_error == pytest.approx(once.std_error, rel=0.05)


@pytest.mark.parametrize("scaled", [False, True])
def test_a_covariate_tied_to_rank_narrows_the_interval_without_bias(scaled):
    rng = np.random.default_rng(3)
    x, rank = rng.normal(size=40_000), rng.uniform(size=40_000)
    dose = np.where(x >= 0, *Sleep().quantiles(rank)[::-1])
    age = 40 + 3 * (rank - 0.5) + rng.normal(size=len(x))
    spread = 0.5 + dose
    outcome = dose**2 + spread * rng.normal(0, 0.3, len(x)) + (age - 40) * (spread if scaled else 1)
    frame = pd.DataFrame({"running": x, "dose": dose, "outcome": outcome, "age": age})
    adjusted, plain = fitted(frame, {"covariates": ["age"]}), fitted(frame)
    found = curve(adjusted)
    assert (np.abs(found.estimate - found.dose**2) < 3.5 * found.std_error).all()
    assert row(adjusted).std_error < 0.7 * row(plain).std_error


def test_redundant_covariates_are_named_and_large_ones_kept():
    frame = draw(Sleep(covariate=0.5))
    income = 50_000 + 5000 * frame.baseline
    region = frame.index % 3
    frame = frame.assign(
        income=income, square=income**2, cube=income**3,
        north=1 * (region == 0), south=1 * (region == 1), west=1 * (region == 2),
        twice=2 * frame.running, side=1 * (frame.running >= 0),
    )  # fmt: skip
    kept = ["income", "square", "cube", "north", "south"]
    every = fitted(frame, {"covariates": [*kept, "west", "twice", "side"]})
    assert "left out: west, twice, side." in warning(every, "columns_dropped")
    thousands = frame.assign(income=income / 1e3, square=income**2 / 1e6, cube=income**3 / 1e9)
    fewer = fitted(thousands, {"covariates": kept})
    assert warning(fewer, "columns_dropped") is None
    for estimator in ("rank_gmm", "2sls"):
        expected = row(fewer, estimator=estimator).estimate
        assert row(every, estimator=estimator).estimate == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", [{}, LINE, {"preset": "paper"}])
def test_without_a_jump_there_is_no_curve(method, tmp_path):
    frame = draw(Sleep(strength=0), n=1000, seed=2)
    result = fitted(frame, checks=False, contrasts=[[0.5, 1]], method=method)
    assert "shows no jump" in warning(result, "strength")
    head = result.estimates.iloc[0]
    assert (head.interval, head.conf_low, head.conf_high) == ("anderson_rubin", -np.inf, np.inf)
    assert "best_dose" not in set(result.estimates.term)
    assert np.isnan(row(result, "contrast").estimate)
    table = result.tables["curve"]
    assert table.weak.all() and table.estimate.isna().all() and np.isinf(table.band_low).all()
    assert "no dose-response curve" in result.summary
    if not method:
        assert (result.save(tmp_path / "out") / "figures" / "dose_quantiles.png").exists()


def test_a_weak_curve_warns_and_shows_the_straight_line():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 600)
    dose = 20 + 10 * (rng.uniform(size=600) < np.where(x < 0, 0.9, 0.4)) + rng.uniform(size=600)
    frame = pd.DataFrame({"running": x, "dose": dose, "outcome": dose + rng.normal(size=600)})
    result = fitted(frame, checks=False)
    assert "weakly identified" in warning(result, "strength")
    assert "This is a straight line" in result.summary
    assert result.tuning["strength"] < 10 < result.tuning["straight_line_strength"]
    assert row(result, estimator="straight_line").estimate == pytest.approx(1, abs=0.1)


def test_doses_that_the_cutoff_does_not_move_are_weak():
    rng = np.random.default_rng(1)
    x, rank = rng.normal(size=8000), rng.uniform(size=8000)
    dose = rank + 3 * (x >= 0) * np.maximum(rank - 0.5, 0)
    frame = pd.DataFrame({"running": x, "dose": dose, "outcome": dose + rng.normal(size=8000)})
    result = fitted(frame, doses=[0.1, 0.3, 0.8, 1.5])
    assert curve(result).weak.tolist() == [True, True, False, False]
    assert curve(result).in_best_set.tolist() == [True, True, False, True]
    assert "at 0.1 to 0.3," in warning(result, "weak_doses")


def test_one_dose_on_a_side_allows_only_the_wald_ratio():
    frame = draw()
    frame.loc[frame.running < 0, "dose"] = 0.0
    with pytest.raises(EstimationError, match="nearly everyone gets the same 'dose'"):
        fitted(frame)
    result = fitted(frame, method=LINE)
    assert row(result).estimate == pytest.approx(row(result, estimator="2sls").estimate)
    assert status(result, "model_fit") == "skipped"


def test_large_ties_and_a_binary_outcome_are_flagged():
    frame = draw(EqualMeans())
    result = fitted(
        frame.assign(
            dose=frame.dose.mask(frame.dose.between(0.4, 0.6), 0.5),
            outcome=1 * (frame.outcome > 0.5),
        )
    )
    assert "share one value of dose" in warning(result, "tied_doses")
    assert "only 2 values" in warning(result, "discrete_outcome")


def test_the_checks_see_sorting_imbalance_and_reordered_ranks():
    rng = np.random.default_rng(0)
    frame = draw(n=8000)
    above = frame.running >= 0
    rank = (frame.dose - frame.running).groupby(above).rank(pct=True) - 0.5
    noise = rng.normal(size=(3, len(frame)))
    frame = frame.assign(
        fine=rank + noise[0], stepped=above + noise[1], flipped=2 * rank * above + noise[2]
    )
    resits = frame.running.between(-0.2, 0) & (rng.uniform(size=len(frame)) < 0.5)
    density = fitted(frame[~resits]).checks.query("check == 'density'").set_index("subject")
    assert density.status["running, by histogram"] == "warn"
    assert not density.message.str.contains("no sign").any()
    checks = fitted(frame, {"covariates": ["fine", "stepped", "flipped"]}).checks
    warned = checks[(checks.status == "warn") & checks.subject.isin(["fine", "stepped", "flipped"])]
    assert set(zip(warned.check, warned.subject, strict=True)) == {
        ("balance", "stepped"),
        ("rank_similarity", "flipped"),
    }


def test_curvature_narrows_the_window_and_a_wide_one_is_flagged():
    straight, bent = (draw(Sleep(curvature=c), n=8000) for c in (0, 2))
    assert fitted(bent).tuning["bandwidth"] < 0.6 * fitted(straight).tuning["bandwidth"]
    wide = fitted(bent, method={"bandwidth": 1.5})
    assert status(wide, "bandwidth_sweep") == "warn"
    robust, plain = row(wide, interval="robust"), row(wide)
    truth = Sleep().truth(plain, wide.spec)
    assert abs(robust.estimate - truth) < abs(plain.estimate - truth) / 4


def test_a_coarse_running_variable_widens_the_window():
    frame = draw(n=6000)
    result = fitted(frame.assign(running=np.floor(3 * frame.running) + 0.5))
    assert result.tuning["bandwidth"] == 5.5
    assert "widened to 5.5" in warning(result, "bandwidth_widened")


def test_the_papers_estimator_is_consistent_and_bootstrapped():
    method = {"preset": "paper", "reference_dose": 0.5}
    result = fitted(draw(n=20_000), method={**method, "bootstrap": 0}, checks=False)
    gammas = [row(result, f"gamma_{k}", "three_step").estimate for k in (1, 2, 3)]
    assert gammas == pytest.approx([1, 1, 1], abs=0.25)
    assert np.isnan(result.estimates.conf_low[0])
    frame = draw(n=500)
    small = fitted(frame, method={**method, "bootstrap": 20}, checks=False)
    head = small.estimates.iloc[0]
    assert (head.estimator, head.interval) == ("three_step", "bootstrap")
    assert 0.5 < head.std_error / row(small).std_error < 2.5
    assert "ignore that bias" in warning(small, "paper_bias")
    shuffled = fitted(frame[::-1], method={**method, "bootstrap": 20}, checks=False)
    assert shuffled.estimates.std_error[0] == pytest.approx(head.std_error, rel=1e-2)


def test_the_starter_gives_the_same_numbers_in_every_output(rdx, tmp_path):
    assert rdx("init", "continuous_rd").code == 0
    assert rdx("validate", "spec.yaml").code == 0
    outcome = rdx("fit", "spec.yaml", "--out", "out", "--strict", "--full")
    assert outcome.code == 0
    stored = json.loads((tmp_path / "out" / "result.json").read_text())["estimates"]
    table = pd.read_csv(tmp_path / "out" / "estimates.csv")
    assert table.estimate.tolist() == pytest.approx([record["estimate"] for record in stored])
    assert all(interval in outcome.out for interval in table.interval)
    assert list(pd.read_csv(tmp_path / "out" / "curve.csv"))[:10] == [
        "estimator", "quantity", "dose", "estimate", "std_error", "conf_low", "conf_high",
        "band_low", "band_high", "weak",
    ]  # fmt: skip
    figures = {path.stem for path in (tmp_path / "out" / "figures").glob("*.png")}
    assert {"curve", "marginal_effect", "dose_quantiles"} <= figures
    assert rdx("verify", "out").code == 0


def test_a_default_fit_does_not_import_scikit_learn():
    code = (
        "import sys; from rdx.api import fit; "
        "fit({'design': 'continuous_rd', 'data': {'simulate': 'sleep'}}); "
        "sys.exit('sklearn' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

"""Faults that real data bring, each with the right number or the right refusal."""

import numpy as np
import pandas as pd
import pytest

from rdx.api import DataError, EstimationError, SpecError, simulate

CHECKED = {"checks": True}


@pytest.fixture
def rows():
    rng = np.random.default_rng(8)
    x, age = rng.uniform(-1, 1, 4000), rng.normal(40, 10, 4000)
    y = x + (x >= 0) * (2 + (age - 40) / 10) + rng.normal(0, 0.5, 4000)
    return pd.DataFrame({"x": x, "y": y, "age": age})


def head(result):
    return result.estimates.iloc[0]


def warned(result):
    return {warning["code"]: warning["message"] for warning in result.warnings}


@pytest.mark.parametrize(
    ("treated", "last_treated"),
    [("below", 39), ("at_or_below", 40), ("above", 41), ("at_or_above", 40)],
)
def test_effect_is_treated_minus_untreated_on_either_side(fit_rd, treated, last_treated):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 80, 8000)
    aided = x <= last_treated if "below" in treated else x >= last_treated
    frame = pd.DataFrame({"x": x, "y": 0.1 * x + 2 * aided + rng.normal(0, 0.1, 8000)})
    result = fit_rd(frame, top={"cutoff": 40, "treated": treated})
    assert head(result).estimate == pytest.approx(2, abs=0.04)
    assert f"x {treated.replace('_', ' ')} 40" in result.summary


def test_covariates_keep_the_average_effect_whatever_their_origin_and_size(rows, fit_rd):
    estimates = []
    for unit in (1, 1000):
        income = (48_000 + 50 * rows.age) / unit
        frame = rows.assign(a=income, b=income**2, c=income**3)
        result = fit_rd(frame, {"covariates": ["a", "b", "c"]})
        assert not result.warnings
        estimates.append(head(result).estimate)
    assert estimates[0] == pytest.approx(estimates[1], rel=1e-8)
    assert estimates[0] == pytest.approx(2, abs=0.15)


def test_collinear_covariates_are_named_and_left_out(rows, fit_rd):
    frame = rows.join(pd.get_dummies(rows.index % 3).set_axis(["north", "south", "west"], axis=1))
    result = fit_rd(frame.assign(one=0.1), {"covariates": ["north", "south", "west", "one"]})
    assert "west, one" in warned(result)["columns_dropped"]
    without = fit_rd(frame, {"covariates": ["north", "south"]})
    assert head(result).estimate == pytest.approx(head(without).estimate)


def test_a_discrete_score_widens_the_window_or_is_refused(fit_rd):
    rng = np.random.default_rng(1)
    x = rng.integers(1, 41, 40_000)
    frame = pd.DataFrame({"x": x, "y": np.sin(x / 4) + (x >= 20) + rng.normal(0, 0.02, 40_000)})
    result = fit_rd(frame, top={"cutoff": 20}, degree=1)
    assert head(result).bandwidth == 6
    assert "widened" in warned(result)["bandwidth_widened"]
    with pytest.raises(EstimationError, match=r"'x' has 2 distinct values on the treated .* 38"):
        fit_rd(frame, top={"cutoff": 39})
    with pytest.raises(EstimationError, match=r"Raise `method.bandwidth`"):
        fit_rd(frame, top={"cutoff": 20}, bandwidth=2.5)


def test_resits_trip_the_density_check(fit_rd):
    rng = np.random.default_rng(2)
    x = rng.normal(60, 12, 5000).round()
    frame = pd.DataFrame({"x": x, "y": rng.normal(size=5000)})
    frame.loc[(x == 59) & (rng.random(5000) < 0.5), "x"] = 60
    message = warned(fit_rd(frame, top={"cutoff": 60, **CHECKED}))["density"]
    assert "biased" in message and "data.filter" in message


def test_a_weak_first_stage_warns_without_checks_and_is_unbounded(rows, fit_rd):
    rows["took"] = np.random.default_rng(3).random(4000) < 0.5
    result = fit_rd(rows, {"treatment": "took"})
    assert "anderson_rubin" in warned(result)["strength"]
    weak = result.estimates.set_index("interval").loc["anderson_rubin"]
    assert (weak.conf_low, weak.conf_high) == (-np.inf, np.inf)
    assert weak.gap_low < 0 < weak.gap_high


def test_each_check_catches_its_own_fault(rows, fit_rd):
    def codes(frame, columns=(), **method):
        return set(warned(fit_rd(frame, columns, CHECKED, **method)))

    assert "balance" in codes(rows.assign(age=rows.age + 8 * (rows.x >= 0)), {"covariates": "age"})
    assert "agreement" in codes(rows.assign(took=rows.x < 0), {"treatment": "took"})
    median = rows.x[rows.x < 0].median()
    assert "placebo" in codes(rows.assign(y=rows.y + (rows.x > median)), bandwidth=0.3)
    assert "donut" in codes(rows.assign(y=rows.y + 5 * rows.x.between(0, 0.02)), bandwidth=0.3)
    assert "bandwidth_sweep" in codes(rows.assign(y=rows.y + 20 * rows.x**3), bandwidth=0.5)


def test_treatment_that_drives_units_away_trips_the_attrition_check(fit_panel):
    frame = simulate("glucose", n=2000, seed=1).data
    quits = (frame.glucose >= 110) & (np.random.default_rng(0).random(len(frame)) < 0.3)
    stayed = frame[quits.groupby(frame.patient).cumsum() - quits == 0]
    assert "attrition" in warned(fit_panel(stayed, top=CHECKED))


def test_a_delayed_effect_trips_the_markov_test(fit_panel):
    frame = simulate("glucose", n=16_000, seed=1).data
    frame["health"] += 6 * (frame.glucose >= 110).groupby(frame.patient).shift(2, fill_value=False)
    result = fit_panel(frame, adjust="markov")
    assert "adjust: history" in warned(result)["markov"]
    assert "assumption_free" in set(result.estimates.estimator)


@pytest.mark.parametrize("missing", ["outcome", "visit as blanks", "visit as no row"])
def test_values_missing_at_random_do_not_shrink_or_swell_the_jump(fit_panel, missing):
    """A treatment adds 1 now and 2 next period, so the discounted jump at 0.8 is known."""
    rng, n = np.random.default_rng(4), 30_000
    frame = pd.DataFrame({"patient": np.repeat(np.arange(n), 4), "visit": np.tile(range(4), n)})
    frame["glucose"] = rng.uniform(100, 120, 4 * n)
    lost = (rng.random(4 * n) < 0.4) & frame.visit.isin([1, 2])
    if missing != "outcome":
        frame.loc[lost, "glucose"] = np.nan
    treated = frame.glucose >= 110
    frame["health"] = 50.0 + treated + 2 * treated.groupby(frame.patient).shift(fill_value=False)
    frame.loc[lost, "health"] = np.nan
    result = fit_panel(frame[~lost] if missing == "visit as no row" else frame, bandwidth=10)
    weight = 0.8 ** frame.visit[frame.glucose.notna()]
    truth = 1 + 0.8 * 2 * weight[frame.visit < 3].sum() / weight.sum()
    assert head(result).estimate == pytest.approx(truth, abs=3 * head(result).std_error)
    assert head(result).std_error < 0.03
    assert "incomplete_panel" in warned(result)


def test_rows_not_assessed_keep_their_outcomes(panel, fit_panel):
    skipped = panel.assign(glucose=panel.glucose.mask(panel.visit == 5, -np.inf))
    far = panel.assign(glucose=panel.glucose.mask(panel.visit == 5, 0))
    results = [fit_panel(frame, bandwidth=8) for frame in (skipped, far)]
    assert head(results[0]).estimate == pytest.approx(head(results[1]).estimate)
    assert results[0].data["rows_used"] == len(panel)
    assert "400 rows have no glucose" in results[0].summary


def test_drop_unit_counts_what_it_drops(panel, fit_panel):
    holed = panel.assign(health=panel.health.mask(panel.index == 3)).drop(index=8)
    result = fit_panel(holed, missing_outcome="drop_unit")
    assert result.data["rows_dropped"] == {"unit with a missing health": 11}
    assert head(result).estimate == head(fit_panel(panel[panel.patient > 2])).estimate


@pytest.mark.parametrize(
    ("cost", "treated", "advice"),
    [
        (1, "above", "slightly lower cutoff, which gives more"),
        (3, "above", "slightly higher cutoff, which gives less"),
        (-3, "below", "slightly higher cutoff, which gives more"),
        (2, "above", "do not say which way"),
    ],
)
def test_net_benefit_says_which_way_to_move_the_cutoff(rows, fit_rd, cost, treated, advice):
    result = fit_rd(rows, top={"cost": cost, "treated": treated})
    net = result.estimates.set_index("term").loc["net_benefit"]
    assert net.conf_low == pytest.approx(head(result).conf_low - cost)
    assert advice in result.summary


@pytest.mark.parametrize(
    ("change", "columns", "method", "error", "words"),
    [
        (lambda f: pd.concat([f, f.head(1)]), {}, {}, DataError, "patient 1, visit 0.*duplicates"),
        (lambda f: f.assign(visit=f.visit**2.5), {}, {}, DataError, "spacing: visit"),
        (lambda f: f, {}, {"spacing": 2}, DataError, "whole multiples"),
        (lambda f: f.assign(c=f.index % 5), {"cluster": "c"}, {}, DataError, "whole units"),
        (lambda f: f.assign(w=f.visit - 1), {"weights": "w"}, {}, DataError, "negative"),
        (lambda f: f.drop(index=2), {}, {"missing_outcome": "error"}, DataError, "no row for 1 "),
        (lambda f: f[f.glucose < 110], {}, {}, EstimationError, "0 distinct values on the treated"),
        (lambda f: f.assign(health=1), {}, {}, EstimationError, "'health' is the same in all"),
        (
            lambda f: f.assign(a=f.visit),
            {"treatment": "a"},
            {"bandwidth": 5},
            EstimationError,
            "'a'",
        ),
        (lambda f: f[f.visit == 0], {}, {}, SpecError, "`discount` needs several periods"),
        (lambda f: f, {"covariates": ["health"]}, {}, SpecError, "'health'.*outcome.*covariates"),
        (lambda f: f, {"absorb": "patient"}, {}, SpecError, "own unit's other periods"),
        (lambda f: f, {"period": None}, {}, SpecError, "needs `period`"),
        (lambda f: f, {}, {"window": 3}, SpecError, "horizon: infinite"),
        (lambda f: f, {}, {"horizon": "infinite", "window": 7}, EstimationError, "spans 6"),
        (lambda f: f, {}, {"horizon": "infinite", "adjust": "markov"}, SpecError, "finite"),
        (lambda f: f, {"unit": [], "period": None}, {}, SpecError, "only to a panel"),
    ],
)
def test_refusals_give_cause_and_remedy(panel, fit_panel, change, columns, method, error, words):
    with pytest.raises(error, match=words):
        fit_panel(change(panel), columns, **method)


def test_an_outcome_that_does_not_vary_near_the_cutoff_warns(rows, fit_rd):
    assert "no_noise" in warned(fit_rd(rows.assign(y=rows.x.abs() > 0.9), bandwidth=0.5))


def test_one_row_a_unit_is_one_period_once_rows_count_as_visits(panel, fit_panel):
    with pytest.raises(SpecError, match="needs several periods"):
        fit_panel(panel[panel.visit == panel.patient % 6], spacing="visit")

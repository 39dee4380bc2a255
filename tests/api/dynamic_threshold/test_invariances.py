import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rdx.api import fit, simulate

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value", "n", "bandwidth"]


def same(one, other, outcome=1.0, running=1.0):
    expected = one.estimates.set_index("term")[NUMBERS].astype(float)
    scale = {"treatment_jump": 1, "treatment_gradient": 1 / running}
    scale["outcome_gradient"] = outcome / running
    factor = np.array([scale.get(term, outcome) for term in expected.index])
    expected[NUMBERS[:4]] *= factor[:, None]
    expected["bandwidth"] *= running
    np.testing.assert_allclose(other.estimates[NUMBERS], expected, rtol=1e-6, atol=1e-14)
    # The density test reads the distribution function from the left, so a mirror moves it a little.
    kept = [r.checks.query("check not in ('density', 'clusters')") for r in (one, other)]
    assert list(kept[0].status) == list(kept[1].status)
    p_values = [checks.p_value.astype(float) for checks in kept]
    np.testing.assert_allclose(*p_values, rtol=1e-5, atol=1e-9)


@settings(max_examples=12)
@given(
    adjust=st.sampled_from(["history", "none", "markov"]),
    rounded=st.booleans(),
    mirror=st.sampled_from([1, -1]),
    scales=st.tuples(*[st.sampled_from([1e-6, 0.1, 7.0, 1e7])] * 4),
)
def test_order_names_mirror_and_units_change_only_the_units(adjust, rounded, mirror, scales):
    rng = np.random.default_rng(5)
    frame = simulate("glucose", n=400, seed=2, horizon=5, noise=1, blank=0.05).data
    frame = frame.assign(age=rng.normal(50, 9, 401)[frame.patient], w=1.0 + frame.patient % 4)
    frame["glucose"] = (frame.glucose.round() if rounded else frame.glucose).mask(
        frame.index % 29 == 0
    )
    frame = frame[frame.index % 31 != 0]
    roles = {"unit": "patient", "period": "visit", "running": "glucose", "outcome": "health"}
    spec = {
        "design": "dynamic_threshold",
        "columns": {**roles, "covariates": ["age"], "weights": "w"},
        "cutoff": 110,
        "discount": [0.8, 1],
        "method": {"adjust": adjust},
    }
    running, outcome, age, weight = scales
    moved = frame.assign(
        patient="id-" + (frame.patient * 7919 % 1009).astype(str),
        visit=1946 + 2 * frame.visit,
        glucose=mirror * running * frame.glucose,
        health=outcome * (frame.health + (0 if adjust == "none" else 1000)),
        age=age * (frame.age - 40),
        w=weight * frame.w,
    ).sample(frac=1, random_state=1)
    side = "at_or_above" if mirror > 0 else "at_or_below"
    other = fit({**spec, "cutoff": mirror * running * 110, "treated": side}, moved)
    same(fit(spec, frame), other, outcome, running)


@pytest.mark.parametrize(
    "periods",
    [
        pd.date_range("2019-10-31", periods=6, freq="ME"),
        pd.date_range("2019-01-01", periods=6, freq="QS"),
        pd.date_range("2015-06-15", periods=6, freq=pd.DateOffset(years=1)),
        pd.date_range("2019-01-01", periods=6, freq="28D"),
        pd.date_range("2019-01-01", periods=6, freq="30D"),
        pd.date_range("2019-01-01", periods=6, freq="30min"),
        [201910, 201911, 201912, 202001, 202002, 202003],
        [20193, 20194, 20201, 20202, 20203, 20204],
        [20191229, 20191230, 20191231, 20200101, 20200102, 20200103],
        [2019 + month / 12 for month in range(6)],
        [1_600_000_000_000 + 86_400_000 * day for day in range(6)],
    ],
    ids=lambda periods: str(periods[1]),
)
def test_even_periods_in_any_form_are_consecutive_and_gaps_are_kept(panel, fit_panel, periods):
    panel = panel[panel.visit != 4]
    same(fit_panel(panel), fit_panel(panel.assign(visit=np.asarray(periods)[panel.visit])))


def test_irregular_visits_count_one_each(panel, fit_panel):
    days = np.random.default_rng(0).integers(20, 200, len(panel))
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(
        pd.Series(days).groupby(panel.patient).cumsum(), "D"
    )
    same(fit_panel(panel), fit_panel(panel.assign(visit=dates), spacing="visit"))


def test_repeated_rows_are_averaged(panel, fit_panel):
    up, down = panel.assign(health=panel.health + 3), panel.assign(health=panel.health - 3)
    blank = panel.assign(health=np.nan).head(100)
    same(fit_panel(panel), fit_panel(pd.concat([up, blank, down]), duplicates="mean"))


def test_each_unit_as_its_own_cluster_changes_nothing(panel, fit_panel):
    same(fit_panel(panel), fit_panel(panel, {"cluster": "patient"}))


def test_a_complete_panel_is_the_same_under_every_rule_for_blanks(panel, fit_panel):
    for rule in ("zero", "drop_unit", "error"):
        same(fit_panel(panel, bandwidth=7), fit_panel(panel, bandwidth=7, missing_outcome=rule))


def test_a_panel_of_one_period_is_an_ordinary_rd(panel, fit_panel, fit_rd):
    first = panel[panel.visit == 0]
    plain = fit_rd(first, {"running": "glucose", "outcome": "health"}, {"cutoff": 110})
    same(plain, fit_panel(first, top={"discount": 1}))


def test_one_period_is_no_second_way_of_clustering_for_the_first_period_baseline():
    drawn = simulate("glucose", 1000)
    spec = {**drawn.spec, "discount": 0.8, "checks": False, "method": {"bandwidth": 5}}
    columns = spec["columns"]
    one, two = (
        fit({**spec, "columns": own}, drawn.data).estimates.query("estimator == 'first_period'")
        for own in (columns, columns | {"second_cluster": columns["period"]})
    )
    numbers = ["std_error", "conf_low", "conf_high"]
    np.testing.assert_allclose(two[numbers], one[numbers], rtol=1e-9)

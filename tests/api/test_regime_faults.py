"""Data that a regime fit must refuse, or warn about."""

import math

import numpy as np
import pandas as pd
import pytest

from rdx.api import DataError, EstimationError, fit, simulate

N = 300


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.uniform(30, 80, N), "x": rng.normal(size=N)})
    frame["a1"], frame["a2"] = rng.integers(2, size=(2, N)).astype(float)
    return frame.assign(id=np.arange(N), y=frame.a2 * frame.x + rng.normal(size=N))


def spec(first=(), second=(), **keys):
    stages = [
        {"action": "a1", "history": ["age"], **dict(first)},
        {"action": "a2", "history": ["x"], **dict(second)},
    ]
    return {"design": "softmax_dtr", "columns": {"outcome": "y"}, "stages": stages, **keys}


def warned(result):
    for row in result.findings.estimates:
        assert all(math.isfinite(row[key]) for key in ("estimate", "conf_low", "p_value"))
    return {warning["code"]: warning["message"] for warning in result.warnings}


def test_sound_data_earn_no_warning(data):
    assert warned(fit(spec(), data)) == {}


@pytest.mark.parametrize("learner", ["ridge", "forest"])
@pytest.mark.parametrize("rare", [0, 1])
def test_an_action_that_one_unit_took_is_refused(data, learner, rare):
    data["a2"] = np.where(data.id == 7, rare, 1 - rare)
    with pytest.raises(EstimationError, match=f"stage 2 .*only 1 of the 300 .*took '{rare}'"):
        fit(spec(method={"learner": learner}), data)


def test_an_action_with_no_more_takers_than_coefficients_is_refused(data):
    with pytest.raises(EstimationError, match="only 2 units took '1', too few for the 2"):
        fit(spec(), data.assign(a2=1 * (data.id < 2)))


@pytest.mark.parametrize("method", [{}, {"folds": 5}, {"learner": "forest", "trees": 3}])
def test_a_rare_action_warns_even_without_checks(data, method):
    result = fit(spec(checks=False, method=method), data.assign(a2=1 * (data.id < 6)))
    assert "6 of 300 units took '1'" in warned(result)["action_count"]


@pytest.mark.parametrize("column", ["age", "old", "band"])
def test_a_group_that_never_takes_an_action_is_named_with_its_share(data, column):
    old = data.age > 70
    data = data.assign(a1=data.a1 * ~old, old=1 * old, band=np.where(old, "old", "young"))
    message = warned(fit(spec({"history": [column]}, checks=False), data))["overlap"]
    count = (data.age > data.age[data.a1 == 1].max()).sum() if column == "age" else old.sum()
    assert message.startswith("At stage 1")
    assert f"none of the {count} units" in message
    assert f"({100 * count / N:.3g}% " in message


def test_an_action_set_by_a_threshold_warns_and_one_set_by_a_column_is_refused(data):
    assert "stage 2" in warned(fit(spec(), data.assign(a2=1 * (data.x > 0))))["overlap"]
    with pytest.raises(EstimationError, match="Stage 2 has no overlap"):
        fit(spec(), data.assign(a2=data.a1))


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"a2": [np.nan]}, {}, "blank for 1 unit that.*by design.*`eligible`.*dropped out"),
        ({"x": [np.nan] * 3}, {}, "depends on 'x', which is blank for 3 units"),
        ({"y": [np.nan] * 2}, {"method": {"missing": "error"}}, "'y' is blank for 2 units"),
        ({"a1": range(11)}, {}, "11 different values.*dose"),
        ({"id": [5]}, {"columns": {"outcome": "y", "unit": "id"}}, "repeats a unit"),
        ({}, {"first": {"baseline": "usual"}}, "'usual'.*Use one of: '0', '1'"),
        ({}, {"first": {"cost": {2: 1}}}, "`cost` names the action '2'"),
        ({}, {"first": {"propensity": {0: 0.5, 1: 0.3}}}, "does not sum to 1"),
        ({}, {"first": {"propensity": {1: 0}}}, "is 0 for the action that was taken"),
        ({}, {"first": {"propensity": {1: "age"}}}, "outside 0 to 1"),
        ({}, {"regimes": [[0, 3]]}, "`regimes` names the action '3'"),
        (
            {},
            {"second": {"available": {1: {"column": "a1", "op": "==", "value": 1}}}},
            "took '1' although `available` rules it out",
        ),
    ],
)
def test_bad_data_are_refused_with_a_remedy(data, change, keys, message):
    for name, cells in change.items():
        data.loc[: len(cells) - 1, name] = list(cells)
    with pytest.raises(DataError, match=message):
        fit(spec(**keys), data)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"y": 2.0}, "'y' is the same in all"), ({"a2": 1}, "all took '1'")],
)
def test_a_constant_outcome_or_action_is_refused(data, change, message):
    with pytest.raises(EstimationError, match=message):
        fit(spec(), data.assign(**change))


@pytest.mark.parametrize(
    ("visits", "site", "message"),
    [
        ([1, 1, 2], 0, "repeats a unit within one period"),
        ([1, 2, 3], 0, "holds an action after the last"),
        ([1, 2, 3, 4], 0, "4 different periods"),
        ([1, 2], 1, "changes within a unit"),
    ],
)
def test_a_long_table_of_the_wrong_shape_is_refused(data, visits, site, message):
    long = pd.concat([data.assign(t=t, site=data.id % 9 + site * t) for t in visits])
    columns = {"outcome": "y", "unit": "id", "period": "t", "cluster": "site"}
    with pytest.raises(DataError, match=message):
        fit(spec(columns=columns), long.reset_index(drop=True))


def test_collinear_columns_are_named_and_change_nothing(data):
    data = data.assign(north=1 * (data.id % 3 == 0), south=1 * (data.id % 3 == 1), one=1.0)
    data["west"] = 1 - data.north - data.south
    plain = fit(spec({"history": ["age", "north", "south"], "blip": ["age"]}), data)
    first = {"history": ["age", "north", "south", "west"], "blip": ["age", "one"]}
    padded = fit(spec(first), data)
    assert padded.estimates.estimate.tolist() == pytest.approx(plain.estimates.estimate.tolist())
    assert ["'west'" in w["message"] for w in padded.warnings] == [True, False]
    assert "'one'" in padded.warnings[1]["message"]


def test_large_units_do_not_look_like_collinearity(data):
    def powers(income):
        frame = data.assign(**{"größe+1": income, "2019 pay": income**2, "x cubed": income**3})
        return fit(spec({"history": ["größe+1", "2019 pay", "x cubed"]}), frame)

    large, small = powers(45_000 + 100 * data.age), powers(45 + data.age / 10)
    assert "columns_dropped" not in warned(large)
    assert large.estimates.estimate[0] == pytest.approx(small.estimates.estimate[0], abs=1e-6)


def test_a_category_with_thousands_of_levels_is_refused(data):
    with pytest.raises(DataError, match=r"'postcode'.*300 different"):
        fit(spec({"history": ["postcode"]}), data.assign(postcode=[f"P{i}" for i in range(N)]))


def test_blanks_in_the_history_take_the_median_and_a_flag(data):
    blank = data.id % 10 == 0
    holed = data.assign(age=data.age.mask(blank))
    filled = holed.assign(age=holed.age.fillna(holed.age.median()), flag=1 * blank)
    keys = {"method": {"learner": "linear"}}
    ours = fit(spec({"blip": []}, **keys), holed)
    by_hand = fit(spec({"history": ["age", "flag"], "blip": []}, **keys), filled)
    assert ours.estimates.conf_low.tolist() == pytest.approx(by_hand.estimates.conf_low.tolist())
    assert "'age' for 30" in warned(ours)["blanks_filled"]


def test_what_ineligible_units_hold_at_a_stage_is_never_used(data):
    second = {"eligible": {"column": "age", "op": "<", "value": 60}}
    old = data.age >= 60
    blanked = data.assign(a2=data.a2.mask(old), x=data.x.mask(old))
    result = fit(spec(second=second), blanked)
    assert result.estimates.equals(fit(spec(second=second), data).estimates)
    assert result.estimates.n[0] == N
    assert warned(result) == {}


def test_few_clusters_warn_and_an_action_in_one_cluster_is_refused(data):
    clustered = spec(columns={"outcome": "y", "cluster": "site"}, checks=False)
    assert "5 clusters" in warned(fit(clustered, data.assign(site=data.id % 5)))["clusters"]
    with pytest.raises(EstimationError, match="in one cluster of 'site'"):
        fit(clustered, data.assign(site=data.a1 * (1 + data.id % 12)))


def test_a_group_that_all_but_vanishes_from_the_study_warns(data):
    result = fit(spec(), data.assign(y=data.y.mask(data.age > 68)))
    assert {"dropout", "dropout_weights"} <= set(warned(result))


def test_wrong_propensities_fail_the_balance_check():
    drawn = simulate("paper", 500)
    drawn.spec["stages"][0]["propensity"] = {1: 0.5}
    assert "do not agree" in warned(fit(drawn.spec, drawn.data))["balance"]
    drawn.spec["stages"][0]["propensity"] = {1: "p"}
    right = fit(drawn.spec, drawn.data.assign(p=1 / (1 + np.exp(-drawn.data.s1))))
    assert right.checks.query("check == 'balance'").status.tolist() == ["pass"]


@pytest.mark.parametrize("effect", ["x ** 2", "age / 10"])
def test_a_blip_that_lacks_a_square_or_a_column_fails_the_form_check(data, effect):
    result = fit(spec(), data.assign(y=data.y + data.a2 * data.eval(effect)))
    assert (
        result.checks.query("check == 'blip_form' and subject == 'stage 2'").p_value.item() < 0.01
    )


def test_the_tests_of_effect_and_tailoring_tell_the_two_apart(data):
    checks = fit(spec(), data.assign(y=data.y + data.a1)).checks.set_index(["check", "subject"])
    shown = (checks.p_value < 0.01).unstack().loc[["no_effect", "no_tailoring"]]
    assert shown[["stage 1", "stage 2"]].to_numpy().tolist() == [[True, True], [False, True]]


def test_a_rule_that_is_a_fixed_regime_gains_exactly_nothing_over_it():
    rng = np.random.default_rng(0)
    (first, second), z = rng.integers(2, size=(2, 2600)), rng.normal(size=2600)
    data = pd.DataFrame({"a1": first, "a2": second, "z": z})
    data["y"] = first + 2 * second + z + rng.normal(size=2600)
    stages = [{"action": "a1", "history": [], "blip": []}, {"action": "a2", "history": ["z"]}]
    spec = {"design": "softmax_dtr", "columns": {"outcome": "y"}, "stages": stages}
    result = fit({**spec, "method": {"interval": "hard_max", "learner": "linear"}}, data)
    assert result.estimates.query("term == 'gain'").conf_high.min() == 0

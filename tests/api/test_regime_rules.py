"""Flexible rules, the values of given rules, deaths, risks and censored times."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

from rdx.api import DataError, fit, load_result, predict, simulate
from rdx.datasets.simulators.softmax_dtr import Shapes


def row_of(result, term, regime=None):
    return next(r for r in result.findings.estimates if (r["term"], r["regime"]) == (term, regime))


def one_stage(frame, history=(), stage=(), columns=(), **keys):
    stages = [{"action": "a", "history": list(history), **dict(stage)}]
    roles = {"outcome": "y", **dict(columns)}
    return fit({"design": "softmax_dtr", "columns": roles, "stages": stages, **keys}, frame)


def trial(effect, n=1000, width=3, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, width))).add_prefix("x")
    frame["a"] = rng.integers(2, size=n)
    return frame.assign(y=frame.x0 + frame.eval(effect) * frame.a + rng.normal(size=n))


@pytest.mark.parametrize(
    ("effect", "width"),
    [("x0 * x1", 3), ("2 * (abs(x1) < 0.6) - 1", 3), ("1.5 * sin(2.5 * x2)", 3), ("x4 * x9", 20)],
)
def test_a_flexible_rule_finds_what_a_line_misses(effect, width, tmp_path):
    frame, new = trial(effect, width=width), trial(effect, 5000, width, seed=1)
    result = one_stage(frame, frame.columns[:width], {"propensity": {1: 0.5}}, checks=False)
    stored, gain = load_result(result.save(tmp_path, report=False)), new.eval(effect)
    best = gain.clip(lower=0).mean()
    earned = (gain * predict(stored, new).stage1_action.astype(int)).mean()
    assert earned > 0.85 * best
    for term, truth in (("value", best), ("rule_value", earned)):
        assert row_of(result, term)["conf_low"] < truth < row_of(result, term)["conf_high"]
    lines, treats = stored.findings.model["stages"][0]["decision_list"], np.zeros(len(new))
    for line in reversed(lines):
        when = " and ".join("{column} {op} {value}".format(**c) for c in line.get("when", []))
        treats[new.eval(when or "x0 == x0")] = int(line["action"])
    loss = result.tables["stages"].decision_list_loss[0]
    assert earned - (gain * treats).mean() == pytest.approx(loss, abs=0.04)


def test_a_flexible_fit_ignores_units_and_row_order():
    frame = trial("2 * (x0 > 0.3) * (x1 < 0.5) - 1")
    moved = frame.assign(x0=7 + 100 * frame.x0, x1=frame.x1 / 50).sample(frac=1, random_state=0)
    first, second = (one_stage(data, ["x0", "x1"], checks=False) for data in (frame, moved))
    assert first.tuning["stages"][0]["blip_form"] == "flexible"
    for term in ("value", "rule_value"):
        assert row_of(second, term)["estimate"] == pytest.approx(row_of(first, term)["estimate"])


def test_a_linear_effect_keeps_the_linear_rule_and_its_numbers():
    same = 0
    for seed in range(10):
        frame = trial("0.5 + x1", 400, seed=seed)
        auto, linear = (
            one_stage(frame, ["x0", "x1"], method={"blip_form": x}, checks=False)
            for x in ("auto", "linear")
        )
        same += auto.estimates.equals(linear.estimates)
    assert same >= 9


def test_a_users_rule_is_valued_without_the_blips_form():
    """In a trial with no covariates to adjust for, that is a mean of cell means."""
    frame = trial("2 * x0 * x1", 4000)
    lines = [{"when": [{"column": "x1", "op": ">", "value": 0}], "action": 1}, {"action": 0}]
    keys = {"rules": {"mine": [lines]}, "method": {"learner": "linear"}}
    frame["y"] += (frame.x1 > 0) * frame.a
    result = one_stage(frame, stage={"propensity": {1: 0.5}}, **keys)
    high = frame.x1 > 0
    followed = frame[frame.a == high].groupby(high).y.mean()
    expected = followed[True] * high.mean() + followed[False] * (1 - high.mean())
    assert row_of(result, "value", "mine")["estimate"] == pytest.approx(expected)
    best = result.estimates.estimate[0]
    assert row_of(result, "gain", "mine")["estimate"] == pytest.approx(best - expected)
    with pytest.raises(DataError, match=r"rules\.mine.*blank for 1 unit"):
        one_stage(frame.assign(x1=frame.x1.mask(frame.index == 3)), **keys)


def test_the_stages_gains_add_up():
    result = fit({"design": "softmax_dtr", "data": {"simulate": "chain"}, "checks": False})
    parts = result.estimates.query("term == 'stage_gain'").estimate
    assert parts.sum() == pytest.approx(row_of(result, "gain", "observed practice")["estimate"])


def test_deaths_are_not_dropout():
    drawn = simulate("mortality", 2000)
    result = fit(drawn.spec, drawn.data)
    advice = predict(result, drawn.data)
    assert (advice.stage1_action == "0").mean() > 0.9
    assert set(advice.stage2_reason[drawn.data.died == 1]) == {"not eligible"}
    observed = row_of(result, "value", "observed practice")["estimate"]
    assert observed == pytest.approx(drawn.data.y.fillna(0).mean())
    del drawn.spec["stages"][1]["ended"]
    naive = fit(drawn.spec, drawn.data)
    assert "`ended`" in naive.warnings[0]["message"]
    assert "do not follow" in naive.summary


def test_risks_stay_between_0_and_1():
    rng = np.random.default_rng(2)
    frame = trial("x0", 400)
    frame["y"] = (rng.random(400) < 0.1 * (frame.x0 * (2 * frame.a - 1) > 0.3)).astype(int)
    rows = one_stage(frame, ["x0"], direction="minimize").estimates
    values = rows[rows.term.str.endswith("value")][["estimate", "conf_low", "conf_high"]]
    assert values.min().min() == 0
    assert values.max().max() < 0.2


def test_a_censored_mean_is_the_area_under_kaplan_and_meiers_curve():
    rng = np.random.default_rng(3)
    time, leaves = np.ceil(rng.exponential([[5], [9]], (2, 400)))
    frame = pd.DataFrame({"y": np.minimum(time, leaves), "event": time <= leaves})
    both = pd.concat([frame.assign(a=0), frame.assign(a=1)], ignore_index=True)
    curve = SurvfuncRight(frame.y, frame.event)
    expected = 1 + curve.surv_prob[curve.surv_times < 8].sum()
    result = one_stage(both, columns={"event": "event"}, horizon=8)
    assert row_of(result, "value", "observed practice")["estimate"] == pytest.approx(expected)


def test_whole_weights_are_repeated_rows():
    frame = simulate("paper", 400).data.assign(w=lambda rows: 1 + rows.id % 3)
    spec = simulate("paper").spec | {"columns": {"outcome": "y"}, "checks": False}
    spec["method"] = {"learner": "linear", "interval": "hard_max", "blip_form": "linear"}
    repeated = fit(spec, frame.loc[frame.index.repeat(frame.w)])
    weighted = fit({**spec, "columns": {"outcome": "y", "weights": "w"}}, frame)
    rows = "term in ('value', 'blip') and interval in ('hard_max', 'conventional')"
    ours, theirs = (result.estimates.query(rows).estimate for result in (weighted, repeated))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize("known", [None, {1: "p"}])
def test_predict_bars_what_trimming_bars(known):
    frame = trial("1 + 0 * x0").assign(p=lambda rows: 1 / (1 + np.exp(-2 * rows.x0)))
    frame["a"] = (np.random.default_rng(1).random(1000) < frame.p).astype(int)
    frame["y"] = frame.x0 + frame.a + frame.x2
    result = one_stage(frame, ["x0"], {"blip": [], "propensity": known}, method={"trim": 0.1})
    share = result.tables["actions"].share_recommended[0]
    assert 0.05 < share == pytest.approx((predict(result, frame).stage1_action == "0").mean())


def test_a_rule_in_binary_columns_has_its_simplest_words():
    frame = trial("x0", 2000, 4).transform(lambda x: x > 0).astype(int)
    frame["y"] = frame.a * (frame.x0 + frame.x1 + 0.1 * frame.x2 - 1.5)
    summary = one_stage(frame, ["x0", "x1", "x2"]).summary
    assert "give a = 1 when x0 = 1 and x1 = 1; otherwise a = 0." in summary


def test_useless_tailoring_is_not_recommended():
    summary = one_stage(trial("1 + 0 * x0"), ["x0", "x1"]).summary
    assert summary.startswith("Give everyone a = 1:")
    assert summary.count("tailoring") == 1


def test_nonlinear_confounding_is_adjusted_for():
    result = fit({"design": "softmax_dtr", "data": {"simulate": "distorted"}, "checks": False})
    values = result.estimates.query("estimator == 'fixed'").estimate
    assert result.tuning["stages"][0]["adjusters_added"] > 5
    assert abs(values.diff().iloc[1]) < 0.5


def test_brute_force_finds_the_exact_value_of_the_best_rule():
    def best(stage, x):
        p, q = x[f"p{stage + 1}"], x[f"q{stage + 1}"]
        return np.sign(0.2 + 0.2 * p + 0.5 * p * q)

    assert Shapes().value_of(best) == pytest.approx(Shapes().exact().optimal, abs=0.015)


def test_a_rule_that_differs_only_where_one_action_is_never_taken_keeps_its_precision():
    drawn = simulate("paper", 1000, 7567752438745417, alpha_1=1, alpha_2=1)
    result = fit({**drawn.spec, "seed": 354232362, "checks": False}, drawn.data)
    values = result.estimates.query("term == 'value' and estimator == 'softmax'")
    assert result.tuning["stages"][0]["blip_form"] == "flexible"
    assert values.std_error.between(0.1, 0.16).all()
    assert (values.estimate - 3.05).abs().max() < 0.2


def test_forests_find_a_bend_only_where_there_is_one():
    def forms(simulator, seed, **options):
        drawn = simulate(simulator, 1000, seed, **options)
        method = {"learner": "forest", "trees": 10}
        result = fit({**drawn.spec, "method": method, "regimes": [], "checks": False}, drawn.data)
        return [stage["blip_form"] for stage in result.tuning["stages"]]

    straight = [forms("paper", seed, alpha_1=0, alpha_2=0) for seed in range(6)]
    assert sum("flexible" in stages for stages in straight) <= 1
    assert "flexible" in forms("shapes", 0, effect="product")

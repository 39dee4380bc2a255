"""Budgets, trees, the regime that predictions follow, balance, and rare categories."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.special import expit

from rdx.api import DataError, EstimationError, SpecError, fit, load_result, predict, simulate
from rdx.estimators.softmax_dtr.allocation import Steps
from rdx.estimators.softmax_dtr.ranking import rank_weights
from rdx.estimators.softmax_dtr.tree import grow


def row_of(result, term, regime=None):
    return next(r for r in result.findings.estimates if (r["term"], r["regime"]) == (term, regime))


def one_stage(frame, history="xz", stage=(), **keys):
    stages = [{"action": "a", "history": list(history), **dict(stage)}]
    return fit(
        {"design": "softmax_dtr", "columns": {"outcome": "y"}, "stages": stages, **keys}, frame
    )


def trial(effect, n=2000, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    frame["a"], frame["effect"] = rng.integers(2, size=n), frame.eval(effect)
    return frame.assign(y=frame.z + frame.effect * frame.a + rng.normal(size=n))


@pytest.mark.parametrize("seed", range(4))
def test_the_greedy_allocation_is_the_linear_programmes(seed):
    rng = np.random.default_rng(seed)
    blips, spend = rng.integers(-2, 5, (4, 30)) * 1.0, rng.integers(0, 4, (4, 30)) * 1.0
    allowed, mass = rng.random((4, 30)) < 0.8, rng.random(30)
    allowed[0], spend[0] = True, 0
    steps, bounds = Steps.of(blips, spend, allowed), [(0, 1 * x) for x in allowed.ravel()]
    for budget in (2.0, 9.0, 100.0):
        shares = steps.shares(*steps.prices(mass, np.array([budget]))[0])
        limits = [(spend * mass).ravel()], [budget], np.tile(np.eye(30), 4), np.ones(30), bounds
        assert np.sum(shares * blips * mass) == pytest.approx(
            -linprog(-(blips * mass).ravel(), *limits).fun
        )
        assert np.sum(shares * spend * mass) <= budget + 1e-9
        assert spend[steps.chosen(budget, mass), np.arange(30)].sum() <= budget


def test_the_rank_weights_give_the_area_under_the_toc():
    rng = np.random.default_rng(0)
    priority, effect = rng.integers(4, size=400) * 1.0, rng.normal(size=400)
    ranked = pd.Series(effect).groupby(priority).transform("mean").to_numpy()[np.argsort(-priority)]
    fine = np.repeat(ranked, 200)
    area = np.mean(np.cumsum(fine) / np.arange(1, len(fine) + 1) - effect.mean())
    assert np.mean(rank_weights(priority, np.ones(400)) * effect) == pytest.approx(area, abs=1e-4)


def test_the_budget_curve_is_what_the_predictions_gain(tmp_path):
    result, new = one_stage(trial("0.3 + x"), budgets=[0.1, 0.4, 0.9]), trial("0.3 + x", 20_000, 1)
    stored = load_result(result.save(tmp_path, report=False))
    for row in result.findings.tables["budget_curve"]:
        treated = predict(stored, new, budget=row["budget"]).stage1_action.astype(int)
        gain, best = (treated * new.effect).mean(), new.effect.nlargest(int(row["budget"] * 20_000))
        assert treated.mean() <= row["budget"]
        assert treated.mean() == pytest.approx(row["spent"], abs=0.02)
        assert gain > 0.95 * best.clip(lower=0).sum() / 20_000
        assert row["band_low"] < row["conf_low"] < gain < row["conf_high"] < row["band_high"]
        assert row["random"] == pytest.approx(0.3 * row["budget"], rel=0.4)
    assert row_of(result, "autoc")["conf_low"] > 0


def test_units_that_tie_share_the_budget_by_lot():
    frame = trial("1 + 0 * x")
    result = one_stage(frame, stage={"blip": []}, budgets="auto", contrasts=[0, 1])
    curve, head = result.tables["budget_curve"], result.findings.estimates[0]
    for column, whole in (("estimate", "estimate"), ("random", "estimate"), ("std_error",) * 2):
        assert curve[column].to_numpy() == pytest.approx(curve.budget * head[whole], rel=1e-3)
    treated = predict(result, frame, budget=0.25).stage1_action.astype(int)
    assert treated.sum() == 500
    assert 200 < treated[:1000].sum() < 300


def test_spending_may_be_a_column_and_its_units_change_nothing():
    frame = trial("1 + 0.2 * x").assign(km=lambda f: np.exp(f.z))
    first, second = (
        one_stage(frame.assign(km=frame.km * k), stage={"spend": {1: "km"}}, budgets=[0.2 * k])
        for k in (1, 1000)
    )
    for key in ("estimate", "std_error", "random"):
        assert first.tables["budget_curve"][key][0] == pytest.approx(
            second.tables["budget_curve"][key][0]
        )
    advice = predict(first, frame, budget=0.2)
    assert 0.199 < (advice.stage1_action.astype(int) * frame.km).mean() <= 0.2
    with pytest.raises(DataError, match="`spend`, but is blank or negative"):
        one_stage(frame, stage={"spend": {1: "x"}}, budgets=[0.2])
    with pytest.raises(EstimationError, match="cheapest actions already spend 1 "):
        one_stage(frame, stage={"spend": {0: 1, 1: 2}}, budgets=[0.2])


@pytest.mark.parametrize("sign", [1, -1])
def test_one_budget_goes_to_the_stage_where_it_gains_most(sign):
    rng = np.random.default_rng(0)
    (x, w, noise), (a, b) = rng.normal(size=(3, 3000)), rng.integers(2, size=(2, 3000))
    frame = pd.DataFrame({"x": x, "w": w, "a": a, "b": b})
    frame["y"] = sign * (a * x + b * (0.5 * w - 0.5) + noise / 2)
    stages = [{"action": "a", "history": ["x"]}, {"action": "b", "history": ["w"]}]
    spec = {
        "design": "softmax_dtr",
        "columns": {"outcome": "y"},
        "stages": stages,
        "budgets": [0.3],
    }
    result = fit({**spec, "direction": "maximize" if sign > 0 else "minimize"}, frame)
    advice, [row] = predict(result, frame, budget=0.3), result.findings.tables["budget_curve"]
    first, second = advice.stage1_action.astype(int), advice.stage2_action.astype(int)
    gain = np.mean(first * x + second * (0.5 * w - 0.5))
    assert 0.29 < first.mean() + second.mean() <= 0.3
    assert gain > 0.98 * np.sort([*x, *(0.5 * w - 0.5)])[-900:].sum() / 3000
    assert row["conf_low"] < gain < row["conf_high"]


def test_the_tree_is_the_best_of_all_of_depth_two():
    rng = np.random.default_rng(0)
    codes, rewards = rng.integers(4, size=(3, 200)), rng.normal(size=(3, 200))
    splits = [codes[j] > cut for j, cut in product(range(3), range(4))]

    def best(units, depth):
        if depth == 0:
            return rewards[:, units].sum(axis=1).max()
        return max(best(units & s, depth - 1) + best(units & ~s, depth - 1) for s in splits)

    earned = rewards[grow(codes, rewards, 2, 1).actions(codes), np.arange(200)].sum()
    assert earned == pytest.approx(best(np.ones(200, bool), 2))


def test_a_tree_finds_a_rule_that_no_single_split_shows_and_is_written_as_one():
    effect = "2 * ((x > 0) == (z > 0.1)) - 1"
    frame, new = trial(effect), trial(effect, 5000, 1)
    result = one_stage(frame, method={"tree_depth": 2}, contrasts=[[0, "tree"]])
    treated = predict(result, new, regime="tree").stage1_action
    gain, head = (treated.astype(int) * new.effect).mean(), result.findings.estimates[0]
    assert gain > 0.93 * new.effect.clip(lower=0).mean()
    assert head["conf_low"] < gain < head["conf_high"]
    pasted = one_stage(frame, rules={"short": result.findings.model["tree"]})
    assert predict(pasted, new, regime="short").stage1_action.equals(treated)
    assert result.tables["tree"].dropna(subset="action").share.sum() == pytest.approx(1)


def test_predictions_follow_the_regime_asked_for_and_say_when_the_summary_differs(rdx, tmp_path):
    frame = trial("0.15 + 0 * x", 600, seed=1)
    result = one_stage(frame)
    result.save(tmp_path / "out", report=False)
    frame.to_csv(tmp_path / "new.csv")
    assert "--regime 1" in predict(result, frame).attrs["notes"][0]
    assert not predict(result, frame, regime="fitted").attrs
    assert set(predict(result, frame[["a"]], regime=1).stage1_action) == {"1"}
    with pytest.raises(SpecError, match="no regime 'mine'"):
        predict(result, frame, regime="mine")
    command = ("predict", tmp_path / "out", "--data", tmp_path / "new.csv")
    assert "not the summary's regime" in " ".join(rdx(*command).err.split())
    assert "summary" not in rdx(*command, "--regime", "1").err


def test_a_fixed_regime_over_stages_may_be_a_list_or_its_name():
    drawn = simulate("smart", 300)
    result = fit(drawn.spec, drawn.data)
    for regime in ([1, -1], "1, then -1"):
        advice = predict(result, drawn.data, regime=regime)
        assert (set(advice.stage1_action), set(advice.stage2_action)) == ({"1"}, {"-1"})
    with pytest.raises(SpecError, match="`budgets: auto`"):
        predict(result, drawn.data, budget=0.5)


@pytest.mark.parametrize("never", ["x < -1", "g == 'p'", "x > 0.3 and z > 0.3", "x > 99"])
def test_advice_that_no_like_unit_followed_is_flagged(never):
    frame = trial("1 + 0 * x").assign(g=np.resize(["p", "p", "q", "r"], 2000))
    barred = frame.eval(never)
    frame = frame.assign(a=frame.a * ~barred, y=frame.y - frame.a * barred)
    result = one_stage(frame, "xzg", {"blip": []})
    flagged = predict(result, frame, regime=1).stage1_unsupported
    assert (flagged != barred).mean() < 0.01
    assert not predict(result, frame, regime=0).stage1_unsupported.any()


def test_the_balance_table_has_each_level_before_and_after_weighting():
    rng, frame = np.random.default_rng(1), trial("0 * x")
    frame = frame.assign(a=1 * (rng.random(2000) < expit(frame.x)), g=rng.choice([*"pqr"], 2000))
    table = one_stage(frame, "xg").tables["balance"].set_index("column")
    assert set(table.index) == {"x", "g=p", "g=q", "g=r"}
    for name, values in (("x", frame.x), *((f"g={g}", frame.g == g) for g in "pqr")):
        arms = values.groupby(frame.a)
        gap = arms.mean().diff()[1] / np.sqrt(arms.var(ddof=0).mean())
        assert table.before[name] == pytest.approx(gap)
    assert table.after.abs().max() < 0.1 < table.before["x"]


def test_the_summary_claims_only_what_was_examined_and_shown():
    untailored = one_stage(trial("0.5 + 2 * z"), stage={"blip": []}).findings.summary[0]
    assert "Tailoring was not examined" in untailored
    assert "at most" not in untailored
    unclear = one_stage(trial("0 * x"), stage={"blip": []}).findings.summary[0]
    assert unclear.startswith("The data do not settle which regime is best")


@pytest.mark.parametrize("blip", [["x"], None])
def test_a_rare_flag_raises_no_alarm(blip):
    for seed in range(12):
        frame = trial("0 * x", 1000, seed).assign(
            y=lambda f: 1 * (f.y > f.z), f=lambda f: f.index < 3
        )
        result = one_stage(frame, "xf", {"blip": blip}, regimes=[])
        assert not result.warnings
        assert ("f=" in " ".join(result.findings.summary)) == (blip is None)


def test_a_profile_shows_each_subgroups_own_mean_effect():
    frame = trial("1 * (x > 0) + 2 * (x + 0.5 * z > 0)", 4000)
    frame = frame.assign(p=1 * (frame.x > 0), q=1 * (frame.x + 0.5 * frame.z > 0))
    profile = one_stage(frame, "pqz", {"blip": ["p", "q"]}).tables["blip_profiles"]
    shown = profile.query("covariate == 'p'").estimate.to_numpy()
    assert shown == pytest.approx(frame.groupby("p").effect.mean().to_numpy(), abs=0.15)

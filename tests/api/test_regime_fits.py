"""What a regime fit must give, and what must not change it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from rdx.api import fit, predict, simulate

FOREST = {"learner": "forest", "trees": 4, "folds": 3}
METHODS = [{}, {"folds": 3}, FOREST]
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


def spec_of(*stages, **keys):
    return {"design": "softmax_dtr", "columns": {"outcome": "y"}, "stages": stages, **keys}


def trial(n=600, seed=0):
    """Three text actions at each of two stages, with a category, sites and dropout."""
    rng = np.random.default_rng(seed)
    x1, z = rng.normal(size=(2, n))
    a1 = rng.choice(["drug", "talk", "usual"], n)
    x2 = x1 + (a1 == "drug") + rng.normal(size=n)
    a2 = np.where(rng.random(n) < 0.3 + 0.3 * (x2 > 0), "add", rng.choice(["keep", "swap"], n))
    y = x2 + x1 * z + 0.5 * (a2 == "add") * x2 + rng.normal(size=n)
    y[rng.random(n) < 0.1 + 0.1 * (x2 > 0)] = np.nan
    columns = {"x1": x1, "z": z, "a1": a1, "x2": x2, "a2": a2, "y": y}
    others = {"region": rng.choice(["east", "north", "west"], n), "site": np.arange(n) % 40}
    return pd.DataFrame({"id": np.arange(n), **columns, **others})


def trial_spec(method=(), **keys):
    return spec_of(
        {"action": "a1", "history": ["x1", "z", "region"], "blip": ["x1"]},
        {"action": "a2", "history": ["x2"], "blip": ["x2", ["x2", "a1"]]},
        **{"columns": {"outcome": "y", "cluster": "site"}, "method": dict(method), **keys},
    )


def values(result):
    """The optimal value's rows, then the other values and the gains in order of size."""
    rows = result.estimates.query("term != 'blip'")
    rest = rows[3:].round(9).sort_values(["term", "std_error"])
    return np.vstack([rows[NUMBERS][:3], rest[NUMBERS]])


def headline(result):
    return result.findings.estimates[0]


def blips(result, stage):
    rows = [
        row for row in result.findings.estimates if (row["term"], row["stage"]) == ("blip", stage)
    ]
    return {(row["action"], row["feature"]): row["estimate"] for row in rows}


@pytest.mark.parametrize("method", METHODS)
def test_units_names_and_row_order_change_nothing(method):
    data, spec = trial(), trial_spec(method)
    expected = values(fit(spec, data))
    for scale in (0.01, 100):
        scaled = fit(spec, data.assign(y=scale * data.y))
        assert values(scaled) / scale == pytest.approx(expected, abs=1e-6)
    moved = data.sample(frac=1, random_state=1).replace(
        {"drug": "Z", "usual": "A", "add": "z", "swap": "a", "east": "zone"}
    )
    moved = moved.assign(x1=1e5 * moved.x1 + 3e6, site=[f"North-{39 - s}" for s in moved.site])
    assert values(fit(spec, moved)) == pytest.approx(expected, abs=1e-6)


def test_the_baseline_changes_only_the_blips_origin():
    data, spec = trial(), trial_spec()
    first = fit(spec, data)
    spec["stages"][0]["baseline"], spec["stages"][1]["baseline"] = "usual", "swap"
    second = fit(spec, data)
    assert values(second) == pytest.approx(values(first), abs=1e-8)
    assert blips(second, 1)["drug", "x1"] == pytest.approx(-blips(first, 1)["usual", "x1"])


def test_a_product_without_its_margin_does_not_depend_on_the_first_level():
    data, spec = trial(), trial_spec()
    spec["stages"][1]["blip"] = [["x2", "a1"]]
    assert values(fit(spec, data)) == pytest.approx(values(fit(trial_spec(), data)), abs=1e-8)


def lengthened(data):
    first = data.assign(visit=1, a=data.a1, x=data.x1, y=np.nan)
    second = data.assign(visit=2, a=data.a2, x=data.x2)
    long = pd.concat([first, second])[["id", "visit", "a", "x", "y", "z", "region", "site"]]
    return long.reset_index(drop=True).sample(frac=1, random_state=2)


def long_spec(method=()):
    return spec_of(
        {"action": "a", "history": ["x", "z", "region"], "blip": ["x"]},
        {"action": "a", "history": ["x"], "blip": ["x", ["x", "a@1"]]},
        columns={"outcome": "y", "unit": "id", "period": "visit", "cluster": "site"},
        method=dict(method),
    )


@pytest.mark.parametrize("method", [{}, FOREST])
def test_the_long_layout_gives_the_wide_layouts_numbers_and_advice(method):
    data = trial()
    wide, long = fit(trial_spec(method), data), fit(long_spec(method), lengthened(data))
    assert long.estimates[NUMBERS].to_numpy() == pytest.approx(wide.estimates[NUMBERS].to_numpy())
    advice = predict(long, lengthened(data)).sort_values("id", key=lambda id: id.astype(int))
    assert advice.stage2_lead.to_numpy() == pytest.approx(predict(wide, data).stage2_lead)


def test_a_long_outcome_may_be_a_sum_or_stand_in_a_period_of_its_own():
    data = trial()
    expected, long = values(fit(trial_spec(), data)), lengthened(data)
    spread = long.assign(y=np.where(long.visit == 1, long.z, long.y - long.z))
    assert values(fit(long_spec({"outcome_from": "sum"}), spread)) == pytest.approx(expected)
    follow_up = data[["id", "y"]].dropna().assign(visit=3)
    later = pd.concat([long.assign(y=0.0), follow_up], ignore_index=True)
    assert values(fit(long_spec(), later)) == pytest.approx(expected)


def test_forests_give_the_same_bytes_for_any_jobs_and_follow_the_seed():
    data = trial()
    first = fit(trial_spec(FOREST, seed=3), data)
    assert fit(trial_spec(FOREST, seed=3), data, jobs=3).to_json() == first.to_json()
    assert headline(fit(trial_spec(FOREST, seed=4), data)) != headline(first)


def test_minimizing_mirrors_maximizing():
    data = trial()
    most = fit(trial_spec(), data)
    least = fit(trial_spec(direction="minimize"), data.assign(y=-data.y))
    signs = np.where(most.estimates.term.str.endswith("gain"), 1, -1)
    assert least.estimates.estimate.to_numpy() == pytest.approx(signs * most.estimates.estimate)
    assert headline(least)["conf_low"] == pytest.approx(-headline(most)["conf_high"])
    assert predict(least, data).stage2_action.equals(predict(most, data).stage2_action)


@pytest.mark.parametrize(("direction", "shift"), [("maximize", -0.3), ("minimize", 0.3)])
def test_a_cost_moves_the_last_intercept_by_its_size(direction, shift):
    data, spec = trial(), trial_spec(direction=direction)
    free = blips(fit(spec, data), 2)
    spec["stages"][1]["cost"] = {"swap": 0.3}
    free["swap", "intercept"] += shift
    assert blips(fit(spec, data), 2) == pytest.approx(free)


def test_saturated_blips_give_the_best_cell_means_and_thin_cells_warn():
    rng = np.random.default_rng(1)
    counts = [25, 2, 5, 24, 5, 19, 2, 26]
    cells = np.repeat(np.arange(8), counts)
    data = pd.DataFrame({"a1": cells // 4, "o2": cells // 2 % 2, "a2": cells % 2})
    data["y"] = rng.normal(size=8)[cells] + rng.normal(size=len(cells))
    second = {"action": "a2", "history": ["o2"], "blip": ["a1", "o2", ["a1", "o2"]]}
    result = fit(spec_of({"action": "a1"}, second, checks=False), data)
    means = data.groupby(["a1", "o2", "a2"]).y.mean().unstack()
    worth = means.assign(best=means.max(axis=1)).loc[list(zip(data.a1, data.o2, strict=True))]
    worth = worth.groupby("a1").mean()
    rows = result.estimates.query("term == 'value'")
    assert rows.query("interval == 'hard_max'").estimate.item() == pytest.approx(worth.best.max())
    fixed = rows.query("estimator == 'fixed'").estimate.to_numpy()
    assert fixed == pytest.approx(worth[[0, 1]].to_numpy().ravel())
    assert "leverage" in [warning["code"] for warning in result.warnings]


def test_dropout_weights_remove_the_bias_that_dropping_leaves():
    drawn = simulate("paper", 20_000, dropout=0.25)
    weighted = fit(drawn.spec, drawn.data)
    dropped = fit({**drawn.spec, "method": {"missing": "drop"}}, drawn.data)
    assert headline(weighted)["conf_low"] < 3.050255 < headline(weighted)["conf_high"]
    assert headline(dropped)["conf_low"] > 3.3
    assert weighted.data["rows_dropped"] == {}
    assert dropped.data["rows_dropped"] == {"blank y": drawn.data.y.isna().sum()}


def test_leaving_between_the_history_and_the_action_is_weighted_too():
    drawn = simulate("paper", 20_000)
    data = drawn.data.astype({"t2": float})
    leaves = np.random.default_rng(0).random(len(data)) < 1 / (1 + np.exp(1.5 + data.x1 / 2))
    data.loc[leaves, ["t2", "y"]] = np.nan
    row = headline(fit(drawn.spec, data))
    assert abs(row["estimate"] - 3.050255) < 3 * row["std_error"] < 0.12


def arms(n=4000):
    """Each first action leads to its own pair of second actions."""
    rng = np.random.default_rng(2)
    x, a1, pick = rng.normal(size=n), rng.choice(["A", "B"], n), rng.integers(2, size=n)
    a2 = np.where(a1 == "A", np.array(["c", "d"])[pick], np.array(["e", "f"])[pick])
    y = (a2 == "d") * x + (a2 == "f") * 1.0 + rng.normal(size=n) / 2
    options = zip("cdef", "AABB", strict=True)
    available = {a: [{"column": "a1", "op": "==", "value": arm}] for a, arm in options}
    second = {"action": "a2", "history": ["x"], "available": available}
    return pd.DataFrame({"x": x, "a1": a1, "a2": a2, "y": y}), spec_of({"action": "a1"}, second)


@pytest.mark.parametrize("known", [None, 0.5, 0.25])
def test_arms_with_separate_options_are_compared_within_each_arm(known):
    data, spec = arms()
    spec["stages"][1]["propensity"] = known and dict.fromkeys("cdef", known)
    result = fit({**spec, "regimes": [["A", ["d", "f"]], ["B", ["d", "f"]], ["B", "d"]]}, data)
    assert headline(result)["estimate"] == pytest.approx(1, abs=0.06)
    assert blips(result, 1)["B", "intercept"] == pytest.approx(1 - 0.3989, abs=0.07)
    fixed = result.estimates.query("estimator == 'fixed'")
    assert fixed.estimate.tolist() == pytest.approx([0, 1, 0], abs=0.08)
    assert result.tuning["stages"][1]["fixed_at_zero"] == ["f: intercept", "f: x"]
    assert result.warnings == []
    assert "options are c and d, give d rather than c when x > " in result.tables["stages"].rule[
        1
    ].replace("W", "w")
    new = pd.DataFrame({"a1": ["A", "A", "B", "C"], "x": [-1, 1, 0, 0]})
    advice = predict(result, new)
    assert advice.stage2_action[:3].tolist() == ["c", "d", "f"]
    assert advice.stage2_reason[3] == "no action is available"


def test_only_regimes_that_someone_could_follow_are_listed():
    data, spec = arms(300)
    listed = fit(spec, data).estimates.query("estimator == 'fixed'").regime.tolist()
    assert listed == ["A, then c", "A, then d", "B, then e", "B, then f"]


def test_trimming_values_the_best_regime_that_keeps_to_likely_actions():
    rng = np.random.default_rng(3)
    x = rng.normal(size=20_000)
    p = np.where(x > 1, 0.01, 0.5)
    a = rng.random(20_000) < p
    data = pd.DataFrame({"x": x, "p": p, "a": a * 1, "y": a + rng.normal(size=20_000)})
    stage = {"action": "a", "history": ["x"], "propensity": {1: "p"}}
    whole, trimmed = (fit(spec_of(stage, method={"trim": t}), data) for t in (0, 0.05))
    assert headline(whole)["estimate"] == pytest.approx(1, abs=0.04)
    assert headline(trimmed)["estimate"] == pytest.approx(0.8413, abs=0.04)
    assert [w["code"] for w in whole.warnings] == ["overlap"]
    assert [w["code"] for w in trimmed.warnings] == ["trimmed"]


def test_the_gain_from_tailoring_stays_open_while_the_blips_are_noisy():
    rng = np.random.default_rng(4)
    x, a = np.tile([0, 0, 1, 1], 100), np.tile([0, 1], 200)
    noise = rng.normal(size=(100, 4))
    data = pd.DataFrame({"x": x, "a": a, "y": 0.15 * a + (noise - noise.mean(axis=0)).ravel()})
    rows = fit(spec_of({"action": "a", "history": ["x"]}), data).estimates
    gain = rows.query("term == 'gain' and regime == '1'").iloc[0]
    error = np.sqrt(data.groupby("a").y.var().sum() / 200)
    assert gain.estimate == 0
    assert gain.conf_high == pytest.approx(1.96 * error - 0.15, abs=0.003)
    assert gain.conf_high > 4 * gain.std_error


@pytest.mark.parametrize(
    ("effects", "blip", "direction", "words"),
    [
        (["x - 0.5"], ["x"], "maximize", "give b rather than a when x > 0.5."),
        (["x - 0.5"], ["x"], "minimize", "give b rather than a when x < 0.5."),
        (["x - 0.5"], ["year"], "maximize", "when year > 2019.5."),
        (["1 + x - 2 * z"], ["x", "z"], "maximize", "when 1 + 1 x - 2 z > 0."),
        (["1 + x - 2 * z"], ["x", "z"], "minimize", "when 1 + 1 x - 2 z < 0."),
        (["9 + x"], ["x"], "maximize", "Give everyone b: "),
        (["sex - 0.5"], ["sex"], "maximize", "give b when sex = 1; otherwise a."),
        (
            ["x - 1", "-1 - x"],
            ["x"],
            "maximize",
            "give c when x is below -1; a when x is from -1 to 1; b when x is above 1.",
        ),
        (["x - 1", "z + 2"], ["x", "z"], "maximize", "highest score: 0 for a; -1 + 1 x"),
    ],
)
def test_the_rule_in_words(effects, blip, direction, words):
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.normal(size=300), "z": rng.normal(size=300)})
    data = data.assign(sex=rng.integers(2, size=300), year=data.x + 2019)
    data["a"] = rng.choice(list("abc"[: len(effects) + 1]), 300)
    data["y"] = sum((data.a == a) * data.eval(e) for a, e in zip("bc", effects, strict=False))
    assert (
        words in fit(spec_of({"action": "a", "history": blip}, direction=direction), data).summary
    )


def test_the_paper_preset_uses_its_own_temperature_and_interval():
    drawn = simulate("paper", 1000)
    result = fit({**drawn.spec, "method": {"preset": "paper", "trees": 20}}, drawn.data)
    assert headline(result)["interval"] == "softmax"
    assert [stage["beta"] for stage in result.tuning["stages"]] == [1000**0.26] * 2
    assert headline(result)["estimate"] == pytest.approx(3.05, abs=0.35)


def test_a_default_fit_does_not_import_scikit_learn():
    script = (
        "import sys; from rdx.api import fit;"
        "fit({'design': 'softmax_dtr', 'data': {'simulate': 'paper', 'dropout': 0.2}});"
        "sys.exit('sklearn' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize("seed", range(8))
def test_a_gain_of_rounding_error_does_not_put_the_rule_before_a_fixed_regime(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=300), "a": rng.choice(list("ab"), 300)})
    data["y"] = (data.a == "b") * (9 + data.x)
    assert "Give everyone b: " in fit(spec_of({"action": "a", "history": ["x"]}), data).summary

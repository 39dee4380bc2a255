import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rdx.api import DataError, fit, predict, simulate


@pytest.fixture(scope="module")
def clinic():
    """A fit with text labels, a category, a missing code and a second stage for some."""
    rng = np.random.default_rng(0)
    n = 800
    data = pd.DataFrame({"id": [f"{i:04}" for i in range(n)], "x": rng.normal(size=n)})
    data["sex"], data["a1"] = rng.choice(["f", "m"], n), rng.choice(["=drug", "usual"], n)
    data["well"] = rng.integers(2, size=n)
    data["a2"] = pd.Series(rng.choice(["add", "keep"], n)).mask(data.well == 1)
    data["y"] = (data.a1 == "usual") * np.where(data.sex == "f", 1, -1) + rng.normal(size=n)
    data["y"] += (data.a2 == "keep") * data.x
    eligible = {"column": "well", "op": "==", "value": 0}
    spec = {
        "design": "softmax_dtr",
        "data": {"missing": [-99]},
        "columns": {"outcome": "y", "unit": "id"},
        "stages": [
            {"action": "a1", "history": ["sex"]},
            {"action": "a2", "history": ["x"], "eligible": eligible},
        ],
    }
    return fit(spec, data), data


NEW = "id,sex,well,x\n007,f,0,2\n008,m,0,-2\n009,other,1,\n010,,0,-99\n011,f,,1\n012,f,0,40\n"


def test_each_unit_gets_an_action_or_a_reason(rdx, clinic):
    clinic[0].save("out", report=False)
    Path("new.csv").write_text(NEW)
    outcome = rdx("predict", "out", "--data", "new.csv", "--out", "advice.csv")
    advice = pd.read_csv("advice.csv", dtype=str, keep_default_na=False)
    assert outcome.code == 0
    assert advice.id.tolist() == ["007", "008", "009", "010", "011", "012"]
    assert advice.stage1_action.tolist() == ["usual", "'=drug", "", "", "usual", "usual"]
    assert advice.stage1_reason[2:4].tolist() == [
        "'sex' is 'other', which the fit never saw",
        "'sex' is blank",
    ]
    assert advice.stage2_action.tolist() == ["keep", "add", "", "", "", "keep"]
    assert advice.stage2_reason[2:5].tolist() == ["not eligible", "'x' is blank", "'well' is blank"]
    assert advice.stage2_extrapolated[[0, 5]].tolist() == ["False", "True"]
    assert "nan" not in Path("advice.csv").read_text().lower()
    assert "Stage 1 has no recommendation for 2 of 6 units" in outcome.err
    assert rdx("predict", "out", "--data", "new.csv").out == Path("advice.csv").read_text()


def test_no_other_file_is_overwritten(rdx, clinic):
    clinic[0].save("out", report=False)
    Path("new.csv").write_text(NEW)
    Path("mine.csv").write_text("mine")
    arguments = ("predict", "out", "--data", "new.csv", "--out")
    assert rdx(*arguments, "mine.csv").code == rdx(*arguments, "new.csv", "--force").code == 2
    assert (Path("mine.csv").read_text(), Path("new.csv").read_text()) == ("mine", NEW)
    assert rdx(*arguments, "mine.csv", "--force").code == rdx(*arguments, "mine.csv").code == 0
    assert rdx(*arguments, "advice.parquet").code == 0
    assert pd.read_parquet("advice.parquet").stage1_action[1] == "=drug"


def test_advice_agrees_with_the_estimates_and_survives_json(clinic, tmp_path):
    result, data = clinic
    advice = predict(result.save(tmp_path / "out", report=False), data)
    assert advice.equals(predict(result, data))
    assert json.loads(result.to_json())["model"]["stages"][0]["actions"] == ["=drug", "usual"]
    intercept = result.estimates.query("stage == 1 and feature == 'intercept'").iloc[0]
    assert advice.stage1_blip_usual[data.sex == "f"].tolist()[0] == pytest.approx(
        intercept.estimate
    )
    at_zero = predict(result, pd.DataFrame({"well": [0], "x": [0]})).iloc[0]
    last = result.estimates.query("stage == 2 and feature == 'intercept'").iloc[0]
    assert at_zero.stage2_lead == pytest.approx(abs(last.estimate))
    assert at_zero.stage2_lead_std_error == pytest.approx(last.std_error)
    share = advice.stage2_near_tie.dropna().mean()
    assert share == pytest.approx(result.tables["stages"].share_near_tie[1])


def test_a_stage_whose_columns_are_absent_is_left_blank(clinic):
    advice = predict(clinic[0], pd.DataFrame({"sex": ["m"]})).iloc[0]
    assert advice.stage1_action == "=drug"
    assert advice.stage2_reason == "the data have no column 'x', 'well'"
    with pytest.raises(DataError, match="stage 1 needs 'sex'"):
        predict(clinic[0], pd.DataFrame({"other": [1]}))


def test_a_rule_without_terms_needs_no_columns(clinic, tmp_path):
    spec = {"design": "softmax_dtr", "columns": {"outcome": "y"}, "stages": [{"action": "a1"}]}
    result = fit(spec, clinic[1].query("sex == 'f'"))
    (tmp_path / "new.csv").write_text(NEW)
    assert predict(result, tmp_path / "new.csv").stage1_action.tolist() == ["usual"] * 6
    assert predict(result, pd.DataFrame({"z": [1, 2]})).stage1_action.tolist() == ["usual"] * 2


def test_a_blank_earlier_action_counts_as_a_level_only_for_the_ineligible(clinic):
    result, data = clinic
    a3 = np.random.default_rng(1).integers(2, size=len(data))
    data = data.assign(a3=a3, y=data.y + a3 * np.where(data.well == 1, 2, -2))
    spec = {**result.spec, "stages": [*result.spec["stages"], {"action": "a3", "blip": ["a2"]}]}
    new = pd.DataFrame({"well": [1, 0, 0], "a2": [None, None, "add"]})
    advice = predict(fit(spec, data), new)
    assert advice.stage3_action[[0, 2]].tolist() == ["1", "0"]
    assert advice.stage3_reason[1] == "'a2' is blank"


def test_another_designs_result_is_refused(rdx):
    fit({"design": "dynamic_threshold", "data": {"simulate": "glucose"}}).save("out", report=False)
    Path("new.csv").write_text(NEW)
    outcome = rdx("predict", "out", "--data", "new.csv")
    assert outcome.code == 2
    assert "recommends no actions" in outcome.err


def test_following_the_advice_earns_nearly_the_optimal_value():
    drawn = simulate("paper", 10_000)
    result, rng = fit(drawn.spec, drawn.data), np.random.default_rng(1)
    s1, noise = rng.normal(size=(2, 50_000))
    t1 = predict(result, pd.DataFrame({"s1": s1})).stage1_action.astype(int)
    x1 = t1 + s1 + noise
    t2 = predict(result, pd.DataFrame({"x1": x1})).stage2_action.astype(int)
    best = np.maximum(s1 + noise + 2, 0) + s1 + noise + 1
    assert 0 <= np.mean(best - (x1 + 1) * t2 - x1) < 0.02

"""`data.derive`, from the spec to the report, `verify` and `predict`."""

import numpy as np
import pandas as pd
import pytest

from rdx.api import SpecError, fit, predict, simulate, verify
from rdx.api.fitting import open_spec
from rdx.api.registry import DESIGNS, design_named
from rdx.reports.report import report_html

NAN = np.nan
FRAME = pd.DataFrame(
    {
        "x": [1.0, 2, 3, 4],
        "a": [4.0, 0, -1, NAN],
        "b": [2.0, 0, 4, 0],
        "born": ["2000-02-28", "2000-01-01", None, "2000-03-01"],
        "seen": pd.Timestamp("2000-03-01"),
    }
)
SPEC = {"design": "dynamic_threshold", "columns": {"running": "x", "outcome": "y"}, "cutoff": 0}


def rule(column, op, value=None):
    return {"column": column, "op": op, "value": value}


@pytest.mark.parametrize(
    ("step", "values", "failed"),
    [
        ({"add": ["a", "b", 1]}, [7, 1, 4, NAN], 0),
        ({"subtract": [10, "a"]}, [6, 10, 11, NAN], 0),
        ({"subtract": ["seen", "born"]}, [2, 60, NAN, 0], 0),
        ({"multiply": ["a", "b"]}, [8, 0, -4, NAN], 0),
        ({"divide": ["x", "b"]}, [0.5, NAN, 0.75, NAN], 2),
        ({"log": "a"}, [np.log(4), NAN, NAN, NAN], 2),
        ({"power": ["a", 0.5]}, [2, 0, NAN, NAN], 1),
        ({"power": ["a", 0]}, [1, 1, 1, NAN], 0),
        ({"fill": ["a", "x"]}, [4, 0, -1, 4], 0),
        ({"when": rule("a", "between", [0, 4])}, [1, 1, 0, NAN], 0),
        ({"when": [rule("a", ">", 0), rule("b", ">", 0)]}, [1, 0, 0, 0], 0),
        ({"when": rule("a", "missing")}, [0, 0, 0, 1], 0),
    ],
)
def test_each_operation(step, values, failed):
    _, table = open_spec({**SPEC, "data": {"derive": {"y": step}}}, FRAME)
    np.testing.assert_array_equal(table.numbers("y"), values)
    counts = {"blank": np.isnan(values).sum(), "not_computable": failed}
    assert table.ledger.facts["derived"] == {"y": counts}


def test_steps_run_in_order_after_missing_codes_and_before_the_filter():
    data = {
        "missing": {"a": [-1]},
        "derive": {"a": {"fill": ["a", 1]}, "y": {"log": "a"}},
        "filter": rule("y", "not_missing"),
    }
    _, table = open_spec({**SPEC, "data": data}, FRAME)
    assert table.numbers("y").tolist() == [np.log(4), 0, 0] and not table.ledger.notices


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("log(a)", "not evaluated"),
        ({"log": "a", "add": ["a", 1]}, "exactly one"),
        ({"divid": ["a", "b"]}, "Did you mean `divide`"),
        ({"divide": ["a"]}, "at least 2"),
        ({"add": [1, 2]}, "names no column"),
        ({"when": rule("a", "between", [2, 1])}, "lower end comes first"),
    ],
)
def test_a_wrong_step_is_explained(step, words):
    with pytest.raises(SpecError, match=words):
        open_spec({**SPEC, "data": {"derive": {"y": step}}}, FRAME)


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_derives_and_notices_codes(tmp_path, design):
    source = {k: v for k, v in design_named(design).starter.items() if k != "n"}
    drawn = simulate(source.pop("simulate"), 800, **source)
    spec, outcome = {**drawn.spec, "checks": False}, drawn.spec["columns"]["outcome"]
    raw = drawn.data.rename(columns={outcome: "<raw>"})
    raw.loc[::100, "<raw>"] = -99999
    data = {"derive": {outcome: {"multiply": ["<raw>", 2]}}}
    result = fit({**spec, "data": data}, raw)
    doubled = fit({**spec, "data": {}}, raw.assign(**{outcome: 2 * raw["<raw>"]}))
    pd.testing.assert_frame_equal(result.estimates, doubled.estimates)
    [message] = [w["message"] for w in result.warnings if w["code"] == "missing_code"]
    assert f"-99999 in {len(raw[::100])} rows" in message and "{<raw>: [-99999]}" in message
    assert "&lt;raw&gt; * 2" in report_html(result, [])
    assert verify(result.save(tmp_path, report=False), raw).ok


def test_predict_derives_what_the_rule_needs():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"dose": rng.lognormal(size=600), "a": rng.integers(2, size=600)})
    frame["twice"] = frame.a * np.log(frame.dose) * 4 + rng.normal(size=600)
    spec = {
        "design": "softmax_dtr",
        "data": {"derive": {"x": {"log": "dose"}, "y": {"divide": ["twice", 2]}}},
        "columns": {"outcome": "y"},
        "stages": [{"action": "a", "history": ["x"]}],
        "checks": False,
    }
    result = fit(spec, frame)
    for new in ({"dose": [0.3, 3]}, {"x": [-1, 1]}, {"dose": [0.3, 3], "x": [1, -1]}):
        assert predict(result, pd.DataFrame(new)).stage1_action.astype(int).tolist() == [0, 1]

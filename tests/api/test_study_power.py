"""Whole studies on a twin or on the user's function: verdicts, power and checkpoints."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from rdx.api import SpecError, coverage
from rdx.datasets.simulators.rd import Cutoff
from rdx.reports.study_twin_text import twin_verdict

PLAIN = {"bandwidth": 1, "kernel": "uniform", "interval": "conventional", "vce": "cr0"}
RD = {"design": "rd", "columns": {"running": "x", "outcome": "y"}, "cutoff": 0, "method": PLAIN}
EFFECT = 0.5


def line(n, seed, effect=EFFECT):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return pd.DataFrame({"x": x, "y": x + effect * (x >= 0) + rng.normal(size=n)}), effect


def reused(*arguments, **keywords):
    seen = []
    coverage(*arguments, progress=seen.append, **keywords)
    return seen[0].reused


def test_power_is_the_textbook_formulas_and_at_no_effect_the_tests_size(tmp_path):
    study = {**RD, "replications": 200, "grid": {"twin.effect": [0, 0.4]}}
    frame = line(1000, 0)[0]
    result, past = coverage(study, data=frame), frame.x >= 0
    terms = np.column_stack([past, np.ones(1000), frame.x, past * frame.x])
    variance = np.linalg.lstsq(terms, frame.y)[1][0] / 996
    error, power = math.sqrt(variance * np.linalg.inv(terms.T @ terms)[0, 0]), result.power
    expected = norm.cdf(power.effect / error - 1.96) + norm.cdf(-power.effect / error - 1.96)
    assert np.all(abs(power.power - expected) < 3 * np.sqrt(expected * (1 - expected) / 200))
    assert power.power[0] == pytest.approx(1 - power.coverage[0])
    effect, size = result.planning.itertuples()
    assert abs(effect.effect - 2.80 * error) < 3 * effect.mcse < 0.06
    assert abs(size.n - 1000 * (2.80 * error / 0.4) ** 2) < 3 * size.mcse < 300
    assert "no shortfall" in twin_verdict(result)[0]
    page = (result.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    assert "holds your real rows" in page
    assert {"twin.png", "power.png"} <= {path.name for path in (tmp_path / "figures").iterdir()}
    assert len(json.loads((tmp_path / "coverage.json").read_text())["power"]) == 2


def test_a_twin_finds_the_bias_of_a_wide_bandwidth_and_names_what_does_better():
    frame = pd.DataFrame(Cutoff(shape="lee").draw(5000, np.random.default_rng(0)))
    study = {**RD, **Cutoff().spec(), "replications": 40, "grid": {"method.bandwidth": [0.5, 0.06]}}
    result = coverage(study, data=frame)
    assert [record["cell"] for record in result.shortfalls()] == [0]
    found, remedy, *_, limits = twin_verdict(result)
    assert "falls short" in found
    assert "biased" in remedy
    assert "With method.bandwidth = 0.06" in remedy
    assert "place themselves" in limits


def test_a_twins_checkpoints_hold_only_for_the_same_data(tmp_path):
    study, frame = {**RD, "replications": 3}, line(300, 0)[0]
    assert reused(study, data=frame, checkpoints=tmp_path) == 0
    assert reused(study, data=frame.copy(), checkpoints=tmp_path) == 3
    assert reused({**study, "twin": {"effect": 1}}, data=frame, checkpoints=tmp_path) == 0
    frame.loc[0, "y"] += 1e-9
    assert reused(study, data=frame, checkpoints=tmp_path) == 0


def test_a_function_and_a_twin_give_the_same_numbers_in_several_processes():
    study, effect = {**RD, "replications": 4}, 2.0

    def local(n, seed):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, n)
        return pd.DataFrame({"x": x, "y": effect * (x >= 0) + rng.normal(size=n)}), effect

    for source in ({"data": line(300, 0)[0]}, {"simulator": local}):
        one, two = (coverage(study, jobs=jobs, **source) for jobs in (1, 2))
        pd.testing.assert_frame_equal(one.replications, two.replications)
    assert set(one.coverage.truth) == {2.0}


def test_a_function_is_given_each_cells_n_and_its_frames_are_derived_and_filtered():
    data = {
        "derive": {"twice": {"multiply": ["y", 2]}},
        "filter": {"column": "x", "op": "<", "value": 0.5},
    }
    study = {**RD, "columns": {"running": "x", "outcome": "twice"}, "data": data}
    study |= {"replications": 10, "grid": {"data.n": [400, 1600]}}
    rows = coverage(study, simulator=lambda n, seed: (line(n, seed)[0], 1)).replications
    means = rows.query("headline").groupby("data.n")[["n", "estimate"]].mean()
    np.testing.assert_allclose(means.n, [300, 1200], rtol=0.05)
    assert means.estimate[1600] == pytest.approx(1, abs=0.25)


def test_checkpoints_of_another_function_are_never_reused(tmp_path):
    study, odd = {**RD, "data": {"n": 100}, "replications": 6}, set()

    def function(n, seed):
        return line(n, seed, 9.0 if seed in odd else EFFECT)

    def count(simulator):
        return reused(study, simulator=simulator, checkpoints=tmp_path)

    assert [count(function), count(function)] == [0, 6]
    assert count(lambda n, seed: (line(n, seed)[0], 0.4)) == 0
    odd.add(coverage(study, simulator=function).replications.data_seed.iloc[-1])
    assert [count(function), count(function)] == [5, 6]
    assert coverage(study, simulator=function, checkpoints=tmp_path).replications.truth.max() == 9


@pytest.mark.parametrize(
    ("function", "keys", "words"),
    [
        (lambda n, seed: line(n, seed)[0], {}, "returned DataFrame"),
        (lambda n, seed: (line(n, seed)[0], math.nan), {}, "finite number"),
        (lambda n, seed: line(n, 0), {}, "same data for two seeds"),
        ("module:function", {}, "must be a function"),
        (line, {"data": {"simulate": "cutoff"}}, "only their size"),
        (line, {"twin": {"n": 100}}, "place of a twin"),
    ],
)
def test_a_faulty_function_is_refused(function, keys, words):
    with pytest.raises(SpecError, match=words):
        coverage({**RD, "replications": 2, **keys}, simulator=function)


def test_the_functions_own_error_is_not_blamed_on_rdx():
    with pytest.raises(ZeroDivisionError):
        coverage(RD, simulator=lambda n, seed: 1 / 0)


@pytest.mark.parametrize(("curve", "truth"), [("linear", 0.5), ("sine", np.nan)])
def test_a_line_alone_has_a_truth_where_the_curve_is_straight(curve, truth):
    data = {"simulate": "pushed", "n": 400, "curve": curve}
    spec = {"design": "iv_adrf", "data": data, "method": {"estimator": "2sls"}}
    rows = coverage({**spec, "replications": 2}).coverage.query("term == 'average_slope'")
    assert rows.truth.astype(float).tolist() == pytest.approx([truth] * len(rows), nan_ok=True)

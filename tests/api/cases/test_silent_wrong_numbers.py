"""Faults that would exit 0 with a wrong number, tried on every design that they fit."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rdx.api import SpecError, fit


def headline(result):
    return result.estimates.iloc[0]


def test_every_estimate_is_in_every_output(case, rdx):
    case.frame.to_csv("data.csv", index=False)
    Path("spec.yaml").write_text(json.dumps(case.spec(data="data.csv")))
    printed = rdx("fit", "spec.yaml", "--no-report", "--full", "--out", "out").out
    table = pd.read_csv("out/estimates.csv")
    stored = pd.read_json("out/result.json", typ="series")["estimates"]
    figures = ["estimate", "conf_low", "conf_high"]
    np.testing.assert_allclose(
        table[figures], pd.DataFrame(stored)[figures].astype(float), atol=1e-9
    )
    assert all(interval in printed for interval in table.interval.dropna())
    if case.design == "dynamic_threshold":
        assert "robust" in set(table.interval)


def test_weights_reach_the_result_or_are_refused(case):
    frame = case.frame.assign(w=1 + case.frame.school % 20)
    try:
        weighted = headline(case.fit(frame, roles={"weights": "w"}))
    except SpecError as refusal:
        assert "weights" in str(refusal)
        assert case.design != "dynamic_threshold"
    else:
        plain = headline(case.fit())
        assert weighted.estimate != pytest.approx(plain.estimate, rel=1e-4)
        assert weighted.std_error != pytest.approx(plain.std_error, rel=1e-4)


def test_the_outcome_cannot_be_a_covariate(case):
    with pytest.raises(SpecError) as refusal:
        case.fit(None, ["age", "y"])
    role = "`history`" if case.design == "softmax_dtr" else "`covariates`"
    assert all(part in str(refusal.value) for part in ("'y'", "`outcome`", role))


def test_centring_a_covariate_changes_nothing(case):
    case.assert_same(case.fit(case.frame.assign(age=case.frame.age - 40)), case.fit(), rtol=1e-6)


def test_row_order_changes_nothing(case):
    result = case.fit(roles={"cluster": "school"})
    by_period = case.frame.sort_values("month" if "month" in case.frame else "age")
    for frame in (by_period, case.frame.sample(frac=1, random_state=0)):
        case.assert_same(case.fit(frame, roles={"cluster": "school"}), result, rtol=1e-7)


def test_large_units_do_not_look_like_collinearity(case):
    def fitted(income, names):
        return case.fit(case.frame.assign(one=income, two=income**2, three=income**3), names)

    result = fitted(case.frame.income, ["one", "two", "three"])
    assert not any("three" in warning["message"] for warning in result.warnings)
    case.assert_same(result, fitted(case.frame.income / 1000, ["one", "two", "three"]), rtol=1e-5)
    fewer = fitted(case.frame.income, ["one", "two"])
    assert headline(result).estimate != pytest.approx(headline(fewer).estimate, rel=1e-7)


@pytest.mark.parametrize(
    ("design", "method"),
    [
        ("softmax_dtr", {"learner": "forest", "trees": 10}),
        ("iv_adrf", {"learner": "random_forest", "folds": 2}),
    ],
)
def test_the_seed_reaches_the_learners(case_of, design, method):
    case = case_of(design, 400)
    one, two, other = (
        fit(case.spec(method=method, seed=seed), case.frame, jobs=jobs)
        for seed, jobs in ((3, 1), (3, 2), (4, 1))
    )
    assert one.to_json() == two.to_json()
    assert not one.estimates.equals(other.estimates)

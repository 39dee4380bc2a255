"""Twins: their truths against large draws, and what they keep of the real data."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis, skew

from rdx.api import SpecError, coverage
from rdx.api.fitting import estimate
from rdx.api.studies.cells import cells_of
from rdx.configs.document import Document
from rdx.datasets.simulators.dynamic_threshold import Glucose, exact_gradients
from rdx.datasets.simulators.rd import Cutoff
from rdx.designs.shared.design import Run

RD = {"design": "rd", "columns": {"running": "score", "outcome": "outcome"}, "cutoff": 0}
NARROW = {"bandwidth": 0.1, "degree": 1}


def population(spec, frame=None, **twin):
    return cells_of(Document({**spec, "twin": twin}), frame=frame)[0].population


def errors(own):
    """How many standard errors each estimate of one draw is from its truth, by row."""
    draw = own.draw(1)
    findings = estimate(draw.analysis, draw.table, Run(describe=False))
    own.add_truths(findings.estimates, draw, findings)
    rows = pd.DataFrame(findings.estimates)
    return rows.assign(z=(rows.estimate - rows.truth.astype(float)) / rows.std_error)


def simulated(design, simulator, n, method=None, keys=None, **options):
    data = {"simulate": simulator, "n": n, **options}
    return {"design": design, "data": data, "method": method or {}, **(keys or {})}


def cutoff(n=2000, method=NARROW, keys=None, **options):
    return simulated("rd", "cutoff", n, method, keys, **options)


CASES = {
    "fuzzy": (cutoff(compliance=0.6, covariates=2, weighted=True), 100_000, 1.0),
    "rare event": (cutoff(rate=0.1, covariates=1, compliance=0.7), 200_000, 0.2),
    "clusters": (cutoff(clusters=50, fixed_effects=True), 40_000, -1.0),
    "kink": (cutoff(method={"derivative": 1, "bandwidth": 0.4}, shape="line"), 100_000, 3.0),
    "donut": (
        cutoff(method={"bandwidth": 0.3}, keys={"donut": 0.02, "treated": "below"}, shape="line"),
        50_000,
        0.0,
    ),
    "dose jump": (simulated("continuous_rd", "sleep", 2000, covariate=0.5), 30_000, 1.0),
    "instrument": (simulated("iv_adrf", "triangular", 600, {"estimator": "2sls"}), 10_000, 0.5),
    "heaped dose": (
        simulated("iv_adrf", "triangular", 600, {"estimator": "liml"}, floor=0, cluster_size=5),
        10_000,
        -1.0,
    ),
    "additive": (simulated("iv_adrf", "additive", 1500, {"estimator": "additive_iv"}), 15_000, 1),
}


@pytest.mark.parametrize("case", CASES)
def test_a_large_draw_gives_the_effect_that_was_asked_for(case):
    spec, n, effect = CASES[case]
    own = population(spec, n=n, effect=effect)
    head = errors(own).iloc[0]
    assert own.twin.effect == pytest.approx(effect, abs=1e-3)
    assert abs(head.z) < 3.5
    assert head.std_error < 0.15 * max(abs(effect), 0.3)


REGIMES = {
    "trial": simulated("softmax_dtr", "smart", 600, rerandomize="nonresponders", dropout=0.2),
    "mortality": simulated("softmax_dtr", "mortality", 1000),
}


@pytest.mark.parametrize("case", REGIMES)
def test_a_regime_twin_knows_every_regimes_value(case):
    own = population(REGIMES[case], n=12_000)
    rows = errors(own).query("term in ['value', 'gain', 'rule_value']")
    assert len(rows) > 10
    assert rows.z.abs().max() < 3.5


def test_scaling_the_blips_sets_the_gain_and_keeps_observed_practice():
    own, none = (population(REGIMES["trial"], effect=effect).twin for effect in (None, 0))
    observed, best = ({"term": "value", "regime": name} for name in ("observed practice", None))
    assert none.effect == 0
    assert none.truth(best) == none.truth(observed) == pytest.approx(own.truth(observed))
    with pytest.raises(SpecError, match="never negative"):
        population(REGIMES["trial"], effect=-1)


def test_the_long_layout_gets_the_same_twin_as_the_wide():
    rng, n = np.random.default_rng(3), 500
    x1, a1, a2 = rng.normal(size=n), *rng.integers(2, size=(2, n))
    x2 = x1 + a1 + rng.normal(size=n)
    y1, y2 = x1 * a1 + rng.normal(size=n), x2 * (2 * a2 - 1) + rng.normal(size=n)
    names = np.array(["wait", "drug"])
    wide = pd.DataFrame({"x1": x1, "a1": names[a1], "x2": x2, "a2": names[a2], "y": y1 + y2})
    long = pd.DataFrame(
        {"id": np.tile(np.arange(n), 2), "t": np.repeat([1, 2], n), "x": np.append(x1, x2)}
    ).assign(a=names[np.append(a1, a2)], y=np.append(y1, y2))
    stages = [{"action": f"a{t}", "history": f"x{t}"} for t in (1, 2)]
    one = population({"design": "softmax_dtr", "columns": {"outcome": "y"}, "stages": stages}, wide)
    spec = {
        "design": "softmax_dtr",
        "columns": {"outcome": "y", "unit": "id", "period": "t"},
        "stages": [{"action": "a", "history": "x"}] * 2,
        "method": {"outcome_from": "sum"},
    }
    kept = ["estimate", "truth"]
    np.testing.assert_allclose(
        errors(population(spec, long))[kept].astype(float), errors(one)[kept].astype(float)
    )


def test_a_panel_twin_finds_the_exact_policy_effect_of_the_process_behind_its_data():
    frame = pd.DataFrame(Glucose(horizon=6, blank=0.1).draw(8000, np.random.default_rng(0)))
    spec = {"design": "dynamic_threshold", **Glucose().spec(), "discount": 0.8}
    own, exact = population(spec, frame), exact_gradients(0.0, 6, 0.8)
    head = errors(own).iloc[0]
    assert abs(head.z) < 3.5
    assert own.twin.effect == pytest.approx(exact.outcome / exact.treatment, abs=2 * head.std_error)
    assert own.twin.error < head.std_error / 10
    assert own.draw(0).table.blank("health").sum() == frame.health.isna().sum()


def test_the_noise_keeps_its_skew_its_tails_its_spread_and_its_clusters():
    rng, n = np.random.default_rng(0), 8000
    x, school = rng.uniform(-1, 1, n), rng.integers(200, size=n)
    noise = np.where(x > 0, 3, 1) * (rng.exponential(size=n) - 1 + rng.normal(0, 0.4, 200)[school])
    frame = pd.DataFrame({"score": x, "outcome": noise, "school": school})
    spec = {**RD, "columns": {**RD["columns"], "cluster": "school"}}
    twin = population(spec, frame)
    tables = [twin.draw(seed).table for seed in range(10)]
    draws = [pd.DataFrame({name: table.numbers(name) for name in frame}) for table in tables]
    drawn = draws[0]

    def features(data):
        below, above = data.outcome[data.score < 0], data.outcome[data.score > 0]
        between = data.groupby("school").outcome.mean().std()
        return [below.std(), above.std(), skew(above), kurtosis(above) + 3, between]

    # One draw's kurtosis has a standard error of about 12%.
    assert np.all(abs(np.divide(features(drawn), features(frame)) - 1) < [0.1, 0.1, 0.25, 0.4, 0.2])
    typical = np.mean([features(one) for one in draws], axis=0)
    np.testing.assert_allclose(typical, features(frame), rtol=0.2)
    np.testing.assert_array_equal(np.sort(drawn.score), np.sort(x))
    assert sorted(drawn.school.value_counts()) == sorted(frame.school.value_counts())
    assert abs(np.corrcoef(*(d.sort_values("score").outcome for d in (drawn, frame)))[0, 1]) < 0.1
    assert population(spec, frame, n=2 * n).draw(0).table.groups(["school"]).max() == 399


def test_a_twin_ignores_units_and_mirrors():
    frame = pd.DataFrame(Cutoff(shape="lee").draw(3000, np.random.default_rng(1)))
    moved = pd.DataFrame({"score": 50 - 100 * frame.score, "outcome": 7 + 1e4 * frame.outcome})
    other = population({**RD, "cutoff": 50, "treated": "at_or_below"}, moved).twin
    assert other.effect == pytest.approx(1e4 * population(RD, frame).twin.effect)


def test_an_effect_that_a_chance_cannot_have_is_refused():
    with pytest.raises(SpecError, match=r"`twin.effect`.*allows no effect beyond"):
        population(cutoff(rate=0.1), effect=1.5)


@pytest.mark.parametrize(
    "spec",
    [cutoff(method={}), simulated("dynamic_threshold", "steering", 300, keys={"discount": 0.9})],
    ids=["rd", "panel"],
)
def test_a_twin_claims_no_truth_for_other_cutoffs(spec):
    study = coverage({**spec, "cutoffs": [0.2], "cost": 0.1, "twin": {}, "replications": 2})
    moved = study.coverage.estimator == "replay"
    assert study.failures.empty and moved.any()
    assert study.coverage.truth[moved].isna().all() and study.coverage.truth[:3].notna().all()


def test_a_twin_keeps_a_binary_dose_that_few_receive():
    rng = np.random.default_rng(0)
    z, u, noise = rng.standard_normal((3, 4000))
    a = (z + u / 2 > 2.1).astype(float)
    spec = {
        "design": "iv_adrf",
        "columns": {"outcome": "y", "treatment": "a", "instruments": ["z"]},
        "method": {"estimator": "additive_iv"},
    }
    drawn = population(spec, pd.DataFrame({"y": a + u + noise, "a": a, "z": z})).draw(1).table
    assert np.mean(drawn.numbers("a")) == pytest.approx(a.mean(), abs=0.015)


@pytest.mark.parametrize(("keys", "effect"), [({}, 0.0), ({"measure": "risk"}, 0.1)])
def test_a_regimes_twin_takes_its_first_contrast_as_the_effect(keys, effect):
    keys = {"contrasts": [[[0, 0], [1, 0]]], "regimes": [], **keys}
    spec = simulated("softmax_dtr", "mortality", 1000, keys=keys, outcome="time")
    own = population(spec, n=6000, effect=effect)
    head = errors(own).iloc[0]
    assert head.term == "contrast"
    assert head.truth == own.twin.effect == pytest.approx(effect, abs=2e-3)
    assert abs(head.z) < 3.5

"""Contrasts between regimes, and censored times."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from rdx.api import DataError, SpecError, fit, simulate
from rdx.api.fitting import estimate, open_spec
from rdx.designs.shared.design import Run
from rdx.designs.softmax_dtr.fit.settings import settings_of
from rdx.estimators.softmax_dtr import censoring
from rdx.estimators.softmax_dtr.fit import fit_regime
from rdx.estimators.softmax_dtr.weighting import valued


def row_of(result, term, regime):
    return next(r for r in result.findings.estimates if (r["term"], r["regime"]) == (term, regime))


def spec_of(history=(), stage=(), columns=(), **keys):
    stages = [{"action": "a", "history": list(history), **dict(stage)}]
    roles = {"outcome": "y", **dict(columns)}
    return {"design": "softmax_dtr", "columns": roles, "stages": stages, **keys}


def trial(n=600, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)})
    frame["a"] = rng.choice(["usual", "letter"], n)
    return frame.assign(y=frame.x + (frame.a == "letter") * 0.5 + rng.normal(size=n))


def test_without_curvature_or_tailoring_a_trials_contrast_is_the_adjusted_difference():
    frame, stage = trial(), {"blip": [], "propensity": {"usual": 0.5}}
    spec = spec_of("xz", stage, contrasts=[["usual", "letter"]], method={"learner": "linear"})
    head = fit(spec, frame).findings.estimates[0]
    peer = smf.ols("y ~ I(1 * (a == 'letter')) + x + z", frame).fit(cov_type="HC2")
    assert (head["term"], head["regime"]) == ("contrast", "letter vs usual")
    assert head["estimate"] == pytest.approx(peer.params.iloc[1], rel=1e-9)
    assert head["std_error"] == pytest.approx(peer.bse.iloc[1], rel=2e-3)


@pytest.mark.parametrize("direction", ["maximize", "minimize"])
def test_a_contrast_is_the_second_value_less_the_first(direction):
    rule = [[{"when": [{"column": "x", "op": ">", "value": 0}], "action": "letter"}]]
    rule[0].append({"action": "usual"})
    pairs = [["usual", "letter"], ["observed", "mine"], ["usual", "fitted"]]
    result = fit(spec_of("xz", contrasts=pairs, rules={"mine": rule}, direction=direction), trial())
    value = {r["regime"]: r["estimate"] for r in result.findings.estimates if r["term"] == "value"}
    value["fitted rule"] = row_of(result, "rule_value", None)["estimate"]
    for row in result.findings.estimates[:3]:
        second, first = row["regime"].split(" vs ")
        assert row["estimate"] == pytest.approx(value[second] - value[first])
    assert result.findings.estimates[0]["conf_low"] > 0


def test_a_contrast_does_not_rest_on_the_blips_form():
    rng = np.random.default_rng(1)
    x = rng.normal(size=20_000)
    a = rng.random(len(x)) < expit(x - 1)
    frame = pd.DataFrame({"x": x, "a": 1 * a, "y": a * (1 + 2 * x) + rng.normal(size=len(x))})
    result = fit(spec_of("x", {"blip": []}, contrasts=[0, 1], checks=False), frame)
    head = result.findings.estimates[0]
    assert head["conf_low"] < 1 < head["conf_high"] < row_of(result, "blip", None)["conf_low"]


def test_the_representers_are_the_weights_that_give_the_value():
    drawn = simulate("paper", 500)
    analysis, table = open_spec(drawn.spec, drawn.data)
    problem = analysis.design.prepare(analysis.spec, table).problem
    induction = fit_regime(problem, settings_of(analysis.spec, 500, 1)).induction
    own = valued(induction, [np.tile([[0.0], [1.0]], 500)] * 2)
    assert np.mean(own.representers[1] * drawn.data.y) == pytest.approx(own.estimate.value)
    assert np.mean(own.representers[0] * drawn.data.s2) == pytest.approx(drawn.data.s2.mean())


@pytest.mark.parametrize("keys", [{}, {"contrasts": [[[0, 0], [1, 1]]]}])
def test_the_headline_gives_the_first_rows_interval(keys):
    drawn = simulate("paper", 300, alpha_1=0, alpha_2=0)
    found = estimate(*open_spec({**drawn.spec, **keys}, drawn.data), Run(describe=False))
    interval, row = found.headline.interval(), found.estimates[0]
    assert (interval.low, interval.high) == pytest.approx((row["conf_low"], row["conf_high"]))


def test_a_risk_ratio_is_that_of_the_two_by_two_table():
    frame = trial().assign(y=lambda f: 1 * (f.y > 1))
    row = row_of(
        fit(spec_of(contrasts=["usual", "letter"]), frame), "risk_ratio", "letter vs usual"
    )
    risks, events = frame.groupby("a").y.mean(), frame.groupby("a").y.sum()
    ratio, error = risks.letter / risks.usual, np.sqrt(((1 - risks) / events).sum())
    assert row["estimate"] == pytest.approx(ratio)
    assert row["conf_low"] == pytest.approx(ratio * np.exp(-1.96 * error), rel=2e-3)


def test_an_arm_without_events_has_a_contrast_but_no_ratio():
    frame = trial().assign(y=lambda f: 1 * ((f.y > 1) & (f.a == "usual")))
    contrast, ratio = fit(spec_of("xz", contrasts=["usual", "letter"]), frame).findings.estimates[
        :2
    ]
    assert contrast["conf_high"] < 0
    assert np.isnan(ratio["estimate"])


def test_subgroups_compare_contrasts_or_say_that_they_compare_levels():
    frame = trial().assign(g=lambda f: f.x > 0)
    levels = fit(spec_of(columns={"by": "g"}), frame)
    assert "no test of whether an action's effect differs" in " ".join(levels.findings.summary)
    effects = fit(spec_of(columns={"by": "g"}, contrasts=["usual", "letter"]), frame)
    assert levels.tables["differences"].p_value[0] < 1e-6 < effects.tables["differences"].p_value[0]


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"contrasts": [["usual", "usual"]]}, SpecError, "two different"),
        ({"contrasts": [["usual", ["usual", "letter"]]]}, SpecError, "one action for"),
        ({"contrasts": [["usual", "visit"]]}, DataError, "no eligible unit took"),
        ({"measure": "risk"}, SpecError, "for a censored time"),
    ],
)
def test_keys_that_cannot_apply_are_refused(keys, error, message):
    with pytest.raises(error, match=message):
        fit(spec_of(**keys), trial())


def cohort(n=800, seed=0, slope=0.0, digits=1):
    rng = np.random.default_rng(seed)
    a, x = rng.integers(2, size=n), rng.normal(size=n)
    event = rng.exponential(size=n) * (4 + 3 * a) * np.exp(-slope * x)
    other, lost = rng.exponential(12, n), rng.exponential(size=n) * (7 - 2 * a) * np.exp(-slope * x)
    ends = np.round([lost, event, other], digits)
    status = 2 - ends[::-1].argmin(axis=0)
    frame = pd.DataFrame({"a": a, "x": x, "y": ends.min(axis=0), "status": status})
    return frame.assign(died=status == 1, other=status == 2, first=status > 0, true=event)


@pytest.mark.parametrize("horizon", [2, 8])
def test_without_covariates_survival_is_kaplan_and_meiers(horizon):
    frame = cohort()
    spec = spec_of(columns={"event": "first"}, horizon=horizon, contrasts=[0, 1])
    means, risks = fit(spec, frame), fit({**spec, "measure": "risk"}, frame)
    assert risks.spec["direction"] == "minimize"
    for arm, own in frame.groupby("a"):
        peer = SurvfuncRight(own.y, own["first"])
        k = np.searchsorted(peer.surv_times, horizon, "right")
        areas = np.diff([*peer.surv_times[:k], horizon]) * peer.surv_prob[:k]
        later, at_risk, events = np.cumsum(areas[::-1])[::-1], peer.n_risk[:k], peer.n_events[:k]
        error = np.sqrt(np.sum(later**2 * events / at_risk / (at_risk - events)))
        mean, risk = (row_of(result, "value", str(arm)) for result in (means, risks))
        assert mean["estimate"] == pytest.approx(peer.surv_times[0] + areas.sum())
        assert risk["estimate"] == pytest.approx(1 - peer.surv_prob[k - 1])
        assert mean["std_error"] == pytest.approx(error, rel=0.02)
        assert risk["std_error"] == pytest.approx(peer.surv_prob_se[k - 1], rel=0.02)
        curve = means.tables["survival"].query(f"regime == '{arm}'")
        places = np.searchsorted(peer.surv_times, curve.time, "right") - 1
        assert curve.survival.to_numpy() == pytest.approx(peer.surv_prob[places])


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
def test_with_a_competing_event_the_risk_is_aalen_and_johansens():
    frame, columns = cohort(), {"event": "died", "competing": "other"}
    result = fit(spec_of(columns=columns, horizon=6, measure="risk", contrasts=[0, 1]), frame)
    others = []
    for arm, own in frame.groupby("a"):
        peer, row = CumIncidenceRight(own.y, own.status), row_of(result, "value", str(arm))
        k = np.searchsorted(peer.times, 6, "right") - 1
        assert row["estimate"] == pytest.approx(peer.cinc[0][k])
        assert row["std_error"] == pytest.approx(peer.cinc_se[0][k], rel=0.02)
        others.append(peer.cinc[1][k])
    competing = row_of(result, "competing_contrast", "1 vs 0")["estimate"]
    assert competing == pytest.approx(others[1] - others[0])


def test_censoring_that_follows_the_history_is_allowed_for():
    frame = cohort(6000, slope=0.8, digits=2)
    spec = spec_of(columns={"event": "died"}, horizon=6, checks=False)
    truth = frame.true.clip(upper=6).mean()
    plain, adjusted = (
        row_of(fit({**spec, "stages": [{"action": "a", "history": x}]}, frame), "value", name)
        for x, name in (([], "observed practice"), (["x"], "observed practice"))
    )
    assert adjusted["conf_low"] < truth < adjusted["conf_high"]
    assert truth < plain["conf_low"]


def test_merging_near_times_hardly_moves_the_outcomes(monkeypatch):
    frame = cohort(1500, slope=0.5, digits=6)
    given = frame.y.to_numpy(), frame.status.to_numpy(), frame.x.to_numpy()[None], np.ones(1500)
    exact = censoring.augmented(*given, np.array([6.0]))
    monkeypatch.setattr(censoring, "_MOST_VISITS", 0)
    merged = censoring.augmented(*given, np.array([6.0]))
    assert 0 < abs(merged.time_lost.mean() - exact.time_lost.mean()) < 2e-3
    assert merged.risks.mean() == pytest.approx(exact.risks.mean(), abs=1e-3)


def test_a_flag_of_censoring_gives_the_events_result_and_is_refused_as_the_event():
    frame = cohort().assign(CNSR=lambda f: np.where(f.died, 0, 1 + f.other))
    by_event, by_flag = (
        fit(spec_of(columns=columns, horizon=5), frame)
        for columns in ({"event": "died"}, {"censored": "CNSR"})
    )
    assert by_event.estimates.equals(by_flag.estimates)
    with pytest.raises(DataError, match=r"'CNSR'.*`columns.censored`"):
        fit(spec_of(columns={"event": "CNSR"}, horizon=5), frame)


def test_a_flag_whose_label_speaks_of_censoring_is_questioned(tmp_path):
    frame = cohort()[["a", "y"]].assign(flag=1 - cohort().died)
    frame.to_stata(tmp_path / "adtte.dta", variable_labels={"flag": "Censor"})
    result = fit(spec_of(columns={"event": "flag"}, horizon=5), tmp_path / "adtte.dta")
    assert "its label, 'Censor'," in result.warnings[0]["message"]
    assert result.findings.summary[0].startswith("The flag of the event may be coded")

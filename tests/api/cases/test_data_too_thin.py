"""Data too thin for the question, on the designs that share each case.

The cases that fit only regimes are with that design's own tests.
"""

import numpy as np
import pytest

from rdx.api import EstimationError

CUTOFF_DESIGNS = ["dynamic_threshold", "rd", "continuous_rd"]
DOSE_DESIGNS = ["continuous_rd", "iv_adrf"]


def warned(result):
    return {warning["code"]: warning["message"] for warning in result.warnings}


def test_the_sign_of_a_slope_does_not_depend_on_which_side_gets_more(case_of):
    case = case_of("continuous_rd")
    mirrored = case.frame.assign(score=80 - case.frame.score)
    result = case.fit(mirrored, at_cutoff="below")
    case.assert_same(result, case.fit(), rtol=1e-6)
    assert result.estimates.conf_low[0] < 2 < result.estimates.conf_high[0]
    assert result.estimates.conf_low[0] > 0


@pytest.mark.parametrize("design", CUTOFF_DESIGNS)
def test_a_discrete_score_widens_the_window_or_is_refused(case_of, design):
    case = case_of(design, 20_000)
    score = np.ceil((case.frame.score + 0.0005) / 2).clip(1, 40) - 1
    # A bend makes the automatic bandwidth narrow.
    frame = case.frame.assign(score=score, y=case.frame.y + 30 * np.sin(score / 3 + 1))
    # In a panel, later periods' bends would be noise that widens it again.
    own = {"discount": 0.01} if design == "dynamic_threshold" else {}
    assert "widened" in warned(case.fit(frame, cutoff=20, **own))["bandwidth_widened"]
    with pytest.raises(EstimationError, match=r"'score' has 2 distinct values"):
        case.fit(frame, cutoff=38)


@pytest.mark.parametrize("design", CUTOFF_DESIGNS)
def test_resits_trip_the_density_check(case_of, design):
    case = case_of(design, 10_000)
    frame = case.frame.assign(score=np.floor(case.frame.score))
    assert "density" not in warned(case.fit(frame, checks=True))
    frame.loc[(frame.score == 39) & frame.urban, "score"] = 40
    message = warned(case.fit(frame, checks=True))["density"]
    assert "biased" in message
    assert ("`donut`" if design == "rd" else "`data.filter`") in message


@pytest.mark.parametrize("design", DOSE_DESIGNS)
def test_a_weak_instrument_gets_no_tight_interval(case_of, design):
    case = case_of(design)
    noise = np.random.default_rng(0).normal(size=len(case.frame))
    dose = noise + 0.063 * (case.frame.score >= 40)
    result = case.fit(
        case.frame.assign(dose=dose, y=2 * dose + noise + case.frame.age / 10 + noise[::-1])
    )
    assert any(
        "weak" in message.lower() or "strength" in message for message in warned(result).values()
    )
    assert np.isinf(result.estimates.conf_high.astype(float)).any()
    curve = result.tables["curve"]
    assert curve[curve.estimator.isin(["rank_gmm", "additive_iv"])].weak.all()


@pytest.mark.parametrize("design", DOSE_DESIGNS)
def test_doses_outside_the_data_are_refused_and_the_default_keeps_off_the_tails(case_of, design):
    case = case_of(design)
    with pytest.raises(EstimationError, match=r"asks for 20, but 'dose' runs from 1\.\d+ to \d"):
        case.fit(doses=[2, 20])
    doses, (low, high) = case.fit().tables["curve"].dose, case.frame.dose.quantile([0.01, 0.99])
    assert low < doses.min() < doses.max() < high

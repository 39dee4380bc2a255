"""What `design: rd` does that no peer can vouch for."""

import numpy as np
import pandas as pd
import pytest

from rdx.api import EstimationError, SpecError, fit, simulate

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]


def numbers(result):
    return result.estimates[NUMBERS].iloc[0].to_numpy(float)


def test_it_is_dynamic_threshold_with_one_period(rows, fit_rd):
    columns = {"treatment": "took", "covariates": "a", "cluster": "school", "absorb": "year"}
    other = fit_rd(rows, columns, {"design": "dynamic_threshold"})
    assert numbers(fit_rd(rows, columns)) == pytest.approx(numbers(other), rel=1e-12)


@pytest.mark.parametrize("columns", [{}, {"treatment": "took", "covariates": "a", "weights": "w"}])
def test_the_tuning_that_it_reports_repeats_the_interval(rows, fit_rd, columns):
    first = fit_rd(rows, columns)
    again = fit_rd(rows, columns, **{key: first.tuning[key] for key in ("bandwidth", "degree")})
    assert numbers(again) == pytest.approx(numbers(first), rel=1e-9)


@pytest.mark.parametrize("running", ["x", "grade"])
@pytest.mark.parametrize("method", [{}, {"interval": "honest"}, {"preset": "rdrobust"}])
def test_units_order_and_a_mirror_change_only_the_units(rows, fit_rd, running, method):
    columns = {"running": running, "covariates": "a"}
    moved = rows.assign(**{running: 7 - 1e4 * rows[running]}, y=1e-3 * (rows.y + 50))
    top = {"cutoff": 7, "treated": "at_or_below"}
    other = fit_rd(moved.sample(frac=1, random_state=0), columns, top, **method)
    expected = numbers(fit_rd(rows, columns, **method)) * [1e-3, 1e-3, 1e-3, 1e-3, 1]
    assert numbers(other) == pytest.approx(expected, rel=1e-5)


def test_a_window_far_too_wide_still_covers():
    drawn = simulate("cutoff", 20_000, shape="ludwig_miller")
    rows = fit({**drawn.spec, "checks": False, "method": {"bandwidth": 0.3}}, drawn.data).estimates
    covers = (rows.conf_low <= -3.45) & (rows.conf_high >= -3.45)
    assert dict(zip(rows.interval, covers, strict=True))["bias_aware"]
    assert abs(rows.estimate[0] + 3.45) > 10 * rows.std_error[0]
    assert rows.conf_high[0] - rows.estimate[0] < 1.5 * abs(rows.estimate[0] + 3.45)


@pytest.mark.parametrize("treated", ["at_or_above", "below"])
def test_a_kink_is_the_slope_above_less_the_slope_below(fit_rd, treated):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 3000)
    frame = pd.DataFrame({"x": x, "benefit": np.minimum(x, 0) / 2})
    frame["y"] = x**2 + 4 * frame.benefit + rng.normal(0, 0.02, 3000)
    top = {"treated": treated, "checks": True}
    sharp = fit_rd(frame, top=top, derivative=1)
    assert numbers(sharp)[0] == pytest.approx(-2, abs=0.15)
    assert "the slope of y changes by" in sharp.summary
    fuzzy = fit_rd(frame, {"treatment": "benefit"}, top, derivative=1)
    assert numbers(fuzzy)[0] == pytest.approx(4, abs=0.3)


def test_each_rows_cutoff_pools_the_distances_and_fits_each_alone(rows, fit_rd):
    rows["bar"] = np.where(rows.index % 2, 10.0, 25.0)
    shifted = rows.assign(x=rows.x + rows.bar)
    result = fit_rd(shifted, {"cutoff": "bar", "cluster": "school"}, {"cutoff": None})
    assert numbers(result) == pytest.approx(numbers(fit_rd(rows, {"cluster": "school"})), 1e-6)
    table = result.tables["cutoffs"].set_index("cutoff")
    alone = fit_rd(rows[rows.bar == 25], {"cluster": "school"})
    assert list(table.loc[25, NUMBERS]) == pytest.approx(numbers(alone), 1e-6)
    assert table.share.sum() == pytest.approx(1)
    assert result.plot("jumps").axes[0].get_xlabel() == "x less bar"


def test_heaps_all_along_the_scale_are_not_sorting(fit_rd):
    rng = np.random.default_rng(4)
    x = rng.normal(30, 80, 20_000).round()
    x = np.where(rng.random(20_000) < 0.4, np.round(x / 10) * 10, x)
    frame = pd.DataFrame({"x": x, "y": rng.normal(size=20_000)})
    result = fit_rd(frame, top={"checks": True})
    assert {w["code"] for w in result.warnings} & {"density", "heap_at_cutoff"} == {
        "heap_at_cutoff"
    }
    beside = fit_rd(frame.assign(x=x + 0.5), top={"checks": True}).checks.query(
        "check == 'density'"
    )
    assert len(beside) == 2 and set(beside.status) <= {"pass", "noted"}


@pytest.mark.parametrize(
    ("columns", "top", "method", "error", "words"),
    [
        ({}, {"cutoff": None}, {}, SpecError, "columns.cutoff"),
        ({"cutoff": "a"}, {}, {}, SpecError, "Remove one"),
        ({}, {}, {"curvature": 2}, SpecError, "interval: honest"),
        ({}, {}, {"interval": "honest", "curvature": [1, 1]}, SpecError, "two bounds"),
        ({}, {}, {"interval": "honest", "derivative": 1}, SpecError, "Give a number"),
        ({}, {}, {"derivative": 1, "degree": 0}, SpecError, "at least 1"),
        ({}, {}, {"interval": "anderson_rubin"}, SpecError, "fuzzy"),
        ({"absorb": "year"}, {}, {"preset": "rdrobust"}, SpecError, "covariates"),
        ({"absorb": "side"}, {}, {}, EstimationError, "levels of 'side' have rows on both"),
        ({}, {"donut": 50}, {}, EstimationError, "`donut` of 50"),
    ],
)
def test_refusals_give_cause_and_remedy(rows, fit_rd, columns, top, method, error, words):
    with pytest.raises(error, match=words):
        fit_rd(rows.assign(side=rows.x >= 0), columns, top, **method)


def test_the_headline_names_the_change_that_a_treatment_can_make(rows, fit_rd):
    def headline(frame):
        return fit_rd(frame, {"treatment": "took"}).findings.summary[0]

    assert "a switch in took from 0 to 1" in headline(rows)
    assert "one more unit of took" in headline(rows.assign(took=2 * rows.took))


def test_the_sweep_leaves_out_a_window_in_which_nobody_is_treated():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 400)
    data = pd.DataFrame({"x": x, "t": 1.0 * (x > 0.3), "y": x + rng.normal(size=400)})
    columns = {"running": "x", "outcome": "y", "treatment": "t"}
    spec = {"design": "rd", "cutoff": 0, "columns": columns, "method": {"bandwidth": 0.5}}
    assert fit(spec, data).tables["bandwidth_sweep"].bandwidth.tolist() == [0.375, 0.5, 0.75, 1]

"""What holds of `breakdown`, `bounds` and their words in every design."""

import numpy as np
import pytest
from pytest import approx

from rdx.api import SpecError, fit, simulate

LINE = {"method": {"estimator": "2sls"}}
CASES = {
    "rd": ("cutoff", 3000, {"compliance": 0.7}, {}),
    "iv": ("pushed", 1000, {"covariates": "linear"}, LINE),
    "judges": ("judges", 800, {}, {"method": {"estimator": "jive"}}),
    "continuous_rd": ("shift", 2000, {}, {"contrasts": [[2, 3]]}),
    "regimes": ("paper", 600, {"dropout": 0.1}, {}),
}


def fitted(case, **keys):
    name, n, options, own = CASES[case]
    drawn = simulate(name, n, **options)
    return fit({**drawn.spec, **own, **keys}, drawn.data)


@pytest.mark.parametrize("case", CASES)
def test_bounds_grow_from_the_reported_interval_and_reach_zero_at_the_breakdown(case, bounds):
    result = fitted(case)
    weighed = result.tables["breakdown"].dropna(subset="to_zero")
    firsts = weighed.groupby("assumption").first()
    sizes = {name: [row.to_zero, row.to_insignificant] for name, row in firsts.iterrows()}
    again = fitted(
        case, sensitivity={k: [s for s in own if np.isfinite(s)] for k, own in sizes.items()}
    )
    for name, row in firsts.iterrows():
        kind = "conventional" if row.interval == "honest" else row.interval
        keys = {"term": row.term, "estimator": row.estimator, "interval": kind}
        start = result.estimates.query(" and ".join(f"{k} == {v!r}" for k, v in keys.items()))
        start = start[start.regime == "observed practice"] if case == "regimes" else start
        assert bounds(result, name, size=0)[2:] == approx(
            [*start.iloc[0][["conf_low", "conf_high"]]]
        )
        for end, size in zip((0, 2), sizes[name], strict=True):
            assert np.isinf(size) or bounds(again, name, size=size)[end] == approx(0, abs=1e-7)
    table = result.tables["bounds"]
    for _, own in table[table.benchmark.isna()].groupby(["assumption", "term"]):
        assert own.conf_high.is_monotonic_increasing and own.conf_low.is_monotonic_decreasing
        assert ((own.conf_low <= own.bound_low) & (own.bound_high <= own.conf_high)).all()
    assert "reach zero" in result.findings.summary[-1]


def test_sizes_follow_the_columns_units():
    drawn = simulate("cutoff", 3000, compliance=0.7)
    changed = drawn.data.assign(score=10 * drawn.data.score, outcome=5 - 3 * drawn.data.outcome)
    before, after = (fit(drawn.spec, own).tables["breakdown"] for own in (drawn.data, changed))
    factors = before.assumption.map({"curvature": 0.03, "sorting": 1, "direct_effect": 3})
    for column in ("to_zero", "to_insignificant"):
        assert list(after[column]) == approx(list(before[column] * factors), rel=1e-5)


def test_an_interval_that_includes_zero_is_said_to():
    drawn = simulate("pushed", 500, curve="flat", covariates="linear")
    result = fit({**drawn.spec, **LINE}, drawn.data)
    assert result.findings.summary[-1].startswith(
        "The interval already includes zero. With a hidden"
    )
    assert list(result.tables["breakdown"].to_insignificant) == [0, 0]


def test_it_runs_with_the_checks_or_when_asked():
    assert "breakdown" not in fitted("iv", sensitivity=False).tables
    assert "breakdown" not in fitted("iv", checks=False).tables
    assert "breakdown" in fitted("iv", checks=False, sensitivity={"direct_effect": 0.1}).tables


def test_a_variant_may_drop_the_benchmark():
    keys = {"variants": {"bare": {"columns.covariates": []}}, "sensitivity": {"benchmarks": "x2"}}
    assert set(fitted("iv", **keys).tables["bounds"].benchmark.dropna()) == {"x2", "reduced_form"}


@pytest.mark.parametrize(
    ("case", "asked", "message"),
    [
        ("iv", {"benchmarks": ["x11"]}, "'x11' is not a covariate.*Did you mean `x1`"),
        ("regimes", {"benchmarks": ["t1"]}, "'t1' is not a covariate"),
        ("iv", {"confounding": 1}, "sensitivity.confounding.*1"),
        ("iv", {"direct_effect": [-1]}, "sensitivity.direct_effect.*0"),
        ("iv", {"sorting": 0.1}, "applies only to `rd`"),
        ("iv", {"benchmark": "x1"}, "Did you mean `benchmarks`"),
        ("rd", {"benchmarks": "z"}, "applies only to `iv_adrf` and `softmax_dtr`"),
        ("judges", {"direct_effect": 0.1}, "cannot be used here.*has no unit"),
    ],
)
def test_a_key_that_cannot_apply_is_refused(case, asked, message):
    with pytest.raises(SpecError, match=message):
        fitted(case, sensitivity=asked)


def test_a_simulator_refuses_an_assumption_that_it_lacks():
    with pytest.raises(SpecError, match="no assumption `sorting`"):
        simulate("pushed", violation={"sorting": 0.1})


def test_the_report_has_the_table_and_the_figure(tmp_path):
    drawn = simulate("pushed", 500, covariates="linear")
    drawn.spec["columns"]["covariates"] = ["<b>x</b>"]
    result = fit({**drawn.spec, **LINE}, drawn.data.rename(columns={"x1": "<b>x</b>"}))
    page = (result.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    section = page.split('<section id="sensitivity">')[1].split("</section>")[0]
    assert "&lt;b&gt;x&lt;/b&gt;" in section and "<b>x" not in section and "<img" in section
    assert (tmp_path / "figures" / "bounds.png").exists()

"""Agreement with rdrobust, rddensity, rdhonest and pyfixest."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
from rddensity import rddensity
from rdhonest import RDHonest
from rdrobust import rdrobust

from rdx.datasets.examples import load_example

CHECKED = {"checks": True}
FUZZY, COVARIATES = {"treatment": "took"}, {"covariates": ["a", "b"]}


def assert_is_rdrobust(ours, peer, sign=1):
    rows = ours.estimates.query("term == 'effect'").set_index("interval")
    assert rows.index[0] == "robust"
    for position, name in ((0, "conventional"), (2, "robust")):
        ends = sorted(sign * peer.ci.iloc[position])
        expected = [sign * peer.coef.iloc[position, 0], peer.se.iloc[position, 0], *ends]
        found = rows.loc[name, ["estimate", "std_error", "conf_low", "conf_high"]]
        assert list(found) == pytest.approx(expected, rel=1e-6)
    keys = [f"{b}bandwidth_{side}" for b in ("", "bias_") for side in ("below", "above")]
    assert [ours.tuning[key] for key in keys] == pytest.approx(peer.bws.to_numpy().ravel(), 1e-6)
    assert rows.n.iloc[0] == sum(peer.N_h)


@pytest.mark.parametrize(
    ("columns", "method", "theirs"),
    [
        ({}, {}, {}),
        (FUZZY | COVARIATES | {"weights": "w"}, {}, {}),
        (FUZZY | COVARIATES | {"cluster": "school"}, {}, {}),
        ({"running": "grade"}, {"bandwidth": "msetwo"}, {"bwselect": "msetwo"}),
        ({"running": "grade"}, {"kernel": "uniform"}, {"kernel": "uniform"}),
        ({"cluster": "school"}, {"bandwidth": "cerrd"}, {"bwselect": "cerrd"}),
        (FUZZY, {"derivative": 1}, {"deriv": 1, "p": 2}),
        ({}, {"degree": 0, "kernel": "epanechnikov"}, {"p": 0, "kernel": "epanechnikov"}),
        (COVARIATES, {"vce": "cr3"}, {"vce": "hc3"}),
        ({"cluster": "school"}, {"vce": "cr2"}, {"vce": "cr2"}),
        ({}, {"bandwidth": [2, 3], "bias_bandwidth": 2.5}, {"h": [2, 3], "b": [2.5, 2.5]}),
        ({"running": "grade"}, {"bandwidth": 1.5, "bias_bandwidth": 4}, {"h": 1.5, "b": 4}),
    ],
)
def test_the_preset_is_rdrobust(rows, fit_rd, columns, method, theirs):
    names = {"treatment": "fuzzy", "covariates": "covs", "cluster": "cluster", "weights": "weights"}
    given = {names[role]: rows[name] for role, name in columns.items() if role in names}
    peer = rdrobust(rows.y, rows[columns.get("running", "x")], **given, **theirs)
    assert_is_rdrobust(fit_rd(rows, columns, preset="rdrobust", **method), peer)


def test_one_sided_compliance_and_a_donut_are_rdrobust_on_the_rows_kept(rows, fit_rd):
    rows["took"] *= rows.x >= 0
    kept = rows[rows.x.abs() >= 0.2]
    ours = fit_rd(rows, FUZZY, {"donut": 0.2}, preset="rdrobust")
    assert_is_rdrobust(ours, rdrobust(kept.y, kept.x, fuzzy=kept.took))
    assert f"leaves out {len(rows) - len(kept)} rows" in ours.summary


def test_uruguay_is_rdrobust_and_rddensity_with_the_lower_side_treated(fit_rd):
    frame = load_example("uruguay").rename(columns={"Income_Centered": "x", "Support": "y"})
    ours = fit_rd(frame, top={"treated": "below", **CHECKED}, preset="rdrobust")
    assert_is_rdrobust(ours, rdrobust(frame.y, frame.x), sign=-1)
    check = ours.checks.query("check == 'density'").iloc[0]
    assert check.statistic == pytest.approx(rddensity(frame.x).test["t_jk"], rel=1e-6)


@pytest.mark.parametrize("step", [1e-9, 0.01, 0.5])
def test_the_density_check_is_rddensity_with_or_without_clusters_on_the_score(rows, fit_rd, step):
    rows["x"] = np.round(rows.x / step) * step
    peer = rddensity(rows.x).test
    for columns in ({}, {"cluster": "x"}):
        check = fit_rd(rows, columns, CHECKED).checks.query("check == 'density'").iloc[0]
        assert [check.statistic, check.p_value] == pytest.approx([peer["t_jk"], peer["p_jk"]], 1e-6)


@pytest.mark.parametrize(
    ("columns", "bound", "kernel"),
    [
        ({}, 0.4, "triangular"),
        ({"running": "grade"}, 0.4, "uniform"),
        ({}, "auto", "epanechnikov"),
        (FUZZY, [0.4, 0.05], "triangular"),
    ],
)
def test_honest_intervals_are_rdhonest(rows, fit_rd, columns, bound, kernel):
    peer = RDHonest(
        Y=rows.y.to_numpy(),
        X=rows[columns.get("running", "x")].to_numpy(),
        D=rows.took.to_numpy() if "treatment" in columns else None,
        M=None if bound == "auto" else np.array(bound) if "treatment" in columns else bound,
        h=2.5,
        kern=kernel,
        se_method="EHW" if "treatment" in columns else "nn",
    ).coefficients.iloc[0]
    vce = "cr0" if "treatment" in columns else "nn"  # rdhonest fails on a fuzzy design with nn
    method = {"interval": "honest", "curvature": bound, "vce": vce, "kernel": kernel}
    ours = fit_rd(rows, columns, bandwidth=2.5, **method)
    found = ours.estimates.iloc[0][["estimate", "std_error", "conf_low", "conf_high"]]
    expected = peer[["estimate", "std.error", "conf.low", "conf.high", "maximum.bias"]]
    assert [*found, ours.tuning["bias_bound"]] == pytest.approx(list(expected), rel=1e-6)


def test_the_honest_bandwidth_is_rdhonests_but_for_the_pilot_variance(rows, fit_rd):
    peer = RDHonest(Y=rows.y.to_numpy(), X=rows.x.to_numpy(), M=0.4).coefficients.iloc[0]
    ours = fit_rd(rows, interval="honest", curvature=0.4)
    assert ours.tuning["bandwidth"] == pytest.approx(peer.bandwidth, rel=0.02)


@pytest.mark.parametrize("ways", [["school"], ["school", "year"]])
def test_weights_fixed_effects_and_two_way_clusters_are_pyfixest(rows, fit_rd, ways):
    rows["region"] = rows.index % 7
    roles = dict(zip(("cluster", "second_cluster"), ways, strict=False))
    columns = {**FUZZY, **roles, "covariates": "a", "weights": "w", "absorb": ["school", "region"]}
    ours = fit_rd(rows, columns, bandwidth=4, vce="cr1").estimates.iloc[0]
    near = rows.assign(k=rows.w * (1 - rows.x.abs() / 4), d=(rows.x >= 0) * 1.0).query("k > 0")
    peer = pyfixest.feols(
        "y ~ x + dx + a | school + region | took ~ d",
        near.assign(dx=near.d * near.x),
        weights="k",
        vcov={"CRV1": "+".join(ways)},
        fixef_tol=1e-12,
    )
    expected = [peer.coef()["took"], peer.se()["took"]]
    assert [ours.estimate, ours.std_error] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("vce", ["cr0", "cr1", "cr2", "cr3"])
@pytest.mark.parametrize("cluster", [[], ["school"]])
def test_a_fixed_effect_is_its_dummies(rows, fit_rd, vce, cluster):
    rows["year"] = "y" + rows.year.astype(str)
    absorbed, dummies = (
        fit_rd(rows, {role: "year", "cluster": cluster, "weights": "w"}, bandwidth=4, vce=vce)
        for role in ("absorb", "covariates")
    )
    numbers = ["estimate", "std_error"]
    pd.testing.assert_frame_equal(
        absorbed.estimates[numbers], dummies.estimates[numbers], rtol=1e-8
    )
    assert absorbed.tuning["absorbed"]["degrees"] == 25


def test_whole_weights_are_repeated_rows_of_one_cluster(rows, fit_rd):
    rows["id"] = rows.index
    method = {"bandwidth": 4, "degree": 2, "top": {"variance": "large_sample"}}
    weighted = fit_rd(rows, FUZZY | {"weights": "w"}, **method).estimates
    repeated = fit_rd(rows.loc[rows.index.repeat(rows.w)], FUZZY | {"cluster": "id"}, **method)
    numbers = ["estimate", "std_error"]
    pd.testing.assert_frame_equal(weighted[numbers], repeated.estimates[numbers], rtol=1e-8)

"""What must not change a fit of `iv_adrf`, and what must stop it."""

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from rdx.api import fit
from rdx.configs.errors import SpecError
from rdx.datasets.errors import DataError
from rdx.datasets.simulators.iv_adrf import Additive
from rdx.estimators.errors import EstimationError

COLUMNS = {"outcome": "y", "treatment": "a", "instruments": ["z"], "covariates": ["x"]}
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "band_low", "band_high"]


def frame_of(n=1500, **options):
    rng = np.random.default_rng(0)
    names = {"outcome": "y", "dose": "a", "instrument": "z", "covariate": "x"}
    frame = pd.DataFrame(Additive(**options).draw(n, rng)).rename(columns=names)
    return frame.assign(
        region=rng.choice(["north", "south", "west"], n), kids=rng.integers(0, 4, n)
    )


def fitted(frame, spec=None, **columns):
    spec = {"design": "iv_adrf", "columns": {**COLUMNS, **columns}, "checks": False, **(spec or {})}
    return fit(spec, data=frame)


def assert_same(result, other, tolerance=1e-7):
    for table in (lambda r: r.tables["curve"][NUMBERS], lambda r: r.estimates[NUMBERS[:4]]):
        np.testing.assert_allclose(table(result), table(other), rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ({}, {}),
        ({"step": 0.2, "instrument": "three"}, {"covariates": ["x", "region", "kids"]}),
        ({"instrument": "several", "floor": -0.5}, {"instruments": ["z", "instrument2"]}),
        (
            {"interaction": 0.5, "cluster_size": 3},
            {"covariates": ["x", "covariate2"], "cluster": "cluster"},
        ),
    ],
)
def test_row_order_and_units_change_nothing_but_the_units(options, columns):
    frame = frame_of(**options)
    frame["y"] = frame.y.round(1)
    result = fitted(frame, {"checks": True}, **columns)
    shuffled = frame.sample(frac=1, random_state=1)
    assert_same(result, fitted(shuffled, **columns), 1e-9)
    numeric = shuffled.columns.drop(["y", "a", "region"])
    moved = shuffled.assign(y=1e4 * shuffled.y + 1e6, a=shuffled.a / 50 - 3)
    moved[numeric] = 37.5 * moved[numeric] + 2000
    other = fitted(moved, {"checks": True}, **columns)
    ours, theirs = result.tables["curve"], other.tables["curve"]
    assert theirs.dose.to_numpy() == pytest.approx(ours.dose / 50 - 3)
    for name in NUMBERS:
        mean = 1e4 * ours[name] + (name != "std_error") * 1e6
        expected = np.where(ours.quantity == "mean", mean, 1e4 * 50 * ours[name])
        np.testing.assert_allclose(theirs[name], expected, rtol=1e-7, atol=1e-2)
    for name in ("statistic", "p_value"):
        np.testing.assert_allclose(other.checks[name], result.checks[name], rtol=1e-5, atol=1e-7)


def test_names_of_columns_and_clusters_change_nothing():
    frame = frame_of(cluster_size=25)
    odd = {"y": "test score", "a": "2019 pay", "z": "größe+1", "x": "a"}
    renamed = frame.assign(cluster=[f"North-{59 - c:02}" for c in frame.cluster]).rename(
        columns=odd
    )
    roles = {"outcome": odd["y"], "treatment": odd["a"], "instruments": odd["z"], "covariates": "a"}
    result = fitted(renamed, cluster="cluster", **roles)
    assert_same(fitted(frame, cluster="cluster"), result)
    assert "test score" in result.summary
    assert "2019 pay" in result.summary


def test_a_text_instrument_gives_the_line_of_its_dummies():
    frame = frame_of(instrument="three")
    text = fitted(frame.assign(z=frame.z.map({-1: "far", 0: "mid", 1: "near"})))
    dummies = fitted(frame.assign(z=frame.z == 1, low=frame.z == -1), instruments=["z", "low"])
    rows = [r.estimates.query("estimator == '2sls'")[NUMBERS[:4]] for r in (text, dummies)]
    np.testing.assert_allclose(*rows)
    assert text.tuning["estimator"] == "additive_iv"


def test_redundant_columns_are_named_and_left_out():
    frame = frame_of()
    frame = frame.join(pd.get_dummies(frame.region).astype(float)).assign(
        one=7.3, twice=2 * frame.z
    )
    covariates = ["x", "north", "south", "west", "one"]
    result = fitted(frame, covariates=covariates, instruments=["z", "twice"])
    [warning] = [w for w in result.warnings if w["code"] == "columns_dropped"]
    assert warning["message"].startswith("'west', 'one', 'twice' added nothing")
    assert_same(result, fitted(frame, covariates=covariates[:3]))


def test_large_units_are_not_taken_for_collinearity():
    frame, results = frame_of(), []
    for unit in (1, 1000):
        income = (50_000 + 10_000 * frame.x) / unit
        powers = frame.assign(x=income, square=income**2, cube=income**3)
        results.append(fitted(powers, covariates=["x", "square", "cube"]))
    assert not any(w["code"] == "columns_dropped" for r in results for w in r.warnings)
    assert_same(*results, tolerance=1e-5)


def test_blank_rows_are_counted_and_left_out():
    frame = frame_of()
    holed = frame.assign(z=frame.z.mask(frame.index < 30), x=frame.x.mask(frame.index > 1489))
    result = fitted(holed)
    assert result.data["rows_dropped"] == {"blank z": 30, "blank x": 10}
    assert_same(result, fitted(frame.iloc[30:1490]))


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ({"columns": {"instruments": ["z", "one"]}}, 4, "The instrument 'one' is the same"),
        ({"columns": {"treatment": "one"}}, 4, "The dose 'one' is the same"),
        ({"columns": {"outcome": "one"}}, 4, "The outcome 'one' is the same"),
        ({"columns": {"treatment": "region"}}, 3, "'region'"),
        ({"columns": {"covariates": ["postcode"]}}, 3, "'postcode' holds text with 400"),
        ({"columns": {"covariates": ["x", "y"]}}, 2, "'y' is in both `outcome` and `covariates`"),
        ({"columns": {"instruments": ["a"]}}, 2, "'a' is in both `treatment` and `instruments`"),
        ({"columns": {"instruments": []}, "method": {"estimator": "jive"}}, 2, "`jive` needs one"),
        ({"columns": {"instruments": [], "absorb": "kids"}}, 2, "cannot absorb fixed effects"),
        ({"columns": {"absorb": "kids"}, "method": {"estimator": "additive_iv"}}, 2, "cannot abs"),
        ({"columns": {"absorb": "kids"}, "method": {"bins": 9}}, 2, "that `absorb` rules out"),
        ({"columns": {"instruments": "kids", "absorb": "kin"}}, 4, "effects determine 'kids'"),
        (
            {"columns": {"instruments": "kids"}, "method": {"estimator": "npiv", "df": 5}},
            4,
            "Sieve",
        ),
        ({"columns": {"covariates": ["z_again"]}}, 4, "The covariates determine 'z' exactly"),
        ({"columns": {"covariates": ["x", "a_less_x"]}}, 4, "The covariates determine 'a' exactly"),
        ({"columns": {"cluster": "region"}}, 4, "3 clusters of 'region', too few for 5 folds"),
        ({"doses": [0, 20]}, 4, "`doses` asks for 20, but 'a' runs from -0.9"),
        ({"contrasts": [[0, 20]]}, 4, "`contrasts` asks for 20"),
        ({"method": {"smoother": "spline", "bandwidth": 1}}, 2, "has no bandwidth"),
        ({"method": {"estimator": "2sls", "bins": 20}}, 2, "`2sls` fits none"),
        ({"method": {"estimator": "2sls"}, "doses": [0, 0.5]}, 2, "`2sls` fits none"),
        ({"method": {"interactions": True}}, 2, "a product needs two covariates"),
        ({"method": {"learner": "linear"}, "columns": {"covariates": []}}, 2, "no covariates"),
    ],
)
def test_a_question_that_the_data_cannot_answer_gets_its_cause(rdx, tmp_path, change, code, words):
    frame = frame_of(400)
    frame = frame.assign(one=1, z_again=3 - frame.z, a_less_x=frame.a - frame.x, kin=frame.kids)
    frame.assign(postcode=[f"N{i}" for i in frame.index]).to_csv(tmp_path / "d.csv", index=False)
    columns = {**COLUMNS, **change.get("columns", {})}
    spec = {"design": "iv_adrf", "data": "d.csv", **change, "columns": columns}
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec))
    run = rdx("fit", "spec.yaml", "--no-report")
    assert run.code == code
    assert words in " ".join(run.err.split())


@given(
    n=st.integers(5, 400),
    levels=st.lists(st.sampled_from([2, 3, 7, 50, 10**6]), min_size=4, max_size=4),
    noise=st.sampled_from([0, 0.3, 3]),
    covariates=st.sampled_from([[], ["x"], ["x", "rare"]]),
    cluster=st.sampled_from([[], ["group"]]),
    method=st.sampled_from(
        [
            {},
            {"smoother": "spline"},
            {"control": "rank"},
            {"estimator": "npiv"},
            {"estimator": "jive"},
        ]
    ),
    more=st.sampled_from([{}, {"weights": "w"}, {"absorb": "group"}, {"instruments": []}]),
)
def test_small_and_coarse_data_give_a_result_or_a_refusal(
    n, levels, noise, covariates, cluster, method, more
):
    z, x, u = np.random.default_rng(n).normal(size=(3, n))
    dose = z + noise * u
    values = {"y": dose + noise * x, "a": dose, "z": z, "x": x}
    frame = pd.DataFrame(
        {
            name: np.floor(count * np.clip(column / 4 + 0.5, 0, 0.999))
            for (name, column), count in zip(values.items(), levels, strict=True)
        }
    ).assign(rare=np.arange(n) == 0, group=np.arange(n) % 8, w=1 + np.arange(n) % 3)
    spec = {"checks": True, "method": method}
    try:
        result = fitted(frame, spec, covariates=covariates, cluster=cluster, **more)
    except (DataError, EstimationError, SpecError) as error:
        assert "{" not in str(error)
        return
    headline = result.estimates.iloc[0]
    assert np.isfinite(headline.estimate)
    assert headline.conf_low <= headline.conf_high
    assert "nan" not in result.summary.split()

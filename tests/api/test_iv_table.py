"""The standard table of an IV study, against pyfixest, linearmodels and dense matrices."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVGMM

from rdx.api import fit
from rdx.configs.errors import SpecError

ROLES = {"outcome": "y", "treatment": "a", "instruments": ["z", "z2"], "covariates": ["x"]}
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
SAMPLINGS = [
    ({}, ""),
    ({"weights": "w", "cluster": "firm"}, ""),
    ({"weights": "w", "absorb": "year"}, "| year"),
    ({"absorb": "year", "cluster": "firm"}, "| year"),
]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    firm, year, quarter = (rng.integers(0, count, 1200) for count in (120, 10, 4))
    z, z2, x, v, e = rng.normal(size=(5, 1200)) + rng.normal(size=(5, 120))[:, firm] / 2
    a = z + z2 / 2 + x + v * (1 + np.abs(z2)) + year / 5 + quarter * (year % 3) / 2
    columns = {"y": a + x + v + e * (1 + np.abs(z)) + year, "a": a, "z": z, "z2": z2 + z, "x": x}
    return pd.DataFrame(columns).assign(
        firm=firm, year=year, quarter=quarter, w=rng.uniform(1, 4, 1200)
    )


def fitted(frame, estimator="2sls", **roles):
    spec = {"design": "iv_adrf", "method": {"estimator": estimator}, "columns": ROLES | roles}
    return fit(spec, frame)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("roles", "effects"), SAMPLINGS)
def test_ols_the_first_stage_and_the_reduced_form_equal_pyfixest(frame, roles, effects):
    feols = pytest.importorskip("pyfixest").feols
    vcov = {"CRV1": "firm"} if "cluster" in roles else "hetero"
    rows = fitted(frame, **roles).estimates.query("estimator == 'ols'")
    alone = fitted(frame, "ols", instruments=[], **roles).estimates
    np.testing.assert_allclose(alone[NUMBERS], rows[NUMBERS].head(1))
    for term, formula, names in (
        ("average_slope", "y ~ a + x", ["a"]),
        ("first_stage", "a ~ z + z2 + x", ["z", "z2"]),
        ("reduced_form", "y ~ z + z2 + x", ["z", "z2"]),
    ):
        peer = feols(f"{formula} {effects}", frame, vcov=vcov, weights=roles.get("weights"))
        ours = rows[rows.term == term]
        np.testing.assert_allclose(ours.estimate, peer.coef()[names], rtol=1e-8)
        np.testing.assert_allclose(ours.std_error, peer.se()[names], rtol=1e-8)
    assert rows.instrument.dropna().tolist() == ["z", "z2"] * 2


@pytest.mark.parametrize(("roles", "effects"), SAMPLINGS)
def test_j_equals_linearmodels_and_the_effective_f_its_formula(frame, roles, effects):
    years = pd.get_dummies(frame.year if effects else 0 * frame.year, dtype=float)
    given, w = frame[["x"]].join(years.rename(columns=str)), frame.get(roles.get("weights"))
    errors = {"weight_type": "clustered", "clusters": frame.firm} if "cluster" in roles else {}
    peer = IVGMM(frame.y, given, frame.a, frame[["z", "z2"]], weights=w, **errors).fit().j_stat
    [line] = fitted(frame, **roles).tables["line"].to_dict("records")
    assert (line["hansen_j"], line["hansen_j_p_value"]) == pytest.approx((peer.stat, peer.pval))

    root = np.ones((len(frame), 1)) if w is None else np.sqrt(w.to_numpy())[:, None]
    given, both = root * given.to_numpy(), root * frame[["a", "z", "z2"]].to_numpy()
    a, z = np.split(both - given @ np.linalg.lstsq(given, both)[0], [1], axis=1)
    pi, cells = np.linalg.lstsq(z, a)[0], frame.firm if errors else frame.index
    scores = pd.DataFrame(z * (a - z @ pi)).groupby(cells).sum().to_numpy()
    factor = len(scores) / (len(scores) - 1) * (len(z) - 1) / (len(z) - given.shape[1] - 2)
    spread = factor * np.trace(scores.T @ scores @ np.linalg.inv(z.T @ z))
    assert line["effective_f"] == pytest.approx(np.sum((z @ pi) ** 2) / spread)


@pytest.mark.parametrize("roles", [{}, {"weights": "w", "cluster": "firm"}])
def test_the_size_of_the_blocks_changes_no_number(frame, roles, monkeypatch):
    whole = fitted(frame, "liml", **roles)
    monkeypatch.setattr("rdx.estimators.core.arrays._BLOCK_ROWS", 97)
    monkeypatch.setattr("rdx.estimators.iv_adrf.residualised._MOST_INFLUENCES", 0)
    parts = fitted(frame, "liml", **roles)
    np.testing.assert_allclose(parts.estimates[NUMBERS], whole.estimates[NUMBERS], rtol=1e-9)
    for table in ("line", "histogram"):
        pd.testing.assert_frame_equal(parts.tables[table], whole.tables[table], rtol=1e-9)
    assert whole.estimates.query("estimator == 'liml'").estimate.nunique() == 1


@pytest.mark.parametrize("years", [5, 10])
def test_an_interacted_instrument_is_its_dummies_and_may_share_a_fixed_effect(frame, years):
    frame = frame.assign(year=frame.year % years)
    dummies = pd.get_dummies(frame.quarter * 100 + frame.year, dtype=float).iloc[:, years:]
    dummies = dummies.rename(columns=lambda code: f"d{code}")
    listed = fitted(frame.join(dummies), instruments=list(dummies), absorb="year")
    result = fitted(frame, instruments=[["quarter", "year"]], absorb="year")
    np.testing.assert_allclose(
        *(
            r.estimates.query("interval == 'conventional'")[NUMBERS].head(4)
            for r in (result, listed)
        )
    )
    tests = ["classical_f", "robust_f", "effective_f", "instruments", "hansen_j"]
    np.testing.assert_allclose(result.tables["line"][tests], listed.tables["line"][tests])
    assert "columns_dropped" not in {warning["code"] for warning in result.warnings}
    assert (listed.estimates.term == "first_stage").sum() == 10
    with pytest.raises(SpecError, match="in both `instruments` and `absorb`"):
        fitted(frame, instruments=["year"], absorb="year")


def unbalanced(seed, n=400):
    """Judges who are nearly nested in cells of very unequal sizes."""
    rng = np.random.default_rng(seed)
    cell = (40 * rng.random(n) ** 2).astype(int)
    judge, (x, v, e) = 2 * cell + rng.integers(0, 4, n), rng.normal(size=(3, n))
    a = rng.normal(size=90)[judge] + x + v
    columns = {"y": 1 + a + v + e, "a": a, "x": x, "cell": cell, "judge": [f"j{j}" for j in judge]}
    return pd.DataFrame(columns).assign(day=rng.integers(0, 7, n), w=rng.uniform(1, 3, n))


@pytest.mark.parametrize("seed", range(3))
def test_jive_is_dense_ujive_without_the_rows_of_leverage_one(seed, monkeypatch):
    monkeypatch.setattr("rdx.estimators.core.hat._BATCH_LEVELS", 5)
    frame, absorbed = unbalanced(seed), ["cell", "day"][: 1 + seed % 2]

    def hats(rows):
        root = np.sqrt(rows[["w"]].to_numpy())
        for names in (absorbed, [*absorbed, "judge"]):
            x = root * pd.get_dummies(rows[["x", *names]], columns=names).to_numpy(float)
            yield x @ np.linalg.pinv(x, 1e-10)

    kept = frame[np.diag([*hats(frame)][1]) < 1 - 1e-8]
    (short, long), (y, a) = hats(kept), (np.sqrt(kept.w) * kept[name] for name in "ya")
    h = (long - short) @ a - np.diag(long - short) / (1 - np.diag(long)) * (a - long @ a)
    roles = {"instruments": "judge", "absorb": absorbed, "weights": "w"}
    result = fitted(frame, "jive", **roles)
    assert result.estimates.estimate[0] == pytest.approx(h @ y / (h @ a), abs=1e-9)
    assert result.data["rows_dropped"] == {"leverage 1 in the first stage": 400 - len(kept)}
    [message] = [w["message"] for w in result.warnings if w["code"] == "rows_dropped"]
    assert "has no fault" in message and "Correct" not in message
    beside = fitted(frame, "2sls", **roles).estimates.query("estimator == 'jive'").iloc[0]
    assert (beside.estimate, beside.n) == (pytest.approx(h @ y / (h @ a)), len(kept))
    far = fitted(frame.assign(y=frame.y + 1e4 * frame.cell, a=frame.a + 2000), "jive", **roles)
    assert far.estimates.estimate[0] == pytest.approx(h @ (y - short @ y) / (h @ (a - short @ a)))


@pytest.mark.parametrize(
    ("made", "code", "words"),
    [
        (lambda d: d.a**2, "covariate_from_dose", "c is computed from the dose a"),
        (lambda d: d.a > 1, "covariate_from_dose", "c is computed from the dose a"),
        (lambda d: (d.a - 2) * (d.year > 6), "covariate_from_dose", "c is computed from the dose"),
        (lambda d: (d.a * d.x).round(4), "covariate_from_dose", "c is the dose a times x"),
        (lambda d: 12 * d.y, "covariate_from_outcome", "c is computed from the outcome y"),
        (lambda d: d.y - 3 * d.x, "covariate_from_outcome", "c is computed from the outcome y"),
        (lambda d: d.y + 0.05 * d.y.std() * np.sin(d.index**2), None, ""),
        (lambda d: d.w * (d.year > 6), None, ""),
    ],
)
def test_a_covariate_made_from_the_dose_or_the_outcome_is_named(frame, made, code, words):
    result = fitted(frame.assign(c=made), covariates=["x", "c"])
    found = [w for w in result.warnings if w["code"].startswith("covariate_from")]
    assert {w["code"] for w in found} == {code} - {None}
    assert words in " ".join(w["message"] for w in found)


def test_a_judge_s_mean_dose_is_told_from_the_leave_out_mean():
    frame = unbalanced(0, 1500).assign(a=lambda d: 1.0 * (d.a > 0))
    total, count = (frame.groupby("judge").a.transform(how) for how in ("sum", "count"))
    for z, own in (((total / count).round(2), True), ((total - frame.a) / (count - 1), False)):
        codes = {w["code"] for w in fitted(frame.assign(z=z), instruments="z").warnings}
        assert ("instrument_is_group_mean" in codes) == own

"""`columns.by` in every design."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

from rdx.api import DataError, fit, load_result

FIGURES = ["estimate", "std_error", "conf_low", "conf_high", "n"]


def split(case):
    return case.frame.assign(half=np.where(case.frame.school % 2, "odd", "even"))


def test_a_group_is_a_filtered_fit_and_the_pooled_rows_stay(case, tmp_path):
    frame = split(case)
    result, pooled = case.fit(frame, roles={"by": "half"}), case.fit(frame)
    kept = result.estimates[:-1]
    np.testing.assert_array_equal(kept[FIGURES], pooled.estimates[FIGURES])
    groups, keys = result.tables["subgroups"].set_index("group"), {}
    if "dose_from" in groups:
        doses = pooled.tables["curve"].dose.drop_duplicates()
        keys["doses"] = doses[doses.between(groups.dose_from.odd, groups.dose_to.odd)].tolist()
    if case.design == "iv_adrf":
        keys["method"] = {"estimator": pooled.estimates.estimator[0]}
    alone = case.fit(frame[frame.half == "odd"], **keys).estimates
    assert groups.loc["odd", FIGURES].tolist() == pytest.approx(alone.loc[0, FIGURES].tolist())
    [gap] = result.tables["differences"].to_dict("records")
    assert (gap["group"], gap["against"]) == ("odd", "even")
    assert gap["estimate"] == pytest.approx(groups.estimate.odd - groups.estimate.even)
    last = result.estimates.iloc[-1]
    assert (last.term, last.p_value) == ("heterogeneity", pytest.approx(gap["p_value"]))
    assert "By half" in result.summary
    assert "subgroups" in load_result(result.save(tmp_path, report=False)).plot()


def test_a_thin_group_is_named_and_stops_nothing(case):
    frame = split(case)
    frame.loc[:4, "half"] = "rare"
    result = case.fit(frame, roles={"by": "half"})
    assert result.tables["subgroups"].estimate.notna().tolist() == [True, True, False]
    assert any("half is rare" in warning["message"] for warning in result.warnings)
    assert len(result.tables["differences"]) == 1


def test_a_unit_cannot_change_its_group(case_of):
    with pytest.raises(DataError, match="changes within a unit"):
        case_of("dynamic_threshold").fit(roles={"by": "urban"})


def test_clusters_that_span_groups_give_the_interacted_regressions_error():
    rng, n = np.random.default_rng(0), 6000
    site, second = rng.integers(300, size=n), rng.integers(2, size=n)
    z = rng.normal(size=300)[site]
    dose = z + rng.normal(size=n)
    y = dose + 2 * rng.normal(size=300)[site] + rng.normal(size=n)
    frame = pd.DataFrame({"y": y, "dose": dose, "z": z, "site": site, "second": second})
    columns = {"outcome": "y", "treatment": "dose", "instruments": "z", "cluster": "site"}
    spec = {"design": "iv_adrf", "method": {"estimator": "2sls"}}
    result = fit({**spec, "columns": {**columns, "by": "second"}}, frame)
    peer = IV2SLS(y, np.c_[np.ones(n), second], np.c_[dose, dose * second], np.c_[z, z * second])
    peer = peer.fit(cov_type="clustered", clusters=site, debiased=True)
    [gap] = result.tables["differences"].to_dict("records")
    assert gap["estimate"] == pytest.approx(peer.params.iloc[-1])
    # The two differ in their small-sample factors.
    assert gap["std_error"] == pytest.approx(peer.std_errors.iloc[-1], rel=0.03)
    assert gap["std_error"] < np.hypot(*result.tables["subgroups"].std_error) / 2

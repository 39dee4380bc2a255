import pytest

from rdx.api import coverage, fit
from rdx.api.registry import DESIGNS, design_named


@pytest.mark.parametrize("design", DESIGNS)
def test_a_study_scores_the_numbers_that_a_fit_reports(design):
    spec = {"design": design, "data": {**design_named(design).starter, "n": 1000}}
    study = coverage({**spec, "replications": 2})
    assert study.failures.empty
    last = study.replications.query("headline").iloc[-1]
    spec["data"]["seed"] = int(last.data_seed)
    reported = fit({**spec, "seed": int(last.fit_seed), "checks": False}).estimates.iloc[0]
    for column in ("term", "estimate", "conf_low", "conf_high"):
        assert last[column] == reported[column]
    assert last.covered == (reported.conf_low <= last.truth <= reported.conf_high)


def test_an_empty_confidence_set_counts_as_a_miss():
    """The response bends, so the straight line's test often rejects every slope."""
    data = {"simulate": "sleep", "n": 1000}
    study = coverage({"design": "continuous_rd", "data": data, "replications": 12})
    line = "estimator == 'straight_line' and interval == 'anderson_rubin'"
    rows, scored = study.replications.query(line), study.coverage.query(line).iloc[0]
    empty = rows.conf_low.isna()
    assert empty.sum() > 6 and rows.covered[empty].tolist() == [False] * empty.sum()
    assert (scored.intervals, scored.unbounded) == (12, 0)
    assert (
        scored.coverage == ((rows.conf_low <= rows.truth) & (rows.truth <= rows.conf_high)).mean()
    )

"""The first stage in a paper's table is the jump that the effect divides by."""

import pytest

from rdx.api import fit


def test_it_stays_in_the_headlines_window_when_the_reported_jump_takes_its_own():
    columns = {"running": "qob_minus_kw", "treatment": "vet_wwko", "outcome": "home_ownership"}
    spec = {"design": "rd", "data": {"dataset": "mortgages"}, "columns": columns, "checks": False}
    spec |= {"cutoff": 0, "treated": "below", "rounded": "nearest"}
    result = fit({**spec, "variants": {"other": {"level": 0.9}}})
    window = {key: result.tuning[key] for key in ("bandwidth", "degree")}
    fixed, own = (
        rows.set_index("term").loc["treatment_jump"]
        for rows in (fit({**spec, "method": window}).estimates, result.estimates)
    )
    model = result.tables["models"].iloc[0]
    assert own.estimate != pytest.approx(fixed.estimate)
    assert model.first_stage == pytest.approx(fixed.estimate)
    assert model.first_stage_f == pytest.approx((fixed.estimate / fixed.std_error) ** 2)

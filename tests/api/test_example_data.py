"""Example data are read by the same options as a user's own."""

import pytest

from rdx.api import SpecError, fit, validate
from rdx.datasets.examples import load_example

OPTIONS = {"missing": {"educ": [18]}, "types": {"exper": "label"}}
SPEC = {
    "design": "iv_adrf",
    "data": {"dataset": "card", **OPTIONS},
    "columns": {
        "outcome": "lwage",
        "treatment": "educ",
        "instruments": "nearc4",
        "covariates": "exper",
    },
    "method": {"estimator": "2sls"},
}


@pytest.mark.parametrize("replaced", [False, True])
def test_missing_and_types_apply_to_them_and_to_data_that_replace_them(replaced):
    card = load_example("card")
    by_hand = card[card.educ != 18].assign(exper=lambda rows: "years " + rows.exper.astype(str))
    expected = fit({**SPEC, "data": {}}, by_hand).estimates
    result = fit(SPEC, card if replaced else None)
    assert result.data["rows_dropped"] == {"blank educ": len(card) - len(by_hand)}
    assert result.estimates.estimate[0] == pytest.approx(expected.estimate[0])


def test_a_column_that_the_spec_does_not_use_is_refused():
    with pytest.raises(SpecError, match=r"`data.types` names 'age'"):
        validate({**SPEC, "data": {"dataset": "card", "types": {"age": "label"}}})

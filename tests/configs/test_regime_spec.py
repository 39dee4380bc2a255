import pytest

from rdx.configs.designs.softmax_dtr import RegimeSpec
from rdx.configs.document import Document
from rdx.configs.errors import SpecError

LATE = {"column": "y", "op": ">", "value": 0}
LONG = {"outcome": "y", "unit": "id", "period": "t"}


def parsed(first=(), second=(), **keys):
    stages = [
        {"action": "a1", "history": ["x1"], **dict(first)},
        {"action": "a2", "history": ["x2"], **dict(second)},
    ]
    values = {"design": "softmax_dtr", "columns": {"outcome": "y"}, "stages": stages, **keys}
    return Document(values).parse(RegimeSpec)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"first": {"history": ["y"]}}, "stages.0.history.*'y' is the `outcome`"),
        ({"first": {"history": ["a2"]}}, "'a2' is the `action` of stage 2"),
        ({"second": {"blip": [["x2", "a2"]]}}, "stages.1.blip.*'a2' is the `action` of stage 2"),
        ({"first": {"blip": ["x2"]}}, "'x2' first appears in the `history` of stage 2"),
        ({"second": {"eligible": {"column": "y", "op": ">", "value": 0}}}, "is the `outcome`"),
        ({"second": {"action": "a1"}}, "earlier stage's action too"),
        ({"second": {"action": "y"}}, "both this stage's `action` and the `outcome`"),
        ({"first": {"history": ["x1", "x1"]}}, "listed twice"),
        ({"first": {"propensity": "p"}}, "say which action"),
        ({"first": {"history": ["x@2"]}, "columns": LONG}, "not from periods 1 to 1"),
        ({"second": {"history": ["y"]}, "columns": LONG}, "`outcome` in this stage's own period"),
        ({"columns": {"outcome": "y", "period": "t"}}, "needs `unit`"),
        ({"columns": {"outcome": "y", "absorb": "w"}}, "columns.absorb.*`history`"),
        ({"horizon": 5}, "both this and `columns.event`"),
        ({"rules": {"r": [[{"action": 1}]]}}, "a list for each of the 2 stages"),
        ({"rules": {"r": [{"action": 1, "when": LATE}, {"action": 1}]}}, "without `when`"),
        (
            {"rules": {"r": [[{"action": 1, "when": LATE}, {"action": 0}], {"action": 1}]}},
            "`outcome`",
        ),
        ({"method": {"outcome_from": "sum"}}, "needs `columns.period`"),
        ({"method": {"trees": 50}}, "this is for forests"),
        ({"regimes": [["a"]]}, "each of the 2 stages"),
    ],
)
def test_a_spec_that_cannot_be_right_is_refused(keys, message):
    with pytest.raises(SpecError, match=message):
        parsed(**keys)


@pytest.mark.parametrize(
    "method", [{}, {"preset": "paper"}, {"preset": "paper", "learner": "ridge"}]
)
def test_a_stored_spec_validates_to_itself(method):
    second = {
        "blip": ["x2", ["x2", "a1"]],
        "propensity": {0: 0.4, 1: "p"},
        "available": {1: {"column": "a1", "op": "==", "value": 0}},
        "cost": {1: 2},
        "baseline": 1,
    }
    spec = parsed(second=second, method=method, regimes=[[0, [1, 0]]])
    assert RegimeSpec.model_validate(spec.as_record()) == spec
    assert spec.used_columns() == ["y", "a1", "x1", "a2", "x2", "p"]

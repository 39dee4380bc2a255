import numpy as np
import pytest

from rdx.api import fit
from rdx.datasets.simulators.softmax_dtr import Chain, Mortality, Paper, Shapes, Smart


@pytest.mark.parametrize(
    ("simulator", "value"),
    [
        (Paper(alpha_1=0, alpha_2=0), 0),
        (Paper(alpha_1=0, alpha_2=1), 1.199641),
        (Paper(alpha_1=1, alpha_2=0), 1),
        (Paper(), 3.050255),
        (Paper(alpha_1=0.2, alpha_2=0.1), 0.335594),
        (Smart(), 1.012458),
        (Smart(gamma_3=-0.25, gamma_5=0.75), 1.024917),
        (Chain(k=0), 1.5),
        (Chain(k=0.2), 1.826307),
        (Chain(), 3.127795),
    ],
)
def test_optimal_values(simulator, value):
    assert simulator.exact().optimal == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    "simulator",
    [
        Paper(alpha_1=0.7, alpha_2=-0.5),
        Paper(dropout=0.25),
        Smart(),
        Smart(rerandomize="nonresponders", dropout=0.25),
        Chain(dropout=0.25),
        Chain(clusters=2000),
        Paper(weighted=True, clusters=300, second_clusters=200),
        Shapes(confounding=0.5),
        Mortality(),
        Mortality(outcome="event"),
        Mortality(outcome="time"),
    ],
)
def test_every_estimate_from_a_large_draw_is_near_its_truth(simulator):
    data = {"simulate": simulator.name, "n": 20_000, **simulator.model_dump()}
    result = fit({"design": "softmax_dtr", "data": data, "checks": False})
    rows = result.findings.estimates
    known = [
        (row, truth) for row in rows if (truth := simulator.truth(row, result.spec)) is not None
    ]
    assert len(known) >= 13
    for row, truth in known:
        assert abs(row["estimate"] - truth) < 4 * row["std_error"] + 1e-3, row


def test_dropout_takes_the_stated_share_and_never_returns():
    draw = Paper(dropout=0.25).draw(20_000, np.random.default_rng(0))
    assert np.isnan(draw["y"]).mean() == pytest.approx(0.25, abs=0.01)
    assert np.isnan(draw["y"][np.isnan(draw["t2"])]).all()
    assert 0.05 < np.isnan(draw["t2"]).mean() < 0.2


def test_a_spec_that_changes_the_target_has_no_truth():
    spec = {"design": "softmax_dtr", "data": {"simulate": "smart"}, "direction": "minimize"}
    result = fit(spec)
    assert Smart().truth(result.findings.estimates[0], result.spec) is None

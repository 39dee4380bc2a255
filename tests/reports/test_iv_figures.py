import json

import numpy as np
import pytest

from rdx.api import fit
from rdx.api.registry import presentation_of
from rdx.reports.figures import charts_of, figure_of

ALL = ["curve", "slope", "leverage", "doses", "sensitivity"]


@pytest.mark.parametrize(
    ("data", "method", "names"),
    [
        ({"instrument": "binary", "floor": -0.6}, {}, ALL),
        ({"simulate": "triangular", "step": 0.25}, {}, ALL[:4]),
        ({"strength": 0.0}, {}, ["curve", "leverage", "doses"]),
        ({"strength": 0.0}, {"estimator": "additive_iv"}, ["curve", "leverage", "doses"]),
        ({}, {"estimator": "2sls"}, ["curve", "doses"]),
    ],
)
def test_every_kind_of_result_has_labelled_figures_and_words(data, method, names):
    data = {"simulate": "additive", "n": 2000, **data}
    result = fit({"design": "iv_adrf", "data": data, "method": method})
    charts = [chart for chart in charts_of(result) if chart.name != "bounds"]
    assert [chart.name for chart in charts] == names
    for chart in charts:
        [axes] = figure_of(chart).axes
        assert axes.get_xlabel() == "dose"
        assert np.isfinite(axes.dataLim.bounds).all()
    presentation = presentation_of("iv_adrf")
    first = presentation.methods(result).split(". ")[0]
    words = {"additive_iv": "additive", "control_function": "control", "2sls": "two-stage"}
    assert "effect of dose on outcome" in first
    assert words[result.estimates.estimator[0]] in first
    assert len(presentation.assumptions(result)) == 4
    assert set(result.estimates.estimator) <= set(presentation.questions)
    assert set(result.estimates.interval) <= set(presentation.intervals)


def test_the_main_figure_draws_the_stored_numbers_and_names_the_rejected_model():
    result = fit({"design": "iv_adrf", "data": {"simulate": "additive", "n": 2000}})
    [axes] = figure_of(charts_of(result)[0]).axes
    lines = {line.get_label(): line for line in axes.lines}
    stored = json.loads(result.to_json())["tables"]["curve"][:25]
    assert lines["Additive IV"].get_ydata() == pytest.approx([row["estimate"] for row in stored])
    assert {"Control function (rejected)", "No hidden confounding"} <= set(lines)
    slope = result.estimates.query("estimator == '2sls'").estimate.iloc[0]
    assert np.polyfit(*lines["2SLS"].get_data(), 1)[0] == pytest.approx(slope)


def test_the_starter_fits_without_a_warning(rdx, tmp_path):
    assert rdx("init", "iv_adrf").code == 0
    assert rdx("validate", "spec.yaml").code == 0
    assert rdx("fit", "spec.yaml", "--strict", "--no-report").code == 0
    assert (tmp_path / "results/spec/curve.csv").read_text().startswith("estimator,quantity,dose")

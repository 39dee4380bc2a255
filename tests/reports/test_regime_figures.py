import pytest

from rdx.api import fit, load_result


@pytest.mark.parametrize(("simulator", "stages"), [("paper", 2), ("chain", 3)])
def test_a_stored_result_draws_every_figure_from_its_own_numbers(simulator, stages, tmp_path):
    fitted = fit({"design": "softmax_dtr", "data": {"simulate": simulator}})
    figures = load_result(fitted.save(tmp_path / "out", report=False)).plot()
    gains = [f"stage{t + 1}_gain" for t in range(stages)]
    balance = [name.replace("gain", "balance") for name in gains]
    assert list(figures) == ["values", *gains, *balance, "temperature_sweep", "overlap", "bounds"]
    best = fitted.findings.estimates[0]
    drawn = figures["values"].axes[0].lines[0].get_xdata()
    assert list(drawn) == [best["conf_low"], best["conf_high"]]
    bars = figures["overlap"].axes[0].patches
    assert sum(abs(bar.get_height()) for bar in bars) == 1000


def test_the_shading_lies_where_the_gain_crosses_zero():
    result = fit({"design": "softmax_dtr", "data": {"simulate": "paper"}})
    (shade,) = result.plot("stage2_gain").axes[0].patches
    assert -1.6 < shade.get_x() < -1 < shade.get_x() + shade.get_width() < -0.4

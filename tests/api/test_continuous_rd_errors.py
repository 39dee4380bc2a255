"""Specs and data that a continuous-treatment RD refuses, with the cause and the exit code."""

import numpy as np
import pandas as pd
import pytest
import yaml

from rdx.datasets.simulators.continuous_rd import Sleep

COLUMNS = {"running": "test score", "treatment": "größe+1", "outcome": "2019 pay"}


@pytest.fixture
def run(rdx, tmp_path):
    def command(edit=None, columns=(), name="fit", **keys):
        frame = pd.DataFrame(Sleep().draw(800, np.random.default_rng(0)))
        frame = frame if edit is None else edit(frame)
        names = dict(zip(("running", "dose", "outcome"), COLUMNS.values(), strict=True))
        frame.rename(columns=names).to_csv(tmp_path / "data.csv", index=False)
        spec = {"design": "continuous_rd", "data": "data.csv", "cutoff": 0, **keys}
        spec["columns"] = {**COLUMNS, **dict(columns)}
        (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec))
        outcome = rdx(name, "spec.yaml", *(["--no-report"] if name == "fit" else []))
        return outcome.code, " ".join((outcome.out + outcome.err).split())

    return command


@pytest.mark.parametrize("name", ["fit", "validate"])
@pytest.mark.parametrize(
    "edit, keys, code, words",
    [
        (lambda f: f.assign(dose=1 * (f.dose > 1)), {}, 3, "use `design: rd`"),
        (lambda f: f.assign(dose=7), {}, 4, "'größe+1' is the same in all 800 rows"),
        (lambda f: f.assign(outcome=0), {}, 4, "'2019 pay' is the same in all 800 rows"),
        (lambda f: f[(f.running < 0) | (f.index < 20)], {}, 4, "needs 20 on each side"),
        (None, {"cutoff": 50}, 4, "800 rows below the cutoff of 50 and 0 above"),
        (lambda f: f.assign(running=np.sign(f.running)), {}, 4, "1 distinct value on"),
        (None, {"doses": [1, 20]}, 4, "`doses` asks for 20, but 'größe+1' runs from"),
        (None, {"contrasts": [[-9, 1]]}, 4, "`contrasts` asks for -9"),
        (None, {"method": {"reference_dose": 9}}, 4, "`method.reference_dose` asks for 9"),
        (lambda f: f.assign(g=f.index % 5), {"columns": {"cluster": "g"}}, 4, "has 5 clusters"),
        (lambda f: f.assign(w=f.running), {"columns": {"weights": "w"}}, 3, "negative"),
        (
            lambda f: f.assign(z="p" + f.index.astype(str)),
            {"columns": {"covariates": "z"}},
            3,
            "800",
        ),
    ],
)
def test_data_that_cannot_give_a_curve(run, name, edit, keys, code, words):
    found, text = run(edit, name=name, **keys)
    assert found == code and words in text


@pytest.mark.parametrize(
    "edit, keys, words",
    [
        (None, {"method": {"bandwidth": 0.02}}, "Within the bandwidth of 0.02, 'test score' has"),
        (None, {"method": {"bandwidth": 0.3}, "doses": [1, 3]}, "within the bandwidth of 0.3"),
        (lambda f: f.assign(dose=f.dose.round().clip(0, 2)), {}, "takes 3 different values"),
        (lambda f: f.assign(dose=f.running), {}, "fixes 'größe+1'"),
        (lambda f: f.assign(dose=f.running + (f.running > 0)), {}, "nearly everyone gets the same"),
    ],
)
def test_windows_that_cannot_give_a_curve(run, edit, keys, words):
    code, text = run(edit, **keys)
    assert code == 4 and words in text


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"columns": {"covariates": ["2019 pay"]}}, "in both `outcome` and `covariates`"),
        ({"method": {"degree": 3, "knots": 4}}, "a spline has no `degree`"),
        ({"method": {"bootstrap": 50}}, "only `estimator: three_step`"),
        ({"method": {"preset": "paper", "bootstrap": 3}}, "at least 20 draws"),
        ({"method": {"interaction": False, "spread_bandwidth": 1}}, "needs `interaction: true`"),
        ({"method": {"preset": "paper"}, "columns": {"covariates": "a"}}, "takes no covariates"),
        ({"doses": [1]}, "2 to 200 doses"),
        ({"doses": [1, 2, 1]}, "1 is listed twice"),
        ({"doses": {"from": 2, "to": 1}}, "must be above `from`"),
        ({"contrasts": [[1, 1]]}, "two different doses"),
    ],
)
def test_options_that_cannot_apply(run, keys, words):
    code, text = run(**keys)
    assert code == 2 and words in text


def test_odd_names_are_printed_as_they_are_and_blanks_are_counted(run):
    code, text = run(lambda f: f.assign(dose=f.dose.mask(f.index < 30), x=f.outcome))
    assert code == 0
    assert "where test score is 0, raising größe+1 from" in text
    assert "blank größe+1: 30" in text

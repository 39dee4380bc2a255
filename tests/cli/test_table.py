"""Results side by side, and a fit's one screen."""

import re
from pathlib import Path

import pandas as pd
import pytest

from rdx.api import OutputError, SpecError, fit, simulate, table
from rdx.api.registry import DESIGNS


@pytest.fixture(scope="module")
def results():
    drawn = simulate("cutoff", 1500, seed=3, groups=2)
    frame = drawn.data.assign(**{"R&D_<b>%": drawn.data.index % 7, "town": drawn.data.index % 50})

    def fitted(**roles):
        columns = {**drawn.spec["columns"], **roles}
        return fit({**drawn.spec, "columns": columns, "checks": False}, frame)

    adjusted = fitted(covariates="R&D_<b>%", absorb="town", cluster="town")
    return {"plain": fitted(), "adjusted": adjusted, "split": fitted(by="group")}


def test_each_column_has_its_own_numbers_and_choices(results):
    cells = table(results).to_frame()
    assert list(cells.columns) == ["plain", "adjusted", "split", "group = 0", "group = 1"]
    for name, result in results.items():
        head = result.estimates.iloc[0]
        assert float(cells[name].iloc[0]) == pytest.approx(head.estimate, abs=head.std_error / 50)
        assert float(cells[name]["Standard error"]) == pytest.approx(head.std_error, rel=0.02)
    assert cells.plain["Rows used"] == "1,500"
    assert list(cells.loc["Fixed effects"][:2]) == ["None", "town"]
    groups = results["split"].tables["subgroups"].estimate
    assert cells.iloc[0, 3:].astype(float).tolist() == pytest.approx(groups.tolist(), abs=1e-3)


def test_names_stay_text_in_every_format(results):
    made = table(results, labels=["=1+1", "b", "c"], caption="50% <u>")
    assert r"R\&D\_" in made.to_latex() and r"50\%" in made.to_latex()
    assert "<b>%" not in made.to_html() and "<u>" not in made.to_html()
    assert "'=1+1" in made.to_csv()


def test_the_command_takes_a_batch_and_refuses_what_is_no_result(rdx):
    for name, h in (("wide", 0.5), ("narrow", 0.25)):
        Path(f"{name}.yaml").write_text(
            f"design: rd\ndata: {{simulate: cutoff, n: 800}}\nmethod: {{bandwidth: {h}}}"
        )
    assert rdx("fit", "wide.yaml", "narrow.yaml", "--no-report", "--out", "batch").code == 0
    assert rdx("table", "batch", "--out", "table.csv").code == 0
    cells = pd.read_csv("table.csv", index_col=0)
    assert cells.loc["Bandwidth"].astype(float).to_dict() == {"wide": 0.5, "narrow": 0.25}
    assert rdx("table", "batch", "--out", "table.doc").code == 2
    with pytest.raises(OutputError):
        table("nowhere")
    with pytest.raises(SpecError, match="label for each"):
        table("batch", labels=["one"])


@pytest.mark.parametrize("design", DESIGNS)
def test_a_fit_fills_one_screen_and_full_names_every_check(rdx, design):
    assert rdx("init", design).code == 0
    brief = rdx("fit", "spec.yaml", "--no-report")
    assert len((brief.out + brief.err).splitlines()) <= 30
    full = rdx("fit", "spec.yaml", "--no-report", "--full").out
    names = full.split("  pass ")[1].split("  skipped")[0].split(",")
    listed = sum(int(n[1]) if (n := re.search(r"\((\d+)\)", name)) else 1 for name in names)
    assert f"{listed} passed" in full

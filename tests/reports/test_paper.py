"""A paper's tables: labels, formats, and outputs that agree with each other."""

import io
import re
from pathlib import Path

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import norm

from rdx.api import OutputError, fit, simulate, table
from rdx.cli.summary import print_brief
from rdx.configs.loading import load_document
from rdx.reports.estimate_table import estimate_table
from rdx.reports.markdown import table_md
from rdx.reports.naming import Names

EXAMPLES = sorted((Path(__file__).parents[2] / "configs" / "examples").glob("*.yaml"))
HOSTILE = "=SUM(A1) <b>R&D_%$x$ *[a]*\x1b"
SHOWN = HOSTILE.replace("\x1b", r"\x1b")


@pytest.fixture(scope="module")
def paper():
    drawn, rng = simulate("cutoff", 1200, seed=3, groups=2), np.random.default_rng(0)
    data = drawn.data.assign(other=rng.normal(size=1200), age=rng.normal(size=1200))
    data.loc[data.group == 1, "other"] *= 50
    roles = {"outcome": ["outcome", "other"], "balance": "age", "by": "group"}
    spec = {
        **drawn.spec,
        "columns": {**drawn.spec["columns"], **roles},
        "variants": {HOSTILE: {"donut": 0.02, "columns.covariates": "age"}},
        "labels": {"outcome": HOSTILE, "age": "1e5", "score": "Test score", "group": {0: "@men"}},
        "figure": {"panels": True},
        "checks": False,
    }
    return fit(spec, data)


def test_a_block_for_each_outcome_and_a_column_for_each_variant_and_group(paper):
    cells, models = table(paper, stars=True).to_frame(), paper.tables["models"]
    assert list(cells.columns[:4]) == ["main", "main: @men", "main: group = 1", SHOWN]
    for row in models.itertuples():
        cell = cells.iloc[:, 0 if row.variant == "main" else 3][
            row.outcome.replace("outcome", SHOWN)
        ]
        assert float(cell.rstrip("*")) == pytest.approx(row.estimate, abs=row.std_error / 50)
        assert cell.count("*") == sum(row.p_value < size for size in (0.1, 0.05, 0.01))
    assert cells.loc["Donut"].tolist() == ["0"] * 3 + ["0.02"] * 3
    assert "*" not in table(paper).to_frame().iloc[0, 0]


def test_labels_reach_sentences_and_figures_as_text(paper, pdflatex):
    assert f"raises {HOSTILE} by" in paper.summary and "with Test score at" in paper.summary
    figures = paper.plot()
    assert (figures["jumps"].axes[0].get_ylabel().split())[0] == "=SUM(A1)"
    assert figures["jumps"].axes[0].get_xlabel() == "Test score"
    assert [part.get_suptitle() for part in figures["panels"].subfigs] == ["@men", "group = 1"]
    assert figures["balance"].axes[0].get_yticklabels()[0].get_text() == "1e5"
    made = table(paper, stars=True)
    assert "<b>R" not in made.to_html() + made.to_markdown() and "\n'=SUM" in made.to_csv()
    assert "Overfull" not in pdflatex(made.to_latex(), table(paper, balance=True).to_latex())


def test_word_and_excel_keep_text_as_text_and_numbers_as_numbers(paper):
    made = table(paper, stars=True, caption=HOSTILE)
    document = docx.Document(io.BytesIO(made.to_docx()))
    assert document.paragraphs[0].text == SHOWN == document.tables[0].cell(1, 0).text
    assert document.tables[0].cell(2, 1).text == made.to_frame().iloc[0, 0]
    sheet = openpyxl.load_workbook(io.BytesIO(made.to_xlsx())).active
    rows = {row[0].value: row for row in reversed(list(sheet.rows))}
    assert not any(cell.data_type == "f" for row in sheet.rows for cell in row)
    assert sheet["A1"].value == SHOWN == sheet["A3"].value and rows["Controls"][4].value == "1e5"
    head = paper.estimates.iloc[0]
    assert [sheet["B3"].value, sheet["B4"].value] == pytest.approx(
        [head.estimate, head.std_error], rel=0.01
    )


@pytest.mark.parametrize(
    ("text", "labelled"),
    [
        ("It raises dose by 2, and the dose moves.", "It raises Aspirin by 2, and the dose moves."),
        ("Set `dose`, or rename 'dose'.", "Set `dose`, or rename 'dose'."),
        ("dose_2, overdose and doses; dose.", "dose_2, overdose and doses; Aspirin."),
        (
            "It lowers p (p = 0.03), and dose's mean.",
            "It lowers dose price (p = 0.03), and Aspirin's mean.",
        ),
        ("Where arm = 1, arm=1 or arm=10.", "Where Drug, Drug or arm=10."),
    ],
)
def test_a_label_replaces_a_name_and_no_ordinary_word(text, labelled):
    assert Names({"dose": "Aspirin", "p": "dose price", "arm=1": "Drug"}).in_text(text) == labelled


def test_a_stata_file_brings_its_labels_and_the_spec_overrides_them(tmp_path):
    drawn = simulate("cutoff", 600, groups=2)
    drawn.data.astype({"group": int}).to_stata(
        path := tmp_path / "data.dta",
        variable_labels={"outcome": "Earnings", "score": "Exam", "group": "Sex"},
        value_labels={"group": {0: "Male", 1: "Female"}},
    )
    spec = {**drawn.spec, "data": str(path), "labels": {"score": "Entry exam"}, "checks": False}
    result = fit({**spec, "columns": {**spec["columns"], "by": "group"}})
    assert "Earnings" in result.summary and "Entry exam" in result.summary
    cells = table(result).to_frame()
    assert set(cells.columns[1:]) == {"Sex = Male", "Sex = Female"}
    assert set(cells.loc["Outcome"]) == {"Earnings"}


def test_a_subgroup_has_only_its_own_warnings():
    drawn = simulate("cutoff", 900, groups=2)
    data = drawn.data.assign(
        town=np.where(drawn.data.group == 1, drawn.data.index % 4, 4 + drawn.data.index)
    )
    data.loc[data.index[data.group == 0][:3], "outcome"] = np.nan
    roles = {**drawn.spec["columns"], "by": "group", "cluster": "town"}
    groups = fit({**drawn.spec, "columns": roles, "checks": False}, data).tables["subgroups"]
    assert [own.split() for own in groups.warnings] == [[], ["clusters"]]


def test_many_variants_make_a_specification_curve():
    widths = {f"h{h}": {"method.bandwidth": h / 10} for h in range(2, 10)}
    spec = {"design": "rd", "data": {"simulate": "cutoff", "n": 600}, "checks": False}
    result = fit({**spec, "variants": widths})
    curve, choices = result.plot("models").axes
    drawn = sorted(line.get_xydata()[0].tolist() for line in curve.lines[:9])
    assert [y for _, y in drawn] == sorted(result.tables["models"].estimate)
    assert choices.get_yticklabels()[0].get_text() == "Bandwidth: 0.2"


@pytest.mark.parametrize("suffix", ["csv", "tex", "md", "html", "docx", "xlsx"])
def test_a_table_replaces_only_its_own_unedited_file(paper, tmp_path, suffix):
    (path := tmp_path / f"table.{suffix}").write_bytes(b"id,y\n1,2\n")
    with pytest.raises(OutputError, match="--force"):
        table(paper, path)
    assert path.read_bytes() == b"id,y\n1,2\n"
    table(paper, path, force=True)
    table(paper, path, stars=True)
    path.write_bytes(edited := path.read_bytes() + b"\n")
    with pytest.raises(OutputError, match="edited"):
        table(paper, path)
    assert path.read_bytes() == edited


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_examples_outputs_agree_with_each_other(path):
    result = fit(load_document(path))
    passed = result.checks.query("status == 'pass'")
    assert not (passed.p_value < 0.05).any()
    assert not passed.message.str.contains("The data reject").any()

    # A p-value well above what the estimate and its error imply has its reason beside it.
    shown, records = estimate_table(result), result.estimates
    lines = [line for panel in shown.panels for line in panel.lines]
    assert len(lines) == len(records)
    for line in lines:
        if line.interval in ("bias_aware", "honest", "bias_corrected") and line.std_error:
            estimate, error, p = (
                float(text.replace(",", "").lstrip("<"))
                for text in (line.estimate, line.std_error, line.p_value)
            )
            implied = 2 * norm.sf(abs(estimate) / error)
            assert abs(p - implied) < 0.02 or line.bias or "t law" in shown.notes

    used, cells = result.data["rows_used"], table(result).to_frame().iloc[:, 0]
    assert cells["Rows used"] == f"{used:,}"
    assert cells.get("Rows in estimate", cells["Rows used"]) == f"{records.n[0]:,.0f}"
    if "Treated side" in cells:
        sides = pd.to_numeric(cells[["Treated side", "Untreated side"]].str.replace(",", ""))
        assert sides.sum() == records.n[0]
    assert (records.n == used).all() or "N counts only" in table_md(result)
    for count in re.findall(r"uses the ([\d,]+) rows", result.summary):
        assert count == f"{records.n[0]:,.0f}"


def test_every_contrast_is_in_the_table_and_on_the_screen(capsys):
    spec = {"design": "continuous_rd", "data": {"simulate": "sleep", "n": 900}, "checks": False}
    result = fit({**spec, "contrasts": [[0.5, 1], [1, 1.5]]})
    cells = table(result).to_frame().iloc[:, 0]
    print_brief(result)
    screen = capsys.readouterr().out
    for row in result.estimates.query(
        "term == 'contrast' and estimator == 'rank_gmm'"
    ).itertuples():
        cell = cells[f"Contrast: {row.contrast}"]
        assert float(cell) == pytest.approx(row.estimate, abs=row.std_error / 50)
        assert re.search(f"{row.contrast} +rank_gmm +{cell}", screen)

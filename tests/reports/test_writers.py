import csv
import io
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import matplotlib as mpl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from matplotlib.text import Text

from rdx.cli.summary import print_result
from rdx.reports.csv_text import csv_bytes
from rdx.reports.errors import OutputWarning
from rdx.reports.estimate_table import estimate_table
from rdx.reports.figures import charts_of, picture_of
from rdx.reports.folder import result_files
from rdx.reports.latex import table_tex
from rdx.reports.markdown import markdown, table_md
from rdx.reports.report import report_html
from rdx.reports.text import UNPRINTABLE

HOSTILE = [
    "<script>", "R&D_%", "$x$", "[red]", "=1+1", r"\input{x}", "a|b*c*", "{{ 7 * 7 }}", '"><b>',
    "`code`", "$\\oops{$", "_x_", "größe+1", "#1~^", ":smile:", "[/]",
]  # fmt: skip
CONTROLS = "a\x1b[2J\x07\r\x9b\u202e\udcffz"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, *(name for name, _ in attributes)))

    def handle_data(self, data):
        self.text += data


def rendered(source):
    return MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(source)


def lines(result):
    return [line for panel in estimate_table(result).panels for line in panel.lines]


@pytest.mark.parametrize("name", HOSTILE)
@pytest.mark.parametrize(
    "write",
    [lambda r: report_html(r, []), lambda r: r._repr_html_(), lambda r: rendered(table_md(r))],
    ids=["report", "notebook", "markdown"],
)
def test_a_name_changes_a_pages_text_and_never_its_markup(toy, write, name):
    plain, hostile = Page(write(toy("wage"))), Page(write(toy(name)))
    styling = {("code",), ("i",)}
    assert [t for t in hostile.tags if t not in styling] == [
        t for t in plain.tags if t not in styling
    ]
    before_spec = "with every default filled in"
    assert hostile.text.split(before_spec)[0] == plain.text.split(before_spec)[0].replace(
        "wage", name
    )


@given(st.text("ab1 _*`[]()<>&|\\$~#!:/.-", min_size=1).map(str.strip))
def test_any_text_survives_a_markdown_table(text):
    page = Page(rendered(f"| {markdown(text)} |\n|-|"))
    assert (page.text.strip(), len(page.tags)) == (text, 4)


@pytest.mark.parametrize("name", HOSTILE)
def test_the_terminal_prints_a_name_as_it_is(toy, capsys, name):
    print_result(toy(name))
    out, err = capsys.readouterr()
    assert f"Treatment lowers {name} by" in out
    assert f"Warning: {name} jumps." in err


def test_control_codes_reach_no_output(toy, capsys):
    result = toy(CONTROLS)
    print_result(result)
    texts = [v.decode() for k, v in result_files(result).items() if not k.startswith("figures")]
    for text in (*texts, *capsys.readouterr(), repr(result), result._repr_html_()):
        assert not UNPRINTABLE.search(text)
    assert json.loads(result.to_json())["spec"]["columns"]["outcome"] == CONTROLS


def test_a_spreadsheet_gets_no_formulas_and_keeps_negative_numbers():
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "-1 vs 1", "\n=1"]
    records = [
        {"=head": text, "value": -1.5e-7, "label": "-1", "low": -float("inf")} for text in formulas
    ]
    content = csv_bytes(records)
    header, *rows = csv.reader(io.StringIO(content.decode()))
    assert [header[0], *(row[0] for row in rows)] == [f"'{text}" for text in ("=head", *formulas)]
    assert pd.read_csv(io.BytesIO(content)).iloc[0, 1:].tolist() == [-1.5e-7, -1, -float("inf")]


def test_the_table_rounds_to_the_standard_error_and_spells_out_odd_sets(toy):
    first, rays, whole = lines(toy())[:3]
    assert (first.estimate, first.std_error, first.confidence_set) == (
        "-2.500",
        "0.500",
        "[-3.590, -1.410]",
    )
    assert (rays.std_error, rays.confidence_set) == ("", "(-inf, -1.000] or [7.000, inf)")
    assert (whole.estimate, whole.confidence_set, whole.p_value) == ("", "unbounded", "")
    assert lines(toy(scale=1e4))[0].confidence_set == "[-35,900; -14,100]"
    assert lines(toy(scale=1e-9))[0].confidence_set == "[-3.59e-09, -1.41e-09]"


def test_panels_name_what_their_rows_share_once(toy):
    result = toy("age")
    effect, *_, contrast = result.findings.estimates
    span = {"dose_from": 1.0, "dose_to": 8.0}
    result.findings.estimates += [
        effect | {"term": "jump", "discount": 0.5, "bandwidth": 1.0, **span},
        effect | {"term": "jump", "discount": 1.0, "bandwidth": 2.0, "std_error": 0.001, **span},
        contrast | {"term": "rise", "contrast": "1 to 8", **span},
    ]
    panels = estimate_table(result).panels
    assert [panel.heading for panel in panels] == [
        "Policy effect (discount 0.8, bandwidth 4.25)",
        "Contrast (dynamic)",
        "Jump (dynamic, dose from 1 to 8)",
        "Rise (contrast 1 to 8)",
    ]
    assert [line.label for line in panels[1].lines] == ["age", "age!"]
    jumps = [(line.label, line.std_error) for line in panels[2].lines]
    assert jumps == [("Discount 0.5", "0.500"), ("Discount 1", "0.0010")]


def test_a_limit_near_zero_keeps_its_sign(toy):
    result = toy()
    result.findings.estimates[0]["conf_high"] = -0.0002
    assert lines(result)[0].confidence_set == "[-3.590, -0.0002]"


def test_a_row_without_limits_says_why(toy):
    result = toy()
    for row in result.findings.estimates:
        row["conf_low"] = row["conf_high"] = None
    assert [lines(result)[row].confidence_set for row in (0, 2)] == ["empty", "not estimated"]


@pytest.mark.parametrize(
    ("name", "scale"), [("wage", 1), ("long name " * 12, 1), ("pay", 1e6), ("pay", 1e-9)]
)
def test_the_terminal_shows_every_interval_in_80_columns(toy, capsys, name, scale):
    result = toy(name, scale)
    print_result(result)
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 80
    for line in lines(result):
        for ray in line.confidence_set.split(" or "):
            assert re.search(rf"({re.escape(line.estimate)} .*|or ){re.escape(ray)}", out)
    assert "1,200 of 1,230 rows" in out and "1 passed, 1 warned" in out and "90% CI" in out


def test_the_report_tells_its_story_in_order(toy):
    result = toy()
    page = report_html(result, [picture_of(chart) for chart in charts_of(result)])
    story = [
        "Treatment lowers wage", "2 warnings", "data:image/png", "-3.590", "What does it do",
        "Some rows have no wage", "wage jumps. Add it.", "Nothing else moves", "blank wage",
        "We regress", "Imbens", "design: toy",
    ]  # fmt: skip
    places = [page.index(part) for part in story]
    assert places == sorted(places)
    assert not re.search(r"(src|href)=\"(?!data:|#)|url\(|@import|<script", page)


def test_tables_compile_and_fit_the_page(toy, pdflatex, tmp_path):
    names = [*HOSTILE, CONTROLS, "\u03b1 ≤ Ω", "收入", "Łódź ąę", "a--b", "very_long_" * 8]
    odd = [toy(scale=1e-9), toy(scale=1e4), toy(contrasts=50)]
    log = pdflatex(*(table_tex(result) for result in [*map(toy, names), *odd]))
    assert not re.findall("Overfull.*|Float too large.*|Missing character.*", log)
    if shutil.which("pdftotext"):
        text = subprocess.check_output(["pdftotext", tmp_path / "paper.pdf", "-"], text=True)
        for name in (
            "<script>",
            "$x$",
            "[red]",
            "=1+1",
            r"\input{x}",
            "a|b*c*",
            "(U+6536)",
            "a--b",
        ):
            assert f"Toy design: {name}" in text


def test_figures_keep_names_plain_and_ignore_the_users_settings(toy):
    (chart,) = charts_of(toy("$\\oops{$ $x$"))
    picture = picture_of(chart)
    with mpl.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        assert picture_of(chart) == picture
        assert mpl.rcParams["font.size"] == 30 and mpl.rcParams["text.parse_math"]
    assert b"CreationDate" not in picture.pdf and b"/Type3" not in picture.pdf


def test_a_plotted_figure_can_be_saved_later(toy):
    result = toy("$\\oops{$")
    figures = result.plot()
    figures["sweep"].savefig(io.BytesIO(), format="svg")
    texts = {text.get_text() for text in figures["sweep"].findobj(Text)}
    assert {"$\\oops{$", "1", "2", "5"} <= texts
    assert "data:image/png" in figures._repr_html_()
    assert result.plot("sweep")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(KeyError, match="Use one of: sweep"):
        result.plot("curve")


def test_long_labels_stay_inside_the_figure(toy):
    figure = toy("household income after taxes and transfers, in 2019 dollars").plot("sweep")
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.y0 >= 0 and drawn.x1 <= 4 and drawn.y1 <= 2.5


def test_letters_that_no_font_has_get_a_plain_warning(toy):
    with pytest.warns(OutputWarning, match="show as boxes"):
        picture_of(charts_of(toy("\U00013000"))[0])


def test_a_result_prints_as_its_headline(toy):
    expected = "<Result of toy: policy_effect -2.5 (90% CI -3.59 to -1.41); 1,200 rows; 2 warnings>"
    assert repr(toy()) == expected

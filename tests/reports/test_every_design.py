"""Each design's outputs, for a starter whose columns, actions and file have hostile names."""

import csv
import html
import io
import json
import re
import warnings

import pandas as pd
import pytest
import yaml
from markdown_it import MarkdownIt
from matplotlib.text import Text

from rdx.api import Result, fit, load_result
from rdx.api.registry import DESIGNS
from rdx.cli.app import main
from rdx.cli.summary import print_result
from rdx.reports.folder import result_files
from rdx.reports.latex import table_tex
from rdx.reports.markdown import table_md
from rdx.reports.report import report_html

# A formula, a tag, LaTeX's marks, mathematics that does not parse, Rich markup and an escape code.
MARK = "=<script>R&D_%$x^$[red]\x1b"
SHOWN = MARK.replace("\x1b", r"\x1b")


def renamed(value, names):
    if isinstance(value, dict):
        return {key: renamed(item, names) for key, item in value.items()}
    if isinstance(value, list):
        return [renamed(item, names) for item in value]
    return names.get(value, value)


@pytest.fixture(scope="module", params=DESIGNS)
def hostile(request, tmp_path_factory):
    """The result, its files, and the result as it is stored."""
    folder = tmp_path_factory.mktemp(request.param)
    with pytest.raises(SystemExit):
        main(["init", request.param, str(folder)])
    frame = pd.read_csv(folder / "data.csv")
    names = {name: f"{MARK}{index}" for index, name in enumerate(frame)}
    spec = renamed(yaml.safe_load((folder / "spec.yaml").read_text(encoding="utf-8")), names)
    frame = frame.rename(columns=names)
    for stage in spec.get("stages", []):
        frame[stage["action"]] = MARK + frame[stage["action"]].astype(str)
    frame.to_csv(folder / "=R&D_%$x$[red].csv", index=False)
    (folder / "odd.yaml").write_text(json.dumps({**spec, "data": "=R&D_%$x$[red].csv"}))
    result = fit(folder / "odd.yaml")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # Such as a layout that has collapsed.
        return result, result_files(result), load_result(result.save(folder / "out", report=False))


def test_pages_show_names_as_text(hostile):
    result, files, _ = hostile
    table = MarkdownIt("commonmark").enable("table").render(files["table.md"].decode())
    for page in (files["report.html"].decode(), result._repr_html_(), table):
        assert "<script" not in page and "\x1b" not in page
        assert SHOWN in html.unescape(page)
    assert "=R&amp;D_%$x$[red].csv" in files["report.html"].decode()


def test_the_terminal_shows_names_as_text(hostile, capsys):
    print_result(hostile[0])
    out, err = capsys.readouterr()
    assert SHOWN in out and "\x1b" not in out + err
    assert max(map(len, out.splitlines())) <= 80


def test_no_cell_is_a_formula(hostile):
    for name, content in hostile[1].items():
        for row in csv.reader(io.StringIO(content.decode())) if name.endswith(".csv") else ():
            assert not [cell for cell in row if re.match(r"[=+@]|-(?![\d.e+-]+$|inf$)", cell)], name
            assert not [cell for cell in row if re.fullmatch(r"'-[\d.]+", cell)], name


def test_figures_show_names_as_text_within_their_edges(hostile):
    labels = []
    for name, figure in hostile[2].plot().items():
        figure.draw_without_rendering()
        drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.01, name
        texts = [text for text in figure.findobj(Text) if "$" in text.get_text()]
        assert not any(text.get_parse_math() for text in texts)
        labels += [text.get_text().replace("\n", "") for text in texts]
    assert any(SHOWN in label for label in labels)


def test_the_table_compiles(hostile, pdflatex):
    log = pdflatex(hostile[1]["table.tex"].decode())
    assert not re.findall("Overfull.*|Float too large.*|Missing character.*", log)


def test_the_stored_result_reads_the_same(hostile):
    result, _, stored = hostile
    for write in (table_tex, table_md, lambda shown: report_html(shown, []), Result.to_json):
        assert write(stored) == write(result)

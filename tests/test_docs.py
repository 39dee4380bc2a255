"""The manual's commands, specs and links work, and its key reference is current."""

import doctest
import inspect
import re
import runpy
import shutil
from pathlib import Path

import pytest

from rdx import api
from rdx.api import coverage, fit
from rdx.configs.loading import load_document
from rdx.configs.study import with_study_settings

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PRINTED = runpy.run_path(str(ROOT / "docs" / "printed_output.py"))


def text_of(page):
    return page.read_text(encoding="utf-8")


def is_runnable(page):
    return any(kind in ("yaml", "sh", "python") for kind, _ in FENCE.findall(text_of(page)))


def run_spec(path):
    document = load_document(path)
    if {"grid", "replications"} & set(document.values):
        data = document.values["data"]
        # Thousands of courts need all their cases, or else they determine the judge.
        small = ["data.n=1000"] if "simulate" in data and "courts" not in data else []
        study = with_study_settings(document, ["replications=1", *small])
        result = coverage(study)
        assert len(result.coverage) and result.failures.empty, result.failures.to_string()
    else:
        assert fit(document).estimates.conf_high.notna().any()


@pytest.mark.parametrize("page", list(filter(is_runnable, PAGES)), ids=lambda page: page.stem)
def test_every_block_runs_in_order_and_prints_what_the_page_shows(page, tmp_path, monkeypatch):
    text = text_of(page)
    if page.parent.name != "worked":  # Those must run outside a clone.
        shutil.copytree(
            ROOT / "configs", tmp_path / "configs", ignore=shutil.ignore_patterns("results")
        )
    monkeypatch.chdir(tmp_path)

    def run_unless_the_page_does(path):
        command = re.search(rf"^rdx (fit|coverage) {re.escape(str(path))}", text, re.MULTILINE)
        if not command and "design" in load_document(path).values:
            run_spec(path)

    assert PRINTED["run_page"](text, run_unless_the_page_does) == text, "run `make references`"
    for _, drawn in PRINTED["FIGURE"].findall(text):
        assert Path(drawn).exists()


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if PRINTED["shows_output"](p) and p.parent != ROOT],
    ids=lambda page: page.stem,
)
def test_the_prose_quotes_only_numbers_that_the_page_prints(page):
    assert not PRINTED["stale_numbers"](text_of(page))


def test_changed_output_and_a_stale_number_are_noticed():
    page = "```python\nprint(0.384)\n```\n<!-- printed -->\n```text\n0.5\n```\n<!-- end -->\n"
    page += "It is 0.38, or 38.4%, and no longer 0.5."
    refreshed = PRINTED["run_page"](page)
    assert refreshed == page.replace("\n0.5\n", "\n0.384\n")
    assert PRINTED["stale_numbers"](refreshed) == ["0.5"]


@pytest.mark.parametrize("name", [name for name in api.__all__ if name.islower()])
def test_a_public_function_describes_its_arguments_and_its_example_runs(
    name, tmp_path, monkeypatch
):
    function = getattr(api, name)
    for argument in inspect.signature(function).parameters:
        assert f"{argument}: " in function.__doc__
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(function.__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/studies/*.yaml")), ids=lambda p: p.stem)
def test_every_study_runs_and_is_reported(path):
    run_spec(path)
    assert path.name in text_of(ROOT / "docs" / "validation.md")


@pytest.mark.parametrize(("script", "page"), [("key", "spec"), ("warning", "warnings")])
def test_a_generated_reference_is_current(script, page, capsys):
    runpy.run_path(str(ROOT / "docs" / f"{script}_reference.py"), run_name="__main__")
    assert capsys.readouterr().out == text_of(ROOT / "docs" / f"{page}.md"), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_make_targets_exist(page):
    prose = FENCE.sub("", text_of(page))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)[) ]", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(linked), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
    for target in re.findall(r"(?:^|`)make ([a-z-]+)(?=`| +#|$)", text_of(page), re.MULTILINE):
        assert f"\n{target}:" in text_of(ROOT / "Makefile")

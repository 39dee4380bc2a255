"""Sphinx's settings for the manual's site. The pages are plain Markdown, and hold none of this."""

import shutil
from importlib.metadata import version as version_of
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

CONTENTS = {
    "Start": ["docs/tutorial", "docs/recipes", "docs/rdrobust", "docs/other-tools"],
    "Worked studies": [
        "docs/worked/sharp-rd",
        "docs/worked/fuzzy-rd",
        "docs/worked/repeated-cutoff",
        "docs/worked/dose-at-cutoff",
        "docs/worked/instrument",
        "docs/worked/targeting",
        "docs/worked/cohort",
    ],
    "Designs": ["docs/designs/*"],
    "Guides": [
        "docs/data",
        "docs/analyses",
        "docs/outputs",
        "docs/tables",
        "docs/sensitivity",
        "docs/studies",
        "docs/large-data",
        "docs/batches",
    ],
    "Methods": ["docs/methods/*", "docs/validation", "docs/performance"],
    "Reference": ["docs/commands", "docs/api", "docs/spec", "docs/warnings"],
    "Project": ["CHANGELOG", "CONTRIBUTING", "docs/architecture"],
}
"""The sidebar: each heading's pages."""

project, release = "rdx", version_of("rdx-causal")
html_title = f"rdx {release}"
root_doc = "README"
include_patterns = ["*.md", "docs", "docs/**"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "code"
highlight_language = "text"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
copybutton_exclude = ".linenos, .gp, .go"
html_theme = "furo"
html_show_copyright = html_copy_source = False
# Browsers draw MathML themselves, so the site needs no network.
html_math_renderer = "mathml"


def add_contents(app, page, source):
    """Give the first page the hidden lists from which Sphinx makes the sidebar."""
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```"]
            source[0] += "\n".join(["", "", *lines])


def write_math(writer, node):
    """Write a formula as MathML. One that cannot be converted fails the build."""
    block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if block else "inline")
    if "\\" in formula:
        logging.getLogger(__name__).warning("Unknown command in %s", node.astext(), location=node)
    writer.body.append(f'<div class="math-wrapper">{formula}</div>' if block else formula)
    raise nodes.SkipNode


def add_index(app, error):
    """A web server opens `index.html`."""
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)

"""Run the manual's examples, and put what they print and draw into its pages.

    python docs/printed_output.py [PAGE.md ...]

A page's `yaml`, `sh` and `python` blocks run in order, in an empty folder. A YAML block that starts
with `# NAME.yaml` is saved under that name. Two things are then refreshed:

- what lies between `<!-- printed -->` and `<!-- end -->`, with the output of the block before it;
- an image whose title is a path, as in `![...](figures/a.png "results/a/figures/jumps.png")`.

The prose is left to its author, who is told of each number in it that the page no longer prints.
"""

import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

from PIL import Image

from rdx.cli.app import main
from rdx.cli.console import PLAIN_WIDTH

ROOT = Path(__file__).resolve().parent.parent
PART = re.compile(
    r"^<!-- printed -->\n(?P<printed>.*?)^<!-- end -->$|^```(?P<kind>\S*)\n(?P<code>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
FIGURE = re.compile(r'!\[[^]]*\]\((\S+) "(\S+)"\)')
NUMBER = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?")
FIGURE_WIDTH = 1000
"""Pixels: a little more than the site's column of text."""


def save_spec(code):
    """Write a YAML block to the file that its first line names, and return the path."""
    name = re.match(r"# (\S+\.yaml)\n", code)
    path = Path(name[1] if name else "unnamed.yaml")
    path.parent.mkdir(exist_ok=True)
    path.write_text(code, encoding="utf-8")
    return path


def run_shell(code):
    """Run a shell block. Plain `rdx` commands run in this process, which saves their start-up."""
    if re.fullmatch(r"(rdx [^\n|<>*$\\]*\n)+", code) and "--jobs" not in code:
        for line in code.splitlines():
            try:
                main(shlex.split(line, comments=True)[1:])
            except SystemExit as end:
                if end.code:
                    raise RuntimeError(f"Exit code {end.code}: {line}") from None
        return
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        ["bash", "-euc", code],
        env={**os.environ, "PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    print(run.stdout, end="")
    if run.returncode:
        raise RuntimeError(f"Exit code {run.returncode}: {code}")


def output_of(kind, code, names):
    """What a shell or Python block prints on both streams, less its reports of progress."""
    stream = io.StringIO()
    try:
        with redirect_stdout(stream), redirect_stderr(stream):
            run_shell(code) if kind == "sh" else exec(code, names)
    except Exception as error:
        error.add_note(stream.getvalue())
        raise
    return re.sub(r"(?m)^.* for \d+:\d\d:\d\d.*\n", "", stream.getvalue())


def as_markdown(code, output):
    """The tables of `rdx table` are Markdown already. Other output is shown as on a terminal."""
    if code.startswith("rdx table"):
        return f"\n{output.strip()}\n\n"
    lines = [
        textwrap.fill(line, PLAIN_WIDTH) if line.startswith("Warning: ") else line.rstrip()
        for line in output.strip("\n").splitlines()
    ]
    return "\n".join(["```text", *lines, "```", ""])


def run_page(text, on_spec=lambda path: None):
    """Run a page's blocks in the working folder, and return its text with their present output."""
    names, last = {}, None

    def run(part):
        nonlocal last
        if part["printed"] is not None:
            return f"<!-- printed -->\n{as_markdown(*last)}<!-- end -->"
        if part["kind"] == "yaml":
            on_spec(save_spec(part["code"]))
        elif part["kind"] in ("sh", "python"):
            last = part["code"], output_of(part["kind"], part["code"], names)
        return part[0]

    return PART.sub(run, text)


def stale_numbers(text):
    """The prose's decimals that round no number in the page's blocks, as it is or as a percent.

    A number from elsewhere, such as a paper, is declared in a comment: `<!-- quoted: 21.2 -->`.
    """
    sources = [part[0] for part in PART.finditer(text)] + re.findall(r"<!-- quoted: .*", text)
    known = {float(number.replace(",", "")) for number in NUMBER.findall(" ".join(sources))}
    known |= {100 * number for number in known}
    prose = re.sub(r"`[^`]*`", "", PART.sub("", text))
    stale = []
    for number in NUMBER.findall(prose):
        half_unit = 0.5001 * 10 ** -len(number.partition(".")[2])
        value = float(number.replace(",", ""))
        if "." in number and not any(abs(value - other) <= half_unit for other in known):
            stale.append(number)
    return stale


def copy_figure(source, target):
    """Keep a copy that is small enough to commit."""
    with Image.open(source) as image:
        small = image.convert("RGB")
    small.thumbnail((FIGURE_WIDTH, 2 * FIGURE_WIDTH), Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    small.quantize(128, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def shows_output(page):
    """Whether a page has output to refresh."""
    return "\n<!-- printed -->\n" in page.read_text(encoding="utf-8")


def refresh(page):
    """Rewrite a page's output and figures, and return the numbers that its author must revisit."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        text = run_page(page.read_text(encoding="utf-8"))
        for target, source in FIGURE.findall(text):
            copy_figure(source, page.parent / target)
    page.write_text(text, encoding="utf-8")
    return stale_numbers(text) if page.is_relative_to(ROOT / "docs") else []


if __name__ == "__main__":
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    stale = {
        page.name: refresh(page)
        for page in pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
        if shows_output(page)
    }
    notes = [
        f"{name} no longer prints {', '.join(found)}" for name, found in stale.items() if found
    ]
    sys.exit("\n".join(notes) or None)

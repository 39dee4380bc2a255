import math
import shutil
import subprocess

import pytest

from rdx.api.result import Result
from rdx.designs.shared.evidence import Evidence
from rdx.reports.findings import ESTIMATE_COLUMNS
from rdx.reports.presentation import Chart, Presentation

NAN, INF = math.nan, math.inf


def _charts(result):
    outcome = result.spec["columns"]["outcome"]

    def draw(figure):
        axes = figure.subplots()
        rows = result.findings.tables["sweep"]
        axes.plot([r["width"] for r in rows], [r["estimate"] for r in rows], label=f"of {outcome}")
        axes.set(xscale="log", xlabel="width", ylabel=outcome, title=f"Sweep of {outcome}")
        axes.legend()

    return [Chart("sweep", f"Sweep of {outcome}", f"How {outcome} moves.", draw, (4, 2.5))]


TOY = Presentation(
    title="Toy design",
    keys=["discount", "contrast"],
    terms={"policy_effect": "the effect of a treatment"},
    questions={"dynamic": "What does it do in all?", "2sls": "What is the slope?", "unused": "No"},
    intervals={"bias_aware": "Use it when `bandwidth` is `auto`."},
    assumptions=lambda result: [f"Nothing else moves {result.spec['columns']['outcome']}."],
    methods=lambda result: f"We regress {result.spec['columns']['outcome']} on the score.",
    references=["Imbens, G. and Lemieux, T. (2008). Regression discontinuity designs."],
    charts=_charts,
)


@pytest.fixture
def toy(monkeypatch):
    """Makes results of a small design, with `name` wherever a user's text can go."""
    monkeypatch.setattr("rdx.api.result.presentation_of", lambda _: TOY)

    def row(*values, **keys):
        return {**dict(zip(ESTIMATE_COLUMNS, (*values, 1200), strict=True)), **keys}

    def make(name="wage", scale=1.0, contrasts=1, **fields):
        def scaled(*values):
            return [scale * value for value in values]

        effect, keys = "policy_effect", {"discount": 0.8, "bandwidth": 4.25}
        found = Evidence(summary=[f"Treatment lowers {name} by 2.5.", "A second paragraph."])
        found.estimates = [
            row(effect, "dynamic", "bias_aware", *scaled(-2.5, 0.5, -3.59, -1.41), 1e-5, **keys),
            row(effect, "dynamic", "anderson_rubin", *scaled(-2.5, NAN, -INF, INF), 0.2, **keys)
            | {"gap_low": -scale, "gap_high": 7 * scale},
            row(effect, "2sls", "anderson_rubin", NAN, NAN, -INF, INF, NAN, **keys),
            *(
                row(
                    "contrast",
                    "dynamic",
                    "robust",
                    *scaled(k, 2, k - 4, k + 4),
                    0.6,
                    contrast=name + "!" * k,
                )
                for k in range(contrasts + 1)
            ),
        ]
        found.tables["sweep"] = [{"width": w, "estimate": -w, name: name} for w in (1.0, 3.0, 9.0)]
        found.check("balance", name, True, f"{name} jumps. Add it.", statistic=-3.1, p_value=0.002)
        found.check("density", name, False, "No jump.", statistic=0.3, p_value=0.7)
        found.warn("rows_dropped", f"Some rows have no {name}.")
        found.tuning = {"bandwidth": {name: 4.25}}
        spec = {
            "design": "toy",
            "data": {"path": f"{name}.csv"},
            "columns": {"outcome": name},
            "level": 0.9,
        }
        data = {
            "sha256": "0" * 64,
            "rows_read": 1230,
            "rows_used": 1200,
            "rows_dropped": {f"blank {name}": 30},
        }
        return Result("toy", spec, data, {"rdx": "0.1.0"}, found.stored(), **fields)

    return make


@pytest.fixture
def pdflatex(tmp_path):
    """Compiles tables in the plainest of documents, and returns the log."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")

    def compile_tables(*tables):
        body = "\n\\clearpage\n".join(tables)
        preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        document = f"{preamble}\n{body}\\end{{document}}"
        (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
        command = [
            "pdflatex",
            "-halt-on-error",
            "-interaction=batchmode",
            "-no-shell-escape",
            "paper",
        ]
        code = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=300).returncode
        log = (tmp_path / "paper.log").read_text(encoding="utf-8", errors="replace")
        assert code == 0, log[-1500:]
        return log

    return compile_tables

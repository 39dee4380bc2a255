"""What people read of a fit: `report.html` with its figures and tables, and a notebook's view."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rdx.reports import sensitivity, wording
from rdx.reports.balance_table import balance_table
from rdx.reports.estimate_table import as_text, estimate_table, in_words
from rdx.reports.findings import Record
from rdx.reports.grid import PaperTable
from rdx.reports.latex import table_tex
from rdx.reports.markdown import table_md
from rdx.reports.models import has_models
from rdx.reports.naming import Names
from rdx.reports.page import render_page
from rdx.reports.paper_table import main_table
from rdx.reports.presentation import Presented
from rdx.reports.spec_text import spec_yaml
from rdx.reports.strict_json import plain

if TYPE_CHECKING:
    from rdx.reports.figures import Picture

_LONGEST_TABLE = 40
_MOST_PASSES = 4
_STATUSES = ("warn", "noted", "pass", "skipped")


def report_files(result: Presented) -> dict[str, bytes]:
    """The files of the output folder that are meant for people, by relative path."""
    from rdx.reports.figures import charts_of, picture_of

    pictures = [picture_of(chart) for chart in charts_of(result)]
    files = {name: content for picture in pictures for name, content in picture.files().items()}
    files["table.tex"] = table_tex(result).encode()
    files["table.md"] = table_md(result).encode()
    files["report.html"] = report_html(result, pictures).encode()
    return files


def report_html(result: Presented, pictures: "Sequence[Picture]") -> str:
    """The text of `report.html`."""
    presentation, found = result.presentation, result.shown.findings
    questions, intervals = wording.glossary(result)
    return render_page(
        "report.html.j2",
        result=result,
        found=found,
        design=presentation.title,
        title=wording.title(result),
        heading=wording.subject(result),
        roles=_facts(result.spec["columns"]),
        labels=Names.from_fit(result.spec, result.data).labels,
        source=wording.data_source(result),
        steps=wording.data_steps(result),
        pictures=[own for own in pictures if own.chart.name != sensitivity.CHART],
        overturning=next((own for own in pictures if own.chart.name == sensitivity.CHART), None),
        sensitivity=sensitivity.cases(result.shown),
        table=estimate_table(result),
        paper_tables=_paper_tables(result),
        questions=questions,
        intervals=intervals,
        tally=wording.checks_sentence(result),
        checks=_check_groups(wording.readable_checks(result)),
        assumptions=presentation.assumptions(result.shown),
        methods=presentation.methods(result.shown),
        references=presentation.references,
        tuning=_facts(found.tuning),
        tuning_tables=[value for value in found.tuning.values() if _is_records(value)],
        guessed=_facts(result.data.get("guessed", {})),
        short_tables={k: v for k, v in found.tables.items() if 0 < len(v) <= _LONGEST_TABLE},
        spec=spec_yaml(plain(result.spec)),
    )


def notebook_html(result: Presented) -> str:
    """The finding, the estimates and the warnings, in the notebook's own style."""
    return render_page(
        "notebook.html.j2",
        found=result.findings,
        title=wording.title(result),
        table=estimate_table(result),
        paper_tables=_paper_tables(result),
        account=f"{wording.rows_sentence(result)} {wording.checks_sentence(result)}",
    )


def _paper_tables(result: Presented) -> dict[str, PaperTable]:
    """Those that the table of the estimates does not cover, by heading."""
    tables = {"All the models": main_table(result) if has_models(result) else None}
    tables["Balance"] = balance_table(result)
    return {heading: table for heading, table in tables.items() if table}


def _check_groups(checks: Sequence[Record]) -> list[list[Record]]:
    """The report's rows of checks, warnings first. Many passes of one check share a row."""
    kinds: dict[tuple[str, str], list[Record]] = {}
    for check in sorted(checks, key=lambda check: _STATUSES.index(check["status"])):
        kinds.setdefault((check["status"], check["check"]), []).append(check)
    groups = []
    for (status, _), alike in kinds.items():
        many = status == "pass" and len(alike) > _MOST_PASSES
        groups += [alike] if many else [[check] for check in alike]
    return groups


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, Mapping) for v in value)


def _facts(values: Mapping[str, Any]) -> dict[str, str]:
    """Values in words, by their names in words, less those that need a table."""
    texts = {key: as_text(value) for key, value in values.items() if not _is_records(value)}
    return {in_words(key, capital=True): text for key, text in texts.items() if text}

"""The files of a study that are meant for people."""

import yaml

from rdx.reports.figures import picture_of
from rdx.reports.page import render_page
from rdx.reports.strict_json import plain
from rdx.reports.study import StudyRecord
from rdx.reports.study_figures import study_charts
from rdx.reports.study_text import cell_texts, headline_table, shortfall, verdict


def study_report_files(result: StudyRecord, design: str) -> dict[str, bytes]:
    """The report and its figures, by their path in the output folder."""
    pictures = [picture_of(chart) for chart in study_charts(result)]
    total = sum(cell["replications"] for cell in result.cells)
    warnings = [shortfall(result, record) for record in result.shortfalls()]
    if failed := sum(record["failures"] for record in result.headlines()):
        warnings.append(
            f"{failed:,} of {total:,} replications failed, and every measure describes the rest. "
            "The reasons are under each cell's table."
        )
    spec = plain(result.cells[0]["spec"])
    page = render_page(
        "study.html.j2",
        design=design,
        simulators=list(dict.fromkeys(cell["spec"]["data"]["simulate"] for cell in result.cells)),
        total=total,
        verdict=verdict(result),
        warnings=warnings,
        headlines=headline_table(result, wrapping=True),
        pictures=pictures,
        cells=cell_texts(result, full=True),
        spec=yaml.safe_dump(spec, sort_keys=False, allow_unicode=True, default_flow_style=None),
        versions=result.versions,
    )
    files = {name: content for picture in pictures for name, content in picture.files().items()}
    return {**files, "report.html": page.encode()}

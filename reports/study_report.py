"""The files of a study that are meant for people."""

from typing import Any

from rdx.reports.figures import picture_of
from rdx.reports.page import render_page
from rdx.reports.spec_text import spec_yaml
from rdx.reports.strict_json import plain
from rdx.reports.study import StudyRecord
from rdx.reports.study_figures import study_charts
from rdx.reports.study_text import cell_texts, headline_table, shortfall, verdict
from rdx.reports.study_twin_figures import power_charts, twin_chart
from rdx.reports.study_twin_text import (
    HOLDS_ROWS,
    likeness,
    planning_table,
    power_table,
    twin_verdict,
)


def study_report_files(result: StudyRecord, design: str) -> dict[str, bytes]:
    """The report and its figures, by their path in the output folder."""
    pictures = [picture_of(chart) for chart in study_charts(result)]
    twin: dict[str, Any] | None = None
    if result.twin:
        twin = {
            "model": result.twin["model"],
            "privacy": HOLDS_ROWS,
            "likeness": likeness(result),
            "picture": picture_of(twin_chart(result.twin)),
            "curves": [picture_of(chart) for chart in power_charts(result)],
            "power": power_table(result),
            "planning": planning_table(result),
        }
    total = sum(cell["replications"] for cell in result.cells)
    warnings = [shortfall(result, record) for record in result.shortfalls()]
    if failed := sum(record["failures"] for record in result.headlines()):
        warnings.append(
            f"{failed:,} of {total:,} replications failed, and every measure describes the rest. "
            "The reasons are under each cell's table."
        )
    spec = plain(result.cells[0]["spec"])
    drawn = (cell["spec"]["data"].get("simulate", "your function") for cell in result.cells)
    page = render_page(
        "study.html.j2",
        design=design,
        simulators=["a twin of your data"] if twin else list(dict.fromkeys(drawn)),
        twin=twin,
        total=total,
        verdict=twin_verdict(result) if twin else [verdict(result)],
        warnings=warnings,
        headlines=headline_table(result, wrapping=True),
        pictures=pictures,
        cells=cell_texts(result, full=True),
        spec=spec_yaml(spec),
        versions=result.versions,
    )
    pictures += [twin["picture"], *twin["curves"]] if twin else []
    files = {name: content for picture in pictures for name, content in picture.files().items()}
    return {**files, "report.html": page.encode()}

"""The output folder of a fit: saving it and opening it again."""

import json
import os
from pathlib import Path

from rdx.reports.csv_text import csv_bytes
from rdx.reports.errors import OutputError
from rdx.reports.files import publish
from rdx.reports.findings import CHECK_COLUMNS, ESTIMATE_COLUMNS, Findings
from rdx.reports.result import Result
from rdx.reports.strict_json import revived


def save_result(result: Result, folder: Path, *, report: bool) -> Path:
    """Write `result` to `folder`."""
    found = result.findings
    files = {f"{name}.csv": csv_bytes(records) for name, records in found.tables.items()}
    files["estimates.csv"] = csv_bytes(found.estimates, ESTIMATE_COLUMNS)
    files["checks.csv"] = csv_bytes(found.checks, CHECK_COLUMNS)
    files["result.json"] = result.to_json().encode()
    publish(folder, files)
    return folder


def load_result(place: str | os.PathLike[str]) -> Result:
    """Open a saved result from its folder or its `result.json`."""
    path = Path(place) / "result.json" if Path(place).is_dir() else Path(place)
    try:
        stored = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise OutputError(f"Cannot open {path}: {error}. Give a folder from `rdx fit`.") from None
    findings = Findings(
        estimates=revived(stored["estimates"]),
        summary=stored["summary"],
        tables={name: revived(records) for name, records in stored["tables"].items()},
        checks=revived(stored["checks"]),
        warnings=stored["warnings"],
        tuning=stored["tuning"],
        model=stored["model"],
    )
    return Result(stored["design"], stored["spec"], stored["data"], stored["versions"], findings)

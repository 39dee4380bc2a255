"""The output folder of a fit: saving it and opening it again."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from rdx.reports.csv_text import csv_bytes
from rdx.reports.errors import OutputError
from rdx.reports.findings import CHECK_COLUMNS, ESTIMATE_COLUMNS, Findings
from rdx.reports.manifest import read_manifest
from rdx.reports.presentation import Presented
from rdx.reports.result import FORMAT, FitRecord
from rdx.reports.strict_json import revived

R = TypeVar("R", bound=FitRecord)
FOR_PROGRAMS = ("result.json", "estimates.csv", "checks.csv")
FOR_PEOPLE = ("report.html", "table.tex", "table.md")
_SECTIONS: dict[str, Any] = {
    "design": str, "summary": list, "spec": dict, "data": dict, "versions": dict, "tuning": dict,
    "estimates": list, "tables": dict, "checks": list, "warnings": list, "model": dict | None,
}  # fmt: skip


def result_files(result: Presented, *, report: bool = True) -> dict[str, bytes]:
    """The contents of the output folder, by relative path."""
    found = result.findings
    files = {f"{name}.csv": csv_bytes(rows) for name, rows in found.tables.items() if rows}
    files["estimates.csv"] = csv_bytes(found.estimates, ESTIMATE_COLUMNS)
    files["checks.csv"] = csv_bytes(found.checks, CHECK_COLUMNS)
    if report:
        from rdx.reports.report import report_files

        files |= report_files(result)
    files["result.json"] = result.to_json().encode()
    return files


def read_result(place: str | os.PathLike[str], kind: type[R]) -> R:
    """The result in a folder or a `result.json`, as a `kind`."""
    path = Path(place) / "result.json" if os.path.isdir(place) else Path(place)  # noqa: PTH112
    stored = _read(path)
    if fault := _fault(stored):
        raise _damaged(path, fault)
    findings = Findings(
        estimates=revived(stored["estimates"]),
        summary=stored["summary"],
        tables={name: revived(records) for name, records in stored["tables"].items()},
        checks=revived(stored["checks"]),
        warnings=stored["warnings"],
        tuning=stored["tuning"],
        model=stored["model"],
    )
    result = kind(stored["design"], stored["spec"], stored["data"], stored["versions"], findings)
    manifest = read_manifest(path.parent)
    if manifest is None or manifest.spec_folder is None:
        return result
    return replace(result, spec_folder=(path.parent.resolve() / manifest.spec_folder).resolve())


def _damaged(path: Path, fault: str) -> OutputError:
    return OutputError(
        f"{path} is damaged, or is not a result of `rdx fit`: {fault}. Restore it, or fit again."
    )


def _read(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
    except OSError as error:
        raise OutputError(
            f"Cannot open {path}: {error.strerror}. Give a folder that `rdx fit` wrote."
        ) from None
    except json.JSONDecodeError as error:
        raise _damaged(path, f"it is not valid JSON at line {error.lineno}") from None
    except (ValueError, RecursionError):
        raise _damaged(path, "it is not JSON") from None
    version = stored.get("format") if isinstance(stored, dict) else None
    if type(version) is not int or version < 1:
        raise _damaged(path, "it has no format number")
    if version > FORMAT:
        raise OutputError(
            f"{path} has format {version}, and this version of rdx reads up to format {FORMAT}. "
            "Upgrade rdx."
        )
    return dict(stored)


def _fault(stored: dict[str, Any]) -> str | None:
    """The first way in which a parsed file is not a whole result."""
    for key, kind in _SECTIONS.items():
        if key not in stored or not isinstance(stored[key], kind):
            return f"`{key}` is {'of the wrong type' if key in stored else 'missing'}"
    needs = [
        ("spec", [stored["spec"]], ("design", "data", "columns", "level")),
        ("data", [stored["data"]], ("sha256", "rows_read", "rows_used", "rows_dropped")),
        ("estimates", stored["estimates"] or [{}], ESTIMATE_COLUMNS),
        ("checks", stored["checks"], CHECK_COLUMNS),
        ("warnings", stored["warnings"], ("code", "message")),
        *((f"tables.{name}", records, ()) for name, records in stored["tables"].items()),
    ]
    for name, records, columns in needs:
        if not isinstance(records, list) or not all(isinstance(r, dict) for r in records):
            return f"`{name}` is not a list of records"
        if absent := [c for c in columns if any(c not in record for record in records)]:
            return f"`{name}` lacks `{absent[0]}`"
    for record in revived(stored["estimates"]):
        for column in ESTIMATE_COLUMNS[3:]:
            if not isinstance(record[column], int | float | None):
                return f"`estimates` has a `{column}` that is not a number"
    return None

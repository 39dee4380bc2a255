"""`rdx fit` with several specs: their progress, `summary.csv`, and a line for each."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path

from rdx.api.batch import Outcome, Request, fit_all
from rdx.api.exit_codes import ExitCode
from rdx.api.outputs import batch_folder, folders_under, output_folder, refuse_shared_folders
from rdx.api.parallel import Workers
from rdx.cli.console import complain, console
from rdx.cli.progress import progress_display
from rdx.cli.summary import print_warnings
from rdx.cli.tables import print_table
from rdx.configs.document import Document
from rdx.configs.errors import SpecError
from rdx.reports.csv_text import csv_bytes
from rdx.reports.files import check_folder, publish
from rdx.reports.findings import ESTIMATE_COLUMNS, Record
from rdx.reports.numbers import confidence_set, number
from rdx.reports.system import way
from rdx.reports.text_table import TextTable

SUMMARY = "summary.csv"
_KIND = "batch"
_COLUMNS = (
    "spec", "design", "status", "exit_code", *ESTIMATE_COLUMNS, "level", "warnings", "error",
    "folder",
)  # fmt: skip


def run_batch(
    specs: Sequence[Path],
    read: Callable[[Path], Document],
    request: Callable[[Document, Path], Request],
    workers: Workers,
    out: Path | None,
    *,
    strict: bool,
    quiet: bool,
) -> ExitCode:
    """Fit every spec, and return the lowest exit code above 0 that any of them earned."""
    home = out or batch_folder(specs)
    check_folder(home, [SUMMARY], kind=_KIND)
    documents, outcomes = _read_all(specs, read)
    folders = (
        folders_under(out, specs) if out else {s: output_folder(d) for s, d in documents.items()}
    )
    refuse_shared_folders(folders)
    for spec, outcome in outcomes.items():
        _tell(spec, outcome)
    records = {spec: _record(spec, outcome, strict) for spec, outcome in outcomes.items()}
    order = list(documents)
    requests = [request(documents[spec], folders[spec]) for spec in order]
    with (
        progress_display("specs", quiet=quiet) as show,
        closing(fit_all(requests, workers)) as fits,
    ):
        show(len(records), len(specs), None)
        for position, outcome in fits:
            spec = order[position]
            _tell(spec, outcome)
            records[spec] = _record(spec, outcome, strict)
            if outcome.result:
                records[spec]["folder"] = way(home, folders[spec])
            show(len(records), len(specs), None)
    rows = [records[spec] for spec in specs]
    publish(home, {SUMMARY: csv_bytes(rows, _COLUMNS)}, kind=_KIND)
    if not quiet:
        _print_rows(rows)
        console(stderr=True).print(f"Wrote {home / SUMMARY}", soft_wrap=True)
    return ExitCode(min((row["exit_code"] for row in rows if row["exit_code"]), default=0))


def _read_all(
    specs: Sequence[Path], read: Callable[[Path], Document]
) -> tuple[dict[Path, Document], dict[Path, Outcome]]:
    documents, failures = {}, {}
    for spec in specs:
        try:
            document = read(spec)
            data = document.values.get("data")
            if (data.get("path") if isinstance(data, Mapping) else data) == "-":
                raise SpecError("Specs in a batch cannot read standard input. Name a file.")
            documents[spec] = document
        except Exception as error:
            failures[spec] = Outcome.failed(error)
    return documents, failures


def _tell(spec: Path, outcome: Outcome) -> None:
    if outcome.result is None:
        complain(f"Error ({spec})", outcome.error, "bold red")
        return
    print_warnings(outcome.result, str(spec))
    for note in outcome.notes:
        complain(f"Warning ({spec})", note, "yellow")


def _record(spec: Path, outcome: Outcome, strict: bool) -> Record:
    result = outcome.result
    if result is None:
        failure = {"status": "failed", "exit_code": int(outcome.code), "error": outcome.error}
        return {"spec": spec.as_posix(), **failure}
    codes = dict.fromkeys(warning["code"] for warning in result.warnings)
    return {
        **result.findings.estimates[0],
        "spec": spec.as_posix(),
        "design": result.design,
        "status": "warned" if codes else "ok",
        "exit_code": int(ExitCode.FLAGGED if strict and codes else ExitCode.DONE),
        "level": result.spec["level"],
        "warnings": " ".join(codes),
    }


def _print_rows(records: Sequence[Record]) -> None:
    rows = [
        (r["spec"], r["status"], r.get("term", ""), number(r.get("estimate")), confidence_set(r))
        for r in records
    ]
    header = ("spec", "status", "term", "estimate", "interval")
    out = console()
    print_table(out, TextTable(header, rows, 3, [False] * len(rows)))
    failed = sum(record["status"] == "failed" for record in records)
    out.print(f"\n{len(rows) - failed:,} of {len(rows):,} specs were fitted.")

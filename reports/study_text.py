"""A study's numbers as text, the same in the terminal and in the report."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from rdx.reports.findings import Record
from rdx.reports.numbers import number, percent
from rdx.reports.study import AVERAGE, BAND, TABLE_COLUMNS, TOLERATED_ERRORS, StudyRecord
from rdx.reports.text_table import TextTable

_SHORT_TABLE = 16


def setting(value: Any) -> str:
    """A value from the grid or a key, as a spec would write it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.6g}"
    return "" if value is None else str(value)


def describe(record: Record, columns: Iterable[str]) -> str:
    """These columns of a record, as in `data.n = 500, data.drift = 1`."""
    return ", ".join(f"{c} = {setting(record[c])}" for c in columns if record.get(c) is not None)


def share(record: Record, name: str) -> str:
    """A rate in percent, with its Monte Carlo error in brackets."""
    value, error = record[name], record[f"{name}_mcse"]
    if math.isnan(value):
        return ""
    return f"{100 * value:.1f}" + ("" if math.isnan(error) else f" ({100 * error:.1f})")


def with_error(record: Record, name: str) -> str:
    """A measure, with its Monte Carlo error in brackets."""
    value, error = number(record[name], 3), number(record[f"{name}_mcse"], 2)
    return f"{value} ({error})" if value and error else value


def coverage_table(result: StudyRecord, records: Sequence[Record], *, full: bool) -> TextTable:
    """One cell's records by term and keys, without single doses or any column of blanks.

    `full` adds the measures and terms that a terminal has no room for.
    """
    groups: dict[str, list[Record]] = {}
    for record in _shown(records, full=full):
        heading = ", ".join(filter(None, [record["term"], describe(record, result.keys)]))
        groups.setdefault(heading, []).append(record)
    records = [record for group in groups.values() for record in group]
    starts = itertools.accumulate(map(len, groups.values()), initial=0)

    def measure(name: str) -> list[str]:
        return [with_error(r, name) if full else number(r[name], 3) for r in records]

    numbers = {
        "coverage %": [share(record, "coverage") for record in records],
        "width": measure("width"),
        "truth": [number(record["truth"]) for record in records],
        "bias": measure("bias"),
        "sd": measure("sd") if full else [],
        "mean se": measure("mean_se") if full else [],
        "rmse": measure("rmse"),
        "power %": [share(record, "power") for record in records] if full else [],
        "own cov. %": [share(record, "own_coverage") for record in records],
        "unbounded": [f"{r['unbounded']:,}" if r["unbounded"] else "" for r in records],
        "runs": [_runs(record) for record in records],
    }
    labels = {name: [record[name] for record in records] for name in ("estimator", "interval")}
    columns = {**labels, **{name: texts for name, texts in numbers.items() if any(texts)}}
    return TextTable(
        header=list(columns),
        rows=list(zip(*columns.values(), strict=True)),
        labels=len(labels),
        marked=[record["headline"] for record in records],
        headings=dict(zip(starts, groups, strict=False)),
    )


def _runs(record: Record) -> str:
    """How many replications a row's coverage rests on, if not all that finished."""
    used = record["intervals"] or record["replications"]
    return f"{used:,}" if used < record["replications"] + record["absent"] else ""


def _shown(records: Sequence[Record], *, full: bool) -> list[Record]:
    """A long table is cut to the headline's term and the curves, unless it is to be `full`."""
    shown = [r for r in records if r["replications"] and r.get("position") is None]
    if full or len(shown) <= _SHORT_TABLE:
        return shown
    term = next(record["term"] for record in shown if record["headline"])
    return [r for r in shown if r["term"] == term or r["interval"] in (AVERAGE, BAND)]


def headline_table(result: StudyRecord, *, wrapping: bool = False) -> TextTable:
    """The headline in every cell. Where text is `wrapping`, many grid keys share one column."""
    joined = wrapping and len(result.grid) > 2
    rows = [
        (
            *([describe(r, result.grid)] if joined else [setting(r[c]) for c in result.grid]),
            share(r, "coverage"),
            *(with_error(r, name) for name in ("width", "bias", "rmse")),
            f"{r['unbounded']:,}",
            f"{r['failures']:,}",
        )
        for r in result.headlines()
    ]
    labels = ["cell"] if joined else result.grid
    header = (*labels, "coverage %", "width", "bias", "rmse", "unbounded", "failed")
    return TextTable(header, rows, len(labels), [False] * len(rows))


def checks_table(records: Sequence[Record]) -> TextTable:
    """One cell's rates for each check."""
    rows = [
        (
            r["check"],
            r["subject"],
            f"{r['replications']:,}",
            share(r, "warning_rate"),
            share(r, "rejection_rate"),
        )
        for r in records
    ]
    header = ("check", "subject", "runs", "warned %", "p < 0.05, %")
    return TextTable(header, rows, 2, [False] * len(rows))


@dataclass(frozen=True)
class CellText:
    """All that is said about one cell."""

    title: str
    coverage: TextTable
    checks: TextTable
    warnings: str
    failures: Sequence[str]


def cell_texts(result: StudyRecord, *, full: bool) -> list[CellText]:
    """The text of each cell, in order."""
    cells: list[dict[str, list[Record]]] = [{n: [] for n in result.records} for _ in result.cells]
    for name in ("coverage", *TABLE_COLUMNS):
        for record in result.records[name]:
            cells[record["cell"]][name].append(record)
    texts = []
    for cell, tables in zip(result.cells, cells, strict=True):
        first = tables["coverage"][0]
        runs = f"{cell['replications']:,} replications, {first['failures'] or 'none'} failed"
        place = describe(first, result.grid)
        rates = [f"{r['code']} {share(r, 'rate')}" for r in tables["warnings"] if r["rate"] > 0]
        texts.append(
            CellText(
                title=f"{place}: {runs}" if place else runs,
                coverage=coverage_table(result, tables["coverage"], full=full),
                checks=checks_table(tables["checks"]),
                warnings=f"Warnings, % of fits: {', '.join(rates)}" if rates else "",
                failures=[failure(record) for record in tables["failures"]],
            )
        )
    return texts


def failure(record: Record) -> str:
    """A reason for failing, with the seeds that repeat its first case."""
    kind = "through a bug in rdx" if record["bug"] else "like this"
    return (
        f"{record['failures']:,} failed {kind} (data.seed={record['data_seed']}, "
        f"seed={record['fit_seed']}): {record['reason']}"
    )


def verdict(result: StudyRecord) -> str:
    """How the headline covered, in a sentence."""
    headlines = result.headlines()
    known = [r["coverage"] for r in headlines if not math.isnan(r["coverage"])]
    if not known:
        return "The headline's coverage could not be measured."
    span = " to ".join(dict.fromkeys(f"{100 * c:.1f}%" for c in (min(known), max(known))))
    levels = " or ".join(dict.fromkeys(percent(result.level(record)) for record in headlines))
    cells = f" over {len(known):,} cells" if len(headlines) > 1 and len(known) > 1 else ""
    return f"The headline's {levels} interval covered the truth in {span} of replications{cells}."


def shortfall(result: StudyRecord, record: Record) -> str:
    """Why a headline is among `result.shortfalls()`."""
    place = describe(record, result.grid)
    subject = f"With {place}, the headline" if place else "The headline"
    if not record["replications"]:
        return f"{subject} has no coverage, since every replication failed."
    if math.isnan(record["coverage"]):
        return f"{subject} has no coverage, since it has no interval or no known truth."
    return (
        f"{subject} covered {100 * record['coverage']:.1f}% (Monte Carlo error "
        f"{100 * record['coverage_mcse']:.1f}), more than {TOLERATED_ERRORS} errors below "
        f"{percent(result.level(record))}."
    )

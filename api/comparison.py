"""Finding the stored values that a new fit does not repeat."""

import csv
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rdx.api.registry import presentation_of
from rdx.api.result import Result
from rdx.reports.findings import Record

NEGLIGIBLE = 1e-6
"""A number under this share of the largest in its column is judged on that scale, not its own,
since what should be zero comes out as rounding error that differs between machines."""
_SENTENCES = ("message", "error", "shows", "label")
_VERDICTS = ("warnings", "status")
_OF_MODELS = {
    "models": (),
    "model_estimates": (),
    "model_checks": ("check", "subject"),
    "model_warnings": ("code",),
}
"""What tells apart the rows that one model has in each table, if not an estimate's names."""


@dataclass(frozen=True)
class Difference:
    """A value that is not what `result.json` holds. None stands for a blank."""

    place: str
    stored: Any
    found: Any


def result_differences(
    stored: Result, found: Result, tolerance: float, *, upgraded: bool = False
) -> list[Difference]:
    """What `found` does not repeat of `stored`, the estimates first.

    Sentences are not compared. Nor is anything that a later version adds: a column, a table, an
    estimate, a check or a warning. If rdx was `upgraded`, it may also judge the same numbers
    differently, so warnings and the checks' verdicts are left out.
    """
    old, new = stored.findings, found.findings
    names = ("term", "estimator", "interval", *presentation_of(stored.design).keys)
    estimates = [_by_label(records, names) for records in (old.estimates, new.estimates)]
    checks = [_by_label(records, ("check", "subject")) for records in (old.checks, new.checks)]
    headlines = [next(iter(labelled), None) for labelled in estimates]
    codes = [{warning["code"] for warning in findings.warnings} for findings in (old, new)]
    lost = sorted(codes[0] - codes[1]) if not upgraded else []
    for record in checks[0].values() if upgraded else ():
        record.pop("status", None)
    differences = [
        *_compare("headline", headlines[0], headlines[1], tolerance),
        *_compare_rows("estimates", estimates[0], estimates[1], tolerance),
        *(Difference(f"warnings ({code})", "present", "absent") for code in lost),
        *_compare_rows("checks", checks[0], checks[1], tolerance),
    ]
    for key in ("rows_read", "rows_used"):
        differences += _compare(key, stored.data.get(key), found.data.get(key), tolerance)
    differences += _compare("tuning", old.tuning, new.tuning, tolerance)
    differences += _compare("model", old.model, new.model, tolerance)
    for name, records in old.tables.items():
        now = new.tables.get(name, [])
        if upgraded and name == "model_warnings":
            continue
        if upgraded:
            records = [{k: v for k, v in row.items() if k not in _VERDICTS} for row in records]
        if name in _OF_MODELS:
            keys = ("outcome", "variant", *(_OF_MODELS[name] or names))
            then, labelled = _by_label(records, keys), _by_label(now, keys)
            differences += _compare_rows(name, then, labelled, tolerance)
        else:
            differences += _compare_table(name, records, now, tolerance)
    return differences


def headline_differences(stored: Result, found: Result, tolerance: float) -> list[Difference]:
    """How the first estimate of `found` differs from that of `stored`, whatever each is called."""
    old, new = (result.findings.estimates[0] for result in (stored, found))
    return [
        difference
        for column in ("estimate", "std_error", "conf_low", "conf_high")
        for difference in _compare(f"headline {column}", old[column], new[column], tolerance)
    ]


def file_differences(stored: Result, folder: Path, tolerance: float) -> list[Difference]:
    """The numbers in the folder's CSV files that are not those of its `result.json`."""
    old = stored.findings
    differences: list[Difference] = []
    for name, records in {"estimates": old.estimates, "checks": old.checks, **old.tables}.items():
        try:
            with (folder / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
                written = [{k: _as_number(v) for k, v in r.items()} for r in csv.DictReader(file)]
        except FileNotFoundError:
            continue
        except (OSError, UnicodeError, csv.Error):
            differences.append(Difference(f"{name}.csv", "a table", "an unreadable file"))
            continue
        numbers = [{k: v for k, v in record.items() if _is_number(v)} for record in records]
        differences += _compare_table(f"{name}.csv", numbers, written, tolerance)
    return differences


def _as_number(text: Any) -> Any:
    try:
        return float(text)
    except (TypeError, ValueError):
        return text or None


def _by_label(records: Sequence[Record], names: Sequence[str]) -> dict[str, Record]:
    seen: Counter[str] = Counter()
    labelled = {}
    for record in records:
        parts = [(name, record.get(name)) for name in names]
        label = ", ".join(
            value if isinstance(value, str) else f"{name} {value:g}"
            for name, value in parts
            if not _is_blank(value) and value != ""
        )
        seen[label] += 1
        labelled[label if seen[label] == 1 else f"{label} #{seen[label]}"] = dict(record)
    return labelled


def _compare_table(
    name: str, stored: Sequence[Record], found: Sequence[Record], tolerance: float
) -> Iterable[Difference]:
    if len(stored) != len(found):
        return [Difference(f"{name}: rows", len(stored), len(found))]
    old, new = ({f"row {i}": r for i, r in enumerate(rows, 1)} for rows in (stored, found))
    return _compare_rows(name, old, new, tolerance)


def _compare_rows(
    name: str, stored: Mapping[str, Record], found: Mapping[str, Record], tolerance: float
) -> Iterator[Difference]:
    columns = {column for record in stored.values() for column in record}
    largest = {column: _largest(r.get(column) for r in stored.values()) for column in columns}
    for label, record in stored.items():
        if label not in found:
            yield Difference(f"{name} ({label})", "present", "absent")
            continue
        for column, value in record.items():
            if column not in _SENTENCES:
                place, now = f"{name} ({label}): {column}", found[label].get(column)
                yield from _compare(place, value, now, tolerance, largest[column])


def _compare(
    place: str, stored: Any, found: Any, tolerance: float, largest: float = 0.0
) -> Iterator[Difference]:
    if isinstance(stored, Mapping) and isinstance(found, Mapping):
        for key, value in stored.items():
            yield from _compare(f"{place}.{key}", value, found.get(key), tolerance)
    elif isinstance(stored, list) and isinstance(found, list):
        if len(stored) != len(found):
            yield Difference(f"{place}: entries", len(stored), len(found))
            return
        largest = _largest(stored)
        for index, (old, new) in enumerate(zip(stored, found, strict=True)):
            yield from _compare(f"{place}.{index}", old, new, tolerance, largest)
    elif not _agree(stored, found, tolerance, largest):
        yield Difference(place, stored, found)


def _agree(stored: Any, found: Any, tolerance: float, largest: float) -> bool:
    if _is_blank(stored) or _is_blank(found):
        return _is_blank(stored) and _is_blank(found)
    if isinstance(stored, float) and _is_number(found):
        floor = tolerance * NEGLIGIBLE * largest
        return math.isclose(stored, found, rel_tol=tolerance, abs_tol=floor)
    return bool(stored == found)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _largest(values: Iterable[Any]) -> float:
    return max((abs(v) for v in values if _is_number(v) and math.isfinite(v)), default=0.0)

"""Headlines side by side, one column each, as a journal prints them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rdx.reports.estimate_table import as_text, in_words, rounded_row
from rdx.reports.findings import Record
from rdx.reports.numbers import between, number, percent
from rdx.reports.presentation import Presented
from rdx.reports.text import listed, one_line

_NAMES_SHOWN = 3
_OR_NONE = ("Controls", "Fixed effects", "Clusters", "Weights", "Warnings")


@dataclass(frozen=True)
class Column:
    """One headline row of a result: its own, or a subgroup's."""

    label: str
    result: Presented
    row: Record


@dataclass(frozen=True)
class PaperTable:
    """Plain text. Each row is its label and then a cell for each column."""

    header: Sequence[str]
    estimates: Sequence[Sequence[str]]
    """For each term: its estimates, standard errors, and intervals."""
    facts: Sequence[Sequence[str]]
    notes: str


def paper_table(columns: Sequence[Column]) -> PaperTable:
    """Rows that would be empty in every column are left out."""
    cells = [rounded_row(column.row) for column in columns]
    estimates = []
    for term in dict.fromkeys(column.row["term"] for column in columns):
        own = [
            c if col.row["term"] == term else ("", "", "")
            for c, col in zip(cells, columns, strict=True)
        ]
        estimates.append([in_words(term, capital=True), *(estimate for estimate, _, _ in own)])
        estimates.append(["", *(error and f"({error})" for _, error, _ in own)])
        estimates.append(["", *(interval for _, _, interval in own)])
    long_lists: list[str] = []

    def names(*roles: str) -> Callable[[Column], str]:
        def cell(column: Column) -> str:
            found = [name for role in roles for name in _named(column.result, role)]
            if len(found) <= _NAMES_SHOWN:
                return ", ".join(found)
            if (text := listed(found)) not in long_lists:
                long_lists.append(text)
            return f"Set {long_lists.index(text) + 1} ({len(found)})"

        return cell

    readers: dict[str, Callable[[Column], str]] = {
        "Outcome": names("outcome"),
        "Treatment": names("treatment"),
        "Estimator": lambda column: in_words(column.row["estimator"], capital=True),
        "Interval": lambda column: in_words(column.row["interval"], capital=True),
        "Level": lambda column: percent(column.result.spec["level"]),
        "Doses": _doses,
        "Discount": lambda column: number(column.row.get("discount")),
        "Bandwidth": _bandwidth,
        "Rows used": _rows_used,
        "Rows in estimate": lambda column: as_text(column.row["n"]),
        "Instruments": names("instruments"),
        "Controls": names("covariates", "history"),
        "Fixed effects": names("absorb"),
        "Clusters": _clusters,
        "Weights": names("weights"),
        "Warnings": lambda column: str(len(column.result.warnings) or ""),
    }
    facts = {label: [one_line(read(c)) for c in columns] for label, read in readers.items()}
    if facts["Rows in estimate"] == facts["Rows used"]:
        del facts["Rows in estimate"]
    levels = set(facts["Level"])
    level = f"{facts.pop('Level')[0]} " if len(levels) == 1 else ""
    notes = [f"Standard errors are in parentheses, and {level}confidence sets in brackets."]
    notes += [f"Set {i} is {text}." for i, text in enumerate(long_lists, start=1)]
    warned: dict[str, list[str]] = {}
    for i, column in enumerate(columns, start=1):
        if codes := dict.fromkeys(in_words(w["code"]) for w in column.result.warnings):
            warned.setdefault(", ".join(codes), []).append(f"({i})")
    notes += [f"Warnings in {listed(places)}: {codes}." for codes, places in warned.items()]
    return PaperTable(
        [one_line(column.label) for column in columns],
        [row for row in estimates if any(row)],
        [
            [label, *(cell or "None" * (label in _OR_NONE) for cell in row)]
            for label, row in facts.items()
            if any(row)
        ],
        one_line(" ".join(notes)),
    )


def columns_of(result: Presented, label: str) -> list[Column]:
    """A result's headline, and then each of its subgroups'."""
    groups = [row for row in result.findings.tables.get("subgroups", []) if row["term"]]
    head = Column(label, result, result.findings.estimates[0])
    return [head, *(Column(row["group"], result, row) for row in groups)]


def _named(result: Presented, role: str) -> list[str]:
    if role == "history":
        return [name for stage in result.spec.get("stages", []) for name in stage["history"]]
    names = result.spec["columns"].get(role) or []
    terms = [names] if isinstance(names, str) else names
    return [term if isinstance(term, str) else " \u00d7 ".join(term) for term in terms]


def _clusters(column: Column) -> str:
    panel = column.result.spec["columns"].get("period")
    first = _named(column.result, "cluster") or (_named(column.result, "unit") if panel else [])
    ways = (first, _named(column.result, "second_cluster"))
    return "; ".join(" \u00d7 ".join(way) for way in ways if way)


def _doses(column: Column) -> str:
    low, high = column.row.get("dose_from"), column.row.get("dose_to")
    return "" if low is None or high is None else between(low, high, 3)


def _bandwidth(column: Column) -> str:
    """A subgroup's row has its own only where the design puts that in its rows."""
    row = column.row
    chosen = {} if "group" in row else column.result.tuning
    sides = [row.get(f"bandwidth_{side}") for side in ("below", "above")]
    if None not in sides and sides[0] != sides[1]:
        return " and ".join(number(side, 3) for side in sides)
    own = row.get(
        "bandwidth", chosen.get("bandwidth") if "running" in column.result.spec["columns"] else None
    )
    return number(own, 3) if isinstance(own, int | float) else as_text(own)


def _rows_used(column: Column) -> str:
    return "" if "group" in column.row else as_text(column.result.data["rows_used"])

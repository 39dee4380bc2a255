"""The estimates laid out for people, once, for the terminal, HTML, LaTeX and Markdown alike."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from rdx.reports.findings import ESTIMATE_COLUMNS, Record
from rdx.reports.numbers import number, p_value, percent
from rdx.reports.presentation import Presentation, presentation_of
from rdx.reports.result import Result
from rdx.reports.text import one_line

_SHOWN = (*ESTIMATE_COLUMNS, "gap_low", "gap_high")
_ROWS_FOR_A_PANEL = 3
_MOST_DECIMALS = 7
_SPELLINGS = {
    "2sls": "2SLS", "iv": "IV", "late": "LATE", "ols": "OLS", "rd": "RD", "cellini": "Cellini",
    "anderson_rubin": "Anderson-Rubin", "bias_aware": "bias-aware",
}  # fmt: skip


@dataclass(frozen=True)
class Line:
    """One estimate with one interval, as text."""

    case: str
    """What tells it from the panel's other lines, such as `dose 2`; often nothing."""
    estimator: str
    interval: str
    estimate: str
    std_error: str
    confidence_set: str
    p_value: str
    n: str
    details: str
    """The design's other columns, where they vary within the panel."""
    headline: bool

    @property
    def label(self) -> str:
        """Its case and estimator, in words."""
        estimator = in_words(self.estimator, capital=not self.case)
        return f"{self.case}: {estimator}" if self.case else estimator


@dataclass(frozen=True)
class Panel:
    """The lines of one term, or of one term at one value of the design's keys."""

    term: str
    meaning: str
    setting: str
    """What all its lines share, such as `discount 0.8, bandwidth 4.2`."""
    lines: Sequence[Line]

    @property
    def heading(self) -> str:
        """Its term and setting, in words."""
        term = in_words(self.term, capital=True)
        return f"{term} ({self.setting})" if self.setting else term


@dataclass(frozen=True)
class EstimateTable:
    """Every row of the estimates, the headline first."""

    level: str
    panels: Sequence[Panel]


def estimate_table(result: Result) -> EstimateTable:
    """The result's estimates in panels, rounded to suit their standard errors."""
    presentation, records = presentation_of(result.design), result.findings.estimates
    panels = []
    for of_term in _grouped(records, ["term"]):
        by_keys = _grouped(of_term, presentation.keys)
        split = len(of_term) >= _ROWS_FOR_A_PANEL * len(by_keys)
        panels += [
            _panel(rows, presentation, records[0]) for rows in (by_keys if split else [of_term])
        ]
    return EstimateTable(percent(result.spec["level"]), panels)


def in_words(name: str, *, capital: bool = False) -> str:
    """One of rdx's own names as a paper would print it: `additive_iv` is "additive IV"."""
    words = _SPELLINGS.get(name) or " ".join(_SPELLINGS.get(w, w) for w in name.split("_"))
    return words[:1].upper() + words[1:] if capital else words


def as_text(value: Any) -> str:
    """A stored value of any type on one line; a missing one is an empty string."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if value is None or isinstance(value, float):
        return number(value)
    if isinstance(value, list | tuple):
        return ", ".join(map(as_text, value))
    return one_line(str(value))


def _grouped(records: Iterable[Record], keys: Sequence[str]) -> list[list[Record]]:
    groups: dict[tuple[str, ...], list[Record]] = {}
    for record in records:
        values = (record.get(key) for key in keys)
        groups.setdefault(tuple(as_text(v) and str(v) for v in values), []).append(record)
    return list(groups.values())


def _panel(rows: Sequence[Record], presentation: Presentation, headline: Record) -> Panel:
    others = dict.fromkeys([*presentation.keys, *(k for r in rows for k in r if k not in _SHOWN)])
    varying = [key for key in others if len(_grouped(rows, [key])) > 1]
    rounded = _rounding(rows)
    lines = [
        Line(
            case=_named(row, [key for key in varying if key in presentation.keys], bare=True),
            estimator=one_line(row["estimator"]),
            interval=one_line(row["interval"] or ""),
            estimate=rounded(row["estimate"]),
            std_error=rounded(row["std_error"]),
            confidence_set=_confidence_set(row, rounded),
            p_value=p_value(row["p_value"]),
            n=as_text(row["n"]),
            details=_named(row, [key for key in varying if key not in presentation.keys]),
            headline=row is headline,
        )
        for row in rows
    ]
    term = rows[0]["term"]
    setting = _named(rows[0], [key for key in others if key not in varying])
    return Panel(one_line(term), presentation.terms.get(term, ""), setting, lines)


def _named(row: Record, keys: Iterable[str], *, bare: bool = False) -> str:
    """The row's values under these keys; with `bare`, text speaks for itself."""
    return ", ".join(
        text if bare and isinstance(row[key], str) else f"{in_words(key)} {text}"
        for key in keys
        if (text := as_text(row.get(key)))
    )


def _finite(rows: Iterable[Record], key: str) -> list[float]:
    return [abs(row[key]) for row in rows if row[key] and math.isfinite(row[key])]


def _rounding(rows: Sequence[Record]) -> Callable[[float | None], str]:
    """One number of decimals for a panel: three digits of a typical error, two of the least."""
    scales = _finite(rows, "std_error") or _finite(rows, "estimate") or [1.0]
    typical, least = statistics.median(scales), min(scales)
    decimals = 2 - math.floor(math.log10(typical))
    decimals = max(decimals, min(1 - math.floor(math.log10(least)), decimals + 2), 0)

    def rounded(value: float | None) -> str:
        if value is None or not abs(value) < 1e12 or decimals > _MOST_DECIMALS:
            return number(value)
        text = f"{value:z,.{decimals}f}"
        # A limit that rounded to 0 would hide which side of 0 it is on.
        return number(value, 1) if value and not text.strip("0.") else text

    return rounded


def _confidence_set(row: Record, rounded: Callable[[float | None], str]) -> str:
    low, high = rounded(row["conf_low"]), rounded(row["conf_high"])
    if gap := rounded(row.get("gap_low")):
        return f"(-inf, {gap}] or [{rounded(row['gap_high'])}, inf)"
    if (low, high) == ("-inf", "inf"):
        return "unbounded"
    if not (low and high):
        return ""
    return f"{'(' if low == '-inf' else '['}{low}, {high}{')' if high == 'inf' else ']'}"

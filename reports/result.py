"""The result of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rdx.reports import strict_json
from rdx.reports.findings import CHECK_COLUMNS, ESTIMATE_COLUMNS, Findings, Notice, Record
from rdx.reports.numbers import confidence_set, number, percent
from rdx.reports.text import counted, visible

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


@dataclass(frozen=True, repr=False)
class FitRecord:
    """Estimates, checks and tables, with all that is needed to reproduce them."""

    design: str
    spec: dict[str, Any]
    """The spec with every default filled in."""
    data: dict[str, Any]
    """The data's SHA-256, and the rows that were read, used, and dropped for each reason."""
    versions: dict[str, str]
    findings: Findings
    spec_folder: Path | None = field(default=None, compare=False)
    """Where the spec's relative paths start. Not part of `result.json`."""

    @property
    def estimates(self) -> "pd.DataFrame":
        """One row for each estimate and interval. The first is the headline."""
        return _frame(self.findings.estimates, ESTIMATE_COLUMNS)

    @property
    def checks(self) -> "pd.DataFrame":
        """One row for each diagnostic check."""
        return _frame(self.findings.checks, CHECK_COLUMNS)

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        """The design's other tables by name, such as `curve`."""
        return {name: _frame(records) for name, records in self.findings.tables.items()}

    @property
    def warnings(self) -> list[Notice]:
        """Each warning, as a dict with its `code` and its `message`."""
        return list(self.findings.warnings)

    @property
    def tuning(self) -> dict[str, Any]:
        """What was chosen automatically."""
        return dict(self.findings.tuning)

    @property
    def summary(self) -> str:
        """The finding in plain words."""
        return "\n\n".join(self.findings.summary)

    def to_json(self) -> str:
        """The text of `result.json`."""
        found = self.findings
        return strict_json.dumps(
            {
                "format": FORMAT,
                "design": self.design,
                "summary": found.summary,
                "spec": self.spec,
                "data": self.data,
                "versions": self.versions,
                "tuning": found.tuning,
                "estimates": found.estimates,
                "tables": found.tables,
                "checks": found.checks,
                "warnings": found.warnings,
                "model": found.model,
            }
        )

    def __repr__(self) -> str:
        first = self.findings.estimates[0]
        headline = f"{first['term']} {number(first['estimate']) or 'not estimated'}"
        if interval := confidence_set(first):
            headline += f" ({percent(self.spec['level'])} CI {interval})"
        counts = counted(self.data["rows_used"], "row"), counted(len(self.warnings), "warning")
        return visible(f"<Result of {self.design}: {headline}; {'; '.join(counts)}>")


def _frame(records: Sequence[Record], first: Sequence[str] = ()) -> "pd.DataFrame":
    import pandas as pd

    columns = list(dict.fromkeys([*first, *(key for record in records for key in record)]))
    nan = float("nan")
    rows = [{k: nan if v is None else v for k, v in record.items()} for record in records]
    return pd.DataFrame(rows, columns=columns)

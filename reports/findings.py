"""What a design finds in the data, as plain records."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

Record = dict[str, Any]
Status = Literal["pass", "warn", "skipped"]

ESTIMATE_COLUMNS = (
    "term", "estimator", "interval", "estimate", "std_error", "conf_low", "conf_high", "p_value",
    "n",
)  # fmt: skip
CHECK_COLUMNS = ("check", "subject", "statistic", "p_value", "status", "message")


class Notice(TypedDict):
    """A warning: a stable code for programs, and a message with a number and a remedy."""

    code: str
    message: str


@dataclass
class Findings:
    """A design's output. Records hold only text, numbers, booleans and None."""

    estimates: list[Record] = field(default_factory=list)
    """`ESTIMATE_COLUMNS`, then the design's own. The first is the headline."""
    summary: list[str] = field(default_factory=list)
    """Short paragraphs of plain text in the user's column names, the headline first."""
    tables: dict[str, list[Record]] = field(default_factory=dict)
    """Everything else, each saved as `<name>.csv`. Figures are drawn from these alone."""
    checks: list[Record] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    tuning: dict[str, Any] = field(default_factory=dict)
    """What was chosen automatically."""
    model: dict[str, Any] | None = None
    """What `rdx predict` needs, as plain data, for a design that predicts."""

    def warn(self, code: str, message: str) -> None:
        """Add a warning, unless it is there already."""
        notice = Notice(code=code, message=message)
        if notice not in self.warnings:
            self.warnings.append(notice)

    def check(
        self,
        check: str,
        subject: str,
        status: Status,
        message: str,
        *,
        statistic: float | None = None,
        p_value: float | None = None,
    ) -> None:
        """Add a check. One that warns is also a warning, so its message gives the remedy."""
        values = (check, subject, statistic, p_value, status, message)
        self.checks.append(dict(zip(CHECK_COLUMNS, values, strict=True)))
        if status == "warn":
            self.warn(check, message)

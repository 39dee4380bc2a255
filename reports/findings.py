"""What a design finds in the data, as plain records."""

from dataclasses import dataclass, field
from typing import Any, TypedDict

Record = dict[str, Any]

ESTIMATE_COLUMNS = (
    "term", "estimator", "interval", "estimate", "std_error", "conf_low", "conf_high", "p_value",
    "n",
)  # fmt: skip
OPTIONAL_COLUMNS = ("gap_low", "gap_high", "bias_bound", "degrees_of_freedom")
"""The columns that only some intervals have."""
CHECK_COLUMNS = ("check", "subject", "statistic", "p_value", "status", "message")
JOINT_TEST = "joint_test"
"""The `interval` of a row that has only a p-value."""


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

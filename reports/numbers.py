"""Numbers as people read them, the same in sentences, terminals and tables."""

import math
from collections.abc import Mapping
from typing import Any


def number(value: float | None, digits: int = 4) -> str:
    """`value` to about `digits` significant digits; a missing one is an empty string."""
    if value is None or math.isnan(value):
        return ""
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def p_value(value: float | None) -> str:
    """A p-value to three decimals."""
    if value is None or math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def p_phrase(p: float) -> str:
    """A p-value for use in a sentence."""
    text = p_value(p)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def percent(share: float) -> str:
    """A share as a percentage, such as a confidence level."""
    return f"{100 * share:.3g}%"


def confidence_set(row: Mapping[str, Any]) -> str:
    """A record's confidence set in words: an interval, two rays or the whole line."""
    low, high = number(row.get("conf_low")), number(row.get("conf_high"))
    if gap := number(row.get("gap_low")):
        return f"up to {gap}, or from {number(row['gap_high'])}"
    if (low, high) == ("-inf", "inf"):
        return "unbounded"
    return f"{low} to {high}" if low and high else ""

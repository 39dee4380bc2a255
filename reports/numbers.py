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
    # Near 100%, three digits would round a level such as 0.9995 up to certainty.
    return f"{100 * share:.{10 if 0.999 < share < 1 else 3}g}%"


def confidence_set(row: Mapping[str, Any]) -> str:
    """A record's confidence set in words: an interval, two rays or the whole line."""
    low, high = number(row.get("conf_low")), number(row.get("conf_high"))
    if gap := number(row.get("gap_low")):
        return f"up to {gap}, or from {number(row['gap_high'])}"
    if (low, high) == ("-inf", "inf"):
        return "unbounded"
    if not (low and high):
        return ""
    return between(row["conf_low"], row["conf_high"])


def between(low: float, high: float, digits: int = 4) -> str:
    """`low to high`, with as many more digits as it takes to tell the two apart."""
    for more in range(digits, 13):
        ends = [f"{end:,.{more}g}" if more > digits else number(end, digits) for end in (low, high)]
        if ends[0] != ends[1]:
            return " to ".join(ends)
    return f"exactly {number(low, digits)}"

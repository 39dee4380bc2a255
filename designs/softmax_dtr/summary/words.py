"""Phrases that the summary's paragraphs and the figures share."""

from collections.abc import Mapping
from typing import Any

from rdx.reports.findings import Record
from rdx.reports.numbers import confidence_set, number, p_phrase


def measure_name(spec: Mapping[str, Any]) -> str:
    """What a value is, from a spec's record: such as `mean of y` or `risk of died by time 365`."""
    columns, horizon = spec["columns"], spec.get("horizon")
    name = f"mean of {columns['outcome']}"
    if spec.get("measure") == "risk":
        name = f"risk of {columns['event'] or 'the event'} by {columns['outcome']} = {horizon:g}"
    elif horizon and columns.get("competing"):
        name = f"mean time free of {columns['event'] or 'the event'} up to {horizon:g}"
    elif horizon:
        name += f" up to {horizon:g}"
    return name + " net of costs" * any(stage["cost"] for stage in spec["stages"])


def stated(row: Record, level: str) -> str:
    """An estimate with its interval."""
    return f"{number(row['estimate'])} ({level} interval {confidence_set(row)})"


def tested(row: Record, level: str) -> str:
    """An estimate with its interval and its p-value."""
    return f"{stated(row, level)[:-1]}; {p_phrase(row['p_value'])})"

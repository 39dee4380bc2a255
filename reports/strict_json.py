"""Strict JSON: a missing number is null, and an infinite one is "inf" or "-inf"."""

import json
import math
from collections.abc import Mapping
from typing import Any

from rdx.reports.findings import Record
from rdx.reports.text import UNPRINTABLE


def plain(value: Any) -> Any:
    """`value` in the types that strict JSON has."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def dumps(value: Any) -> str:
    """`value` as indented strict JSON, ending in a newline."""
    text = json.dumps(plain(value), indent=1, ensure_ascii=False, allow_nan=False)
    return UNPRINTABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", text) + "\n"


def revived(records: list[Record]) -> list[Record]:
    """Stored records with their infinities as numbers again; columns of text stay text."""
    infinite = ("inf", "-inf")
    text = {k for r in records for k, v in r.items() if isinstance(v, str) and v not in infinite}
    return [
        {k: float(v) if v in infinite and k not in text else v for k, v in record.items()}
        for record in records
    ]

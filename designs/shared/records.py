"""Estimates as the records that results hold."""

import math
from typing import Any

from rdx.estimators.core.intervals import Interval
from rdx.reports.findings import OPTIONAL_COLUMNS, Record


def interval_fields(interval: Interval) -> Record:
    """An interval's columns. A set of two rays adds `gap_low` and `gap_high`, which it excludes.

    One that allows for bias adds `bias_bound`.
    """
    fields = {
        "estimate": float(interval.estimate),
        "std_error": float(interval.std_error),
        "conf_low": float(interval.low),
        "conf_high": float(interval.high),
        "p_value": float(interval.p_value),
    }
    if interval.bias_bound > 0:
        fields["bias_bound"] = float(interval.bias_bound)
    if interval.gap is not None:
        fields["gap_low"], fields["gap_high"] = map(float, interval.gap)
    return fields


def estimate_record(
    term: str, estimator: str, kind: str, interval: Interval, n: int, **keys: Any
) -> Record:
    """A row of the estimates; `kind` names the interval, and `keys` are the design's columns."""
    fields = interval_fields(interval)
    if math.isfinite(interval.degrees):
        fields["degrees_of_freedom"] = float(interval.degrees)
    last: Record = {name: fields.pop(name) for name in OPTIONAL_COLUMNS if name in fields}
    names = {"term": term, "estimator": estimator, "interval": kind}
    return {**names, **fields, "n": int(n), **keys, **last}

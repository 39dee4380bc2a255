"""Performance measures with their Monte Carlo errors (Morris, White and Crowther 2019).

Every array has one entry for each replication, and NaN marks a replication that gives no
information on that score. Each measure is taken over the others.
"""

import math
from collections.abc import Mapping

import numpy as np

from rdx.estimators.core.arrays import Floats
from rdx.reports.findings import Record

Columns = Mapping[str, Floats]


def contains(low: Floats, high: Floats, gap: tuple[Floats, Floats] | None, at: Floats) -> Floats:
    """1 where the set holds `at`, 0 where it does not, and NaN where either is unknown.

    The set is [low, high] less the open interval `gap`.
    """
    inside = (low <= at) & (at <= high)
    if gap is not None:
        inside &= ~((gap[0] < at) & (at < gap[1]))
    return np.where(np.isnan(low) | np.isnan(high) | np.isnan(at), np.nan, inside)


def scores(rows: Columns) -> dict[str, Floats]:
    """How each reported row did against its truths."""
    # A test with no limits has rejected every value. Its set is empty, and so is a miss.
    empty = np.isnan(rows["conf_low"]) & np.isnan(rows["conf_high"]) & ~np.isnan(rows["p_value"])
    low, high = (
        np.where(empty, np.inf, rows["conf_low"]),
        np.where(empty, -np.inf, rows["conf_high"]),
    )
    gap = (rows["gap_low"], rows["gap_high"])
    estimate = _only_finite(rows["estimate"])
    error = estimate - rows["truth"]
    return {
        "truth": rows["truth"],
        "own_truth": rows["own_truth"],
        "estimate": estimate,
        "error": error,
        "squared_error": error**2,
        "absolute_error": np.abs(error),
        "own_error": estimate - rows["own_truth"],
        "std_error": _only_finite(rows["std_error"]),
        "covered": contains(low, high, gap, rows["truth"]),
        "own_covered": contains(low, high, gap, rows["own_truth"]),
        "rejected": 1 - contains(low, high, gap, np.zeros_like(low)),
        "width": _widths(low, high),
        "weak": rows["weak"],
    }


def band_scores(rows: Columns) -> dict[str, Floats]:
    """How the uniform band did at each dose."""
    low, high = rows["band_low"], rows["band_high"]
    return {
        "covered": contains(low, high, None, rows["truth"]),
        "own_covered": contains(low, high, None, rows["own_truth"]),
        "rejected": 1 - contains(low, high, None, np.zeros_like(low)),
        "width": _widths(low, high),
    }


def measures(scored: Columns, *, binary: bool = True) -> Record:
    """The columns of `coverage.csv` from `truth` on. A score that is left out gives blanks.

    `binary` says that coverage and power are 0 or 1 in a replication, as they are unless they
    are averages over doses.
    """

    def known(name: str) -> Floats:
        values = scored.get(name, np.empty(0))
        return values[~np.isnan(values)]

    share = rate if binary else _mean
    errors, widths = known("error"), known("width")
    # Errors and estimates have the same spread, unless the truth varies with the draw.
    spread = (errors if len(errors) else known("estimate")) if binary else np.empty(0)
    pairs = {
        "bias": _mean(errors),
        "sd": _standard_deviation(spread),
        "mean_se": _mean(known("std_error")),
        "rmse": _root_mean(known("squared_error")),
        "median_error": _median(known("absolute_error")),
        "coverage": share(known("covered")),
        "width": _mean(widths[np.isfinite(widths)]),
        "median_width": _median(widths),
        "power": share(known("rejected")),
        "own_bias": _mean(known("own_error")),
        "own_coverage": share(known("own_covered")),
        "weak": share(known("weak")),
    }
    return {
        "truth": typical(known("truth")),
        "own_truth": typical(known("own_truth")),
        "estimates": len(known("estimate")),
        "intervals": len(widths),
        "unbounded": int(np.isinf(widths).sum()),
        **{name: value for name, (value, _) in pairs.items()},
        **{f"{name}_mcse": error for name, (_, error) in pairs.items()},
    }


def typical(values: Floats) -> float:
    """The mean, which is exactly the common value if there is one."""
    if len(values) == 0:
        return math.nan
    return float(values[0] if np.all(values == values[0]) else values.mean())


def rate(events: Floats) -> tuple[float, float]:
    """The share p of R events that happened, and its error sqrt(p (1 - p) / R)."""
    if len(events) == 0:
        return math.nan, math.nan
    share = float(events.mean())
    return share, math.sqrt(share * (1 - share) / len(events))


def _only_finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _widths(low: Floats, high: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.maximum(high - low, 0)


def _mean(values: Floats) -> tuple[float, float]:
    if len(values) == 0:
        return math.nan, math.nan
    return float(values.mean()), _standard_deviation(values)[0] / math.sqrt(len(values))


def _standard_deviation(values: Floats) -> tuple[float, float]:
    """s, and the delta-method error from the fourth moment.

    For normal values that is s / sqrt(2 R); ratio estimators have far heavier tails.
    """
    if len(values) < 2:
        return math.nan, math.nan
    squares = (values - values.mean()) ** 2
    deviation = math.sqrt(squares.sum() / (len(values) - 1))
    error = float(squares.std(ddof=1)) / math.sqrt(len(values))
    return deviation, error / (2 * deviation) if deviation else 0.0


def _root_mean(squares: Floats) -> tuple[float, float]:
    mean, error = _mean(squares)
    return math.sqrt(mean), error / (2 * math.sqrt(mean)) if mean else 0.0


def _median(values: Floats) -> tuple[float, float]:
    """The median, and its error from the order statistics sqrt(R) ranks to either side."""
    count = len(values)
    if count == 0:
        return math.nan, math.nan
    ordered = np.sort(values).tolist()
    low, high = (count - 1) // 2, count // 2
    reach = min(round(math.sqrt(count)), low)
    ranks = high - low + 2 * reach
    slope = (ordered[high + reach] - ordered[low - reach]) / ranks if ranks else math.nan
    return (ordered[low] + ordered[high]) / 2, slope * math.sqrt(count) / 2

"""A cell's replications as the records of a study's tables."""

import re
from collections.abc import Sequence

import numpy as np

from rdx.api.studies.cells import Cell
from rdx.api.studies.draws import Draws
from rdx.api.studies.measures import Columns, band_scores, measures, rate, scores, typical
from rdx.api.studies.replication import Label, Outcome
from rdx.estimators.core.arrays import Floats, Ints
from rdx.reports.findings import Record
from rdx.reports.study import AVERAGE, BAND

TEST_SIZE = 0.05


def coverage_records(draws: Draws, keys: Sequence[str]) -> list[Record]:
    """A record for each estimate, then for each curve its average, its band and its doses."""
    failures = sum(outcome["failure"] is not None for outcome in draws.outcomes)

    def record(label: Label, count: int, found: Record, **more: object) -> Record:
        names = ("term", "estimator", "interval", "position", *keys)
        absent = len(draws.outcomes) - failures - count
        counts = {"replications": count, "failures": failures, "absent": absent}
        named = dict(zip(names, label, strict=False))
        return {**named, **counts, **found, "headline": False, **more}

    if not draws.labels:
        return [record((), 0, measures({}), headline=True)]
    scored, band = scores(draws.values), band_scores(draws.values)
    order = np.argsort(draws.codes, kind="stable")
    ends = np.cumsum(np.bincount(draws.codes, minlength=len(draws.labels)))
    records: list[Record] = []
    curves: dict[Label, list[tuple[Label, Ints]]] = {}
    for label, rows in zip(draws.labels, np.split(order, ends[:-1]), strict=True):
        if label[3] is not None:
            curves.setdefault(label[:2], []).append((label, rows))
        elif len(rows):
            found, leads = measures(_take(scored, rows)), bool(draws.headline[rows].any())
            records.append(record(label, len(rows), found, headline=leads))
    for curve, doses in curves.items():
        rows = np.concatenate([rows for _, rows in doses])
        draw = np.unique(draws.replication[rows], return_inverse=True)[1]
        count = int(draw.max()) + 1
        average = _averages(_take(scored, rows), draw) | {"truth": np.empty(0)}
        found = measures(average | {"own_truth": np.empty(0)}, binary=False)
        records.append(record((*curve, AVERAGE), count, found))
        if not np.isnan(band["width"][rows]).all():
            records.append(record((*curve, BAND), count, _band_measures(_take(band, rows), draw)))
        for label, rows in doses:
            dose = typical(draws.values["dose"][rows])
            records.append(record(label, len(rows), measures(_take(scored, rows)), dose=dose))
    return records


def _take(scored: Columns, rows: Ints) -> dict[str, Floats]:
    return {name: values[rows] for name, values in scored.items()}


def _averages(scored: Columns, draw: Ints) -> dict[str, Floats]:
    """Each replication's mean score over the doses that have one."""
    averages = {}
    for name, values in scored.items():
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            averages[name] = np.bincount(draw, np.where(known, values, 0)) / np.bincount(
                draw, known
            )
    return averages


def _band_measures(scored: Columns, draw: Ints) -> Record:
    """A band covers if it does at every dose, and rejects zero if it does at any."""
    shares = _averages(scored, draw)
    every = {name: np.floor(shares[name]) for name in ("covered", "own_covered")}
    return measures({**shares, **every, "rejected": np.ceil(shares["rejected"])})


def warning_records(outcomes: Sequence[Outcome], codes: Sequence[str]) -> list[Record]:
    """The share of finished fits that gave each of these warnings."""
    given = [outcome["warnings"] for outcome in outcomes if outcome["failure"] is None]
    records = []
    for code in codes:
        share, error = rate(np.array([code in warnings for warnings in given], np.float64))
        records.append(
            {"code": code, "replications": len(given), "rate": share, "rate_mcse": error}
        )
    return records


def check_records(outcomes: Sequence[Outcome]) -> list[Record]:
    """For each check, the shares of its runs that warned and that had a p-value under 5%."""
    runs: dict[tuple[str, str], list[tuple[str, float | None]]] = {}
    for outcome in outcomes:
        for check, subject, status, p_value in outcome["checks"]:
            runs.setdefault((check, subject), []).append((status, p_value))
    records = []
    for (check, subject), results in runs.items():
        ran = [(status, p_value) for status, p_value in results if status != "skipped"]
        warned = rate(np.array([status == "warn" for status, _ in ran], np.float64))
        rejected = rate(np.array([p < TEST_SIZE for _, p in ran if p is not None], np.float64))
        records.append(
            {
                "check": check,
                "subject": subject,
                "replications": len(ran),
                "skipped": len(results) - len(ran),
                "warning_rate": warned[0],
                "warning_rate_mcse": warned[1],
                "rejection_rate": rejected[0],
                "rejection_rate_mcse": rejected[1],
            }
        )
    return records


def failure_records(cell: Cell, outcomes: Sequence[Outcome]) -> list[Record]:
    """Each reason for failing, with its count and its first case. Reasons that differ only in
    their numbers count as one."""
    reasons: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        if outcome["failure"] is not None:
            pattern = re.sub(r"-?\d[\d,.]*(e[-+]?\d+)?", "#", outcome["failure"])
            reasons.setdefault(pattern, []).append(outcome)
    records = []
    for first, *rest in reasons.values():
        data_seed, fit_seed = cell.seeds(first["replication"])
        records.append(
            {
                "failures": 1 + len(rest),
                "reason": first["failure"],
                "bug": first["bug"],
                "replication": first["replication"],
                "data_seed": data_seed,
                "fit_seed": fit_seed,
            }
        )
    return records

"""What every design says of its weights, clusters and fixed effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdx.configs.spec import Spec
from rdx.datasets.table import Table
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.core.absorb import FixedEffects
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.sampling import Sampling
from rdx.estimators.core.serial import SerialVariance
from rdx.reports.numbers import number, percent
from rdx.reports.text import counted, listed

FEW_CLUSTERS = 5.0
"""With fewer effective clusters than this, even a t interval can fall well short."""
# Under this many effective rows, the normal law is a poor guide to a weighted mean.
_FEW_ROWS = 50
# A row with a twentieth of the weight alone leaves the error of a mean of 400 rows.
_HEAVIEST_SHARE = 0.05


def check_weights(findings: Evidence, spec: Spec, weights: Floats | None) -> None:
    """Report Kish's effective sample size of the rows that the estimate uses; others weigh 0."""
    if weights is None:
        return
    rows = int(np.count_nonzero(weights))
    [name], shares = spec.columns.by_role()["weights"], weights / weights.sum()
    size, largest = float(1 / (shares @ shares)), float(shares.max())
    findings.tuning["effective_sample_size"] = size
    message = (
        f"With the weights {name}, {counted(rows, 'row')} are worth {size:,.0f}, and the "
        f"heaviest holds {percent(largest)} of the weight."
    )
    uneven = size < rows / 2 and size < _FEW_ROWS
    if fails := uneven or largest > max(_HEAVIEST_SHARE, 20 / rows):
        message += (
            " So a few rows decide the estimate, and its interval may be too narrow. Look for "
            "errors among the largest weights, and compare a fit with them capped."
        )
    findings.check("weights", name, fails, message, size)


def check_clusters(
    findings: Evidence, spec: Spec, sampling: Sampling, effective: float, caveat: str = ""
) -> None:
    """Report the `effective` number of clusters behind the headline, if any rows share one.

    A `caveat` is a sentence on what they are too few for, although the headline can stand.
    """
    roles = spec.columns.by_role()
    if isinstance(sampling.variance, SerialVariance):
        _check_time(findings, spec, sampling.variance, effective)
        return
    if all(way.max() + 1 == len(way) for way in sampling.ways()):
        return
    findings.tuning["effective_clusters"] = effective
    count = min(int(np.count_nonzero(np.bincount(way))) for way in sampling.ways())
    message = (
        f"There are {counted(count, 'cluster')}, and the estimate rests in effect on "
        f"{number(effective, 3)}."
    )
    if fails := effective < (FEW_CLUSTERS if spec.variance != "large_sample" else 50):
        message += (
            " That is too few to trust the interval, as when treatment varies in only a few of "
            "them. Cluster more finely if the design allows it."
        )
    subject = ", ".join(roles.get("cluster") or roles["unit"])
    message = f"{message} {caveat}".strip()
    findings.check("clusters", subject, fails, message, count, noted=bool(caveat))


def _check_time(findings: Evidence, spec: Spec, variance: SerialVariance, effective: float) -> None:
    [name] = spec.columns.by_role()["time"]
    findings.tuning["serial"] = {"time_points": variance.points, "lags": variance.lags}
    findings.tuning["effective_clusters"] = effective
    message = (
        f"{name} has {variance.points:,} time points, and the standard error rests in effect on "
        f"{number(effective, 3)} independent spans of them{' or clusters' * bool(variance.ways)}."
    )
    if fails := effective < (FEW_CLUSTERS if spec.variance != "large_sample" else 50):
        message += " That is too few to trust the interval. Use a longer series or a wider window."
    findings.check("clusters", name, fails, message, variance.points)


def check_crossed(findings: Evidence, spec: Spec, table: Table) -> None:
    """Warn of a `cluster` list whose columns are coarse, but together leave most rows alone."""
    roles = spec.columns.by_role()
    names = roles.get("cluster", [])
    if len(names) < 2 or set(names) == set(roles.get("unit", [])):
        return
    rows = int(table.groups(roles["unit"]).max()) + 1 if "unit" in roles else table.n_rows
    together = int(table.groups(names).max()) + 1
    if together > rows / 2 and all(len(table.labels(name).levels) < together / 2 for name in names):
        findings.warn(
            "crossed_clusters",
            f"`cluster` takes {listed(names)} together, which makes {together:,} clusters of "
            f"{rows:,} {'units' if 'unit' in roles else 'rows'}: almost no clustering, so the "
            f"intervals may be far too narrow. To cluster both ways, keep {listed(names[:-1])} "
            f"there and name {names[-1]} under `columns.second_cluster`.",
        )


def note_effects(findings: Evidence, effects: FixedEffects) -> None:
    """Record what the fixed effects cost."""
    findings.tuning["absorbed"] = {"degrees": effects.rank, "singletons": effects.singletons}


def sampling_sentence(spec: Mapping[str, Any]) -> str:
    """For a methods section: a stored spec's weights, fixed effects and clusters."""
    columns, parts = spec["columns"], []
    if columns.get("weights"):
        parts.append(f"Rows are weighted by {columns['weights']}.")
    if terms := columns.get("absorb"):
        names = [term if isinstance(term, str) else " by ".join(term) for term in terms]
        parts.append(f"Fixed effects for {listed(names)} are absorbed.")
    ways = [columns.get("cluster") or columns.get("unit"), columns.get("second_cluster")]
    names = [listed(way) + " taken together" * (len(way) > 1) for way in ways if way]
    if time := columns.get("time"):
        clustered = f", and are clustered by {names[0]}" if names else ""
        text = f"Standard errors allow for serial correlation in {time} (Newey and West 1987)"
        return " ".join([*parts, f"{text}{clustered}."])
    if not names:
        return " ".join([*parts, "Standard errors are robust to heteroskedasticity."])
    text = f"Standard errors are clustered by {', and separately by '.join(names)}"
    if spec.get("variance") == "effective_clusters" and (columns.get("cluster") or ways[1]):
        text += "; with under 100 effective clusters, intervals use a t law"
    return " ".join([*parts, f"{text}."])

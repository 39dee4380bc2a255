"""Checks for rows that share their errors along the running variable, when no key says so."""

from rdx.configs.cutoff import Date
from rdx.configs.spec import Spec
from rdx.designs.shared.evidence import Evidence
from rdx.estimators.core.arrays import Floats
from rdx.estimators.cutoff.checks.dependence import ValueMeans
from rdx.estimators.cutoff.sample import Sample
from rdx.reports.numbers import number, p_phrase

# These run on nearly every fit, so each has a small size, and together they stay well under 5%.
_SIZE = 0.01
# From this many rows to a value, their own scatter measures the noise well.
_MANY_ROWS = 10
# Under these the variance is too small by less than a fifth, and a 95% interval still covers 92%.
_LEAST_RATIO, _LEAST_CORRELATION = 1.2, 0.08
# In a large sample, the tests use the rows within this many bandwidths.
_REACH = 3


def check_dependence(
    findings: Evidence, spec: Spec, cutoff: float, sample: Sample, outcome: Floats, h: float
) -> None:
    """Add the checks `serial_correlation` and `shared_score`, where the data allow them."""
    roles, dated = spec.columns.by_role(), isinstance(cutoff, Date)
    [running], clustered = (
        roles["running"],
        "cluster" in roles and sample.sampling.variance.clustered,
    )
    # Clusters along a score explain its neighbours' likeness; those in a time series seldom do.
    if "time" in roles or (clustered and not dated):
        return
    means, persists = ValueMeans(sample, outcome, _REACH * h), False
    shared = means.shared()
    # With many rows to a value, the least misfit of a long run passes for persistence. Real shocks
    # show in short runs too.
    shocks = shared is None or means.rows_per_value < _MANY_ROWS or shared.p_value < _SIZE
    if shocks and (test := means.serial()) is not None:
        message = (
            f"The errors at neighbouring values of {running} have a correlation of about "
            f"{round(test.statistic, 2) + 0.0:.2f} ({p_phrase(test.p_value)})."
        )
        if persists := test.p_value < _SIZE and test.statistic > _LEAST_CORRELATION:
            message += (
                " The fit takes them as independent, so its interval is too short, and the "
                f"bandwidth mistakes them for curvature. Set `columns.time: {running}`"
            )
            message += "." if dated else ", or if groups of rows lie together, `columns.cluster`."
        findings.test("serial_correlation", running, persists, message, test)
    if persists or roles.get("cluster") == [running] or (test := shared) is None:
        return
    message = (
        f"Rows share values of {running}, {number(means.rows_per_value, 3)} to a value. Those "
        f"values' means vary {number(test.statistic, 2)} times as much as independent rows' would "
        f"({p_phrase(test.p_value)})."
    )
    if fails := test.p_value < _SIZE and test.statistic > _LEAST_RATIO:
        remedy = (
            f"Name the group that shares the score, or else {running}, under `columns.cluster`."
        )
        remedy = f"Set `columns.time: {running}`." if dated else remedy
        message += f" So they share their errors too, and the interval is too short. {remedy}"
    findings.test("shared_score", running, fails, message, test)

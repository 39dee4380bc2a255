"""The twin of an ordinary regression discontinuity."""

from rdx.configs.designs.rd import RdSpec
from rdx.datasets.table import Table
from rdx.designs.cutoff.twin.jump import fit_cutoff
from rdx.designs.shared.twin.base import Twin, TwinError
from rdx.reports.findings import Record


def fit_twin(spec: RdSpec, table: Table, headline: Record) -> Twin:
    """The twin of these rows. Those in a donut take no part in its curves."""
    if spec.columns.after:
        raise TwinError(
            "columns.after",
            "a twin has one curve on each side, and not one for each period. Use the simulator "
            "`cutoff` with `periods: shared`, or one of your own.",
        )
    return fit_cutoff(spec, table, donut=spec.donut, kink=bool(spec.method.derivative))

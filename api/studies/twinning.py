"""Fitting twins to a study's real data."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from rdx.api.analysis import Analysis
from rdx.api.fitting import estimate
from rdx.api.registry import twin_of
from rdx.api.sources import load_table
from rdx.api.studies.populations import Twinned
from rdx.configs.document import Document
from rdx.configs.study import TwinKeys
from rdx.datasets.limits import check_fits
from rdx.datasets.table import Table
from rdx.designs.cutoff.running import measured
from rdx.designs.shared.design import Run
from rdx.designs.shared.twin.base import TwinError

if TYPE_CHECKING:
    import pandas as pd

_BYTES_PER_CELL = 64
"""A draw's value, with its copies in the twin's working arrays and a fit's."""


@dataclass
class Twins:
    """Reads each data set once, and fits each spec's twin once."""

    frame: "pd.DataFrame | None"
    _tables: dict[str, Table] = field(default_factory=dict)
    _fitted: dict[str, Twinned] = field(default_factory=dict)

    def population(self, document: Document, analysis: Analysis, keys: TwinKeys) -> Twinned:
        """The twin of a checked spec, with the size and effect that `keys` ask for."""
        try:
            with threadpool_limits(1):
                if (key := analysis.spec.model_dump_json()) not in self._fitted:
                    self._fitted[key] = self._fit(analysis)
                own = self._fitted[key]
                twin = own.twin if keys.effect is None else own.twin.with_effect(keys.effect)
                twin.settle()
        except TwinError as error:
            raise document.error(tuple(error.key.split(".")), str(error)) from None
        n, real = keys.n or own.n, twin.real
        cells = real.n_rows * len(real.columns) * n / own.n
        check_fits(f"{n:,} units from the twin", _BYTES_PER_CELL * cells, "Lower `twin.n`.")
        return replace(own, n=n, twin=twin, effect=keys.effect)

    def _fit(self, analysis: Analysis) -> Twinned:
        source = f"{analysis.spec.data.model_dump_json()} {analysis.spec.used_columns()}"
        if source not in self._tables:
            self._tables[source] = load_table(analysis, self.frame)
        spec, table = measured(analysis.spec, self._tables[source])
        analysis = replace(analysis, spec=spec)
        real = estimate(analysis, table, Run(describe=False)).estimates
        twin = twin_of(spec.design)(spec, table, real[0])
        return Twinned(analysis, twin.units, twin, twin, None, real, table.ledger.sha256)

"""A study's twin set beside the real data, as plain records for the report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rdx.api.studies.cells import Cell
from rdx.api.studies.populations import Twinned
from rdx.designs.shared.twin.base import View
from rdx.estimators.core.arrays import Floats
from rdx.reports.findings import Record

_BINS = 24
_ROWS_PER_BIN = 12
_DRAWN_ROWS = 1_000_000
_DRAWS = (4, 40)


def twin_record(
    cells: Sequence[Cell], coverage: Sequence[Record], keys: Sequence[str]
) -> dict[str, Any] | None:
    """What `StudyRecord.twin` holds. The figures are of the cell that is most like the data."""
    twins = [cell.population for cell in cells if isinstance(cell.population, Twinned)]
    if len(twins) < len(cells):
        return None
    about = []
    for number, own in enumerate(twins):
        records = [record for record in coverage if record["cell"] == number]
        marks: Mapping[str, Any] = own.twin.tested or {"headline": True}
        tested = next((r for r in records if all(r.get(k) == v for k, v in marks.items())), {})
        about.append(
            {
                "n": own.n,
                "effect": own.twin.effect if own.effect is None else own.effect,
                "effect_error": own.twin.error,
                "as_data": own.n == own.twin.units and own.effect is None,
                "tested": {
                    key: tested.get(key) for key in ("term", "estimator", "interval", *keys)
                },
                "real": {key: own.real[0][key] for key in ("estimate", "conf_low", "conf_high")},
            }
        )
    alike = min(
        range(len(twins)),
        key=lambda i: (abs(math.log(twins[i].n / twins[i].twin.units)), abs(twins[i].twin.shift)),
    )
    twin, rng = twins[alike].own, np.random.default_rng(0)
    count = int(np.clip(_DRAWN_ROWS // twin.real.n_rows, *_DRAWS))
    real, drawn = (
        twin.views(twin.real),
        [twin.views(twin.draw(twin.units, rng)) for _ in range(count)],
    )
    panels = [_panel(view, [views[i] for views in drawn]) for i, view in enumerate(real)]
    return {
        "units": twin.units,
        "sha256": twins[alike].sha256,
        "model": twin.MODEL,
        "assumes": twin.ASSUMES,
        "alike": alike,
        "cells": about,
        "draws": count,
        "panels": [*panels, _quantiles(real[0], [views[0] for views in drawn])],
    }


def _panel(real: View, drawn: Sequence[View]) -> Mapping[str, Any]:
    """The mean of y in bins of x, none of which spans a cutoff."""
    x = real.x[~np.isnan(real.x + real.y)]
    count, distinct = int(np.clip(len(x) // _ROWS_PER_BIN, 2, _BINS)), np.unique(x)
    edges = (distinct[1:] + distinct[:-1]) / 2
    if len(distinct) > max(count, len(real.levels)):
        edges = np.unique(np.quantile(x, np.arange(1, count) / count))
        if real.cutoff is not None:
            edges[np.abs(edges - real.cutoff).argmin()] = real.cutoff

    def means(view: View, values: Floats) -> Floats:
        known = ~np.isnan(view.x + view.y)
        bins, size = np.searchsorted(edges, view.x[known], side="right"), len(edges) + 1
        with np.errstate(invalid="ignore"):
            return np.asarray(
                np.bincount(bins, values[known], size) / np.bincount(bins, None, size)
            )

    places, twins = means(real, real.x), [means(view, view.y) for view in drawn]
    names = {"x_name": real.x_name, "y_name": f"mean {real.y_name}"}
    return {
        **names,
        "cutoff": real.cutoff,
        "levels": list(real.levels),
        **_beside(places, means(real, real.y), twins),
    }


def _quantiles(real: View, drawn: Sequence[View]) -> Mapping[str, Any]:
    shares = (np.arange(_BINS) + 0.5) / _BINS
    own, *twins = (np.nanquantile(view.y, shares) for view in (real, *drawn))
    names = {"x_name": "share of rows below", "y_name": real.y_name}
    return {**names, "cutoff": None, "levels": [], **_beside(shares, own, twins)}


def _beside(x: Floats, real: Floats, twins: Sequence[Floats]) -> dict[str, list[float]]:
    kept = ~np.isnan(real) & ~np.isnan(twins).all(axis=0)
    values = np.array(twins)[:, kept]
    columns = {
        "x": x[kept],
        "real": real[kept],
        "twin": np.nanmean(values, 0),
        "sd": np.nanstd(values, 0),
    }
    return {name: column.tolist() for name, column in columns.items()}

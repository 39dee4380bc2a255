"""Columns in a role that they cannot have, which would give a confident wrong number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rdx.configs.designs.iv_adrf import IvAdrfSpec
from rdx.designs.iv_adrf.prepare import Prepared, variables
from rdx.estimators.core.arrays import Floats
from rdx.estimators.core.sums import spread_rows
from rdx.estimators.iv_adrf.dependence import (
    group_mean_f,
    is_computed,
    is_copy,
    is_function,
    linear_sources,
    product_partners,
)
from rdx.estimators.iv_adrf.sample import FEW_VALUES

# An exact function shows in this many rows as well as in any number.
_EXACT_ROWS = 5000


@dataclass(frozen=True)
class Slips:
    """What was found, by the columns' names."""

    instruments_from_dose: Sequence[str]
    instruments_from_covariates: Mapping[str, Sequence[str]]
    """With the covariates that give each."""
    group_means: Mapping[str, tuple[int, float]]
    """The instruments that are a group's mean dose, with the groups' number and their F."""
    covariates_from_dose: Mapping[str, str | None]
    """With the covariate that the dose is multiplied by, if one is."""
    covariates_from_outcome: Mapping[str, str | None]


def find_slips(spec: IvAdrfSpec, data: Prepared) -> Slips:
    """Search an evenly spread part of the rows."""
    sample, dose, covariates = data.sample, data.sample.thinned.dose, data.by_name("covariates")
    numbers = {k: v[:, 0] for k, v in data.by_name("instruments").items() if v.shape[1] == 1}
    whole = variables(data.instruments)
    noise = data.linear.net.unexplained[1, 1] / (sample.n - data.linear.net.rank)
    return Slips(
        [name for name, z in numbers.items() if is_copy(z, dose)],
        {name: found for name, z in numbers.items() if (found := _sources(covariates, z))},
        {
            name: test
            for name, z in numbers.items()
            if (test := group_mean_f(sample, whole[name], z, noise))
        },
        _computed_from(spec, data, spec.columns.treatment, dose),
        _computed_from(spec, data, spec.columns.outcome, sample.thinned.outcome),
    )


def _computed_from(
    spec: IvAdrfSpec, data: Prepared, source: str, values: Floats
) -> dict[str, str | None]:
    """The covariates that `derive` made from this column, or that the data show to be."""
    rows, columns = spread_rows(len(values), _EXACT_ROWS), data.covariates
    found: dict[str, str | None] = {
        name: None for name in spec.columns.covariates if source in _inputs(spec, name)
    }
    if not columns.names:
        return found
    x, values = np.hstack([own[rows] for own in data.sample.thinned.covariates]), values[rows]
    # Where clusters have one value each, whatever else is constant within them is a function of it.
    distinct = len(np.unique(values))
    by_cluster = data.sampling.cells is not None and data.sample.n_clusters / 2 < distinct < 20
    for j, name in enumerate(columns.sources):
        if not by_cluster and columns.sources.count(name) == 1 and is_computed(x[:, j], values):
            found[name] = None
    found |= {columns.sources[j]: None for j in linear_sources(x, values)}
    for j, partner in product_partners(x, values).items():
        found[columns.sources[j]] = columns.names[partner]
    return found


def _inputs(spec: IvAdrfSpec, name: str) -> set[str]:
    """The columns from which `data.derive` makes this one, directly or through others."""
    found = {name}
    for made, rule in reversed(spec.data.derive.items()):
        if made in found:
            found |= set(rule.columns)
    return found


def _sources(covariates: Mapping[str, Floats], z: Floats) -> list[str]:
    """The covariate, or all those that are numbers, of which the instrument is a function."""
    fine = {k: v / v.std() for k, v in covariates.items() if v.shape[1] == 1 and np.ptp(v) > 0}
    for name, values in fine.items():
        if is_function(z, values):
            return [name]
    # Neighbours are found only in a few dimensions, so those with many values get a second try.
    for names in dict.fromkeys(
        [tuple(fine), tuple(k for k in fine if len(np.unique(fine[k])) > FEW_VALUES)]
    ):
        if len(names) > 1 and is_function(z, np.hstack([fine[name] for name in names])):
            return list(names)
    return []

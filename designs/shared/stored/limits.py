"""What a fit by blocks holds that grows with the data. The sizes are as measured."""

from collections.abc import Iterator, Sequence
from itertools import combinations

from rdx.configs.spec import Spec
from rdx.designs.shared.stored.census import Census
from rdx.designs.shared.stored.coding import TEXT_BYTES
from rdx.designs.shared.stored.sorting import ROW_BYTES
from rdx.designs.shared.stored.source import STEPS, Need
from rdx.estimators.core.absorb import LEVEL_BYTES, MOST_DIRECT, PAIR_BYTES
from rdx.estimators.core.serial import MOST_POINTS
from rdx.estimators.cutoff.bias.profile import BINS
from rdx.reports.text import listed

CLUSTER_ROW_BYTES = 250
"""For each of some rows that are worked on together, as a cluster's are."""
_CELL_BYTES = 170
# For each distinct value of something that is only coded and counted.
_VALUE_BYTES = 64


def shared_needs(
    spec: Spec, census: Census, factors: Sequence[Sequence[str]] = ()
) -> Iterator[Need]:
    """Those of any design, which may fit the levels of some `factors` beside the fixed effects."""
    roles = spec.columns.by_role()
    for name, count in census.texts.items():
        what = f"labels of {name!r} that are text"
        yield Need(count, TEXT_BYTES, what, f"write {name!r} as whole numbers")
    if "unit" in roles:
        what = f"units of {quoted(roles['unit'])}"
        yield Need(census.groups(roles["unit"]), _VALUE_BYTES, what, "fit fewer units")
    if "time" in roles:
        what = f"values of {quoted(roles['time'])}"
        yield Need(census.groups(roles["time"]), _VALUE_BYTES, what, "use a coarser `time`")
    if "second_cluster" in roles or "time" in roles:
        yield cells_need(spec, census, _CELL_BYTES)
    elif "cluster" in roles:
        yield cells_need(spec, census, _VALUE_BYTES)
    if "unit" not in roles and (names := _cell_columns(spec)):
        yield largest_need(census, names, CLUSTER_ROW_BYTES)
    if "running" in roles and len(ways := _ways(spec)) > 1:
        count = sum(min(census.rows, 2 * BINS * census.groups(way)) for way in ways)
        what = "pairs of a cluster and a bin of the running variable"
        yield Need(count, _VALUE_BYTES, what, "cluster in one way only")
    yield from _levels_needs(census, [*spec.columns.fixed_effects(), *factors])


def cells_need(spec: Spec, census: Census, each: float) -> Need:
    """That of so many bytes for each cell: a cluster, or the rows that share two or a time."""
    roles, names = spec.columns.by_role(), _cell_columns(spec)
    count = census.groups(names) if names else 0
    if "time" in roles:
        count = min(count, MOST_POINTS * (census.groups(names[:-1]) if names[:-1] else 1))
    kind = "cells" if "time" in roles or "second_cluster" in roles else "clusters"
    return Need(count, each, f"{kind} of {quoted(names)}", "use coarser clusters")


def largest_need(census: Census, names: Sequence[str], each: float) -> Need:
    """That of so many bytes for each row of the largest cluster that these columns name."""
    what = f"rows of the largest cluster of {quoted(names)}"
    return Need(census.largest_group(names), each, what, "use finer clusters", in_a_block=True)


def ties_need(census: Census, name: str, remedy: str, more: float = 0) -> Need:
    """That of putting the rows in order of a column, which splits no tie, and `more` for each."""
    what = f"rows that share one value of {name!r}"
    return Need(census.largest_group([name]), STEPS * ROW_BYTES + more, what, remedy)


def block_need(spec: Spec, census: Census, each: float) -> Need:
    """That of so many bytes for each row of a block, which splits no cluster."""
    if names := _ways(spec)[0] if "unit" in spec.columns.by_role() else _cell_columns(spec):
        return largest_need(census, names, each)
    return Need(1, each, "row of a block", "use fewer columns", in_a_block=True)


def covariate_count(spec: Spec, census: Census) -> int:
    """About how many columns the covariates make, of which a category has one for each level."""
    names = spec.columns.by_role().get("covariates", [])
    return sum(census.groups([name]) if name in census.categories else 1 for name in names)


def _levels_needs(census: Census, terms: Sequence[Sequence[str]]) -> Iterator[Need]:
    levels, remedy = sorted(map(census.groups, terms)), "use coarser levels"
    names = quoted([name for term in terms for name in term])
    yield Need(sum(levels), STEPS * LEVEL_BYTES, f"levels of {names}", remedy)
    if sum(levels[:-1]) > MOST_DIRECT:
        count = sum(census.groups([*one, *other]) for one, other in combinations(terms, 2))
        yield Need(count, STEPS * PAIR_BYTES, f"pairs of levels of {names}", remedy)


def quoted(names: Sequence[str]) -> str:
    """Columns, for a message."""
    return listed(list(map(repr, dict.fromkeys(names)))) if names else ""


def _ways(spec: Spec) -> list[list[str]]:
    roles = spec.columns.by_role()
    ways = roles.get("cluster") or roles.get("unit"), roles.get("second_cluster")
    return [way for way in ways if way]


def _cell_columns(spec: Spec) -> list[str]:
    return [*(name for way in _ways(spec) for name in way), *spec.columns.by_role().get("time", [])]

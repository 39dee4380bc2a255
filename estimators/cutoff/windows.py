"""Windows around a cutoff that hold enough distinct values of the running variable."""

import math

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.core.lazy import over_runs
from rdx.estimators.errors import EstimationError, WindowError

# A quadratic on each side needs three values; automatic windows aim for five.
NEEDED_VALUES = 3
WANTED_VALUES = 5


def nearest_values(distance: Floats, count: int, among: Bools | None = None) -> Floats:
    """The `count` smallest distinct values, or all if there are fewer. Blanks are skipped."""

    def smallest(own: Floats, chosen: Bools) -> Floats:
        # Any `count` distinct values bound the smallest `count` from above, which spares a sort.
        step = math.isqrt(len(own) // count) + 1
        guide = np.unique(own[::step][chosen[::step]])
        limit = np.nan_to_num(guide[count - 1], nan=np.inf) if len(guide) >= count else np.inf
        return np.unique(own.compress((own <= limit) & chosen))[:count]

    among = ~np.isnan(distance) if among is None else among
    return np.unique(np.concatenate(list(over_runs(smallest, distance, among))))[:count]


def side_reach(distance: Floats, count: int = WANTED_VALUES) -> float:
    """A bandwidth that gives weight to `count` distinct distances, or to all there are."""
    return reach_of(nearest_values(distance, count + 1), count)


def reach_of(values: Floats, count: int = WANTED_VALUES) -> float:
    """`side_reach`, from the `nearest_values`: the next one, or an average step past the last."""
    if len(values) > count:
        return float(values[count])
    return float(values[-1] + (values[-1] - values[0]) / max(len(values) - 1, 1))


def distinct_values(x: Floats, most: int) -> int:
    """The number of distinct values, counted no further than `most`."""
    if len(np.unique(x[: 20 * most])) >= most:
        return most
    return min(len(np.unique(x)), most)


def few_values(x: Floats, side: Bools, count: int) -> Ints:
    """The places of `count` distinct values on each side, or of all that a side has."""
    places = []
    for wanted in (True, False):
        for end in (40 * count, len(x)):
            rows = np.flatnonzero((side[:end] == wanted) & ~np.isnan(x[:end]))
            first = np.unique(x[rows], return_index=True)[1][:count]
            if len(first) == count:
                break
        places.append(rows[first])
    return np.concatenate(places)


def require_values(
    x: Floats,
    side: Bools,
    h: float | None = None,
    *,
    needed: int = NEEDED_VALUES,
    names: tuple[str, str] = ("treated", "untreated"),
) -> None:
    """Refuse rows with too few distinct x on a side; `h` is the window they came from, if any.

    `names` are the words for the rows where `side` is true and false.
    """

    def examples(own: Floats, sides: Bools) -> Floats:
        places = few_values(own, sides, needed)
        return np.array([own[places], sides[places]])

    values, sides = np.hstack(list(over_runs(examples, x, side)))
    counts = [len(np.unique(values[sides == wanted])) for wanted in (1, 0)]
    if min(counts) >= needed:
        return
    counts = [len(np.unique(x[rows & ~np.isnan(x)])) for rows in (side, ~side)]
    found = (
        f"{counts[0]} distinct values on the {names[0]} side of the cutoff and {counts[1]} on "
        f"the {names[1]} side; the fit needs {needed} on each."
    )
    if h is None:
        raise EstimationError(
            f"{{running}} has {found} Check that `cutoff` is in the units of {{running}} and "
            "inside its range, and that no filter removes one side."
        )
    raise WindowError(
        f"Within the bandwidth of {h:g}, {{running}} has {found} Raise `method.bandwidth`, "
        "or set it to `auto`."
    )

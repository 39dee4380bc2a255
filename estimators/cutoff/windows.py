"""Windows around a cutoff that hold enough distinct values of the running variable."""

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints
from rdx.estimators.errors import EstimationError

# A quadratic on each side needs three values; automatic windows aim for five.
NEEDED_VALUES = 3
WANTED_VALUES = 5


def nearest_values(distance: Floats, count: int) -> Floats:
    """The `count` smallest distinct values, or all if there are fewer, without a full sort."""
    # Any `count` distinct values bound the smallest `count` from above.
    sample = np.unique(distance[:: max(1, len(distance) // 500)])
    if len(sample) >= count:
        distance = distance[distance <= sample[count - 1]]
    return np.unique(distance)[:count]


def side_reach(distance: Floats, count: int = WANTED_VALUES) -> float:
    """A bandwidth that gives weight to `count` distinct distances, or to all there are.

    It ends at the next distinct distance, or one average step past the last.
    """
    values = nearest_values(distance, count + 1)
    if len(values) > count:
        return float(values[count])
    return float(values[-1] + (values[-1] - values[0]) / max(len(values) - 1, 1))


def smallest_bandwidth(x: Floats, side: Bools, count: int = WANTED_VALUES) -> float:
    """The least bandwidth that an automatic rule should use: `side_reach` on both sides."""
    return max(side_reach(np.abs(x[rows]), count) for rows in (side, ~side))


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
            rows = np.flatnonzero(side[:end] == wanted)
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
    head = slice(200 * needed)
    if all(distinct_values(x[head][s], needed) == needed for s in (side[head], ~side[head])):
        return
    counts = [len(np.unique(x[rows])) for rows in (side, ~side)]
    if min(counts) >= needed:
        return
    found = (
        f"{counts[0]} distinct values on the {names[0]} side of the cutoff and {counts[1]} on "
        f"the {names[1]} side; the fit needs {needed} on each."
    )
    if h is None:
        raise EstimationError(
            f"{{running}} has {found} Check that `cutoff` is in the units of {{running}} and "
            "inside its range, and that no filter removes one side."
        )
    raise EstimationError(
        f"Within the bandwidth of {h:g}, {{running}} has {found} Raise `method.bandwidth`, "
        "or set it to `auto`."
    )

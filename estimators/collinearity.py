"""Finding columns that earlier ones already span, whatever their units."""

import numpy as np

from rdx.estimators.arrays import Bools, Floats

# Share of a column's sum of squares that the earlier columns must leave unexplained.
TOLERANCE = 1e-11


def independent_columns(gram: Floats, scale: Floats | None = None) -> Bools:
    """Flag, in order, the columns of X that add to those before them, given X'X.

    Centre X first, or put an intercept first. `scale` is what each column's leftover sum of
    squares is judged against; pass the sums of squares from before any centring, so that
    rounding error left in a constant column does not count as variation.
    """
    left = np.array(gram, dtype=np.float64)
    floor = TOLERANCE * np.diag(left)
    if scale is not None:
        floor = np.maximum(floor, TOLERANCE**2 * scale)
    keep = np.zeros(len(left), dtype=np.bool_)
    for j in range(len(left)):
        if left[j, j] > floor[j] and left[j, j] > 0:
            keep[j] = True
            column = left[j:, j] / np.sqrt(left[j, j])
            left[j:, j:] -= np.outer(column, column)
    return keep

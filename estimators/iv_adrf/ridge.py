"""Ridge regression from sums of products."""

import numpy as np

from rdx.estimators.core.arrays import Floats

_PENALTIES_PER_ROW = 10.0 ** np.arange(-5, 3.25, 0.5)


def ridge(xx: Floats, xy: Floats, yy: float) -> Floats:
    """Coefficients (k, m) of m outputs on k columns, the first of which is a free intercept.

    `xx` is X'X, `xy` is X'Y and `yy` the sum of the squares of Y. One penalty serves all
    outputs: the one that minimises the generalised cross-validation score RSS / (n - df)^2.
    """
    n = xx[0, 0]
    mean_x, mean_y = xx[0, 1:] / n, xy[0] / n
    if len(mean_x) == 0:
        return np.asarray(mean_y[None, :])
    values, vectors = np.linalg.eigh(xx[1:, 1:] - n * np.outer(mean_x, mean_x))
    rotated = vectors.T @ (xy[1:] - n * np.outer(mean_x, mean_y))
    values, penalties = np.maximum(values, 0), n * _PENALTIES_PER_ROW[:, None]
    shrunk = values + penalties
    explained = ((shrunk + penalties) / shrunk**2) @ np.sum(rotated**2, axis=1)
    left = np.maximum(yy - n * mean_y @ mean_y - explained, 0)
    freedom = n - 1 - np.sum(values / shrunk, axis=1)
    best = np.argmin(np.where(freedom > 1, left / np.maximum(freedom, 1) ** 2, np.inf))
    slopes = vectors @ (rotated / shrunk[best][:, None])
    return np.vstack([mean_y - mean_x @ slopes, slopes])

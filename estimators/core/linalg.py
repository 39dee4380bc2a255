"""Least squares, whitening and rank decisions, whatever the columns' units."""

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats

# Share of a column's sum of squares that the earlier columns must leave unexplained.
TOLERANCE = 1e-11
# What is left is a difference of terms, and below this share of their size it is rounding error.
_ROUNDING = 1e-14
_MANY_ROWS = 8


def gram_of(rows: Floats) -> Floats:
    """`rows @ rows.T`. BLAS takes three times as long over a few long rows as over each in turn."""
    if len(rows) >= _MANY_ROWS:
        return np.asarray(rows @ rows.T)
    gram = np.empty((len(rows), len(rows)))
    for place, own in enumerate(rows):
        gram[place, : place + 1] = gram[: place + 1, place] = rows[: place + 1] @ own
    return gram


def independent_columns(gram: Floats, scale: Floats | None = None) -> Bools:
    """Flag, in order, the columns of X that add to those before them, given X'X.

    Centre X first, or put an intercept first. `scale` is what each column's leftover sum of
    squares is judged against; pass the sums of squares from before any centring, so that
    rounding error left in a constant column does not count as variation.
    """
    left = np.array(gram, dtype=np.float64)
    size, terms = np.diag(left).copy(), np.eye(len(left))
    floor = TOLERANCE * size
    if scale is not None:
        floor = np.maximum(floor, TOLERANCE**2 * scale)
    keep = np.zeros(len(left), dtype=np.bool_)
    for j in range(len(left)):
        if left[j, j] > max(floor[j], _ROUNDING * (terms[j] ** 2 @ size), 0):
            keep[j] = True
            column = left[j:, j] / np.sqrt(left[j, j])
            terms[j + 1 :, : j + 1] -= np.outer(left[j + 1 :, j] / left[j, j], terms[j, : j + 1])
            left[j:, j:] -= np.outer(column, column)
    return keep


def pseudo_inverse(matrix: Floats, *, same_units: bool = False) -> tuple[Floats, int]:
    """A generalised inverse of a positive semi-definite matrix, and its rank."""
    whitener = eigen_whitener(matrix, same_units=same_units)
    return whitener @ whitener.T, whitener.shape[1]


def eigen_whitener(gram: Floats, *, same_units: bool = False) -> Floats:
    """W, (k, rank), with W' gram W = I. With `same_units`, a tiny column is rounding error."""
    scale = np.ones(len(gram)) if same_units else _lengths(gram)
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = values > (10 if same_units else 1) * TOLERANCE * values.max(initial=0)
    return np.asarray(vectors[:, kept] / scale[:, None] / np.sqrt(values[kept]))


def inverse_root(gram: Floats) -> Floats:
    """L^-1, for a positive definite gram = L L' with L lower triangular."""
    length = _lengths(gram)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(gram / np.outer(length, length))) / length)


def square_root(covariance: Floats) -> Floats:
    """R with R R' = covariance; NaN if that is unknown."""
    if np.isnan(covariance).any():
        return covariance
    scale = _lengths(covariance)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    scale *= np.diag(covariance) > 0  # What has no variance keeps exactly none.
    return np.asarray(scale[:, None] * vectors * np.sqrt(np.maximum(values, 0)))


def whitener(centred: Floats) -> Floats:
    """(k, rank): makes centred columns orthonormal in their order, leaving out redundant ones."""
    products = centred.T @ centred / len(centred)
    kept = independent_columns(products)
    weights = np.zeros((len(kept), kept.sum()))
    weights[kept] = inverse_root(products[np.ix_(kept, kept)]).T
    return weights


def _lengths(gram: Floats) -> Floats:
    length = np.sqrt(np.maximum(np.diag(gram), 0))
    return np.where(length > 0, length, 1.0)

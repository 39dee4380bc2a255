"""Terms that a search can add to a model: products of lines, steps and hinges."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from rdx.estimators.core.arrays import Floats

Kind = Literal["centred", "above", "below", "past", "short"]


class Factor(NamedTuple):
    """A function of one of the inputs."""

    column: int
    kind: Kind
    knot: float


Shape = tuple[Factor, ...]
"""A product of factors."""


def transformed(x: Floats, kind: Kind, knot: float | Floats) -> Floats:
    """x - knot, whether x is above the knot or not, or how far it is past it or short of it."""
    gap = x - knot
    if kind in ("above", "below"):
        return np.asarray((gap > 0) == (kind == "above"), dtype=np.float64)
    return gap if kind == "centred" else np.maximum(gap if kind == "past" else -gap, 0)


def values_of(shapes: Sequence[Shape], inputs: Floats) -> Floats:
    """(shapes, m), from (d, m) inputs."""
    values = np.ones((len(shapes), inputs.shape[1]))
    for row, shape in zip(values, shapes, strict=True):
        for column, kind, knot in shape:
            row *= transformed(inputs[column], kind, knot)
    return values


def knots_at(ordered: Floats, shares: Floats) -> Floats:
    """Points between distinct sorted values, nearest to these quantiles, in any units or sign."""
    gaps = np.flatnonzero(np.diff(ordered) > 1e-9 * (ordered[-1] - ordered[0]))
    if len(gaps) > len(shares):
        wanted = shares * len(ordered) - 1
        after = np.searchsorted(gaps, wanted).clip(1, len(gaps) - 1)
        lower = wanted - gaps[after - 1] < gaps[after] - wanted + 1e-6 * np.sign(shares - 0.5)
        gaps = gaps[np.unique(after - lower)]
    return np.asarray((ordered[gaps] + ordered[gaps + 1]) / 2)

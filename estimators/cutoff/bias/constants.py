"""The constants of the default bandwidth and bias bound, each with where it comes from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    """Tuned ones come from `benchmarks/tuning.py`, which also scores them on unseen processes."""

    bias_cost: float = 4.0
    """The weight of squared bias against variance in choosing a window. Tuned."""
    bias_multiple: float = 2.25
    """Standard deviations of the bias that the interval allows for. Tuned."""
    prior_tilt: float = 0.15
    """The prior on the log of the roughness grows as roughness to this power. Tuned."""
    least_strength: float = 3.0
    """A ratio's interval moves no further than for a denominator this many critical values from
    0. Derived: at 3, the terms after the first are about a ninth of it."""
    borrowed_bias: float = 2.0
    """A jump whose bias bound is more standard errors than this tries a window of its own.
    Derived: from there on, bias makes up over half of the interval's length."""
    borrowed_share: float = 0.1
    """It does so only if that bound is also over this share of the jump. Set by hand: a smaller
    bias leaves the jump's size plain, and one window keeps the effect their ratio."""


CONSTANTS = Constants()

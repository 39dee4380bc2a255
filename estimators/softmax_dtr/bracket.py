"""The interval for a figure that one pass underestimates and another overestimates."""

from scipy.special import ndtr, stdtrit

from rdx.estimators.intervals import Interval, critical_value, normal_interval


def bracket(
    ends: tuple[float, float], std_errors: tuple[float, float], level: float, degrees: int | None
) -> Interval:
    """The ends' midpoint +- cv se, where se is the larger standard error.

    cv is the `level` quantile of |N(B / se, 1)|, with B half the distance between the ends, so
    the interval holds wherever between them the estimator is centred. Equal ends give the
    normal interval. With `degrees`, cv is multiplied by the ratio of t's quantile to the normal's.
    """
    estimate, std_error = (ends[0] + ends[1]) / 2, max(std_errors)
    bias = abs(ends[1] - ends[0]) / 2 / std_error if std_error else 0.0
    if degrees is None or std_error == 0:
        return normal_interval(estimate, std_error, level, bias)
    widening = float(stdtrit(degrees, (1 + level) / 2)) / critical_value(level)
    half = critical_value(level, bias) * widening * std_error
    p_value = _p_value(abs(estimate) / std_error, bias, degrees)
    return Interval(estimate, std_error, estimate - half, estimate + half, p_value)


def _p_value(ratio: float, bias: float, degrees: int) -> float:
    """One less the level at which the widened interval touches 0, by bisection on z."""
    low, high = 0.0, 12.0
    for _ in range(44):
        z = (low + high) / 2
        if z < 1e-6:  # The t quantile rounds to 0 below this.
            return 1.0
        tail = float(ndtr(-z))
        narrowed = ratio * z / -float(stdtrit(degrees, tail))
        if ndtr(bias - narrowed) + ndtr(-bias - narrowed) < 2 * tail:
            low = z
        else:
            high = z
    return float(2 * ndtr(-low))


def not_negative(interval: Interval) -> Interval:
    """The interval for a figure known to be at least 0."""
    estimate, low, high = (max(x, 0.0) for x in (interval.estimate, interval.low, interval.high))
    return Interval(estimate, interval.std_error, low, high, interval.p_value if estimate else 1.0)

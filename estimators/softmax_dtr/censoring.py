"""Censored times: Cox's model, the chance of staying uncensored, and augmented outcomes."""

from dataclasses import dataclass

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, Ints, group_sums
from rdx.estimators.softmax_dtr.standardizing import standardized

CENSORED, EVENT, COMPETING = 0, 1, 2
"""How a unit's follow-up ended."""
# Each unit is visited at each event time. Beyond this many visits, near times are merged, into no
# fewer than this many groups; the error that merging causes falls with the square of their number.
_MOST_VISITS, _FEWEST_TIMES = 10**7, 64
# A unit's chance of being uncensored counts as no less than this share of its group's. That caps
# the weights where Cox's model extrapolates, and leaves those units to the model of the event.
_CHANCE_FLOOR = 0.1


@dataclass(frozen=True)
class Augmented:
    """Outcomes for m units, censored or not, whose means are those that no censoring would give."""

    risks: Floats
    """(times, m): whether the event came by each of the times asked for."""
    time_lost: Floats
    """(m,): the time from the event to the horizon, or 0."""
    competing: Floats
    """(m,): whether the competing event came by the horizon."""
    followed: Floats
    """(m,): the chance of staying uncensored to the horizon."""


def cox(
    reach: Ints, ended: Bools, x: Floats, weights: Floats, count: int, penalty: float
) -> tuple[Floats, Floats]:
    """Each unit's relative hazard (m,), and Breslow's baseline hazard at `count` times.

    A unit is at risk at the first `reach` times, and `ended` at the last of those. The slopes on
    the standardised (d, m) `x` maximise the partial likelihood less `penalty` |slopes|^2 / 2.
    """
    lost = weights * ended
    losses = np.bincount(reach, lost, count + 1)[1:]

    def at_risk(values: Floats) -> Floats:
        return np.cumsum(group_sums(values, reach, count + 1)[:0:-1])[::-1]

    slopes = np.zeros(len(x))
    for _ in range(50):
        relative = np.exp(slopes @ x)
        risk = weights * relative
        total = at_risk(risk)
        expected = risk * np.append(0, np.cumsum(losses / total))[reach]
        means = np.array([at_risk(risk * column) / total for column in x]).reshape(len(x), count)
        hessian = (x * expected) @ x.T - (means * losses) @ means.T + penalty * np.eye(len(x))
        step = np.linalg.solve(hessian, x @ (lost - expected) - penalty * slopes)
        if np.abs(step).max(initial=0) < 1e-9:
            break
        slopes += step / max(1.0, float(np.abs(step @ x).max()) / 2)
    return relative, losses / total


def chance_uncensored(
    time: Floats, censored: Bools, history: Floats, weights: Floats, end: float
) -> tuple[Floats, Floats]:
    """For each unit, that of reaching its own `time`, and that of reaching `end`.

    It comes from Cox's model on the (d, m) history. With no history it is Kaplan and Meier's.
    """
    x = standardized(history, weights).values[1:]
    times, relative, logs = _censoring(time, censored, x, weights, 1.0)
    own, whole = (np.exp(relative * logs[np.searchsorted(times, at)]) for at in (time, end))
    return own, whole


def augmented(
    time: Floats, status: Ints, history: Floats, weights: Floats, at: Floats
) -> Augmented:
    """The doubly robust outcomes of Rubin and van der Laan (2007), up to the last time in `at`.

    With a unit's fitted hazard h_j of cause j, its chance G of being uncensored, its indicators Y
    of being at risk and dN_j of that event, and S = 1 at the start, each event time adds

        dF_j = h_j (S - Y / G) + dN_j / G

    to its incidence of cause j, and takes the same from S. The outcomes' conditional means are
    right if either G or the hazards are. Without censoring they are the outcomes themselves. With
    no history their mean is Aalen and Johansen's estimate, or with one cause Kaplan and Meier's,
    and each unit's departure from that mean is its influence.
    """
    horizon = float(at[-1])
    status, time = np.where(time > horizon, CENSORED, status), np.minimum(time, horizon)
    censored = (status == CENSORED) & (time < horizon)
    if not censored.any():
        return uncensored(time, status, at)
    x = standardized(history, weights).values[1:]
    # This penalty is a prior under which the log of the relative hazard has a variance of 1.
    penalty = float(len(x))
    losses, relative, logs = _censoring(time, censored, x, weights, penalty)
    floors = _CHANCE_FLOOR * np.exp(_censoring(time, censored, x[:0], weights, 0.0)[2])
    times, reach = _event_times(time, status != CENSORED, weights)
    causes = [EVENT, COMPETING][: 1 + bool(np.any(status == COMPETING))]
    fits = [cox(reach, status == cause, x, weights, len(times), penalty) for cause in causes]
    # In the order of their reach, the units at risk and those that end at a time are slices.
    order = np.argsort(reach, kind="stable")
    starts = np.searchsorted(reach[order], np.arange(1, len(times) + 2))
    relatives, baselines = np.array([f[0][order] for f in fits]), np.array([f[1] for f in fits])
    happened, leaving = status[order] == np.array(causes)[:, None], relative[order]
    incidence, risks = np.zeros(relatives.shape), np.zeros((len(at), len(time)))
    time_lost, reported = np.zeros(len(time)), np.searchsorted(at, times)
    for k, passed in enumerate(np.searchsorted(losses, times).tolist()):
        first, last = starts[k], starts[k + 1]
        inverse = 1 / np.maximum(np.exp(leaving[first:] * logs[passed]), floors[passed])
        hazards = relatives * baselines[:, k, None]
        hazards /= np.maximum(hazards.sum(axis=0), 1)
        unseen = 1 - incidence.sum(axis=0)
        unseen[first:] -= inverse
        hazards *= unseen
        hazards[:, first:last] += happened[:, first:last] * inverse[: last - first]
        incidence += hazards
        risks[reported[k]] += hazards[0]
        time_lost += (horizon - times[k]) * hazards[0]
    back = np.argsort(order)
    return Augmented(
        np.cumsum(risks, axis=0)[:, back],
        time_lost[back],
        incidence[1:].sum(axis=0)[back],
        np.exp(relative * logs[-1]),
    )


def uncensored(time: Floats, status: Ints, at: Floats) -> Augmented:
    """The outcomes of units that were followed to an event, or to the last time in `at`."""
    risks = ((time <= at[:, None]) & (status == EVENT)).astype(np.float64)
    competing = ((time <= at[-1]) & (status == COMPETING)).astype(np.float64)
    return Augmented(risks, (at[-1] - time) * risks[-1], competing, np.ones(len(time)))


def _censoring(
    time: Floats, censored: Bools, x: Floats, weights: Floats, penalty: float
) -> tuple[Floats, Floats, Floats]:
    """The times of censoring, the relative hazards, and the baseline's log survival before each.

    An event comes before a censoring at the same time.
    """
    times = np.unique(time[censored])
    if len(times) == 0:
        return times, np.ones(len(time)), np.zeros(1)
    reach = np.searchsorted(times, time) + censored
    relative, hazard = cox(reach, censored, x, weights, len(times), penalty)
    return times, relative, np.append(0, np.cumsum(np.log1p(-np.minimum(hazard, 1 - 1e-12))))


def _event_times(time: Floats, ended: Bools, weights: Floats) -> tuple[Floats, Ints]:
    """The distinct times of events, or the means of runs of them; and each unit's reach."""
    times, places = np.unique(time[ended], return_inverse=True)
    if len(times) > (most := max(_MOST_VISITS // len(time), _FEWEST_TIMES)):
        runs = (np.cumsum(np.bincount(places)) - 1) * most // len(places)
        places = np.unique(runs, return_inverse=True)[1][places]
        means = np.bincount(places, (weights * time)[ended]) / np.bincount(places, weights[ended])
        times = np.minimum(means, times[-1])
    reach = np.searchsorted(times, time, side="right")
    reach[ended] = places + 1
    return times, reach

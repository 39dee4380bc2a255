"""The chance of staying uncensored, from a proportional-hazards model of censoring."""

import numpy as np

from rdx.estimators.core.arrays import Bools, Floats, group_sums
from rdx.estimators.softmax_dtr.standardizing import standardized


def chance_uncensored(
    time: Floats, censored: Bools, history: Floats, weights: Floats, end: float
) -> tuple[Floats, Floats]:
    """For each unit, that of reaching its own `time`, and that of reaching `end`.

    Cox's model on the (d, m) history, with Breslow's ties and the penalty |slopes|^2 / 2. An
    event comes before a censoring at the same time. With no history this is Kaplan and Meier's.
    """
    if not censored.any():
        return np.ones(len(time)), np.ones(len(time))
    times = np.unique(time[censored])
    # A unit is at risk of the first `reach` censorings.
    passed = np.searchsorted(times, time)
    reach = passed + censored
    x, lost = standardized(history, weights).values[1:], weights * censored
    losses = np.bincount(reach, lost, len(times) + 1)[1:]

    def at_risk(values: Floats) -> Floats:
        return np.cumsum(group_sums(values, reach, len(times) + 1)[:0:-1])[::-1]

    slopes = np.zeros(len(x))
    for _ in range(50):
        risk = weights * np.exp(slopes @ x)
        total = at_risk(risk)
        expected = risk * np.append(0, np.cumsum(losses / total))[reach]
        means = np.array([at_risk(risk * column) / total for column in x]).reshape(
            len(x), len(times)
        )
        hessian = (x * expected) @ x.T - (means * losses) @ means.T + np.eye(len(x))
        step = np.linalg.solve(hessian, x @ (lost - expected) - slopes)
        if np.abs(step).max(initial=0) < 1e-9:
            break
        slopes += step / max(1.0, float(np.abs(step @ x).max()) / 2)
    logs = np.append(0, np.cumsum(np.log1p(-np.minimum(losses / total, 1 - 1e-12))))
    relative = np.exp(slopes @ x)
    return np.exp(relative * logs[passed]), np.exp(relative * logs[np.searchsorted(times, end)])

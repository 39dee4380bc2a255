"""How far unseen outcomes can move a panel's policy effect."""

import numpy as np

from rdx.estimators.core.arrays import lookup
from rdx.estimators.core.bias import NO_BIAS
from rdx.estimators.core.estimate import Scalar
from rdx.estimators.cutoff.ratio import Ratio
from rdx.estimators.dynamic_threshold.panel import powers
from rdx.estimators.dynamic_threshold.problem import Horizon, Panel


def unseen_reach(panel: Panel, horizon: Horizon, ratio: Ratio) -> Scalar:
    """The effect's move if each unseen outcome differs by 1, in the worst direction.

    With B a row's discounted count of unseen outcomes to come, those after a treated row rise and
    those after an untreated one fall. The outcome's jump then gains the sum of B's two limits at
    the cutoff. An outcome is unseen if it is blank, or its period is missed before the unit's last.
    """
    layout, discount = panel.layout, horizon.discount
    seen = (~np.isnan(panel.data.outcome)).astype(np.float64)
    left = lookup(layout.time[layout.last], layout.unit) - layout.time + 1
    left = left if horizon.window is None else np.minimum(left, horizon.window)
    due = lookup(np.append(0, np.cumsum(powers(discount, np.arange(layout.times[-1] + 1)))), left)
    unseen = due - layout.forward_sum(seen, seen, discount, horizon.window)
    signed = np.where(ratio.fit.sample.side, unseen, -unseen)
    return ratio.fit.jump(signed).over(ratio.treatment).with_bias(NO_BIAS)

"""The two-stage observational study of Chen, Austern and Syrgkanis."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from rdx.datasets.simulators.softmax_dtr.base import (
    Act,
    Drawn,
    Floats,
    RegimeSimulator,
    Truths,
    expit,
)


class Paper(RegimeSimulator):
    """Two confounded binary actions, each after five normal covariates.

    S ~ N(0, I), T1 ~ Bernoulli(expit(S1)), X = alpha_1 T1 + S + N(0, I),
    T2 ~ Bernoulli(expit(X1)) and Y = alpha_2 (X1 + 1) T2 + X1 + N(0, 1).
    """

    name: ClassVar[str] = "paper"

    alpha_1: float = 1
    """The effect of the first action on the second stage's covariates. At 0 its actions tie."""
    alpha_2: float = 1
    """The size of the second action's effect. At 0 its actions tie."""

    def stages(self) -> list[dict[str, Any]]:
        """The spec's `stages`."""
        return [
            {"action": action, "history": [f"{x}{j}" for j in range(1, 6)], "blip": [f"{x}1"]}
            for action, x in (("t1", "s"), ("t2", "x"))
        ]

    def process(self, n: int, rng: np.random.Generator, act: Act) -> tuple[Sequence[Drawn], Floats]:
        """The stages and the outcome."""
        s = rng.normal(size=(5, n))
        first = {f"s{j + 1}": s[j] for j in range(5)}
        t1 = act(first, (rng.random(n) < expit(s[0])).astype(np.int64))
        x = self.alpha_1 * t1 + s + rng.normal(size=(5, n))
        second = {f"x{j + 1}": x[j] for j in range(5)}
        t2 = act(second, (rng.random(n) < expit(x[0])).astype(np.int64))
        stages = [
            Drawn({**first, "t1": t1}, s[0], t1 - 0.5),
            Drawn({**second, "t2": t2}, x[0], t2 - 0.5),
        ]
        return stages, self.alpha_2 * (x[0] + 1) * t2 + x[0] + rng.normal(size=n)

    def exact(self) -> Truths:
        """The true values, by quadrature over S1 and the noise in X1.

        The first blip is curved unless an alpha is 0. Its truth is then the line closest to it
        under the weights p (1 - p), which is what G-estimation finds.
        """
        a1, a2 = self.alpha_1, self.alpha_2
        s = np.linspace(-8, 8, 8001)
        mass = np.exp(-(s**2) / 2)
        mass /= mass.sum()
        p = expit(s)
        blip = a1 + self._second_gain(s + a1) - self._second_gain(s)
        line = np.polyfit(s, blip, 1, w=np.sqrt(mass * p * (1 - p)))
        noise, weights = s[::100], mass[::100] / mass[::100].sum()

        def observed(mean: Floats) -> Floats:
            x = mean[:, None] + noise
            return np.asarray((a2 * (x + 1) * expit(x) + x) @ weights)

        return Truths(
            optimal=float(mass @ (self._second_gain(s) + np.maximum(blip, 0))),
            observed=float(mass @ (p * observed(s + a1) + (1 - p) * observed(s))),
            fixed={(t1, t2): a1 * t1 + a2 * t2 * (a1 * t1 + 1) for t1 in (0, 1) for t2 in (0, 1)},
            blips={
                (1, "1", "intercept"): float(line[1]),
                (1, "1", "s1"): float(line[0]),
                (2, "1", "intercept"): a2,
                (2, "1", "x1"): a2,
            },
        )

    def _second_gain(self, mean: Floats) -> Floats:
        """E max(0, alpha_2 (X1 + 1)) for X1 ~ N(mean, 1)."""
        z = math.copysign(1, self.alpha_2) * (mean + 1)
        below = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in z])
        density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        return np.asarray(abs(self.alpha_2) * (z * below + density))

"""Processes with few states, whose truths are finite sums."""

from collections.abc import Sequence
from itertools import product
from typing import Any, ClassVar, Literal

import numpy as np

from rdx.datasets.simulators.softmax_dtr.base import (
    Act,
    Drawn,
    Floats,
    RegimeSimulator,
    Truths,
    expit,
)

_SIGNS = np.array([-1.0, 1.0])


class Smart(RegimeSimulator):
    """A sequentially randomised trial, after Chakraborty, Murphy and Strecher (2010).

    O1, A1 and A2 are -1 or 1 with equal chances, O2 is 1 with probability
    expit(delta_1 O1 + delta_2 A1) and otherwise -1, and
    Y = gamma_3 A1 + (gamma_5 + gamma_6 O2 + gamma_7 A1) A2 + N(0, 1).
    """

    name: ClassVar[str] = "smart"

    gamma_3: float = -0.5
    """The first action's own effect."""
    gamma_5: float = 0.25
    """The second action's effect."""
    gamma_6: float = 0.5
    """How the second action's effect depends on the response."""
    gamma_7: float = 0.5
    """How it depends on the first action."""
    delta_1: float = 0.1
    """How the response depends on the baseline covariate."""
    delta_2: float = 0.1
    """How it depends on the first action."""
    rerandomize: Literal["all", "nonresponders"] = "all"
    """Who gets a second action. With `nonresponders`, A2 is blank, worth 0, where O2 is 1."""

    def stages(self) -> list[dict[str, Any]]:
        """The spec's `stages`."""
        even = {"-1": 0.5, "1": 0.5}
        second: dict[str, Any] = {
            "action": "a2",
            "history": ["o2"],
            "blip": ["o2", "a1"],
            "propensity": even,
        }
        if self.rerandomize == "nonresponders":
            second |= {"blip": ["a1"], "eligible": [{"column": "o2", "op": "==", "value": -1}]}
        return [{"action": "a1", "history": ["o1"], "blip": ["o1"], "propensity": even}, second]

    def process(self, n: int, rng: np.random.Generator, act: Act) -> tuple[Sequence[Drawn], Floats]:
        """The stages and the outcome."""
        o1, a1, a2 = rng.choice(_SIGNS, size=(3, n))
        a1 = act({"o1": o1}, a1)
        o2 = np.where(rng.random(n) < expit(self.delta_1 * o1 + self.delta_2 * a1), 1.0, -1.0)
        a2 = act({"o2": o2}, a2)
        outcome = self.gamma_3 * a1 + self._second_effect(a1, o2) * a2 + rng.normal(size=n)
        a2 = a2 * self._decides(o2)
        second = {"o2": o2, "a2": np.where(a2 == 0, np.nan, a2)}
        return [Drawn({"o1": o1, "a1": a1}, o1, a1 / 2), Drawn(second, o2, a2 / 2)], outcome

    def exact(self) -> Truths:
        """The true values, as sums over the cells of (O1, A1, O2)."""
        o1, a1, o2 = np.meshgrid(_SIGNS, _SIGNS, _SIGNS, indexing="ij")
        chance = expit(o2 * (self.delta_1 * o1 + self.delta_2 * a1))
        effect = self._second_effect(a1, o2)
        best = (chance * (self.gamma_3 * a1 + np.abs(effect))).sum(axis=2)
        blip = best[:, 1] - best[:, 0]
        fixed: dict[tuple[int, ...], float] = {
            (first, second): float(
                (chance * (self.gamma_3 * a1 + effect * second))[a1 == first].sum() / 2
            )
            for first, second in product((-1, 1), repeat=2)
        }
        held = self.gamma_6 * (self.rerandomize == "nonresponders")
        blips = {
            (1, "1", "intercept"): float(blip.mean()),
            (1, "1", "o1"): float(blip[1] - blip[0]) / 2,
            (2, "1", "intercept"): 2 * (self.gamma_5 - self.gamma_7 - held),
            (2, "1", "o2"): 2 * self.gamma_6,
            (2, "1", "a1=1"): 4 * self.gamma_7,
        }
        return Truths(float(best.max(axis=1).mean()), 0.0, fixed, blips)

    def _decides(self, o2: Floats) -> Floats:
        return np.where(o2 == 1, float(self.rerandomize == "all"), 1.0)

    def _second_effect(self, a1: Floats, o2: Floats) -> Floats:
        return (self.gamma_5 + self.gamma_6 * o2 + self.gamma_7 * a1) * self._decides(o2)


class Chain(RegimeSimulator):
    """Three stages of three confounded actions, and a state that is 0 or 1.

    The state starts even. Action a has probability proportional to exp((2x - 1)(a - 1) / 2), and
    makes the next state 1 with probability expit(x - 1/2 + k (a - 1) / 2). Each stage adds x to
    the outcome, plus k (1 - 2x) / 2 for action 1 or minus that for action 2. The noise is N(0, 1).
    """

    name: ClassVar[str] = "chain"

    k: float = 1
    """The size of the actions' effects. At 0 all of them tie."""

    def stages(self) -> list[dict[str, Any]]:
        """The spec's `stages`."""
        return [{"action": f"a{t}", "history": [f"x{t}"], "blip": [f"x{t}"]} for t in (1, 2, 3)]

    def process(self, n: int, rng: np.random.Generator, act: Act) -> tuple[Sequence[Drawn], Floats]:
        """The stages and the outcome."""
        chances, rewards, rises = self._tables()
        x, outcome, stages = rng.integers(2, size=n), rng.normal(size=n), []
        for t in (1, 2, 3):
            a = (rng.random(n)[:, None] > chances.cumsum(axis=1)[x, :2]).sum(axis=1)
            a = act({f"x{t}": x}, a)
            outcome += rewards[x, a]
            stages.append(Drawn({f"x{t}": x, f"a{t}": a}, x.astype(float) - 0.5, (a - 1) / 2))
            x = (rng.random(n) < rises[x, a]).astype(np.int64)
        return stages, outcome

    def exact(self) -> Truths:
        """The true values, by backward induction."""
        chances, rewards, rises = self._tables()

        def worth(later: Floats) -> Floats:
            return np.asarray(rewards + (1 - rises) * later[0] + rises * later[1])

        best, observed = np.zeros((2, 2))
        fixed: dict[tuple[int, ...], Floats] = {(): np.zeros(2)}
        blips: dict[tuple[int, str, str], float] = {}
        for t in (3, 2, 1):
            q = worth(best)
            for a in (1, 2):
                at_0, at_1 = (q[:, a] - q[:, 0]).tolist()
                blips |= {(t, str(a), "intercept"): at_0, (t, str(a), f"x{t}"): at_1 - at_0}
            best, observed = q.max(axis=1), (chances * worth(observed)).sum(axis=1)
            fixed = {(a, *rest): worth(v)[:, a] for a in range(3) for rest, v in fixed.items()}
        values = {regime: float(value.mean()) for regime, value in fixed.items()}
        return Truths(float(best.mean()), float(observed.mean()), values, blips)

    def _tables(self) -> tuple[Floats, Floats, Floats]:
        """By state and action: its probability, its reward, and the chance that state 1 follows."""
        x, a = np.arange(2.0)[:, None], np.arange(3.0)
        chances = np.exp((2 * x - 1) * (a - 1) / 2)
        rewards = x + self.k * (1 - 2 * x) / 2 * np.array([0, 1, -1])
        rises = expit(x - 0.5 + self.k * (a - 1) / 2)
        return chances / chances.sum(axis=1, keepdims=True), rewards, rises

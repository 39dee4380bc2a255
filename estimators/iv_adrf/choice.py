"""Which estimator leads: the first curve whose model stands, or else a straight line.

The order runs from the most precise model to the most general. It also follows the tests' power.
The control function's tests see a wrong model even when the instrument is weak, since they look at
the dose alone. The additivity test needs a strong instrument, and sieve IV, which assumes nothing
of the dose, has no such test.
"""

from dataclasses import dataclass
from typing import Literal

from rdx.estimators.core.wald import WaldTest

TEST_SIZE = 0.01
# For the broader of a model's two tests, so that a true one is still seldom given up.
STRICT_SIZE = 0.001

Standing = Literal["usable", "rejected", "censored", "weak", "unavailable", "not_needed"]


def rejects(test: WaldTest | None, size: float = TEST_SIZE) -> bool:
    """Whether a test could be run, and rejects its model."""
    return test is not None and test.p_value < size


@dataclass(frozen=True)
class Verdict:
    """Whether each curve may lead, and if not, why; in their order of precedence."""

    control_function: Standing
    additive_iv: Standing
    npiv: Standing

    @property
    def curve(self) -> str | None:
        """The first that may."""
        return next((name for name, its in vars(self).items() if its == "usable"), None)

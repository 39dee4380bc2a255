"""Which model the data support, and so which estimator leads.

Neither model contains the other, and each estimator is badly biased under the other's. When
neither test rejects, the control function leads. The reason is that the tests are unequal: an
additive instrument changes the shape of the dose's distribution, which the shift test sees even
when the instrument is weak, while the additivity test needs a strong one. So passing the shift
test is evidence, and passing the additivity test often is not.
"""

from dataclasses import dataclass
from typing import Literal

from rdx.estimators.inference.wald import WaldTest
from rdx.estimators.iv_adrf.first_stage import WEAK_F

TEST_SIZE = 0.01
# Giving up on both curves takes more evidence, since one true model in a hundred fails its test.
STRICT_SIZE = 0.001

Standing = Literal["usable", "rejected", "censored", "weak"]


def rejects(test: WaldTest | None, size: float = TEST_SIZE) -> bool:
    """Whether a test could be run, and rejects its model."""
    return test is not None and test.p_value < size


def _ruled_out(test: WaldTest | None, rival: WaldTest | None) -> bool:
    return rejects(test, STRICT_SIZE if rejects(rival, STRICT_SIZE) else TEST_SIZE)


@dataclass(frozen=True)
class Verdict:
    """Whether each curve can be believed, and if not, why."""

    additive_iv: Standing
    control_function: Standing

    @classmethod
    def of(
        cls,
        additivity: WaldTest | None,
        shift: WaldTest | None,
        *,
        strong_doses: int,
        weak_doses: int,
        f_statistic: float,
        censored: bool,
    ) -> "Verdict":
        """The doses are those of `additive_iv`, and `f_statistic` is the control function's.

        With most doses weak the additivity test has little power, so the additive model then
        stands only if its rival has fallen.
        """
        control: Standing = "usable" if f_statistic >= WEAK_F else "weak"
        if censored or _ruled_out(shift, additivity):
            control = "censored" if censored else "rejected"
        if _ruled_out(additivity, shift):
            return cls("rejected", control)
        enough = strong_doses >= weak_doses or control in ("censored", "rejected")
        return cls("usable" if strong_doses > 1 and enough else "weak", control)

    @property
    def estimator(self) -> str:
        """The estimator to lead with. With no curve to believe, that is the straight line."""
        if self.control_function == "usable":
            return "control_function"
        return "additive_iv" if self.additive_iv == "usable" else "2sls"

"""The key `sensitivity`: what to compare a failed assumption with."""

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Field

from rdx.configs.model import Columns, Model, Number, OneOrMore, refuse, suggest

Share = Annotated[Number, Field(ge=0, lt=1)]
Size = Annotated[Number, Field(ge=0)]

DESIGNS_OF = {
    "confounding": ("iv_adrf", "softmax_dtr"),
    "direct_effect": ("iv_adrf", "rd", "continuous_rd"),
    "curvature": ("rd", "dynamic_threshold", "continuous_rd"),
    "sorting": ("rd",),
    "dropout": ("softmax_dtr", "dynamic_threshold"),
}
"""By assumption, the designs in which it can be weighed."""


class Sensitivity(Model):
    """Benchmarks, and sizes of one's own at which to give the bounds."""

    benchmarks: Columns = []
    """Covariates to compare a hidden cause with, at 1, 2 and 3 times; by default the strongest."""
    confounding: OneOrMore[Share] = []
    """Partial R² of a hidden cause with the treatment or instrument, and with the outcome."""
    direct_effect: OneOrMore[Size] = []
    """The most that a unit of the instrument, or crossing the cutoff, itself moves the outcome."""
    curvature: OneOrMore[Size] = []
    """Bounds on the second derivative of the outcome's mean in the running variable."""
    sorting: OneOrMore[Share] = []
    """Shares of those just on the treated side who would always be there."""
    dropout: OneOrMore[Size] = []
    """How far unseen outcomes differ from those of like units, in the outcome's units."""
    errors: Literal["fitted", "classical"] = "fitted"
    """For `confounding` in a linear fit: its own robust errors, or those that sensemakr uses."""

    def sizes(self, assumption: str) -> list[float]:
        """The user's own for an assumption."""
        return list(getattr(self, assumption))

    def refuse_misfits(self, design: str) -> None:
        """Refuse the keys that cannot apply to this design."""
        for key in self.changed(*type(self).model_fields):
            designs = ("iv_adrf",) if key == "errors" else DESIGNS_OF.get(key)
            if design not in (designs := designs or DESIGNS_OF["confounding"]):
                where = " and ".join(f"`{name}`" for name in designs)
                raise refuse(f"sensitivity.{key}", f"this applies only to {where}. Remove it.")

    def stray_benchmark(self, covariates: Collection[str]) -> str | None:
        """What is wrong, if a benchmark is not among the columns that the fit adjusts for."""
        for name in self.benchmarks:
            if name not in covariates:
                return (
                    f"{name!r} is not a covariate, and a hidden cause can be compared only with a "
                    f"column that the fit adjusts for. {suggest(name, covariates)}"
                )
        return None

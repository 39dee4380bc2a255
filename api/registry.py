"""The list of designs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rdx.reports.errors import OutputError

if TYPE_CHECKING:
    from rdx.designs.shared.design import Design
    from rdx.designs.shared.twin.base import FitTwin
    from rdx.reports.presentation import Presentation

DESIGNS = ("rd", "dynamic_threshold", "continuous_rd", "softmax_dtr", "iv_adrf")


def design_named(name: str) -> "Design[Any, Any]":
    """The `DESIGN` of the folder with this name, one of `DESIGNS`."""
    design: Design[Any, Any] = import_module(f"rdx.designs.{name}").DESIGN
    return design


def twin_of(name: str) -> "FitTwin":
    """What fits a twin to real data, for the design with this name."""
    fit: FitTwin = import_module(f"rdx.designs.{name}.twin").fit_twin
    return fit


def presentation_of(name: str) -> "Presentation":
    """The words and figures for a result, which a later version of rdx may have stored."""
    if name not in DESIGNS:
        raise OutputError(f"This version of rdx has no design {name!r}. Upgrade rdx.")
    return design_named(name).presentation

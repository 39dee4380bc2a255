"""The list of designs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rdx.api.design import Design

DESIGNS = ("dynamic_threshold", "continuous_rd", "softmax_dtr", "iv_adrf")


def design_named(name: str) -> "Design[Any, Any]":
    """The `DESIGN` of the adapter with this name, one of `DESIGNS`."""
    design: Design[Any, Any] = import_module(f"rdx.api.designs.{name}").DESIGN
    return design

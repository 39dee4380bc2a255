"""The list of designs."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rdx.api.design import Design

DESIGNS = tuple(
    name
    for name in ("dynamic_threshold", "continuous_rd", "softmax_dtr", "iv_adrf")
    if find_spec(f"rdx.api.designs.{name}")
)


def design_named(name: str) -> "Design[Any, Any]":
    """The `DESIGN` of the adapter with this name, one of `DESIGNS`."""
    design: Design[Any, Any] = import_module(f"rdx.api.designs.{name}").DESIGN
    return design

"""The readers that come with the `formats` extra."""

from importlib import import_module
from typing import Any

from rdx.datasets.errors import DataError


def reader(module: str, package: str, name: str) -> Any:
    """The imported `module`, or an error with the command that installs it."""
    try:
        return import_module(module)
    except ImportError:
        raise DataError(
            f"Reading {name} needs {package}, from rdx's `formats` extra. "
            f"Run: pip install {package}"
        ) from None

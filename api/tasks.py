"""What local processes and a cluster both run, and how that can fail."""

from collections.abc import Iterable
from typing import Any, TypeVar

from rdx.estimators.errors import EstimationError

K = TypeVar("K")
R = TypeVar("R")
Tasks = Iterable[tuple[K, tuple[Any, ...]]]
"""Each task's name, and its arguments."""


class WorkerError(EstimationError):
    """A task cannot be finished, because the process that ran it died."""

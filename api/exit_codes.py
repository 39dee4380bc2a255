"""The exit code that each kind of failure earns."""

from enum import IntEnum

from rdx.configs.errors import SpecError
from rdx.datasets.errors import DataError
from rdx.estimators.errors import EstimationError
from rdx.reports.errors import OutputError


class ExitCode(IntEnum):
    """How a command ended."""

    DONE = 0
    BUG = 1
    SPEC = 2
    DATA = 3
    NOT_ESTIMABLE = 4
    FLAGGED = 5
    """`verify` found a difference, or `--strict` met a warning."""


_CODES = {
    SpecError: ExitCode.SPEC,
    OutputError: ExitCode.SPEC,
    DataError: ExitCode.DATA,
    EstimationError: ExitCode.NOT_ESTIMABLE,
}
USER_ERRORS = tuple(_CODES)
"""Failures whose message is all that the user needs."""


def exit_code(error: BaseException) -> ExitCode:
    """The code for `error`; anything unforeseen is a bug of ours."""
    if isinstance(error, MemoryError):
        return ExitCode.NOT_ESTIMABLE
    return next((code for kind, code in _CODES.items() if isinstance(error, kind)), ExitCode.BUG)

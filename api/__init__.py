"""rdx from Python. Nothing here prints or writes unless asked.

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rdx.api.fitting import fit as fit
    from rdx.api.fitting import validate as validate
    from rdx.api.prediction import predict as predict
    from rdx.api.simulation import simulate as simulate
    from rdx.api.study import coverage as coverage
    from rdx.api.verification import Verification as Verification
    from rdx.api.verification import verify as verify
    from rdx.configs.errors import SpecError as SpecError
    from rdx.datasets.errors import DataError as DataError
    from rdx.estimators.errors import EstimationError as EstimationError
    from rdx.reports.errors import OutputError as OutputError
    from rdx.reports.errors import OutputWarning as OutputWarning
    from rdx.reports.folder import load_result as load_result
    from rdx.reports.result import Result as Result
    from rdx.reports.study import StudyResult as StudyResult

_HOMES = {
    "fit": "rdx.api.fitting",
    "validate": "rdx.api.fitting",
    "simulate": "rdx.api.simulation",
    "coverage": "rdx.api.study",
    "verify": "rdx.api.verification",
    "predict": "rdx.api.prediction",
    "load_result": "rdx.reports.folder",
    "Result": "rdx.reports.result",
    "StudyResult": "rdx.reports.study",
    "Verification": "rdx.api.verification",
    "SpecError": "rdx.configs.errors",
    "DataError": "rdx.datasets.errors",
    "EstimationError": "rdx.estimators.errors",
    "OutputWarning": "rdx.reports.errors",
    "OutputError": "rdx.reports.errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)

"""rdx from Python. Nothing here prints or writes unless asked.

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rdx.api.fitting import fit, validate
    from rdx.api.prediction import predict
    from rdx.api.result import Result, load_result
    from rdx.api.simulation import simulate
    from rdx.api.studies.result import StudyResult
    from rdx.api.study import coverage
    from rdx.api.tables import ResultTable, table
    from rdx.api.verification import Verification, verify
    from rdx.configs.errors import SpecError
    from rdx.datasets.errors import DataError
    from rdx.estimators.errors import EstimationError
    from rdx.reports.errors import OutputError, OutputWarning

__all__ = [
    "DataError",
    "EstimationError",
    "OutputError",
    "OutputWarning",
    "Result",
    "ResultTable",
    "SpecError",
    "StudyResult",
    "Verification",
    "coverage",
    "fit",
    "load_result",
    "predict",
    "simulate",
    "table",
    "validate",
    "verify",
]
_HOMES = {
    "fit": "rdx.api.fitting",
    "validate": "rdx.api.fitting",
    "simulate": "rdx.api.simulation",
    "coverage": "rdx.api.study",
    "verify": "rdx.api.verification",
    "predict": "rdx.api.prediction",
    "table": "rdx.api.tables",
    "ResultTable": "rdx.api.tables",
    "load_result": "rdx.api.result",
    "Result": "rdx.api.result",
    "StudyResult": "rdx.api.studies.result",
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
    return __all__

"""Calling a compiled reader in a process of its own, since a damaged file can crash it.

This file is also that process's script, so it imports nothing of rdx.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def child_process() -> Iterator[Callable[..., Any]]:
    """Gives `call(name, *args, **kwargs)`, which runs the function `name` of this module there."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-P", __file__]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment, **pipes) as process:

        def call(name: str, *args: Any, **kwargs: Any) -> Any:
            assert process.stdin and process.stdout
            pickle.dump((name, args, kwargs), process.stdin)
            process.stdin.flush()
            try:
                answer = pickle.load(process.stdout)
            except (EOFError, pickle.UnpicklingError):
                raise OSError("it is damaged or too large, and its reader crashed") from None
            if isinstance(answer, Exception):
                raise answer
            return answer

        try:
            yield call
        finally:
            process.kill()


def read_statistical(function: str, path: str, **options: Any) -> tuple[dict[str, Any], Any]:
    """A pyreadstat function's columns and metadata, with numbers and dates as they are stored."""
    import numpy as np
    import pyreadstat

    read = getattr(pyreadstat, function)
    columns, about = read(path, output_format="dict", disable_datetime_conversion=True, **options)
    for name, cells in columns.items():
        cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
        numbers = set(map(type, cells)) <= {int, float, type(None)}
        columns[name] = np.array(cells, np.float64) if numbers else cells
    return columns, about


def try_workbook(path: str) -> None:
    """Load every sheet, to learn whether that can be done."""
    import python_calamine as calamine

    with Path(path).open("rb") as stream:
        book = calamine.CalamineWorkbook.from_filelike(stream)
    for sheet in book.sheets_metadata:
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet:
            book.get_sheet_by_name(sheet.name)


def _serve() -> None:
    # What a library prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while True:
        name, args, kwargs = pickle.load(sys.stdin.buffer)
        try:
            answer = globals()[name](*args, **kwargs)
        except (MemoryError, UnicodeError) as error:
            answer = error
        except Exception as error:
            answer = ValueError(str(error))
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


if __name__ == "__main__":
    _serve()

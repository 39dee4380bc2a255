"""Columns in temporary files, for data that are too large to hold."""

import os
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rdx.datasets.errors import DataError

_WINDOW_ROWS = 2**19
"""Scattered rows are gathered from this many consecutive ones at a time."""
_LATEST: deque[NDArray[Any]] = deque(maxlen=8)
"""Keeps alive the ranges that were read last. More would crowd the processor's cache."""


class Spill:
    """One column. Its file has no name, so that none is left behind, unless it is `shared`.

    A shared one can be pickled, and then read by any process that sees the temporary folder.
    """

    def __init__(self, dtype: DTypeLike, *, shared: bool = False) -> None:
        self.dtype, self.length = np.dtype(dtype), 0
        self._path: str | None = None
        self._file: IO[bytes]
        self._last: tuple[int, Callable[[], NDArray[Any] | None]]
        if shared:
            handle, self._path = tempfile.mkstemp(prefix="rdx-")
            self._file = os.fdopen(handle, "w+b", buffering=0)
        else:
            self._file = tempfile.TemporaryFile(buffering=0, prefix="rdx-")  # noqa: SIM115
        self._start(self._path)

    def __getstate__(self) -> tuple[Any, ...]:
        return self.dtype, self.length, self._path

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype, self.length, self._path = state
        try:
            self._file = Path(str(self._path)).open("rb", buffering=0)  # noqa: SIM115
        except OSError:
            raise DataError(
                f"A worker of the cluster cannot read {self._path}, which holds a column of the "
                "data. Set TMPDIR to a folder that this machine and all the workers share."
            ) from None
        self._start(None)

    def write(self, values: NDArray[Any], start: int | None = None) -> None:
        """Store the rows from `start` on; by default after the last."""
        start = self.length if start is None else start
        left = np.ascontiguousarray(values, self.dtype).view(np.uint8).data
        try:
            self._file.seek(start * self.dtype.itemsize)
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            raise DataError(
                f"The columns in use cannot be written to {tempfile.gettempdir()}: "
                f"{error.strerror}. Set TMPDIR to a folder with more room, or raise --memory."
            ) from None
        self.length, self._last = max(self.length, start + len(values)), (0, _nothing)

    def read(self, rows: slice | NDArray[np.int64]) -> NDArray[Any]:
        """These rows. The array may be read-only."""
        if isinstance(rows, slice):
            return self._range(rows.start, rows.stop)
        if len(rows) == 0:
            return np.empty(0, self.dtype)
        low, high = int(rows.min()), int(rows.max()) + 1
        if high - low <= _WINDOW_ROWS:
            return self._range(low, high).take(rows - low)
        found, windows = np.empty(len(rows), self.dtype), rows // _WINDOW_ROWS
        order = np.argsort(windows, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(windows[order])) + 1):
            found[places] = self.read(rows[places])
        return found

    def _start(self, owned: str | None) -> None:
        self._lock, self._last = threading.Lock(), (0, _nothing)
        weakref.finalize(self, _remove, self._file, owned)

    def _range(self, start: int, stop: int) -> NDArray[Any]:
        """The latest range is remembered, since one expression may use a column several times."""
        first, values = self._last[0], self._last[1]()
        if values is None or not first <= start <= stop <= first + len(values):
            first, values = start, np.empty(stop - start, self.dtype)
            left = values.view(np.uint8).data
            with self._lock:
                self._file.seek(start * self.dtype.itemsize)
                while left and (count := self._file.readinto(left)):  # type: ignore[attr-defined]
                    left = left[count:]
            values.flags.writeable = False
            if len(values) <= _WINDOW_ROWS:
                self._last = first, weakref.ref(values)
                _LATEST.append(values)
        return values[start - first : stop - first]


def _nothing() -> None:
    """Stands for a reference to a range that is gone."""


def _remove(file: IO[bytes], path: str | None) -> None:
    file.close()
    if path:
        Path(path).unlink(missing_ok=True)

"""The data sets of a SAS transport file. pyreadstat would read a second as rows of the first."""

import mmap
import re
from pathlib import Path

from rdx.datasets.errors import DataError
from rdx.datasets.formats.source import Source

_CARD = 80
"""The file is written in records of this many bytes (SAS technical note TS-140)."""
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def data_sets(source: Source) -> dict[str, Path]:
    """Each data set by name, as a transport file of its own."""
    size = source.path.stat().st_size
    if size % _CARD:  # It does not say how many rows it has, so nothing else would show this.
        raise DataError(f"{source.name} is cut short. Copy or export it again.")
    with source.path.open("rb") as raw, mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as file:
        starts = [found.start() for found in _MEMBER.finditer(file) if found.start() % _CARD == 0]
        files: dict[str, Path] = {}
        for number, (start, end) in enumerate(zip(starts, [*starts[1:], size], strict=False), 1):
            width = 32 if b"MEMBV8" in file[start : start + _CARD] else 8
            name = (
                file[start + 2 * _CARD : start + 3 * _CARD][8 : 8 + width]
                .decode("latin-1")
                .strip(" \0")
            )
            name = f"{name} ({number})" if name in files else name
            files[name] = source.scratch() if len(starts) > 1 else source.path
            if len(starts) > 1:
                files[name].write_bytes(file[: starts[0]] + file[start:end])
    return files or {"": source.path}

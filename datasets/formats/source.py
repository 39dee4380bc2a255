"""From a path or standard input to a plain file of a known format."""

import bz2
import gzip
import hashlib
import lzma
import os
import sys
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

import pyarrow as pa

from rdx.datasets.errors import DataError
from rdx.datasets.limits import MIB, available_memory, check_expansion, size

STANDARD_INPUT = Path("-")

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda raw: pa.CompressedInputStream(raw, "zstd"),
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_ZIP = b"PK\x03\x04"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_SIGNATURES = {
    b"PAR1": "parquet",
    b"\xd0\xcf\x11\xe0": "excel",
    _ZIP: "excel",
    b"<stata_dta>": "stata",
    **{bytes([release, order, 1]): "stata" for release in range(104, 116) for order in (1, 2)},
    b"$FL2": "spss",
    b"$FL3": "spss",
    bytes(12) + b"\xc2\xea\x81\x60": "sas",
    b"HEADER RECORD*******LIB": "sas",
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"X\n\0\0"), "r"),
    **{
        start.replace(b"\n", line_end): "r"
        for start in (b"RDA2\nA", b"RDA3\nA", b"A\n2\n", b"A\n3\n")
        for line_end in (b"\n", b"\r\n")
    },
}
_UNREADABLE = {
    (b"%PDF",): "a PDF",
    (b"SQLite format",): "a SQLite database",
    (b"ARROW1",): "a Feather file",
    (b"7z\xbc\xaf", b"Rar!"): "a 7-Zip or RAR archive",
}
_SUFFIXES = {
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".sav", ".zsav"), "spss"),
    **dict.fromkeys((".sas7bdat", ".xpt"), "sas"),
    ".dta": "stata",
}


@dataclass
class Source:
    """A file that is ready to read, or a folder of Parquet files."""

    path: Path
    name: str
    """What to call it in a message."""
    scratch: Callable[[], Path]
    """Gives a new path for a temporary file."""
    original: Path
    """The bytes as the user has them, before any expansion."""
    guessed: dict[str, Any] = field(default_factory=dict)
    files: Sequence[Path] = ()
    """The files of a folder that were read."""

    def head(self, n_bytes: int = 64) -> bytes:
        """The file's first bytes."""
        with self.path.open("rb") as stream:
            return stream.read(n_bytes)

    def format(self) -> str:
        """The format that the content shows. Exports often have the wrong extension."""
        if self.path.is_dir():
            return "parquet"
        head = self.head()
        for signatures, kind in _UNREADABLE.items():
            if head.startswith(signatures):
                raise DataError(f"{self.name} is {kind}. Save the data as CSV or Parquet.")
        for signature, name in _SIGNATURES.items():
            if head.startswith(signature) and (name != "parquet" or not _is_text(head)):
                return name
        return "csv" if _is_text(head) else _SUFFIXES.get(self.original.suffix.lower(), "csv")

    def sha256(self) -> str:
        """The hash of the file as it is stored, or of a folder's names and files."""
        if not self.original.is_dir():
            return _digest(self.original)
        listing = (f"{p.relative_to(self.path).as_posix()} {_digest(p)}\n" for p in self.files)
        return hashlib.sha256("".join(listing).encode(errors="surrogateescape")).hexdigest()


@contextmanager
def opened(path: Path) -> Iterator[Source]:
    """`path` as a plain file. What is piped or compressed is copied to a temporary one."""
    with ExitStack() as stack:

        def scratch() -> Path:
            return Path(stack.enter_context(TemporaryDirectory(prefix="rdx-")), "data")

        source = Source(path, os.path.normpath(path), scratch, path)
        if path == STANDARD_INPUT:
            source.name = "standard input"
            if sys.stdin is None or sys.stdin.isatty():
                raise DataError(
                    "Nothing is piped to standard input. Pipe the data, or name a file."
                )
            _spool(source, sys.stdin.buffer)
        elif not path.exists():
            raise DataError(
                f"There is no file {path}. Correct `data` in the spec, where a path starts from "
                "the spec's folder."
            )
        elif not (path.is_file() or path.is_dir()):
            _spool(source, stack.enter_context(path.open("rb")))
        if source.path.is_file():
            _expand(source)
            if not source.head():
                raise DataError(f"{source.name} is empty. Export the data again.")
        yield source


def is_compressed(path: Path) -> bool:
    """Whether opening the file would expand it, or at least look inside a zip archive."""
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(16).startswith((_ZIP, *_OPENERS))
    return False


def _spool(source: Source, stream: IO[bytes]) -> None:
    limit = available_memory() / 2

    def check(written: int) -> None:
        if written > limit:
            raise DataError(
                f"More than {size(limit)}, half the available memory, came from {source.name}. "
                "Save the data to a file, of which only the columns in use are read."
            )

    source.path = source.original = _copy(stream, source.scratch(), check)


def _expand(source: Source) -> None:
    head = source.head()
    opener = next((o for signature, o in _OPENERS.items() if head.startswith(signature)), None)
    if opener is None and not head.startswith(_ZIP):
        return
    with source.path.open("rb") as raw, ExitStack() as stack:
        if opener is None:
            archive = stack.enter_context(zipfile.ZipFile(raw))
            members = archive.infolist()
            expanded = sum(member.file_size for member in members)
            check_expansion(source.name, source.path.stat().st_size, expanded)
            if _WORKBOOK_PARTS & set(archive.namelist()):
                return
            stream = archive.open(_only_member(source, members))
        else:
            stream = opener(raw)
        with stream:
            source.path = _copy(
                stream, source.scratch(), lambda n: check_expansion(source.name, raw.tell(), n)
            )
    if source.head().startswith(_ZIP):
        with zipfile.ZipFile(source.path) as inner:
            expanded = sum(member.file_size for member in inner.infolist())
        check_expansion(source.name, source.original.stat().st_size, expanded)


def _only_member(source: Source, members: list[zipfile.ZipInfo]) -> zipfile.ZipInfo:
    def is_data(member: zipfile.ZipInfo) -> bool:
        path = PurePosixPath(member.filename)
        aside = path.name.lower().startswith((".", "readme", "license", "licence"))
        return not (member.is_dir() or aside or "__MACOSX" in path.parts)

    files = list(filter(is_data, members))
    if len(files) != 1:
        listed = ", ".join(member.filename for member in files[:5]) or "none"
        raise DataError(
            f"{source.name} should hold one data file, but holds {len(files)}: {listed}. "
            "Unzip it, and name the file under `data`."
        )
    if files[0].flag_bits & 1:
        raise DataError(
            f"{source.name} needs a password. Unzip it, and name the file under `data`."
        )
    return files[0]


def _copy(stream: IO[bytes], target: Path, check: Callable[[int], None]) -> Path:
    with target.open("wb") as out:
        while chunk := stream.read(4 * MIB):
            check(out.tell() + len(chunk))
            out.write(chunk)
    return target


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_text(head: bytes) -> bool:
    return all(byte >= 32 or byte in b"\t\r\n" for byte in head)

"""Table folders with a transaction log, in which deleted files stay on the disk."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow.parquet

from rdx.datasets.errors import DataError

LOG = "_delta_log"
_OTHER_LOGS = {
    "metadata/*.metadata.json": "an Iceberg",
    ".hoodie": "a Hudi",
    "_spark_metadata": "a Spark stream's",
}
_CHECKPOINT = re.compile(r"([0-9]{20})\.checkpoint(?:\.[0-9]{10}\.([0-9]{10}))?\.parquet")
_EXPORT = "Export the table's current rows as Parquet or CSV."
_READER_VERSION = 3
_READER_FEATURES = {
    *("columnMapping", "deletionVectors", "v2Checkpoint"),  # Refused below where they are in use.
    *("timestampNtz", "typeWidening", "typeWidening-preview", "vacuumProtocolCheck"),
    *("variantType", "variantType-preview"),
}
"""The protocol forbids reading a table that needs any other."""


@dataclass(frozen=True)
class Snapshot:
    """A Delta table as it is now."""

    files: dict[Path, dict[str, str]]
    """Its files, with their partition values."""
    columns: list[str]
    """Its columns, of which older files may lack some."""


def snapshot(folder: Path) -> Snapshot | None:
    """The current state of a Delta table; None for a folder with no log."""
    _refuse_other_logs(folder)
    if not (folder / LOG).is_dir():
        return None
    files: dict[str, dict[str, Any]] = {}
    about: dict[str, Any] = {}
    protocol: dict[str, Any] = {}
    for actions in _commits(folder):
        # One commit may remove a file and add it again, in either order.
        for action in actions:
            files.pop(unquote((action.get("remove") or {}).get("path", "")), None)
        for action in actions:
            if added := action.get("add"):
                files[unquote(added["path"])] = added
            about, protocol = action.get("metaData") or about, action.get("protocol") or protocol
            if action.get("sidecar"):
                raise _unsupported(folder, "keeps its log in sidecar files")
    if (version := protocol.get("minReaderVersion") or 1) > _READER_VERSION:
        raise _unsupported(folder, f"needs a reader of version {version}")
    if lacking := sorted(set(protocol.get("readerFeatures") or ()) - _READER_FEATURES):
        raise _unsupported(folder, f"needs the reader feature {' and '.join(lacking)}")
    if dict(about.get("configuration") or {}).get("delta.columnMapping.mode", "none") != "none":
        raise _unsupported(folder, "maps its columns to other names")
    if any(added.get("deletionVector") for added in files.values()):
        raise _unsupported(folder, "marks deleted rows with deletion vectors")
    for name in files:
        if Path(name).is_absolute() or ".." in Path(name).parts or not (folder / name).is_file():
            raise _unsupported(folder, f"lists the file {name!r}, which is not in it")
    live = {
        folder / name: {k: v or "" for k, v in dict(added.get("partitionValues") or {}).items()}
        for name, added in sorted(files.items())
    }
    fields = json.loads(about.get("schemaString") or "{}").get("fields", ())
    return Snapshot(live, [field["name"] for field in fields])


def _commits(folder: Path) -> Iterator[list[dict[str, Any]]]:
    """The actions of the latest whole checkpoint, and then of each commit after it."""
    checkpoints: dict[tuple[int, int], list[Path]] = {}
    for path in sorted((folder / LOG).iterdir()):
        if found := _CHECKPOINT.fullmatch(path.name):
            checkpoints.setdefault((int(found[1]), int(found[2] or 1)), []).append(path)
    whole = [key for key, parts in checkpoints.items() if len(parts) == key[1]]
    start = max(whole, default=(-1, 0))
    for path in checkpoints.get(start, ()):
        with path.open("rb") as stream:
            rows = pyarrow.parquet.ParquetFile(stream).read().to_pylist()
        yield [{**row, "remove": None} for row in rows]
    commits = {int(p.stem): p for p in (folder / LOG).glob("*.json") if p.stem.isdecimal()}
    for version in range(start[0] + 1, max(commits, default=-1) + 1):
        if version not in commits:
            raise _unsupported(folder, f"lacks version {version} of its log")
        yield [json.loads(line) for line in commits[version].read_bytes().splitlines() if line]


def _refuse_other_logs(folder: Path) -> None:
    root = folder.resolve()
    while "=" in root.name:
        root = root.parent
    for place in (root, root.parent) if root.name == "data" else (root,):
        for pattern, kind in _OTHER_LOGS.items():
            if any(place.glob(pattern)):
                raise DataError(
                    f"{place} is {kind} table, whose folder may hold deleted rows, and rdx does "
                    f"not read its log. {_EXPORT}"
                )
    for log in (root / LOG, *folder.rglob(LOG)):
        if log.is_dir() and log.parent.resolve() != folder.resolve():
            raise DataError(
                f"{log.parent} is a Delta table, whose folder may hold deleted rows. Name that "
                "folder itself under `data`, and choose rows with `data.filter`."
            )


def _unsupported(folder: Path, cause: str) -> DataError:
    return DataError(f"{folder} is a Delta table that {cause}, so rdx cannot read it. {_EXPORT}")

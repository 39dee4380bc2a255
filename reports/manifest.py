"""The list of the files that rdx wrote in a folder. It touches no others."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

from rdx.reports import strict_json
from rdx.reports.errors import OutputError

MANIFEST = ".rdx-manifest.json"
FORMAT = 1


def digest(content: bytes) -> str:
    """A file's SHA-256 whatever its line endings, which Git changes on Windows."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def digest_at(path: Path) -> str | None:
    """The digest of the ordinary file at `path`; None for a link, a folder or nothing."""
    return digest(path.read_bytes()) if path.is_file() and not path.is_symlink() else None


def stays_inside(name: str) -> bool:
    """Whether a relative path names something inside its folder, on every system."""
    path = PureWindowsPath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


@dataclass(frozen=True)
class Manifest:
    """What rdx last published in a folder."""

    files: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each kind of output, such as `fit` or `study`, its files' digests by relative path."""
    spec_folder: str | None = None
    """The way from the folder to that of the fit's spec. It would make `result.json` vary."""

    def digests(self) -> dict[str, str]:
        """The files of all kinds."""
        return {name: value for files in self.files.values() for name, value in files.items()}

    def encode(self) -> bytes:
        """The manifest as it is stored."""
        stored = {"format": FORMAT, "spec_folder": self.spec_folder, "files": self.files}
        return strict_json.dumps(stored).encode()


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest; None if it is missing or damaged, since it then proves nothing."""
    try:
        stored: Any = json.loads((folder / MANIFEST).read_bytes())
        if stored["format"] > FORMAT:
            raise OutputError(
                f"{folder} was written by a newer version of rdx. Upgrade rdx, or use another "
                "folder."
            )
        manifest = Manifest(stored["files"], stored["spec_folder"])
        sound = all(map(stays_inside, manifest.digests()))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
    return manifest if sound and isinstance(manifest.spec_folder, str | None) else None

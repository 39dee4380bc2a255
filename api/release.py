"""Which rdx this is: its version, and its build."""

import hashlib
import platform
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path

VERSION = "0.3.0"
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "pandas", "pyarrow")
_LAYERS = ("api", "configs", "datasets", "designs", "estimators", "reports")


@cache
def build() -> str:
    """A short hash of the source files, which tells apart two commits with one version."""
    digest = hashlib.sha256()
    for layer in _LAYERS:
        root = Path(import_module(f"rdx.{layer}").__path__[0])
        for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
            digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


@cache
def versions() -> Mapping[str, str]:
    """The versions of everything that can move a number."""
    from importlib.metadata import version  # Slow to import, and `rdx --version` comes here.

    libraries = {name: version(name) for name in _LIBRARIES}
    return {"rdx": VERSION, "python": platform.python_version(), **libraries}

"""Writing files so that a failure leaves the earlier ones whole."""

from collections.abc import Mapping
from pathlib import Path

from rdx.reports.errors import OutputError


def write_file(path: Path, content: bytes, *, replace: bool = False) -> None:
    """Write `content` beside `path`, then rename it. An existing file needs `replace`."""
    if path.exists() and not replace:
        raise OutputError(f"{path} exists already. Remove it, or choose another name.")
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def publish(folder: Path, files: Mapping[str, bytes]) -> None:
    """Make `files`, by relative path, the output in `folder`, in place of any earlier one."""
    for name, content in files.items():
        write_file(folder / name, content, replace=True)

"""Where a spec's results go."""

from pathlib import Path

from rdx.api.sources import data_path
from rdx.configs.document import Document


def output_folder(document: Document) -> Path:
    """The spec's `output`, or else `results/` and the spec's name; both start beside the spec."""
    assert document.path is not None
    written = document.values.get("output")
    if isinstance(written, str) and written:
        return data_path(document.folder, written)
    return document.folder / "results" / document.path.stem

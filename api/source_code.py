"""A fingerprint of the code behind a design's numbers.

The version number cannot serve: installs from two commits, or an edited checkout, share one.
"""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path

_ENTRIES = ("rdx.api.batch", "rdx.api.studies.replication")
"""The modules whose functions workers run."""


@cache
def code_fingerprint(design: str) -> str:
    """A hash of the design's folder and twin, what runs them, and all of rdx that they import.

    Comments, docstrings and layout do not count.
    """
    trees: dict[str, str] = {}
    waiting = [f"rdx.designs.{design}", f"rdx.designs.{design}.twin", *_ENTRIES]
    while waiting:
        module = waiting.pop()
        if module in trees or not module.startswith("rdx.") or not (path := _file_of(module)):
            continue
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            waiting += _imported(node)
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""
        trees[module] = ast.dump(tree)
    return hashlib.sha256(repr(sorted(trees.items())).encode()).hexdigest()


def _file_of(module: str) -> Path | None:
    _, layer, *parts = module.split(".")
    stem = Path(import_module(f"rdx.{layer}").__path__[0], *parts)
    return next((p for p in (stem / "__init__.py", stem.with_suffix(".py")) if p.is_file()), None)


def _imported(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module:
        if node.module.count(".") > 1:
            yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)

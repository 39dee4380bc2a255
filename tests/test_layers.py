import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LOWER = {"estimators", "datasets", "configs", "reports"}
MAY_IMPORT = {**{layer: set() for layer in LOWER}, "api": LOWER, "cli": {"api", *LOWER}}


def imports(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("layer", sorted(MAY_IMPORT))
def test_a_layer_imports_only_the_layers_below_it(layer):
    used = {(file, name.split(".")[1]) for file, name in imports(layer) if name.startswith("rdx.")}
    assert used
    assert not {pair for pair in used if pair[1] not in {layer, *MAY_IMPORT[layer]}}


def test_estimators_need_nothing_but_arrays():
    allowed = {"numpy", "scipy", "sklearn", "rdx", "collections", "concurrent", "contextlib"}
    allowed |= {"dataclasses", "functools", "itertools", "math", "re", "typing", "warnings"}
    assert not {pair for pair in imports("estimators") if pair[1].split(".")[0] not in allowed}

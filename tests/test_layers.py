import ast
import graphlib
from pathlib import Path

import pytest

from rdx.api.registry import DESIGNS

ROOT = Path(__file__).parent.parent
LOWER = {"estimators", "datasets", "configs", "reports"}
MAY_IMPORT = {
    **{layer: set() for layer in LOWER},
    "designs": LOWER,
    "api": {"designs", *LOWER},
    "cli": {"api", "designs", *LOWER},
}
PARTS = {"prepare", "fit", "records", "checks", "summary", "figures", "sensitivity", "twin"}


def imports(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("layer", sorted(MAY_IMPORT))
def test_a_layer_imports_only_the_layers_below_it(layer):
    used = {(file, name.split(".")[1]) for file, name in imports(layer) if name.startswith("rdx.")}
    assert used
    assert not {pair for pair in used if pair[1] not in {layer, *MAY_IMPORT[layer]}}


def test_estimators_need_nothing_but_arrays():
    allowed = {"numpy", "scipy", "sklearn", "rdx", "collections", "concurrent", "contextlib"}
    allowed |= {"dataclasses", "functools", "itertools", "math", "re", "typing", "warnings"}
    assert not {pair for pair in imports("estimators") if pair[1].split(".")[0] not in allowed}


def module_of(path):
    return ".".join(["rdx", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(
        ".__init__"
    )


def test_no_import_goes_in_a_circle():
    """Imports inside functions, and those for type checking, count too."""
    graph = {
        module_of(path): set() for layer in MAY_IMPORT for path in (ROOT / layer).rglob("*.py")
    }
    for path, name in (pair for layer in MAY_IMPORT for pair in imports(layer)):
        graph[module_of(path)] |= {name if name in graph else name.rpartition(".")[0]} & {*graph}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize("layer", ["api", "cli", "reports"])
def test_only_the_registry_knows_a_design(layer):
    assert not {pair for pair in imports(layer) if set(pair[1].split(".")[2:3]) & set(DESIGNS)}


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_has_the_same_parts(design):
    found = {path.stem for path in (ROOT / "designs" / design).glob("[a-z]*")}
    assert found == PARTS

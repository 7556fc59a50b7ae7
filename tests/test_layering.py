"""Imports run one way, and the lower layers stand without MuJoCo."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    *("assets", "core", "gmm", "recordings", "controllers"),
    *("twin", "perception", "hardware", "evaluation"),
]
SIMULATION = ["mujoco", "dm_control", "gymnasium"]
FILES = {
    ".".join(("shelftwin", *file.relative_to(home).with_suffix("").parts)): file
    for home, patterns in (
        (ROOT, [f"{layer}/**/*.py" for layer in LAYERS]),
        (ROOT / "shelftwin", ["*.py", "commands/*.py"]),
    )
    for pattern in patterns
    for file in home.glob(pattern)
}


def imported(module):
    """The dotted name of all that a module imports, inside functions and for type checkers too."""
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


IMPORTS = {module: sorted(imported(module)) for module in FILES}


def imports_matching(pattern, within="shelftwin."):
    return [
        (module, name)
        for module, names in IMPORTS.items()
        for name in names
        if module.startswith(within) and re.match(pattern, name)
    ]


@pytest.mark.parametrize("rank", range(len(LAYERS)), ids=LAYERS)
def test_a_layer_imports_only_from_those_below_it(rank):
    within = f"shelftwin.{LAYERS[rank]}."
    assert imports_matching(rf"shelftwin\b(?!\.({'|'.join(LAYERS[: rank + 1])})\b)", within) == []
    if rank < LAYERS.index("twin"):
        assert imports_matching(rf"({'|'.join(SIMULATION)})\b", within) == []


def test_no_folder_is_imported_by_its_bare_name():
    """With the checkout on the path, that would load a second copy of it."""
    assert imports_matching(rf"({'|'.join(LAYERS)}|tests|benchmarks)\b") == []


def test_no_private_name_of_a_dependency_is_imported():
    assert imports_matching(r"(?!shelftwin\b|__future__)(.*\._[a-z]|numba\.core)") == []


def test_no_modules_import_each_other():
    graph = {
        module: {each for name in names for each in (name, name.rpartition(".")[0])} & set(FILES)
        for module, names in IMPORTS.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("shelftwin.core.poses") < order.index("shelftwin.api")


@pytest.mark.parametrize("layer", LAYERS)
def test_each_folder_is_linked_into_the_package_for_type_checkers(layer):
    assert (ROOT / "shelftwin" / layer).resolve() == (ROOT / layer).resolve()


def test_the_scan_sees_the_imports_that_are_there():
    for pattern in (r"shelftwin\.gmm", r"shelftwin\.controllers", "mujoco"):
        assert imports_matching(pattern, "shelftwin.twin.")

"""Imports run one way, and take only what a package's `__init__.py` offers."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "dq_slam"
LAYERS = [
    *("kernels", "algebra", "linalg", "graph", "solver", "robust", "_solve"),
    *("_update", "reduction", "backend"),
    *("mapping", "io", "ros", "simulation", "cli"),
]
RIG = PACKAGE / "simulation" / "rig.py"


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def trespasses(source, own):
    """The imports that reach past the `__init__.py` of a package other than `own`."""
    found = []
    for top, *rest in imported(source):
        if top != "dq_slam" or len(rest) < 2 or rest[0] == own or not (PACKAGE / rest[0]).is_dir():
            continue
        offers = {name[-1] for name in imported((PACKAGE / rest[0] / "__init__.py").read_text())}
        if rest[1] not in offers and rest[:2] != ["simulation", "rig"]:
            found.append(".".join(rest))
    return found


def test_every_module_is_in_a_layer():
    names = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in names} == {*LAYERS, "__init__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it_and_only_ros_imports_ros(layer):
    for path in [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]:
        for top, *rest in imported(path.read_text()):
            if top == "dq_slam" and rest:
                assert rest[0] in LAYERS[: LAYERS.index(layer) + 1], path
            if top.startswith(("rcl", "rosidl", "tf_", "tf2")) or top.endswith(("_msgs", "_srvs")):
                assert layer == "ros" or path == RIG, path


def test_no_package_imports_a_private_module_of_another():
    for path in [*PACKAGE.rglob("*.py"), *ROOT.glob("demo/*.py")]:
        assert trespasses(path.read_text(), path.relative_to(ROOT).parts[1]) == [], path


@pytest.mark.parametrize(
    "line",
    [
        "from dq_slam.graph._graph import Graph",
        "from dq_slam.kernels import _native",
        "import dq_slam.solver._starts._chordal",
        "def late():\n    from dq_slam.graph import _limits",
    ],
)
def test_each_form_of_a_private_import_is_found(line):
    assert len(trespasses(line, "io")) == 1

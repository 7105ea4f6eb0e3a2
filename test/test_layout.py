"""Imports run one way."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "dq_slam"
LAYERS = ["kernels", "algebra", "linalg", "graph", "solver", "backend", "io", "ros", "cli"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it_and_only_ros_imports_ros(layer):
    paths = [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert paths
    for path in paths:
        for top, *rest in imported(path):
            if top == "dq_slam" and rest:
                assert rest[0] in LAYERS[: LAYERS.index(layer) + 1], path
            if top.startswith(("rcl", "rosidl", "tf_", "tf2")) or top.endswith(("_msgs", "_srvs")):
                assert layer == "ros", path

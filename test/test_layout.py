"""Imports run one way, and each package uses only what another's `__init__.py` offers."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import dq_slam

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "dq_slam"
MAPPING = (
    "model",
    "messages",
    "robots",
    "sensors",
    "intake",
    "journal",
    "output",
    "scans",
    "offline",
)
LAYERS = [
    *("kernels", "algebra", "linalg", "graph", "solver", "robust", "estimator", "backend"),
    "laser",
    *("mapping", *(f"mapping.{name}" for name in MAPPING)),
    *("io", "ros", "simulation", "cli"),
]
RIG = PACKAGE / "simulation" / "rig.py"
OF_PYTHON = {"_replace", "_asdict", "_fields", "_exit"}  # public, in spite of their names


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def layer_of(name):
    layers = (each for each in reversed(LAYERS) if f"{name}.".startswith(f"dq_slam.{each}."))
    return next(layers, None)


SOURCES = {
    module_of(path): path.read_text("utf-8")
    for path in [*PACKAGE.rglob("*.py"), *ROOT.glob("demo/*.py")]
}


def imported(source):
    """The full name of all that is imported, anywhere in a file."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def private_imports(source, own):
    """The imports that reach past the `__init__.py` of a package other than `own`."""
    found = []
    for name in imported(source):
        if (layer := layer_of(name)) not in (own, None) and name != f"dq_slam.{layer}":
            offers = {each.rpartition(".")[2] for each in imported(SOURCES[f"dq_slam.{layer}"])}
            inside = name.removeprefix(f"dq_slam.{layer}.")
            if inside not in offers and not name.startswith(module_of(RIG)):
                found.append(name)
    return found


def private_members(source):
    """The private attributes and keyword arguments that a file uses, and those it defines."""
    used, defined = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ClassDef):
            defined |= {each.name for each in node.body if isinstance(each, ast.FunctionDef)}
            defined |= {each.target.id for each in node.body if isinstance(each, ast.AnnAssign)}
        elif isinstance(node, ast.Attribute):
            is_own = isinstance(node.value, ast.Name) and node.value.id == "self"
            (defined if is_own and isinstance(node.ctx, ast.Store) else used).add(node.attr)
        elif isinstance(node, ast.keyword) and node.arg:
            used.add(node.arg)
    private = {name for name in used if name.startswith("_") and not name.endswith("__")}
    return private - OF_PYTHON, defined


def test_every_module_is_in_a_layer():
    outside = {name for name in SOURCES if not layer_of(name) and not name.startswith("demo.")}
    assert outside == {"dq_slam"}


def test_a_layer_imports_only_those_before_it_and_only_ros_imports_ros():
    for module, source in SOURCES.items():
        for name in imported(source) if (own := layer_of(module)) else ():
            assert LAYERS.index(layer_of(name) or own) <= LAYERS.index(own), module
            top = name.partition(".")[0]
            if top.startswith(("rcl", "rosidl", "tf_", "tf2")) or top.endswith(("_msgs", "_srvs")):
                assert own == "ros" or module == module_of(RIG), module


def test_no_modules_import_each_other_even_for_their_types():
    def home(name):
        return name if name in SOURCES else name.rpartition(".")[0]

    imports = {module: set(map(home, imported(source))) for module, source in SOURCES.items()}
    order = list(TopologicalSorter(imports).static_order())  # it raises on a cycle
    assert order.index("dq_slam.graph._classes") < order.index("dq_slam.graph._graph")


def test_no_package_imports_a_private_module_of_another():
    for module, source in SOURCES.items():
        assert private_imports(source, layer_of(module)) == [], module


@pytest.mark.parametrize("layer", [*LAYERS, None])
def test_no_package_uses_a_private_attribute_or_keyword_of_another(layer):
    files = [private_members(text) for name, text in SOURCES.items() if layer_of(name) == layer]
    used, defined = (set().union(*sets) for sets in zip(*files, strict=True))
    assert used <= defined


@pytest.mark.parametrize(
    "line",
    [
        "from dq_slam.graph._graph import Graph",
        "from dq_slam.kernels import _native",
        "import dq_slam.solver._starts._chordal",
        "from dq_slam.mapping.model._edge import Edge",
        "def late():\n    from dq_slam.graph import _limits",
    ],
)
def test_each_form_of_a_private_import_is_found(line):
    assert len(private_imports(line, "io")) == 1


@pytest.mark.parametrize("line", ["graph._fixed", "replace(graph, _fixed=())", "a.b._fixed = 1"])
def test_each_form_of_a_private_use_is_found(line):
    assert private_members(line) == ({"_fixed"}, set())


def test_the_laser_front_end_uses_only_what_any_user_can():
    files = (text for name, text in SOURCES.items() if layer_of(name) == "laser")
    others = {name for text in files for name in imported(text) if layer_of(name)}
    used = {name.rpartition(".")[2] for name in others if layer_of(name) != "laser"}
    assert used and used <= set(dq_slam.__all__)


def test_no_folder_has_over_20_python_files():
    for top in "dq_slam", "test", "benchmarks":
        for folder in {path.parent for path in (ROOT / top).rglob("*.py")}:
            assert len(list(folder.glob("*.py"))) <= 20, folder


def test_the_backend_imports_from_both_of_its_public_places():
    from dq_slam.backend import Backend

    assert Backend is dq_slam.Backend is dq_slam.backend.Backend

"""Imports point one way, and each constant is explained once."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from itertools import zip_longest

from ricloc_core import Reason, Settings
from ricloc_core.robot.settings import RobotSettings
from support.paths import ROOT

# A folder, or a module of the root, may import only from the lines above its own.
LAYERS = [
    "support",
    "errors pose",
    "camera config plugins",
    "views",
    "estimator",
    "io models",
    "multiview",
    "keypoints",
    "frontends retrieval",
    "map_store",
    "gate",
    "pipeline",
    "result",
    "localizer",
    "map_building",
    "robot diagnosis",
    "map_update",
    "evaluation",
    "simulation",
    "cli",
    "__main__",
]
LEVELS = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
ROS = ("rclpy", "ricloc_ros", "tf2_ros", "sensor_msgs", "geometry_msgs", "std_msgs")


def imports():
    for path in (ROOT / "ricloc_core").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT / "ricloc_core").with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((module, f"{node.module}.{alias.name}") for alias in node.names)


def test_a_layer_imports_only_from_those_above_it():
    ours = {(module.split(".")[0], name.split(".")[1]) for module, name in imports() if name.startswith("ricloc_core.")}
    ours = {(own, other) for own, other in ours if own not in ("__init__", other) and other != "__version__"}
    assert len(ours) > 100
    assert [(own, other) for own, other in ours if LEVELS[other] >= LEVELS[own]] == []


def sources():
    """Each file's syntax tree, by its module's name. A package's is that of its `__init__.py`."""
    paths = [path.relative_to(ROOT) for top in ("ricloc_core", "ricloc_ros") for path in (ROOT / top).rglob("*.py")]
    return {
        ".".join(path.with_suffix("").parts).removesuffix(".__init__"): ast.parse((ROOT / path).read_text())
        for path in paths
    }


def test_no_two_files_import_each_other_even_for_types():
    trees, graph = sources(), {}
    for module, tree in trees.items():
        names = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                names |= {name if name in trees else node.module for name in inner}
        graph[module] = names & trees.keys()
    assert sum(map(len, graph.values())) > 1000
    TopologicalSorter(graph).prepare()  # it raises an error that names any cycle


def is_numeric(value):
    """Whether it is made of numbers, perhaps in a container, with a unit or through NumPy."""
    if isinstance(value, ast.Constant):
        return type(value.value) in (int, float)
    if isinstance(value, ast.Call):
        return ast.unparse(value.func).startswith(("np.radians", "np.array", "np.tan")) and is_numeric(value.args[0])
    if isinstance(value, ast.BinOp):
        return is_numeric(value.left) or is_numeric(value.right)
    parts = [value.operand] if isinstance(value, ast.UnaryOp) else getattr(value, "elts", getattr(value, "values", []))
    return bool(parts) and all(map(is_numeric, parts))


def test_each_constant_is_defined_once_and_explained():
    names, unexplained = [], []
    for module, tree in sources().items():
        for node, following in zip_longest(tree.body, tree.body[1:]):
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value and is_numeric(node.value):
                name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
                if name.isupper() and not name.startswith("_"):
                    names.append(name)
                    if not (name.isidentifier() and isinstance(following, ast.Expr)):
                        unexplained.append(f"{module}: {name}")
    assert len(names) > 200
    assert unexplained == [], "give each a line of its own, and a docstring with its unit and its reason"
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_few_modules_stay_at_the_root_and_the_tests_mirror_the_folders():
    assert len(list((ROOT / "ricloc_core").glob("[a-z]*.py"))) <= 9
    folders = {path.parent.relative_to(ROOT / "test/core") for path in (ROOT / "test/core").rglob("test_*.py")}
    assert [folder for folder in folders if not (ROOT / "ricloc_core" / folder / "__init__.py").exists()] == []


def test_arrays_are_read_in_one_place():
    reading = [path.name for path in (ROOT / "ricloc_core").rglob("*.py") if "np.load(" in path.read_text()]
    assert reading == ["arrays.py"]


def test_the_core_never_imports_ros_and_only_the_models_import_torch():
    assert [pair for pair in imports() if pair[1].startswith(ROS)] == []
    with_torch = {module for module, name in imports() if name.startswith("torch")}
    front_ends = (f"frontends.{name}." for name in ("neural", "vggt", "da3", "dust3r"))
    allowed = "models.", "retrieval.neural", "retrieval.megaloc", "retrieval.dinov2", *front_ends
    assert [module for module in with_torch if not module.startswith(allowed)] == []


def test_the_estimator_needs_numpy_and_scipy_alone():
    used = {name.split(".")[0] for module, name in imports() if module.startswith("estimator.")}
    assert used - set(sys.stdlib_module_names) == {"numpy", "scipy", "ricloc_core"}


def test_the_default_path_loads_no_torch(room_map):
    code = f"import sys, ricloc_core.cli; ricloc_core.Localizer.open({str(room_map)!r}); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_the_manual_covers_every_reason_setting_and_parameter():
    rejections, reference = ((ROOT / "docs" / name).read_text() for name in ("rejections.md", "reference.md"))
    assert [reason for reason in Reason if f"`{reason}`" not in rejections] == []
    assert [name for name in (*Settings.model_fields, *RobotSettings.model_fields) if f"`{name}" not in reference] == []

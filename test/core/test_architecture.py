"""Imports point one way."""

import ast
import subprocess
import sys

from ricloc_core import Reason, Settings
from ricloc_core.robot.settings import RobotSettings
from support.paths import ROOT

# A module may import from its own line and from those above. A longer name wins over a shorter one.
LAYERS = [
    "arrays errors limits pose cache sampling stopwatch threads progress",
    "estimator",
    "camera config io.images views",
    "io multiview keypoints models",
    "frontends retrieval plugins installation",
    "candidate gate.guards gate.covariance gate.threshold maps.manifest maps.store maps.staging",
    "search solver gate result",
    "localizer maps",
    "robot evaluation doctor simulation",
    "cli __main__",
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


def level(module):
    parts = module.split(".")
    return LEVELS.get(".".join(parts[:2]), LEVELS.get(parts[0]))


def test_no_module_imports_from_a_later_layer():
    ours = [(module, name[12:]) for module, name in imports() if name.startswith("ricloc_core.")]
    ours = [(module, name) for module, name in ours if module != "__init__" and name != "__version__"]
    assert len(ours) > 100
    assert [(module, name) for module, name in ours if level(name) > level(module)] == []


def test_the_core_never_imports_ros_and_only_the_models_import_torch():
    assert [pair for pair in imports() if pair[1].startswith(ROS)] == []
    with_torch = {module for module, name in imports() if name.startswith("torch")}
    assert [m for m in with_torch if not m.startswith(("models.", "frontends.vggt.", "retrieval.megaloc"))] == []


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

"""Whether the installation works, and whether a map does. Importing this needs nothing but Python."""

from __future__ import annotations

import importlib
import io
import platform
import resource
import sys
from collections.abc import Iterable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ricloc_core.models import describe_devices, peak_gpu_megabytes
from ricloc_core.models.packages import first_line

if TYPE_CHECKING:
    from ricloc_core.localizer import Localizer
    from ricloc_core.maps.store import Map

Finding = tuple[str, str]
"""A level, which is ok, note, warning or problem, and a sentence."""

# Each package's name for pip, and a module of it that loads its compiled parts.
_PACKAGES = {
    "numpy": ("numpy", "numpy"),
    "scipy": ("scipy", "scipy.spatial"),
    "cv2": ("opencv-python-headless", "cv2"),
    "faiss": ("faiss-cpu", "faiss"),
    "h5py": ("h5py", "h5py"),
    "matplotlib": ("matplotlib", "matplotlib.figure"),
    "pydantic": ("pydantic", "pydantic.main"),
    "rosbags": ("rosbags", "rosbags.highlevel"),
    "click": ("click", "click"),
    "threadpoolctl": ("threadpoolctl", "threadpoolctl"),
    "tqdm": ("tqdm", "tqdm"),
    "yaml": ("pyyaml", "yaml"),
}
_OTHER_NUMPY = ("_ARRAY_API", "multiarray", "compiled using NumPy", "compiled against", "numpy.dtype size")
REQUIRED = tuple(_PACKAGES)
OPTIONAL = {
    "pycolmap": "binary COLMAP models",
    "rclpy": "the ROS node",
    "torch": "the vggt front end and megaloc retrieval",
    "vggt": "the vggt front end",
    "torchvision": "megaloc retrieval",
}
PLAUSIBLE_DEPTHS = (0.3, 150.0)
MAX_TILT = 25.0  # degrees


def show(findings: Iterable[Finding]) -> int:
    """Print them as they come, and count the problems."""
    problems = 0
    for level, text in findings:
        print(f"{level:9}{text}", flush=True)
        problems += level == "problem"
    return problems


@cache  # a second try at a broken package fails for another reason than the first
def import_problem(name: str) -> str | None:
    """Import one of `REQUIRED`. If that fails, one line with the cause and the remedy."""
    printed = io.StringIO()  # NumPy prints a traceback of its own for a module that was built for another NumPy
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            importlib.import_module(_PACKAGES[name][1])
    except Exception as error:
        remedy = _remedy(name, error, printed.getvalue())
        return f"{name} cannot be imported ({first_line(error)}); {remedy}: see docs/install.md"
    sys.stderr.write(printed.getvalue())
    return None


def _remedy(name: str, error: Exception, printed: str) -> str:
    distribution = _PACKAGES[name][0]
    if isinstance(error, ModuleNotFoundError) and error.name == name:
        return f"run `pip install {distribution}`"
    if name == "numpy":
        return "install it again"
    if import_problem("numpy"):
        return "mend numpy first"
    version = sys.modules["numpy"].__version__  # pinned, as ROS needs the one that it came with
    if any(sign in f"{error} {printed}" for sign in _OTHER_NUMPY):
        upgrade = f"pip install --upgrade {distribution} numpy=={version}"
        return f"it was built for another NumPy than {version}, so put that one back, or run `{upgrade}`"
    return f"run `pip install --force-reinstall {distribution} numpy=={version}`"


def check_installation() -> Iterator[Finding]:
    yield "ok", f"Python {platform.python_version()} on {platform.machine()}"
    for name in REQUIRED:
        if problem := import_problem(name):
            yield "problem", problem
        else:
            yield "ok", f"{name} {getattr(sys.modules[name], '__version__', '')}".strip()
    for name, purpose in OPTIONAL.items():
        yield (
            ("ok", f"{name} is there") if find_spec(name) else ("note", f"{name} is absent: it is needed for {purpose}")
        )
    if find_spec("torch"):
        try:
            importlib.import_module("torch")
            yield "ok", describe_devices()
        except Exception as error:
            yield "problem", f"torch does not work ({first_line(error)}); see docs/gpu.md"


def check_frame(stored: Map) -> Iterator[Finding]:
    """Neither can be proved from images: these are the signs."""
    import numpy as np

    tilt = np.degrees(np.arccos(np.clip(stored.up[2], -1, 1)))
    if tilt > MAX_TILT:
        remedy = "Nav2 and `planar` need z up: use `ricloc map align`"
        yield "warning", f"z does not look up: the cameras' up is {tilt:.0f}° from it. {remedy}"
    else:
        yield "ok", "z looks up"
    depth, extent = stored.manifest.scene_depth, np.linalg.norm(np.ptp(stored.centers, axis=0))
    sizes = f"the scene is typically {depth:.3g} m from the camera, and the cameras span {extent:.3g} m"
    if PLAUSIBLE_DEPTHS[0] <= depth <= PLAUSIBLE_DEPTHS[1]:
        yield "ok", f"{sizes}; if that is not so, the map is not in metres"
    else:
        yield "warning", f"the map does not look as if it were in metres: {sizes}. Use `ricloc map align`"


def check_localization(localizer: Localizer, count: int) -> Iterator[Finding]:
    """Localize some references, each held out as in calibration."""
    import numpy as np

    from ricloc_core.gate.calibrate import hidden_around
    from ricloc_core.progress import progress
    from ricloc_core.sampling import spread
    from ricloc_core.stopwatch import Stopwatch

    stored, gate = localizer.map, localizer.calibration
    yield "ok" if gate.method == "learn-then-test" else "note", f"the gate: {gate.summary}"
    localizer.warm_up()
    clocks, errors, tried = [], [], spread(stored.references, count)
    for reference in progress(tried, "Localizing held-out references"):
        view, clock = reference.load(), Stopwatch()
        result = localizer.decide(
            localizer.solver.solve(view, clock, hidden=hidden_around(stored, stored.rows[reference.id]))
        )
        clocks.append(clock.stages_ms | {"total": clock.elapsed_ms})
        if result.accepted and result.map_from_camera:
            errors.append(result.map_from_camera.distance_to(reference.map_from_camera))
        else:
            yield "note", f"{reference.name} was rejected ({result.reason}: {result.message})"

    accepted = f"{len(errors)} of {len(tried)} held-out references were accepted"
    if 2 * len(errors) < len(tried):
        yield "problem", f"only {accepted}: the map is too sparse, or its poses or camera calibration are wrong"
    if errors:
        (metres, degrees), beyond = (
            np.median(errors, axis=0),
            np.greater(errors, (gate.tolerance_m, gate.goal.tolerance_deg)).any(1),
        )
        yield (
            "ok",
            f"{accepted}; median error {metres:.3g} m and {degrees:.2g}°, largest {np.max(errors, axis=0)[0]:.3g} m",
        )
        if beyond.sum() > max(1, 2 * gate.goal.failure_rate * len(errors)):
            yield (
                "problem",
                f"the calibration looks wrong: {beyond.sum()} poses miss its tolerance; run `ricloc calibrate`",
            )
    stages = dict.fromkeys(stage for clock in clocks for stage in clock)
    yield "ok", "median ms: " + ", ".join(f"{s} {np.median([c[s] for c in clocks if s in c]):.0f}" for s in stages)
    yield "ok", _peak_memory()


def _peak_memory() -> str:
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    text = f"peak memory: {megabytes:.0f} MB"
    if gpu := peak_gpu_megabytes():
        text += f", and {gpu:.0f} MB on the GPU"
    return text

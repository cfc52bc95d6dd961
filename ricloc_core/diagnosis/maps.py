"""Whether a map works."""

import resource
import sys
from collections.abc import Iterator

import numpy as np

from ricloc_core.diagnosis.installation import Finding
from ricloc_core.localizer import Localizer
from ricloc_core.mapping.calibrate import hidden_around
from ricloc_core.maps.store import Map
from ricloc_core.models import peak_gpu_megabytes
from ricloc_core.support.progress import progress
from ricloc_core.support.sampling import spread
from ricloc_core.support.stopwatch import Stopwatch

PLAUSIBLE_DEPTHS = (0.3, 150.0)
MAX_TILT = 25.0  # degrees


def check_frame(stored: Map) -> Iterator[Finding]:
    """Neither can be proved from images: these are the signs."""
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

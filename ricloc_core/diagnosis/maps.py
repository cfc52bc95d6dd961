"""Whether a map works."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ricloc_core.diagnosis.findings import Finding
from ricloc_core.diagnosis.measures import attempt, memory, summarize
from ricloc_core.errors import FAULTS
from ricloc_core.localizer import Localizer
from ricloc_core.map_store.store import Map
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


def check_localization(localizer: Localizer, count: int, facts: dict[str, Any] | None = None) -> Iterator[Finding]:
    """Localize some references, each held out as in calibration. What is measured goes into `facts` too."""
    stored, gate = localizer.map, localizer.calibration
    yield "ok" if gate.method == "learn-then-test" else "note", f"the gate: {gate.summary}"
    facts, clock = {} if facts is None else facts, Stopwatch()
    localizer.warm_up()
    facts["warm_up_ms"] = clock.elapsed_ms
    tried = []
    for reference in progress(spread(stored.references, count), "Localizing held-out references"):
        tried.append(last := attempt(localizer, reference))
        if not last.result.accepted:
            level = "problem" if last.result.reason in FAULTS else "note"
            yield level, f"{reference.name} was rejected ({last.result.reason}: {last.result.message})"
    facts["held_out"] = summary = summarize(tried)

    errors = [each.error for each in tried if each.result.accepted and each.error]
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
    yield "ok", "median ms: " + ", ".join(f"{stage} {ms:.0f}" for stage, ms in summary["median_ms"].items())
    yield "ok", f"{summary['mean_passes']:.2g} passes of the front end an image"
    used = memory(stored.settings)
    on_gpu = f", and {used['gpu_reserved']:.0f} MB on the GPU" if used["gpu_reserved"] else ""
    yield "ok", f"peak memory: {used['process']:.0f} MB{on_gpu}"

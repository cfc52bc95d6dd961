"""Calibrating a map: localizing its own references held out, or a separate drive, as trials for the gate."""

from collections.abc import Sequence

import numpy as np

from ricloc_core.errors import InputError, Reason
from ricloc_core.gate import threshold
from ricloc_core.gate.calibration import Calibration, Goal
from ricloc_core.gate.covariance import MIN_SAMPLES
from ricloc_core.gate.fit import Trial, fit
from ricloc_core.mapping.given import read_given
from ricloc_core.mapping.refine.rigs import with_known_mount
from ricloc_core.maps.store import Map
from ricloc_core.pipeline.solver import Solver
from ricloc_core.support.arrays import Array
from ricloc_core.support.progress import progress
from ricloc_core.support.sampling import spread
from ricloc_core.support.stopwatch import Stopwatch
from ricloc_core.support.threads import parallel_map
from ricloc_core.views import PosedImage

HELD_OUT = 100
MAX_HIDDEN_RADIUS = 0.2  # of the scene depth
TURN_AS_DISTANCE = 0.25  # a radian of turn counts as this many scene depths


def hidden_around(stored: Map, row: int) -> Array:
    """The mask of a reference and its neighbours out to a random radius: a robot is rarely on the mapped path."""
    axis = stored.axes[row]
    apart = np.linalg.norm(stored.centers - stored.centers[row], axis=1) / stored.manifest.scene_depth
    apart += TURN_AS_DISTANCE * np.linalg.norm(stored.axes - axis, axis=1)
    radius = np.random.default_rng(row).uniform(0, MAX_HIDDEN_RADIUS)
    return apart <= min(radius, np.sort(apart)[len(apart) // 4])


def calibrate_from_map(solver: Solver, goal: Goal, count: int | None = None) -> Calibration:
    """Localize `count` of the map's own references, each with itself and some neighbours hidden."""
    stored = solver.map
    count = count or max(HELD_OUT, 2 * threshold.fewest_for_bound(goal.failure_rate, goal.confidence))
    references = spread(stored.references, count)
    return fit(stored, _run(solver, references, held_out=True, posed=True), len(references), goal, "map")


def calibrate_from_drive(
    solver: Solver, goal: Goal, images: Sequence[PosedImage], unposed_after: Calibration | None = None
) -> Calibration:
    """From a separate drive. One with no true poses keeps the covariance's scale of `unposed_after`."""
    if unposed_after and goal.rule == "risk":
        raise InputError("the risk rule needs true poses; give a posed drive, or choose --coverage")
    images = [with_known_mount(image, solver.map.manifest.mounts) for image in solver.map.masks.put_on(images)]
    mapped = (*solver.map.references, *read_given(solver.map.folder))
    own = {tuple(image.map_from_camera.translation.round(6)) for image in mapped}
    if not unposed_after and 2 * sum(tuple(i.map_from_camera.translation.round(6)) in own for i in images) > len(
        images
    ):
        raise InputError("the drive is the one that the map was made from; give another, or none")
    trials = _run(solver, images, held_out=False, posed=unposed_after is None)
    if len(trials) < MIN_SAMPLES:
        raise InputError(f"only {len(trials)} of the drive's {len(images)} images were localized: too few to calibrate")
    if not unposed_after:
        error = np.median([np.linalg.norm(trial.error(False)[:3]) for trial in trials])
        if error > MAX_HIDDEN_RADIUS * solver.map.manifest.scene_depth:
            raise InputError(f"the drive's poses are typically {error:.2g} m off, so they are not in the map's frame")
    return fit(solver.map, trials, len(images), goal, "drive", unposed_after)


def _run(solver: Solver, images: Sequence[PosedImage], held_out: bool, posed: bool) -> list[Trial]:
    def attempt(image: PosedImage) -> Trial | None:
        hidden = hidden_around(solver.map, solver.map.rows[image.id]) if held_out else None
        solution = solver.solve(image.load(), Stopwatch(), hidden=hidden)
        if solution.objection and solution.objection.reason is Reason.OUT_OF_MEMORY:  # not a hard image
            raise solution.objection
        if solution.objection or not (candidate := solution.candidate):
            return None
        refined = candidate.refinement.map_from_camera if candidate.refinement else None
        return Trial(candidate.estimate, refined, image.map_from_camera if posed else None)

    outcomes = progress(parallel_map(attempt, images, solver.concurrent), "Calibrating the gate", len(images))
    return [trial for trial in outcomes if trial]

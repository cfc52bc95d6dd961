"""What a robot still knows when its map has changed."""

import copy
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ricloc_core.localizer import Localizer
from ricloc_core.map_store.store import Map
from ricloc_core.pose import Pose
from ricloc_core.robot.belief import Belief
from ricloc_core.robot.evidence import Hypothesis
from ricloc_core.robot.fix import Fix, flatten
from ricloc_core.robot.hypotheses import Hypotheses
from ricloc_core.robot.other_localizer import OtherLocalizer
from ricloc_core.robot.thresholds import DISTINCT_VIEW


def hand_over(old: Belief, localizer: Localizer) -> tuple[Belief, str]:
    """The belief in the changed map, and a sentence for the log. It has a map→odom if `old` had one.

    The views that were weighed against the old references are dropped, since new ones may well explain them.
    """
    before, after, belief = old.localizer.map, localizer.map, copy.copy(old)
    belief.localizer = localizer
    depth, adopted = after.manifest.scene_depth, old.hypotheses.adopted
    if _has_same_references(before, after):
        return belief, "it has the same references, so the robot's pose is kept"

    floor = adopted.fix.floor if adopted else old.floor or before.references[0].floor
    renamed, shared = _shared_references(before, after, floor)
    same_frame = bool(shared) and _typical_motion(shared, depth) < DISTINCT_VIEW
    belief.hypotheses = Hypotheses(depth)
    belief.other = old.other if same_frame else OtherLocalizer()
    if adopted or old.floor:
        belief.floor = renamed
    if adopted:
        fix = adopted.fix if same_frame or not shared else _moved(adopted.fix, shared)
        fix = fix if renamed == floor else replace(fix, floor=renamed)
        belief.hypotheses.adopted = Hypothesis(fix, adopted.confirmed and same_frame, matched_well=adopted.matched_well)
        belief.hypotheses.lost = old.hypotheses.lost
    if same_frame:
        return belief, f"it has {len(after.references)} references in the same frame, so the robot's pose is kept"
    if shared:
        return belief, "it is in another frame, so the robot's pose is moved with it, and has to be confirmed anew"
    if floor or after.floors.are_several:
        return belief, "none of its floors is the one that the robot was on, so the pose has to be confirmed anew"
    return belief, "it shares no image with the earlier map, so the robot's pose has to be confirmed anew"


def _has_same_references(before: Map, after: Map) -> bool:
    """Each on the same floor, and every floor in the same frame."""
    for floor, count in Counter(own.floor for own in before.references).items():
        renamed, shared = _shared_references(before, after, floor)
        if renamed != floor or len(shared) != count:
            return False
        if _typical_motion(shared, after.manifest.scene_depth) >= DISTINCT_VIEW:
            return False
    return len(before.references) == len(after.references)


def _shared_references(before: Map, after: Map, floor: str | None) -> tuple[str | None, list[tuple[Pose, Pose]]]:
    """What a floor is called now, and the old and the new pose of each of its images that both maps have.

    A floor is known by its images. One that is gone, or was split so that the robot may be on either part, has none.
    """
    old = _poses(before, floor)
    new = {name: _poses(after, name) for name in {own.floor for own in after.references}}
    kept = [image for image in old if any(image in poses for poses in new.values())]
    heirs = [name for name, poses in new.items() if kept and all(image in poses for image in kept)]
    if floor not in heirs and len(heirs) != 1:
        return floor, []
    heir = floor if floor in heirs else heirs[0]
    return heir, [(old[image], new[heir][image]) for image in kept]


def _poses(stored: Map, floor: str | None) -> dict[Hashable, Pose]:
    """By the image's size and checksum, since a name alone may be that of another image."""
    files, references = stored.manifest.files, (own for own in stored.references if own.floor == floor)
    return {files.get(f"images/{own.name}", own.name): own.map_from_camera for own in references}


def _typical_motion(shared: list[tuple[Pose, Pose]], depth: float) -> float:
    metres, degrees = np.transpose([old.distance_to(new) for old, new in shared])
    return float(np.median(metres / depth + np.radians(degrees)))


def _moved(fix: Fix, shared: list[tuple[Pose, Pose]]) -> Fix:
    """As the nearest reference has moved, which also suits a map that was scaled or bent."""
    distances = np.linalg.norm([old.translation - fix.map_from_base.translation for old, _ in shared], axis=1)
    old, new = shared[int(distances.argmin())]
    moved = new @ old.inverse() @ fix.map_from_base
    moved = flatten(moved) if fix.planar else moved
    turn = block_diag(*[moved.rotation @ fix.map_from_base.rotation.T] * 2)
    return replace(fix, map_from_base=moved, covariance=turn @ fix.covariance @ turn.T)

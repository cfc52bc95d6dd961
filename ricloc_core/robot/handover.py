"""What a robot still knows when its map has changed."""

import copy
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
    shared = _shared_references(before, after)
    same_frame = bool(shared) and _typical_motion(shared, after.manifest.scene_depth) < DISTINCT_VIEW
    if same_frame and len(shared) == len(before.references) == len(after.references):
        return belief, "it has the same references, so the robot's pose is kept"

    belief.hypotheses = Hypotheses(after.manifest.scene_depth)
    belief.other = old.other if same_frame else OtherLocalizer()
    if adopted := old.hypotheses.adopted:
        fix = adopted.fix if same_frame or not shared else _moved(adopted.fix, shared)
        belief.hypotheses.adopted = Hypothesis(fix, adopted.confirmed and same_frame, matched_well=adopted.matched_well)
        belief.hypotheses.lost = old.hypotheses.lost
    if same_frame:
        return belief, f"it has {len(after.references)} references in the same frame, so the robot's pose is kept"
    if shared:
        return belief, "it is in another frame, so the robot's pose is moved with it, and has to be confirmed anew"
    return belief, "it shares no image with the earlier map, so the robot's pose has to be confirmed anew"


def _shared_references(before: Map, after: Map) -> list[tuple[Pose, Pose]]:
    """The old and the new pose of each image that both maps have. A name alone may be that of another image."""
    old, new = (
        {stored.manifest.files.get(f"images/{own.name}", own.name): own.map_from_camera for own in stored.references}
        for stored in (before, after)
    )
    return [(pose, new[image]) for image, pose in old.items() if image in new]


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

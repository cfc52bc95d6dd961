"""Whether an image that matched nothing should have matched, if the camera is where the robot believes."""

import numpy as np

from ricloc_core.errors import InputError, MapError
from ricloc_core.estimator.estimate import MIN_REFERENCES
from ricloc_core.map_store.store import Map
from ricloc_core.pose import Pose
from ricloc_core.robot.appearance import Appearance
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.thresholds import WELL_MAPPED_VIEW
from ricloc_core.support.arrays import Array


def should_have_matched(stored: Map, predicted: Fix, base_from_camera: Pose, appearance: Appearance) -> bool:
    """Not if the view is hardly mapped or the prediction is vague; nor if the image is dark, blurred or blank."""
    distances = stored.view_distances(predicted.map_from_base @ base_from_camera, predicted.floor)
    if len(distances) < MIN_REFERENCES:
        return False
    metres, radians = predicted.sigmas
    vagueness = metres / stored.manifest.scene_depth + radians
    if np.partition(distances, MIN_REFERENCES - 1)[MIN_REFERENCES - 1] + vagueness > WELL_MAPPED_VIEW:
        return False
    return appearance.is_as_clear_as(_nearest_appearance(stored, distances))


def is_covered(stored: Map, map_from_camera: Pose, floor: str | None, appearance: Appearance) -> bool:
    """Whether much of what the map shows from there is blank in the image, as behind someone who stands close."""
    return not appearance.is_as_textured_as(_nearest_appearance(stored, stored.view_distances(map_from_camera, floor)))


def _nearest_appearance(stored: Map, distances: Array) -> Appearance:
    try:
        return Appearance.of(stored.references[int(distances.argmin())].load().image)
    except InputError as error:
        raise MapError(f"{error}; restore the map") from error

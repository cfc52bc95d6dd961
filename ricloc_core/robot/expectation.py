"""Whether an image that matched nothing should have matched, if the camera is where the robot believes."""

import numpy as np

from ricloc_core.errors import InputError, MapError
from ricloc_core.estimator.estimate import MIN_REFERENCES
from ricloc_core.map_store.store import Map
from ricloc_core.pose import Pose
from ricloc_core.robot.appearance import Appearance
from ricloc_core.robot.fix import Fix
from ricloc_core.robot.thresholds import WELL_MAPPED_VIEW


def should_have_matched(stored: Map, predicted: Fix, base_from_camera: Pose, appearance: Appearance) -> bool:
    """Not if the view is hardly mapped or the prediction is vague; nor if the image is dark, blurred or blank."""
    distances = stored.view_distances(predicted.map_from_base @ base_from_camera)
    if len(distances) < MIN_REFERENCES:
        return False
    metres, radians = predicted.sigmas
    vagueness = metres / stored.manifest.scene_depth + radians
    if np.partition(distances, MIN_REFERENCES - 1)[MIN_REFERENCES - 1] + vagueness > WELL_MAPPED_VIEW:
        return False
    try:
        nearest = stored.references[int(distances.argmin())].load()
    except InputError as error:
        raise MapError(f"{error}; restore the map") from error
    return appearance.is_as_clear_as(Appearance.of(nearest.image))

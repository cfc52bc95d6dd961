"""What can be wrong with a robot's set-up, said by name."""

from ricloc_core.errors import LocalizationError, Reason
from ricloc_core.io.messages import SECOND
from ricloc_core.pose import Pose
from ricloc_core.robot.thresholds import MAX_AHEAD, OTHER_CLOCK


def clock_problem(what: str, stamp: int, now: int, simulated: bool) -> LocalizationError | None:
    """Whether `stamp` is from another clock than the node's."""
    if -MAX_AHEAD < now - stamp < OTHER_CLOCK and (now or not simulated):
        return None
    if simulated and not now:
        cause = "use_sim_time is true but nothing publishes /clock; use `ros2 bag play --clock`, or set it to false"
    elif abs(now - stamp) < OTHER_CLOCK:
        cause = "the clocks differ; synchronise them, and give every node the same use_sim_time"
    elif simulated:
        cause = "wall time is mixed with simulated time: use_sim_time is true here but not at the source"
    else:
        cause = "simulated or recorded time is mixed with wall time: set use_sim_time to true"
    times = f"{what} is stamped {stamp / SECOND:.1f} s and the node's clock says {now / SECOND:.1f} s"
    return LocalizationError(Reason.CLOCK_MISMATCH, f"{times}; {cause}")


def image_time_problem(stamp: int, now: int, simulated: bool, max_age: float) -> LocalizationError | None:
    if problem := clock_problem("the image", stamp, now, simulated):
        return problem
    if now - stamp > max_age * SECOND:
        age = (now - stamp) / SECOND
        return LocalizationError(
            Reason.STALE_IMAGE, f"the newest image is {age:.1f} s old; max_image_age is {max_age:g}"
        )
    return None


def mount_warning(frame: str, base_from_camera: Pose) -> str | None:
    """A camera that looks at the ceiling is rare; a `camera_link` in the image's header is common."""
    if base_from_camera.rotation[2, 2] < 0.7:
        return None
    return (
        f"the z axis of {frame!r} points up, so it looks like a non-optical frame; unless the camera faces the "
        "ceiling, the image's frame_id should be the optical frame (z forward, y down)"
    )

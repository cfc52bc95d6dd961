"""The usual mistakes in what a pose means, each with its message and the change that undoes it."""

from collections.abc import Callable

from ricloc_core.pose import BODY_FROM_OPTICAL, OPENGL_FROM_OPTICAL, Pose

NO_FIT = "the poses do not fit the images; check the camera's calibration, the pose convention and the timing"
OTHER_FRAME = "the new poses are not in the map's frame: where the images overlap, the poses disagree"

_INVERTED = "the poses are inverted: camera-to-world where world-to-camera is expected, or the reverse"
_BODY = "the poses are of a non-optical frame (x forward, z up); use the optical frame (z forward, y down)"
_OPENGL = "the poses are of a non-optical frame (OpenGL's: y up, z back); use the optical frame (z forward, y down)"
MISTAKES: dict[str, Callable[[Pose], Pose]] = {
    _INVERTED: lambda pose: pose.inverse(),
    _BODY: lambda pose: pose @ BODY_FROM_OPTICAL,
    _OPENGL: lambda pose: pose @ OPENGL_FROM_OPTICAL,
    f"{_INVERTED}, and {_BODY}": lambda pose: pose.inverse() @ BODY_FROM_OPTICAL,
    f"{_INVERTED}, and {_OPENGL}": lambda pose: pose.inverse() @ OPENGL_FROM_OPTICAL,
}

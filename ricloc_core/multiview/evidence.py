"""What a keypoint front end found beside its tracks: the matches that did not agree, and the landmarks it missed."""

from dataclasses import dataclass

from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Matches:
    """M matches of the query's keypoints to landmarks by descriptor, whatever pose they fit."""

    rays: Array
    """(M, 2), in the query."""
    points: Array
    """(M, 3), in the map."""
    focal: float
    """It turns a distance between rays into pixels of the image in which the keypoints were found."""


@dataclass(frozen=True, eq=False)
class Expectation:
    """The L landmarks of one reference that the query should show."""

    rays: Array
    """(L, 2): where they project."""
    found: Array
    sure: Array
    """(L,) each: the masks of those that have a similar keypoint there, and one that is all but identical."""
    steady: Array
    """(L,): the mask of the half that most of the reference's neighbours see too."""
    angles: Array
    zooms: Array
    """(L,) each: between the two views of a landmark, the angle in radians and the size of the ranges' log ratio."""


@dataclass(frozen=True, eq=False)
class SecondPose:
    """Another pose that the same references' matches fit."""

    map_from_camera: Pose
    share: float
    """Its tracks over those of the pose that was taken, beyond chance."""


@dataclass(frozen=True, eq=False)
class KeypointEvidence:
    keypoints: Array
    """(N, 2): the rays of all the query's keypoints."""
    matches: Matches
    expectations: list[Expectation]
    """One for each reference."""
    mutual_matches: Array
    """(U, 2): the rays of tracks whose descriptors may differ, but for which nothing in the image is more similar."""
    second_pose: SecondPose | None
    chance_support: int = 0
    """As in `FrontEnd`."""

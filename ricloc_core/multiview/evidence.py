"""What a front end of keypoints saw beside its tracks: what did not agree, and what was missing."""

from dataclasses import dataclass

from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Expectation:
    """The L landmarks of one reference that the query should show."""

    rays: Array
    """(L, 2): where."""
    found: Array
    sure: Array
    """(L,) each: the masks of those for which it has a like keypoint there, and one that is all but the same."""
    steady: Array
    """(L,): the mask of the half that most of the reference's neighbours see too."""
    angles: Array
    zooms: Array
    """(L,) each: between the two views of a landmark, the angle in radians and the size of the ranges' log ratio."""


@dataclass(frozen=True, eq=False)
class Rival:
    """Another pose that the same references' matches fit."""

    map_from_camera: Pose
    share: float
    """Its tracks over those of the pose that was taken, beyond chance."""


@dataclass(frozen=True, eq=False)
class Evidence:
    keypoints: Array
    """(N, 2): the rays of all that the query has."""
    match_rays: Array
    match_points: Array
    """(M, 2) and (M, 3): the matches by descriptor alone, whatever pose they fit."""
    focal: float
    """It turns a distance between rays into pixels of the image in which those were found."""
    expectations: list[Expectation]
    """One for each reference."""
    mutual_matches: Array
    """(U, 2): the rays of tracks that may be little alike, but for which nothing else in the image is more so."""
    rival: Rival | None
    chance_support: int = 0
    """As in `FrontEnd`."""

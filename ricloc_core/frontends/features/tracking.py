"""Tracks: the references' landmarks, found again in a query whose pose is roughly known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ricloc_core.features.keypoints import Keypoints
from ricloc_core.frontends.features.store import Landmarks
from ricloc_core.multiview.evidence import Expectation
from ricloc_core.multiview.resection import MAX_ERROR_PIXELS, project
from ricloc_core.multiview.sightings import Sightings
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.views import View

QUERY = -1
MIN_SIMILARITY = 0.9
NEARBY_KEYPOINTS = 3
MAX_ANGLE = np.radians(25)
LEAST_PIXELS = 2.2


def find_tracks(
    view: View, query: Keypoints, pose: Pose, landmarks: Sequence[Landmarks]
) -> tuple[Sightings, list[Expectation]]:
    """A landmark is taken for the keypoint near its projection that looks most like it.

    There is one track for each keypoint taken, and the query's sightings come first. Views are reference ids, or QUERY.
    """
    tree, reach, parts, expectations = cKDTree(query.rays), MAX_ERROR_PIXELS / query.focal, [], []
    (left, top), (right, bottom) = tree.mins - reach, tree.maxes + reach
    for marks in landmarks:
        x, y = (rays := project(marks.points, pose)).T
        in_view = np.flatnonzero((left < x) & (x < right) & (top < y) & (y < bottom))
        distances, nearby = tree.query(rays[in_view], NEARBY_KEYPOINTS, distance_upper_bound=reach)
        near = np.nonzero(np.isfinite(distances))
        own, theirs = nearby[near], in_view[near[0]]
        similarity = np.einsum("ij,ij->i", marks.descriptors.take(theirs, 0), query.descriptors.take(own, 0))
        alike = np.flatnonzero(similarity > MIN_SIMILARITY)
        alike = alike[np.argsort(-similarity[alike], kind="stable")]
        found, best = np.unique(theirs[alike], return_index=True)
        spots = np.full(len(rays), -1)
        spots[found] = query.spots[own[alike[best]]]
        expectations.append(_expectation(marks, in_view, rays, spots >= 0, pose, view, query.focal))
        seen = marks.sightings[spots[marks.sightings.tracks] >= 0]
        parts.append(replace(seen, tracks=spots[seen.tracks]))

    seen = Sightings.join(parts)
    seen = seen[np.unique(seen.views * len(query) + seen.tracks, return_index=True)[1]]
    spots, tracks = np.unique(seen.tracks, return_inverse=True)
    return Sightings.join(
        [query.sightings(spots, np.arange(len(spots)), QUERY), replace(seen, tracks=tracks)]
    ), expectations


def _expectation(
    marks: Landmarks, in_view: Array, rays: Array, found: Array, pose: Pose, view: View, focal: float
) -> Expectation:
    """Of the landmarks in view, those that are sure, not masked, and large enough to be detected from here."""
    own, theirs = marks.points[in_view] - pose.translation, marks.points[in_view] - marks.center
    ranges, distances = np.linalg.norm(own, axis=1), np.linalg.norm(theirs, axis=1)
    angles = np.arccos(np.clip(np.einsum("ij,ij->i", own, theirs) / (ranges * distances), -1, 1))
    repeats = marks.repeats[in_view]
    kept = (repeats > 2) & (angles < MAX_ANGLE) & (marks.sizes[in_view] * focal > LEAST_PIXELS * ranges)
    if view.mask is not None:
        kept &= ~view.is_masked(view.camera.project(rays[in_view]))
    which, steady = in_view[kept], repeats[kept] >= marks.usual_repeats
    return Expectation(rays[which], found[which], steady, angles[kept], np.abs(np.log(ranges / distances))[kept])

"""Tracks: the references' landmarks, found again in a query whose pose is roughly known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ricloc_core.features.detector import Traits
from ricloc_core.features.keypoints import Keypoints
from ricloc_core.features.patches import Patches, Picture, align, warps_between
from ricloc_core.frontends.features.store import Landmarks
from ricloc_core.multiview.evidence import Expectation
from ricloc_core.multiview.resection import project
from ricloc_core.multiview.sightings import Sightings
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.views import View

QUERY = -1
NEARBY_KEYPOINTS = 3
MAX_ALIGNED = 1000
UNALIGNED = 0.2  # of a sighting's precision, where its patch does not fit, as in other light
MAX_ANGLE = np.radians(25)
SMALLEST_PIXELS, LEAST_PIXELS = 1.2, 2.2  # the size of a landmark that is looked for, and of one that is expected


def find_tracks(
    view: View, query: Keypoints, pose: Pose, landmarks: Sequence[Landmarks], traits: Traits
) -> tuple[Sightings, list[Expectation]]:
    """A landmark is taken for the keypoint near its projection that looks most like it.

    There is one track for each keypoint taken, and the query's sightings come first. Views are reference ids, or QUERY.
    """
    tree, reach, parts, expectations = cKDTree(query.rays), traits.reach_pixels / query.focal, [], []
    (left, top), (right, bottom) = tree.mins - reach, tree.maxes + reach
    for marks in landmarks:
        x, y = (rays := project(marks.points, pose)).T
        ranges = np.sqrt(np.einsum("ij,ij->i", offsets := marks.points - pose.translation, offsets))
        large = marks.sizes * query.focal > SMALLEST_PIXELS * ranges
        in_view = np.flatnonzero(large & (left < x) & (x < right) & (top < y) & (y < bottom))
        distances, nearby = tree.query(rays[in_view], NEARBY_KEYPOINTS, distance_upper_bound=reach)
        near = np.nonzero(np.isfinite(distances))
        own, theirs = nearby[near], in_view[near[0]]
        similarity = np.einsum("ij,ij->i", marks.descriptors.take(theirs, 0), query.descriptors.take(own, 0))
        alike = np.flatnonzero(similarity > traits.min_similarity)
        alike = alike[np.argsort(-similarity[alike], kind="stable")]
        found, best = np.unique(theirs[alike], return_index=True)
        spots = np.full(len(rays), -1)
        spots[found] = query.spots[own[alike[best]]]
        likeness = np.zeros(len(rays))
        likeness[found] = similarity[alike[best]]
        verdicts = likeness > [[traits.like_similarity], [traits.sure_similarity]]
        expectations.append(_expectation(marks, in_view, rays, verdicts, pose, view, query.focal))
        parts.append(spots)
    seen = _aligned(view, query, pose, landmarks, parts) if traits.needs_alignment else _merged(query, landmarks, parts)
    return seen, expectations


def _merged(query: Keypoints, landmarks: Sequence[Landmarks], taken: Sequence[Array]) -> Sightings:
    """Landmarks that took the same keypoint are one point. `taken` holds each one's keypoint, or -1."""
    parts = []
    for marks, spots in zip(landmarks, taken, strict=True):
        seen = marks.sightings[spots[marks.sightings.tracks] >= 0]
        parts.append(replace(seen, tracks=spots[seen.tracks]))
    seen = Sightings.join(parts)
    seen = seen[np.unique(seen.views * len(query) + seen.tracks, return_index=True)[1]]
    spots, tracks = np.unique(seen.tracks, return_inverse=True)
    return Sightings.join([query.sightings(spots, np.arange(len(spots)), QUERY), replace(seen, tracks=tracks)])


def _aligned(
    view: View, query: Keypoints, pose: Pose, landmarks: Sequence[Landmarks], taken: Sequence[Array]
) -> Sightings:
    """Here they are points a pixel or two apart. So a keypoint keeps the one that most see, and moves to it.

    Such descriptors change slowly across an image, and some keypoint near any projection is alike. So a track counts
    only if nothing else in the whole image is more alike.
    """
    owners = np.repeat(np.arange(len(taken)), [len(spots) for spots in taken])
    numbers, spots = np.concatenate([np.arange(len(spots)) for spots in taken]), np.concatenate(taken)
    order = np.argsort(-np.concatenate([marks.repeats for marks in landmarks]), kind="stable")
    order = order[spots[order] >= 0]
    chosen = np.sort(order[np.sort(np.unique(spots[order], return_index=True)[1])[:MAX_ALIGNED]])
    described = np.concatenate([m.descriptors[numbers[chosen[owners[chosen] == k]]] for k, m in enumerate(landmarks)])
    similarity = described @ query.descriptors.T
    chosen = chosen[similarity.argmax(1) == spots[chosen]]

    parts, patches, warps = [], [], []
    for owner, marks in enumerate(landmarks):
        assert marks.patches is not None
        tracks, which = np.full(len(marks.points), -1), numbers[chosen[owners[chosen] == owner]]
        tracks[which] = np.flatnonzero(owners[chosen] == owner)
        seen = marks.sightings[tracks[marks.sightings.tracks] >= 0]
        parts.append(replace(seen, tracks=tracks[seen.tracks]))
        patches.append(marks.patches[which])
        own, theirs = (
            (marks.points[which] - marks.center) @ marks.rotation.T,
            (marks.points[which] - pose.translation) @ pose.rotation,
        )
        warps.append(warps_between(own, theirs, (marks.rotation @ pose.rotation).T))
    joined = Patches(np.concatenate([p.values for p in patches]), np.concatenate([p.steps for p in patches]))
    picture = view.memo(("picture", query.focal), lambda: Picture.of(view, query.focal))
    rays, precisions = align(joined, picture, query.rays[spots[chosen]], np.concatenate(warps))
    focals = query.focals[spots[chosen]] * np.maximum(precisions, UNALIGNED)
    return Sightings.join([Sightings(np.arange(len(chosen)), np.full(len(chosen), QUERY), rays, focals), *parts])


def _expectation(
    marks: Landmarks, in_view: Array, rays: Array, verdicts: Array, pose: Pose, view: View, focal: float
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
    return Expectation(
        rays[which],
        verdicts[0, which],
        verdicts[1, which],
        steady,
        angles[kept],
        np.abs(np.log(ranges / distances))[kept],
    )

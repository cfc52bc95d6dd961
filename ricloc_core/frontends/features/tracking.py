"""Tracks: the references' landmarks, found again in a query whose pose is roughly known."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ricloc_core.frontends.features.store import Landmarks
from ricloc_core.frontends.features.thresholds import (
    MAX_ALIGNED_PATCHES,
    MAX_VIEW_ANGLE,
    MIN_EXPECTED_PIXELS,
    MIN_SOUGHT_PIXELS,
    NEARBY_KEYPOINTS,
    UNALIGNED_PRECISION,
)
from ricloc_core.keypoints.detector import MatchingParameters
from ricloc_core.keypoints.keypoints import Keypoints
from ricloc_core.keypoints.patches import Patches, PatchImage, align, warps_between
from ricloc_core.multiview.evidence import Expectation
from ricloc_core.multiview.observations import Observations
from ricloc_core.multiview.resection import project
from ricloc_core.pose import Pose
from ricloc_core.support.arrays import Array
from ricloc_core.views import View

QUERY = -1
"""The query's number among the views, which no reference has as its id."""


def find_tracks(
    view: View, query: Keypoints, pose: Pose, landmarks: Sequence[Landmarks], matching: MatchingParameters
) -> tuple[Observations, list[Expectation]]:
    """A landmark is taken for the keypoint near its projection that looks most like it.

    Each keypoint taken is one track. The query's observations come first, and views are reference ids or QUERY.
    """
    starts = np.cumsum([0, *(len(marks.points) for marks in landmarks)])
    points = np.concatenate([marks.points for marks in landmarks])
    x, y = rays = project(points, pose).T
    offsets = (points - pose.translation).T
    ranges = np.sqrt(np.einsum("in,in->n", offsets, offsets))
    sizes = np.concatenate([marks.sizes for marks in landmarks]) * query.focal
    reach = matching.reach_pixels / query.focal
    (left, top), (right, bottom) = query.tree.mins - reach, query.tree.maxes + reach
    in_view = (sizes > MIN_SOUGHT_PIXELS * ranges) & (left < x) & (x < right) & (top < y) & (y < bottom)

    spots, likeness = _most_alike(query, landmarks, starts, np.flatnonzero(in_view), rays, reach)
    parts = np.split(np.where(likeness > matching.min_similarity, spots, -1), starts[1:-1])
    seen = (
        _aligned(view, query, pose, landmarks, parts) if matching.needs_alignment else _merged(query, landmarks, parts)
    )

    expected = in_view & (sizes > MIN_EXPECTED_PIXELS * ranges)
    if view.mask is not None:
        expected[expected] = ~view.is_masked(view.camera.project(rays.T[expected]))
    verdicts = likeness > [[matching.like_similarity], [matching.sure_similarity]]
    return seen, _expectations(landmarks, starts, expected, rays, verdicts, offsets / ranges, ranges)


def _most_alike(
    query: Keypoints, landmarks: Sequence[Landmarks], starts: Array, sought: Array, rays: Array, reach: float
) -> tuple[Array, Array]:
    """For all N landmarks in a row, the best keypoint near each one's ray (2, N), and its similarity or 0."""
    nearby = query.tree.query(rays.T[sought], NEARBY_KEYPOINTS, distance_upper_bound=reach)[1]
    pairs = np.flatnonzero(nearby < len(query))
    own, theirs = nearby.take(pairs), sought[pairs // NEARBY_KEYPOINTS]
    similarity, bounds = np.zeros(nearby.shape, np.float32), np.searchsorted(theirs, starts)
    for marks, start, part in zip(landmarks, starts, map(slice, bounds, bounds[1:]), strict=False):
        described = marks.descriptors.take(theirs[part] - start, 0)
        similarity.put(pairs[part], np.einsum("ij,ij->i", described, query.descriptors.take(own[part], 0)))
    best = similarity.argmax(1) + NEARBY_KEYPOINTS * np.arange(len(sought))
    spots, likeness = np.full(starts[-1], -1), np.zeros(starts[-1])
    spots[sought], likeness[sought] = query.spots.take(nearby.take(best), mode="clip"), similarity.take(best)
    return spots, likeness


def _merged(query: Keypoints, landmarks: Sequence[Landmarks], taken: Sequence[Array]) -> Observations:
    """Landmarks that took the same keypoint are one point. `taken` holds each one's keypoint, or -1."""
    parts = []
    for marks, spots in zip(landmarks, taken, strict=True):
        seen = marks.observations[spots[marks.observations.tracks] >= 0]
        parts.append(replace(seen, tracks=spots[seen.tracks]))
    seen = Observations.join(parts)
    seen = seen[np.unique(seen.views * len(query) + seen.tracks, return_index=True)[1]]
    spots, tracks = np.unique(seen.tracks, return_inverse=True)
    return Observations.join([query.observations(spots, np.arange(len(spots)), QUERY), replace(seen, tracks=tracks)])


def _aligned(
    view: View, query: Keypoints, pose: Pose, landmarks: Sequence[Landmarks], taken: Sequence[Array]
) -> Observations:
    """Here they are points a pixel or two apart. So a keypoint keeps the one that most see, and moves to it.

    Such descriptors change slowly across an image, and some keypoint near any projection is alike. So a track counts
    only if nothing else in the whole image is more alike.
    """
    owners = np.repeat(np.arange(len(taken)), [len(spots) for spots in taken])
    numbers, spots = np.concatenate([np.arange(len(spots)) for spots in taken]), np.concatenate(taken)
    order = np.argsort(-np.concatenate([marks.repeats for marks in landmarks]), kind="stable")
    order = order[spots[order] >= 0]
    chosen = np.sort(order[np.sort(np.unique(spots[order], return_index=True)[1])[:MAX_ALIGNED_PATCHES]])
    described = np.concatenate([m.descriptors[numbers[chosen[owners[chosen] == k]]] for k, m in enumerate(landmarks)])
    similarity = described @ query.descriptors.T
    chosen = chosen[similarity.argmax(1) == spots[chosen]]

    parts, patches, warps = [], [], []
    for owner, marks in enumerate(landmarks):
        assert marks.patches is not None
        tracks, which = np.full(len(marks.points), -1), numbers[chosen[owners[chosen] == owner]]
        tracks[which] = np.flatnonzero(owners[chosen] == owner)
        seen = marks.observations[tracks[marks.observations.tracks] >= 0]
        parts.append(replace(seen, tracks=tracks[seen.tracks]))
        patches.append(marks.patches[which])
        own, theirs = (
            (marks.points[which] - marks.center) @ marks.rotation.T,
            (marks.points[which] - pose.translation) @ pose.rotation,
        )
        warps.append(warps_between(own, theirs, (marks.rotation @ pose.rotation).T))
    joined = Patches(np.concatenate([p.values for p in patches]), np.concatenate([p.steps for p in patches]))
    picture = view.memo(("picture", query.focal), lambda: PatchImage.of(view, query.focal))
    rays, precisions = align(joined, picture, query.rays[spots[chosen]], np.concatenate(warps))
    focals = query.focals[spots[chosen]] * np.maximum(precisions, UNALIGNED_PRECISION)
    return Observations.join([Observations(np.arange(len(chosen)), np.full(len(chosen), QUERY), rays, focals), *parts])


def _expectations(
    landmarks: Sequence[Landmarks],
    starts: Array,
    expected: Array,
    rays: Array,
    verdicts: Array,
    directions: Array,
    ranges: Array,
) -> list[Expectation]:
    """Of the landmarks that could be detected from here, those that are sure and seen from about the same side."""
    theirs = np.concatenate([marks.offsets for marks in landmarks], axis=1)
    distances = np.sqrt(np.einsum("in,in->n", theirs, theirs))
    cosines = np.einsum("in,in->n", directions, theirs) / distances
    repeats = np.concatenate([marks.repeats for marks in landmarks])
    kept = np.flatnonzero(expected & (repeats > 2) & (cosines > np.cos(MAX_VIEW_ANGLE)))
    steady = repeats >= np.repeat([marks.usual_repeats for marks in landmarks], np.diff(starts))
    angles, zooms = np.arccos(np.minimum(cosines[kept], 1)), np.abs(np.log(ranges[kept] / distances[kept]))
    fields, bounds = (rays.T[kept], *verdicts[:, kept], steady[kept], angles, zooms), np.searchsorted(kept, starts)
    return [Expectation(*(field[start:end] for field in fields)) for start, end in pairwise(bounds)]
